enum { BUMPLESS, HOLD, RESET };
enum { MEASURED, FIXED, ESTIMATED };

/* The recent peak of the area's imbalance -(M df/dt + D f + tie), filtered. */
static real estimate_disturbance(channel *c, const gains *g, const sample *in)
{
    const real change = c->primed > 0 ? in->frequency - c->previous_frequency : 0;
    const real lost = g->inertia * change + (g->damping * in->frequency + in->tie) * in->span;
    const real faded = filtered_rate(c->peak, 0, in->span, g->estimate_memory);
    c->previous_frequency = in->frequency;
    c->imbalance = filtered_rate(c->imbalance, -lost, in->span, g->estimate_filter);
    c->peak = greater(magnitude(c->imbalance), faded);
    return c->peak;
}

/* u = -Kp ACE while |dACE/dt| > epsilon, and otherwise -Ki/s ACE, with epsilon = Kc |disturbance|,
 * after Elsisi, Soliman, Aboelela and Mansour.
 */
static bool law(channel *c, const gains *g, const sample *in)
{
    real load = g->disturbance == MEASURED ? in->load : g->fixed_load;
    if (!usable(load)) {
        return false;
    }
    if (g->disturbance == ESTIMATED) {
        if (!usable(magnitude(in->frequency) + magnitude(in->tie))) {
            return false;
        }
        load = estimate_disturbance(c, g, in);
    }
    c->epsilon = greater(g->kc * magnitude(load), g->floor);
    const real threshold = c->epsilon * (1 - g->hysteresis * c->mode);
    const bool proportional = magnitude(ace_rate(c, in, g->rate_filter)) > threshold;
    c->mode = proportional ? 1 : 0;
    c->p_term = proportional ? -g->kp * in->ace : 0;

    if (!proportional || g->integrator == BUMPLESS) {
        integrate_and_limit(c, g, in, c->p_term, proportional ? 0 : -g->ki * in->ace);
        return true;
    }
    const real kept = g->integrator == HOLD ? c->i_term : 0;
    c->i_term = c->i_term_carry = 0;
    integrate_and_limit(c, g, in, c->p_term, 0);
    c->i_term = kept;
    return true;
}
