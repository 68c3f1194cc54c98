/* A rig that emulates one area. It rests until the first command, and then meets a load step.
 * With -DLOCKSTEP=1, each new heartbeat advances it by one period, and the clock does not.
 */
#include "lfc_board.h"
#include "lfc_rig.h"
#include "one_area.h"

#ifndef LOCKSTEP
#define LOCKSTEP 0
#endif
#ifndef WATCHDOG_MS
#define WATCHDOG_MS 1000u
#endif

static one_area area;
static float command;
static uint32_t counter, periods;
static bool started;

static void tick(void)
{
    counter++;
    if (started) {
        one_area_advance(&area, command);
        periods++;
    }
}

static void measure(lfc_sample *sample)
{
    sample->counter = counter;
    sample->time = (float)periods * (ONE_AREA_PERIOD_MS / 1000.0f);
    sample->area[0].frequency = area.frequency;
    sample->area[0].load = ONE_AREA_LOAD;
}

static void apply(const float *commands, lfc_cause cause)
{
    command = commands[0];
    started = started || cause != LFC_SAFE;
    if (LOCKSTEP && cause == LFC_NEW_HEARTBEAT) {
        tick();
    }
}

int main(void)
{
    static const lfc_limits limits[] = {{.min = -0.2f, .max = 0.2f, .safe = 0.0f}};
    static const lfc_rig_config config = {
        .areas = 1,
        .commands = 1,
        .limits = limits,
        .watchdog_ms = WATCHDOG_MS,
        .measure = measure,
        .apply = apply,
    };
    static lfc_rig rig;

    lfc_board_init();
    if (!lfc_rig_init(&rig, &config)) {
        return 1;
    }
    for (uint32_t ticked_ms = lfc_board_millis();; lfc_board_wait()) {
        while (!LOCKSTEP && lfc_board_millis() - ticked_ms >= ONE_AREA_PERIOD_MS) {
            ticked_ms += ONE_AREA_PERIOD_MS;
            tick();
        }
        lfc_rig_poll(&rig);
    }
}
