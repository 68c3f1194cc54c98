"""The cost that each method reaches in 10,000 evaluations, on seeds 0 to 4."""

import statistics

import lfc_rt
from lfc_rt.tuning.methods import DEFAULT_METHOD, METHODS

# The study, its changes, the paper's gains, and the targets for the swarms and the default.
TASKS = {
    "`hydrothermal`, `iae`": ("hydrothermal", {}, "dual-pi", 7.11, 6.80),
    "`multisource`, `itae`": ("multisource", {}, "tid", 0.025, 0.016),
    "`multisource --dt 0.1 --delay 0.1`": (
        "multisource",
        {"dt": 0.1, "delay": 0.1},
        "tid",
        0.03,
        0.018,
    ),
    "`bilateral`, `ace_ise`": ("bilateral", {}, "hybrid", 0.0120, 0.0116),
}


def run():
    for task, (name, changes, published, for_swarms, for_default) in TASKS.items():
        study = lfc_rt.load_study(name, **changes)
        paper = lfc_rt.simulate(study, published)
        peer = f"{paper.costs[study.grid.cost]:.4g}" if paper.stable else "unstable"
        for method in METHODS:
            seeds = range(1 if method == "interior-point" else 5)
            results = [lfc_rt.tune(study, method=method, seed=seed) for seed in seeds]
            costs = sorted(result.cost for result in results)
            seconds = statistics.median(result.seconds for result in results)
            ours = " to ".join(dict.fromkeys(f"{cost:.4g}" for cost in (costs[0], costs[-1])))
            target = {"gsa": for_swarms, "pso": for_swarms, DEFAULT_METHOD: for_default}.get(method)
            met = target and costs[-1] <= target
            yield f"{task}, `{method}`", f"{ours} in {seconds:.1f} s", peer, f"{target or ''}", met
