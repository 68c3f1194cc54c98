"""Commission the seeded family of true rigs, and two detailed grids, over Modbus in lockstep.

`python -m benchmarks.commission 100 101 k2a:tid` takes other seeds, a grid and law, or `clock`.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import lfc_rt
from lfc_rt.identification.fit import fit_model
from lfc_rt.identification.gain_search import tune_for_rig
from tests.true_rigs import family, grids
from tests.true_rigs.judge import Judge
from tests.true_rigs.serving import Device

SEEDS, DT, BAND, LOAD = range(30), 0.1, 0.2, 0.02


def commissioned(rig, folder, controller="pi"):
    with Device(rig, DT) as device:
        path = device.write_rig_file(folder / "lab.toml")
        return lfc_rt.commission(path, folder / "out", controller=controller, lockstep=True)


def judged(rig, result):
    """Return Ms and the IAE over the best PI's, on the true rig."""
    judge, bias = Judge(rig, DT), np.array(result.text.biases)
    kp, ki = (result.gains.values[name] for name in ("kp", "ki"))
    iae = judge.iae(kp, ki, bias)
    return judge.ms(kp, ki, bias) if iae < np.inf else np.inf, iae / judge.best_iae(kp, ki, bias)


def one_of_the_family(seed, folder):
    rig = family.draw(seed)
    result, work = commissioned(rig, folder), f"{seed}: {rig.title}"
    if result.failure:
        return (work, f"refused: {result.failure}", "", "", False), np.inf
    ms, ratio = judged(rig, result)
    settling = Judge(rig, DT).settling()
    allowed = 300 if settling <= 20 else 600
    ours = (
        f"Ms {ms:.2f}, within {rig.widest:.2f} Hz, {rig.time:.0f} s (it settles in {settling:.0f})"
    )
    ours += f", trial off by {result.trial.mismatch:.0%}"
    met = ms <= 2 and rig.widest <= BAND and ratio <= 1.5 and rig.time <= allowed
    target = f"Ms 2, {BAND} Hz, {allowed} s, 1.5×"
    return (work, ours, f"IAE {ratio:.2f}× the best PI's", target, bool(met)), ratio


def one_grid(name, law, folder):
    rig, work = grids.grid(name), f"`{name}`, {law}"
    result = commissioned(rig, folder, law)
    if result.failure:
        yield work, f"refused: {result.failure}", "", "", False
        return
    ours = (
        f"fit {result.fit.check.percent.min():.0f}%, within {rig.widest:.2f} Hz, {rig.time:.0f} s"
    )
    peer, met = "", rig.widest <= BAND
    if law == "pi":
        ms, ratio = judged(rig, result)
        ours, peer, met = f"Ms {ms:.2f}, {ours}", f"IAE {ratio:.2f}× the best PI's", met and ms <= 2
    yield work, ours, peer, f"Ms 2, {BAND} Hz", bool(met)
    for area, load in enumerate(LOAD * np.eye(2)):
        rig.restart()
        rig.load = load
        with Device(rig, DT) as device:
            paths = (result.folder / "rig.toml", result.folder / "gains.toml")
            run = lfc_rt.run(
                *paths, link=device.url, duration=60, lockstep=True, out=folder / f"{area}"
            )
        alarms, dip = len(run.summary()["alarms"]), -rig.lowest.min()
        trace = lfc_rt.simulate(result.folder / "study.toml", result.gains, load=load).trace
        predicted = -min(trace["f1"].min(), trace["f2"].min())
        met = not (alarms or run.failure) and (name != "k2a" or abs(dip / predicted - 1) <= 0.15)
        yield (
            f"{work}: {LOAD} pu in area {area + 1}",
            f"{alarms} alarms, a dip of {1000 * dip:.1f} mHz",
            f"predicted: {1000 * predicted:.1f} mHz",
            "no alarm" + ", 15%" * (name == "k2a"),
            bool(met),
        )
    if name == "k2a":
        began = time.perf_counter()
        fit_model(result.setup.outline, result.fit.records)
        tune_for_rig(result.text, result.gains.law, result.setup.rig.signals.commands())
        seconds = time.perf_counter() - began
        yield f"{work}: fitting and tuning", f"{seconds:.1f} s", "", "30 s", seconds < 30


def by_the_clock(folder):
    """A short one, whose device must never miss a heartbeat while the model is fitted."""
    rig, work = family.simple(["diesel"]), "by the clock, `--seconds 60`"
    with Device(rig) as device:
        path = device.write_rig_file(folder / "lab.toml")
        result = lfc_rt.commission(path, folder / "out", seconds=60)
    if result.failure:
        return work, f"refused: {result.failure}", "", "", False
    (ms, ratio), times = judged(rig, result), np.array(device.writes)[:, 0]
    silence = np.diff(times).max()
    ours = f"Ms {ms:.2f}, {np.ptp(times):.0f} s, at most {silence:.2f} s between writes"
    return work, ours, f"IAE {ratio:.2f}× the best PI's", "Ms 2, 1 s", bool(ms <= 2 and silence < 1)


def run(seeds=SEEDS, tasks=("k2a:pi", "k2a:tid", "ieee39:pi", "ieee39:tid", "clock")):
    ratios = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            row, ratio = one_of_the_family(seed, Path(folder))
        ratios.append(ratio)
        yield row
    if ratios:
        good = sum(ratio <= 1.25 for ratio in ratios)
        ours = f"{good} of {len(ratios)}; the median is {np.median(ratios):.2f}×"
        yield "IAE within 1.25× the best PI's", ours, "", "nine in ten", good >= 0.9 * len(ratios)
    for task in tasks:
        with tempfile.TemporaryDirectory() as folder:
            if task == "clock":
                yield by_the_clock(Path(folder))
            else:
                yield from one_grid(*task.split(":"), Path(folder))


if __name__ == "__main__":
    words = sys.argv[1:]
    for row in run([int(w) for w in words if w.isdigit()], [w for w in words if not w.isdigit()]):
        print(*row, sep=" | ", flush=True)
