/* One isolated area with a non-reheat turbine:
 *
 *   governor' = (command - frequency / R - governor) / Tg
 *   turbine' = (governor - turbine) / Tt
 *   frequency' = (Kp (turbine - load) - frequency) / Tp
 */
#ifndef ONE_AREA_H
#define ONE_AREA_H

#define ONE_AREA_R 2.4f     /* Hz/pu */
#define ONE_AREA_TG 0.08f   /* s */
#define ONE_AREA_TT 0.3f    /* s */
#define ONE_AREA_KP 120.0f  /* Hz/pu */
#define ONE_AREA_TP 20.0f   /* s */
#define ONE_AREA_LOAD 0.01f /* pu, a step at t = 0 */
#define ONE_AREA_PERIOD_MS 20u

typedef struct {
    float governor, turbine, frequency;
} one_area;

/* `from`, moved for `seconds` at the rates that hold at `at`. */
static inline one_area one_area_move(one_area from, one_area at, float command, float seconds)
{
    from.governor += seconds * (command - at.frequency / ONE_AREA_R - at.governor) / ONE_AREA_TG;
    from.turbine += seconds * (at.governor - at.turbine) / ONE_AREA_TT;
    from.frequency +=
        seconds * (ONE_AREA_KP * (at.turbine - ONE_AREA_LOAD) - at.frequency) / ONE_AREA_TP;
    return from;
}

/* Advance one period, by the midpoint rule in steps of 2 ms. */
static inline void one_area_advance(one_area *area, float command)
{
    for (unsigned ms = 0; ms < ONE_AREA_PERIOD_MS; ms += 2) {
        const one_area midpoint = one_area_move(*area, *area, command, 0.001f);
        *area = one_area_move(*area, midpoint, command, 0.002f);
    }
}

#endif
