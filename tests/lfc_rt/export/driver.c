/* Runs an export on records from standard input, and writes what it did. All are doubles.
 * In: an operation, then five inputs for each channel. Out: the result, then each channel's output
 * and integral.
 */
#include <stdio.h>

#include "controller.h"

enum { STEP, RESUME, START, RESET };

int main(void)
{
    static controller_state state;
    double in[1 + 5 * CONTROLLER_CHANNELS], out[1 + 2 * CONTROLLER_CHANNELS];
    controller_input input[CONTROLLER_CHANNELS];
    controller_real output[CONTROLLER_CHANNELS];

    controller_init(&state);
    while (fread(in, sizeof in, 1, stdin) == 1) {
        const int operation = (int)in[0];
        for (int k = 0; k < CONTROLLER_CHANNELS; k++) {
            const double *own = in + 1 + 5 * k;
            input[k].ace = output[k] = (controller_real)own[0];
            input[k].load = (controller_real)own[1];
            input[k].frequency = (controller_real)own[2];
            input[k].tie = (controller_real)own[3];
            input[k].span = (controller_real)own[4];
        }
        if (operation == RESUME) {
            controller_resume(&state);
        }
        out[0] = operation == START   ? controller_start(&state, output)
                 : operation == RESET ? controller_reset(&state, output)
                                      : controller_step(&state, input, output);
        for (int k = 0; k < CONTROLLER_CHANNELS; k++) {
            out[1 + 2 * k] = (double)(operation < START ? output[k] : state.channel[k].output);
            out[2 + 2 * k] = (double)state.channel[k].i_term;
        }
        fwrite(out, sizeof out, 1, stdout);
    }
    return 0;
}
