/* An export in the shape of a compiled Python law, so that the simulator runs it in its place.
 * A channel has LANES neighbouring entries in each row, and rows lie WIDTH apart.
 */
#include <stdint.h>

#include "controller.h"

enum { ACE, LOAD, FREQUENCY, TIE, SPAN, OUTPUT };

static controller_state state;

void begin(void)
{
    controller_init(&state);
}

void law(double (*row)[WIDTH], intptr_t lanes)
{
    controller_input input[CONTROLLER_CHANNELS];
    controller_real output[CONTROLLER_CHANNELS];
    for (int k = 0; k < CONTROLLER_CHANNELS; k++) {
        const int lane = k * LANES;
        input[k] = (controller_input){(controller_real)row[ACE][lane],
                                      (controller_real)row[LOAD][lane],
                                      (controller_real)row[FREQUENCY][lane],
                                      (controller_real)row[TIE][lane], 0};
    }
    controller_step(&state, input, output);
    for (intptr_t lane = 0; lane < lanes; lane++) {
        row[OUTPUT][lane] = (double)output[lane / LANES];
    }
}
