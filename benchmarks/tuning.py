"""What the tuner reaches: each method, the swarms' restarts, and `--for-rig`."""

import statistics
import time

import lfc_rt
from lfc_rt.tuning.methods import DEFAULT_METHOD, METHODS

SEEDS = range(5)
SWARMS = ("gsa", "pso")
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
FOR_RIG = (("nonreheat", "pid", 0.44), ("nonreheat", "tid", 0.46), ("multisource", "tid", 0.045))


def reached(results):
    costs = sorted(result.cost for result in results)
    spread = " to ".join(dict.fromkeys(f"{cost:.4g}" for cost in (costs[0], costs[-1])))
    return f"{spread} in {statistics.median(result.seconds for result in results):.1f} s"


def methods():
    """10,000 evaluations. Only the default method runs on every seed, to save time."""
    for task, (name, changes, published, for_swarms, for_default) in TASKS.items():
        study = lfc_rt.load_study(name, **changes)
        paper = lfc_rt.simulate(study, published)
        peer = f"published: {paper.costs[study.grid.cost]:.4g}" if paper.stable else "unstable"
        targets = dict.fromkeys(SWARMS, for_swarms) | {DEFAULT_METHOD: for_default}
        for method in METHODS:
            target = targets.get(method)
            seeds = SEEDS if method == DEFAULT_METHOD else SEEDS[:1]
            results = [lfc_rt.tune(study, method=method, seed=seed) for seed in seeds]
            met = target and all(result.cost <= target for result in results)
            yield f"{task}, `{method}`", reached(results), peer, f"{target or ''}", met


def restarts():
    for method in SWARMS:
        results = [
            lfc_rt.tune("multisource", method=method, evaluations=30_000, seed=seed)
            for seed in SEEDS
        ]
        good = sum(result.cost <= 0.016 for result in results)
        ours = f"{reached(results)}; {good} seeds reach 0.016"
        yield f"`multisource`, `{method}`, 30,000 evaluations", ours, "", "4 seeds", good >= 4


def for_rig():
    """The times are of the whole call, by turns with plain tuning on the same seed."""
    for name, law, target in FOR_RIG:
        study = lfc_rt.load_study(name, dt=0.05, delay=0.05)
        lfc_rt.tune(study, controller=law, evaluations=640)
        results, seconds = {False: [], True: []}, {False: 0.0, True: 0.0}
        for seed in SEEDS:
            for bounded, found in results.items():
                began = time.perf_counter()
                found.append(lfc_rt.tune(study, controller=law, seed=seed, for_rig=bounded))
                seconds[bounded] += (time.perf_counter() - began) / len(SEEDS)
        ms, noise, command = (
            max(getattr(result.analysis, figure) for result in results[True])
            for figure in ("ms", "noise_rms", "peak_command")
        )
        work = f"`{name} --controller {law} --for-rig --dt 0.05 --delay 0.05`"
        yield (
            f"{work}, `itae`",
            f"{reached(results[True])}; Ms {ms:.3f}, noise {noise:.6f}, command {command:.2f}",
            f"plain: {reached(results[False])}",
            f"{target}, within the bounds",
            all(result.cost <= target and result.analysis.stable for result in results[True])
            and (ms <= 1.6 and noise <= 0.001 and command <= 3),
        )
        ratio = seconds[True] / seconds[False]
        ours = f"{seconds[True]:.1f} s, {ratio:.1f}× as long"
        yield f"{work}, whole call", ours, f"plain: {seconds[False]:.1f} s", "3×", ratio <= 3


def run():
    yield from methods()
    yield from restarts()
    yield from for_rig()
