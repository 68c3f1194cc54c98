#define SETS 7

/* exp(-x) for x >= 0, as a series for exp(-x/256) that is squared eight times. */
static real exp_of_minus(real x)
{
    const real one = 1, r = lesser(x, 40) * (-one / 256);
    real y = one / 720 + r * (one / 5040 + r * (one / 40320));
    y = 1 + r * (1 + r * (one / 2 + r * (one / 6 + r * (one / 24 + r * (one / 120 + r * y)))));
    for (int k = 0; k < 8; k++) {
        y *= y;
    }
    return y;
}

/* Fill `grades` with the memberships exp(-((x - centre)/sigma)^2), scaled to sum to 1. */
static void grade(const gains *g, real scaled, real grades[SETS])
{
    real nearest = (real)INFINITY, total = 0;
    for (int k = 0; k < SETS; k++) {
        const real distance = (scaled - g->centres[k]) * g->sharpness[k];
        grades[k] = distance * distance;
        nearest = lesser(nearest, grades[k]);
    }
    /* Narrow sets underflow between their centres; relative to the nearest, one always fires. */
    for (int k = 0; k < SETS; k++) {
        grades[k] = exp_of_minus(grades[k] - nearest);
        total += grades[k];
    }
    const real share = 1 / total;
    for (int k = 0; k < SETS; k++) {
        grades[k] *= share;
    }
}

/* The rules' singletons, weighted by the product of their memberships. */
static real infer(const channel *c, const real rules[SETS][SETS])
{
    real mean = 0;
    for (int row = 0; row < SETS; row++) {
        real along_ace = 0;
        for (int column = 0; column < SETS; column++) {
            along_ace += rules[row][column] * c->ace_grades[column];
        }
        mean += along_ace * c->rate_grades[row];
    }
    return mean;
}

static real between(real low, real high, real mean)
{
    return clip(low + (high - low) * (mean + 1) / 2, low, high);
}

/* u = -(Kp + Ki/s) ACE, with Kp and Ki scheduled by 49 rules on ACE and its rate, after Anitha and
 * Subburaj (2016).
 */
static bool law(channel *c, const gains *g, const sample *in)
{
    c->scaled_ace = clip(in->ace / g->ace_scale, -1, 1);
    c->scaled_rate = clip(ace_rate(c, in, g->rate_filter) / g->rate_scale, -1, 1);
    grade(g, c->scaled_ace, c->ace_grades);
    grade(g, c->scaled_rate, c->rate_grades);
    c->kp_mean = infer(c, g->kp_rules);
    c->ki_mean = infer(c, g->ki_rules);
    c->scheduled_kp = between(g->kp_min, g->kp_max, c->kp_mean);
    c->scheduled_ki = between(g->ki_min, g->ki_max, c->ki_mean);
    c->p_term = -c->scheduled_kp * in->ace;
    integrate_and_limit(c, g, in, c->p_term, -c->scheduled_ki * in->ace);
    return true;
}
