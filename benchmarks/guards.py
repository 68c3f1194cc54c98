"""The guards on drawn plants: false alarms, right alarms, and the time to each."""

from collections import Counter, defaultdict

import numpy as np

from tests.guards.campaign import LOADS, RIGHT_ALARM, trials

SEEDS = range(5000, 5240)
"""The rules and the defaults were set on seeds 0 to 239 and 2000 to 2239."""
MOST_SWINGS = 5


def spread(values, unit):
    median, ninth, longest = np.percentile(values, [50, 90, 100])
    return f"median {median:.3g}, 9 in 10 by {ninth:.3g}, longest {longest:.3g} {unit}"


def listed(kinds):
    return ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())


def run():
    wrong, seconds, swings = defaultdict(Counter), defaultdict(list), []
    for seed in SEEDS:
        for trial in trials(seed):
            said, after = trial.judge()
            if said != RIGHT_ALARM.get(trial.name):
                wrong[trial.name][said or "no alarm"] += 1
            elif said:
                seconds[trial.name].append(after)
                swings += [trial.swings(after)] if trial.name == "unstable" else []

    plants = len(SEEDS)
    for name in LOADS:
        alarmed = wrong[name].total()
        ours = f"{alarmed} of {plants} raised an alarm" + f" ({listed(wrong[name])})" * bool(
            alarmed
        )
        yield f"Sound gains, load: {name}", ours, "", "none", not alarmed
    for name, kind in RIGHT_ALARM.items():
        ours = f"{len(seconds[name])} of {plants}; {spread(seconds[name], 's')}"
        ours += f" (the rest: {listed(wrong[name])})" * bool(wrong[name])
        yield f"`{kind}` for {name}", ours, "", "all", not wrong[name]
    quick = sum(count <= MOST_SWINGS for count in swings)
    ours = f"{quick} of {plants}; {spread(swings, 'swings')}"
    yield f"`oscillation` within {MOST_SWINGS} swings", ours, "", "all", quick == plants
