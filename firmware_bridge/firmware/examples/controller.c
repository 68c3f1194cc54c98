/* A controller as firmware: integral control of each area's ACE, with one command an area.
 * With -DLOCKSTEP=1, it runs as fast as the rig answers.
 */
#include "lfc_board.h"
#include "lfc_client.h"

#ifndef LOCKSTEP
#define LOCKSTEP 0
#endif
#ifndef AREAS
#define AREAS 1
#endif

#define PERIOD_MS 20u
#define PATIENCE_MS 1000u
#define TIMEOUT_MS (LOCKSTEP ? PATIENCE_MS : PERIOD_MS / 2u)
#define BIAS 0.425f /* pu/Hz */
#define KI 0.3f     /* 1/s */
#define LIMIT 0.2f  /* pu */

static bool within(float value, float bound)
{
    return value >= -bound && value <= bound; /* false for NaN */
}

static bool plausible(const lfc_sample *sample)
{
    for (int i = 0; i < AREAS; i++) {
        if (!within(sample->area[i].frequency, 2.5f) || !within(sample->area[i].tie, 1e6f)) {
            return false;
        }
    }
    return true;
}

static void step(const lfc_sample *sample, float *commands)
{
    for (int i = 0; i < AREAS; i++) {
        const float ace = BIAS * sample->area[i].frequency + sample->area[i].tie;
        const float next = commands[i] - KI * (PERIOD_MS / 1000.0f) * ace;
        commands[i] = next < -LIMIT ? -LIMIT : next > LIMIT ? LIMIT : next;
    }
}

int main(void)
{
    static lfc_client client;
    float commands[AREAS] = {0};
    uint32_t heartbeat = 0, counter = 0;
    bool counter_known = false;

    lfc_board_init();
    for (uint32_t cycle_ms = lfc_board_millis();;) {
        lfc_sample sample;
        if (!client.open) {
            counter_known = false;
            lfc_client_open(&client, AREAS, AREAS, PATIENCE_MS / 4u);
        }
        /* Without a good, new sample nothing is written, so the rig's watchdog can act. */
        if (lfc_client_read(&client, &sample, TIMEOUT_MS) == LFC_OK && plausible(&sample) &&
            (!counter_known || sample.counter != counter)) {
            counter = sample.counter;
            step(&sample, commands);
            counter_known = lfc_client_write(&client, commands, ++heartbeat, TIMEOUT_MS) == LFC_OK;
        }
        while ((!LOCKSTEP || !client.open) && lfc_board_millis() - cycle_ms < PERIOD_MS) {
            (void)lfc_board_read(); /* a stray byte would keep the board awake */
            lfc_board_wait();
        }
        /* Periods that were missed are skipped, not made up in a burst. */
        cycle_ms += (lfc_board_millis() - cycle_ms) / PERIOD_MS * PERIOD_MS;
    }
}
