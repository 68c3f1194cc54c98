/* u = -(Kp + Ki/s) ACE */
static bool law(channel *c, const gains *g, const sample *in)
{
    c->p_term = -g->kp * in->ace;
    integrate_and_limit(c, g, in, c->p_term, -g->ki * in->ace);
    return true;
}
