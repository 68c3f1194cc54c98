/* The exported controller as firmware: it controls a rig, or the emulator, over serial frames.
 *
 * Nothing is written before the first good sample. After it, a bad sample holds the commands, and
 * PATIENCE_MS without a good one trips: the commands go to their safe values until a reset.
 * With -DLOCKSTEP=1 it runs as fast as the rig answers, for `lfc-rt plant --lockstep`.
 */
#include <math.h>

#include "../controller.h"
#include "lfc_board.h"
#include "lfc_client.h"

typedef controller_real real;

/* value = raw * gain - offset, plausible from low to high. A gain of 0 marks an absent signal. */
typedef struct {
    real gain, offset, low, high;
} meter;

typedef struct {
    real bias, load_share;
    meter frequency, tie, load;
} area_wiring;

/* A command is `share` of its channel's output, and is sent as (command + nominal) / scale. */
typedef struct {
    int area;
    double share, min, max, safe, slew, nominal, scale;
} command_wiring;

#include "generated_rig.h"

#ifndef LOCKSTEP
#define LOCKSTEP 0
#endif

#define COMMANDS CONTROLLER_CHANNELS
#define TIMEOUT_MS (LOCKSTEP ? 5000u : (PERIOD_MS + 1u) / 2u)
#define HANDSHAKE_MS 250u
/* Each resume holds the output for a step or two, which would freeze control on a link that never
 * stops dropping samples. So after a few, a gap counts as a longer period instead, unless it is
 * long, and much longer than the last. */
#define LONG_GAP 10u
#define RESUMES_BEFORE_BRIDGING 3u
#define GOOD_SAMPLES_TO_FORGIVE 20u
/* What a resume puts into the integral is taken out again over this many times the gap. */
#define GAPS_TO_CATCH_UP 2u

static lfc_client client;
static controller_state law;
static double commands[COMMANDS]; /* a float would round a slow ramp away */
static uint32_t failed_writes;

static double clip(double value, double low, double high)
{
    return value < low ? low : value > high ? high : value;
}

static bool convert(const meter *m, float raw, real *value)
{
    *value = m->gain == 0 ? 0 : (real)raw * m->gain - m->offset;
    return *value >= m->low && *value <= m->high; /* false for NaN */
}

/* Return whether a new and plausible sample came. */
static bool measure(controller_input input[COMMANDS])
{
    static uint32_t counter;
    static bool counter_known;
    lfc_sample sample;
    real frequency[AREAS], tie[AREAS], load, total_load = 0;

    if (!client.open) {
        (void)lfc_client_open(&client, AREAS, COMMANDS, HANDSHAKE_MS);
    }
    if (lfc_client_read(&client, &sample, TIMEOUT_MS) != LFC_OK ||
        (HAS_COUNTER && counter_known && sample.counter == counter)) {
        return false;
    }
    counter = sample.counter;
    counter_known = true;
    for (int i = 0; i < AREAS; i++) {
        if (!convert(&areas[i].frequency, sample.area[i].frequency, &frequency[i]) ||
            !convert(&areas[i].tie, sample.area[i].tie, &tie[i]) ||
            !convert(&areas[i].load, sample.area[i].load, &load)) {
            return false;
        }
        total_load += load * areas[i].load_share;
    }
    for (int k = 0; k < COMMANDS; k++) {
        const int i = wiring[k].area;
        input[k].ace = areas[i].bias * frequency[i] + tie[i];
        input[k].load = total_load;
        input[k].frequency = frequency[i];
        input[k].tie = tie[i];
    }
    return true;
}

/* The law has these limits too, for its anti-windup; here nothing can get round them. */
static void move(int k, double target, uint32_t periods)
{
    const double reach = wiring[k].slew * periods * (PERIOD_MS / 1000.0);
    const double slewed = clip(target, commands[k] - reach, commands[k] + reach);
    commands[k] = clip(slewed, wiring[k].min, wiring[k].max);
}

