/* u = -(T s^(-1/n) + I/s + D s/(1 + s rate_filter)) ACE, after Topno and Chanana (2018).
 *
 * s^(-1/n) is an Oustaloup filter: a cascade of first-order sections, each with its pole at
 * 1 - leak. The slowest lie within 1e-6 of 1, so it is the leak that is stored, not the pole.
 */
static bool law(channel *c, const gains *g, const sample *in)
{
    enum { SECTIONS = sizeof c->section / sizeof c->section[0] };
    const real gain = g->tilt[0], *const feed = g->tilt + 1, *const leak = feed + SECTIONS;
    /* The tilt is half an integrator, so it too stops while it pushes on a limit. */
    const bool pushes = -gain * in->ace * c->excess > 0;
    real tilted = in->ace;
    for (int k = 0; k < SECTIONS; k++) {
        const real fed = feed[k] * tilted;
        const real lagged = c->section[k] + fed;
        if (!pushes) {
            accumulate(&c->section[k], &c->section_carry[k], fed + fed - leak[k] * lagged);
        }
        tilted += lagged;
    }
    c->t_term = -gain * tilted;
    c->d_term = -g->d * ace_rate(c, in, g->rate_filter);
    integrate_and_limit(c, g, in, c->t_term + c->d_term, -g->i * in->ace);
    return true;
}
