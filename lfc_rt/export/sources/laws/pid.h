/* u = -(Kp + Ki/s + Kd s/(1 + s rate_filter)) ACE */
static bool law(channel *c, const gains *g, const sample *in)
{
    c->p_term = -g->kp * in->ace;
    c->d_term = -g->kd * ace_rate(c, in, g->rate_filter);
    integrate_and_limit(c, g, in, c->p_term + c->d_term, -g->ki * in->ace);
    return true;
}