/* Step the law on a sample that came this many periods after the last good one. */
static void control(controller_input input[COMMANDS], uint32_t periods, bool was_holding)
{
    static uint32_t resumes, streak, last_gap, catching_up;
    static real offset[COMMANDS];
    real output[COMMANDS];

    if (was_holding || periods > LONG_GAP) {
        const bool outage = periods > LONG_GAP && periods > 2 * last_gap;
        streak = 0;
        last_gap = periods;
        if (resumes < RESUMES_BEFORE_BRIDGING || outage) {
            resumes++;
            controller_resume(&law);
            const uint32_t steps = GAPS_TO_CATCH_UP * (periods + (uint32_t)law.channel[0].seating);
            catching_up = steps > catching_up ? steps : catching_up;
        }
    }
    if (++streak >= GOOD_SAMPLES_TO_FORGIVE) {
        resumes = 0;
    }
    const bool resuming = law.channel[0].seating > 0;
    for (int k = 0; k < COMMANDS; k++) {
        input[k].span = (real)periods * CONTROLLER_DT;
        if (resuming) {
            offset[k] -= law.channel[k].i_term;
        } else if (catching_up) {
            const real portion = offset[k] / (real)catching_up;
            law.channel[k].i_term -= portion;
            offset[k] -= portion;
        }
    }
    catching_up -= !resuming && catching_up;
    (void)controller_step(&law, input, output);
    for (int k = 0; k < COMMANDS; k++) {
        offset[k] += resuming ? law.channel[k].i_term : 0;
        move(k, (double)output[k] * wiring[k].share, 1);
    }
}

static void send_commands(void)
{
    static uint32_t heartbeat;
    float raw[COMMANDS];
    for (int k = 0; k < COMMANDS; k++) {
        raw[k] = (float)((commands[k] + wiring[k].nominal) / wiring[k].scale);
    }
    const bool arrived = lfc_client_write(&client, raw, ++heartbeat, TIMEOUT_MS) == LFC_OK;
    failed_writes = arrived ? 0 : failed_writes + 1;
}

/* Return the periods since the last call. Those that were missed are skipped, not made up. */
static uint32_t wait_for_period(void)
{
    static uint32_t began_ms;
    if (LOCKSTEP) {
        return 1;
    }
    while (lfc_board_millis() - began_ms < PERIOD_MS) {
        (void)lfc_board_read(); /* a stray byte would keep the board awake */
        lfc_board_wait();
    }
    const uint32_t periods = (lfc_board_millis() - began_ms) / PERIOD_MS;
    began_ms += periods * PERIOD_MS;
    return periods;
}

/* Even a good sample comes too late if the loop itself stood still for longer than its patience. */
static bool overdue(uint32_t periods, bool good)
{
    const uint64_t silence_ms = (uint64_t)periods * PERIOD_MS;
    return good ? silence_ms > PATIENCE_MS : silence_ms >= PATIENCE_MS;
}

int main(void)
{
    controller_input input[COMMANDS];
    real at_rest[COMMANDS];
    uint32_t periods = 1;
    bool holding = false;

    lfc_board_init();
    for (int k = 0; k < COMMANDS; k++) {
        commands[k] = wiring[k].safe;
        at_rest[k] = (real)(wiring[k].share > 0 ? wiring[k].safe / wiring[k].share : 0);
    }
    if (!controller_reset(&law, at_rest)) {
        return 1;
    }
    do {
        (void)wait_for_period();
    } while (!measure(input));

    for (bool good = true; !overdue(periods, good);) {
        if (good) {
            control(input, periods, holding);
            periods = 0;
        }
        holding = !good;
        send_commands();
        periods += wait_for_period();
        /* If the commands are not arriving, the law must not integrate as if they were. */
        good = measure(input) && failed_writes < 2;
    }

    /* Tripped. If writes are not arriving, the rig's watchdog has gone safe, and a ramp would
     * first step it back up to the old commands. */
    for (periods = 1;; periods = wait_for_period()) {
        for (int k = 0; k < COMMANDS; k++) {
            move(k, wiring[k].safe, periods);
            commands[k] = failed_writes < 2 ? commands[k] : wiring[k].safe;
        }
        send_commands();
        (void)measure(input); /* shakes hands again if the rig has restarted */
    }
}
