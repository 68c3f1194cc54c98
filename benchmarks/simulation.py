"""Tuning and simulating, beside other ways to simulate the same loop; and start-up.

A peer simulates one candidate to the end, on one core, and returns its history. Each row says how
our work differs. The peer's model is built before it is timed.
"""

import math
import subprocess
import sys
import tempfile
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from unittest import mock

import control
import numpy as np
from scipy.integrate import solve_ivp

import lfc_rt
from benchmarks.measure import by_turns, duration, faster
from lfc_rt.simulation.closed_loop import ClosedLoop
from lfc_rt.tuning.search import POPULATION
from tests import grids, oracles

GENERATIONS = 10
CANDIDATES = GENERATIONS * POPULATION
IN_TUNE = "a candidate of the default `tune`, 16 abreast, no history"
CUT_OFF = "losers cut short"
NO_CUT_OFF = "only those that diverge cut short"
FINISHING = "a candidate run to the end, 16 abreast, no history"
ALONE = "one `simulate` on one core, with building its model, its history and its figures"


def without_cut_off():
    evaluate = ClosedLoop.evaluate
    return mock.patch.object(
        ClosedLoop, "evaluate", lambda loop, values, _=None: evaluate(loop, values)
    )


def to_the_end(study, gains, threads):
    """Time the tuner for each candidate, in a box so small that none diverges."""
    start = study.gains(gains)
    ranges = {
        f"{drive}.{each.name}": (0.99 * value, 1.01 * value)
        for k, drive in enumerate(start.channels)
        for each in start.law.parameters
        if each.search and (value := start.channel(k)[each.name])
    }
    with without_cut_off():
        tuning = lfc_rt.tune(
            study, gains=start, ranges=ranges, evaluations=CANDIDATES, threads=threads
        )
    return tuning.seconds / CANDIDATES


def whole_search(study, threads, cut_off, costs):
    """Time the default search for each candidate, and add the cost that it finds to `costs`."""
    with nullcontext() if cut_off else without_cut_off():
        tuning = lfc_rt.tune(study, threads=threads)
    costs.add(tuning.cost)
    return tuning.seconds / tuning.evaluations


def one_simulation(study, gains):
    return by_turns(lambda: lfc_rt.simulate(study, gains), rounds=3)[0]


def beside(study, gains, peer, peer_name, rows, rounds, peer_rounds):
    """Yield a row for each of our works, timed by turns with a peer that gives the same cost."""
    cost = study.grid.cost
    theirs, ours = oracles.costs(*peer())[cost], lfc_rt.simulate(study, gains).costs[cost]
    assert math.isclose(theirs, ours, rel_tol=0.01), (theirs, ours)
    times = [
        [*by_turns(peer, rounds=peer_rounds), *(work() for _, work, _ in rows)]
        for _ in range(rounds)
    ]
    peers, *medians = np.median(times, axis=0)
    for (words, _, target), seconds in zip(rows, medians, strict=True):
        row = faster(f"`{study.name}`: {words}", seconds, peers, peer_name, target or 0)
        yield row if target else (*row[:3], "", None)


def hydrothermal_in_scipy(gains):
    """`solve_ivp` from one sample to the next, with the dual-mode law between."""
    kp, ki, kc = (gains.values[name] for name in ("kp", "ki", "kc"))
    half = np.array([0.00025, 0.0001])

    def played(x):
        wanted = command - x[:2] / 2.4
        return np.clip(play, wanted - half, wanted + half)

    def rates(_, x):
        smooth, _ = oracles.hydrothermal_rates(x[:13], *played(x), *x[13:], (0.01, 0.01))
        _, free = oracles.hydrothermal_rates(smooth, 0, 0, 0, 0, (0, 0))
        return (
            *smooth,
            min(max(free[0] / 2, -0.0017), 0.0017),
            min(max(free[1] / 2, -0.06), 0.045),
        )

    x, (play, integral, before), sent, outputs = np.zeros(15), np.zeros((3, 2)), [], []
    for k in range(20_000):
        outputs.append(x[:3])
        ace = 0.425 * x[:2] + [x[2], -x[2]]
        proportional, before = np.abs(ace - before) / 0.01 > kc * 0.02, ace
        integral = integral + np.where(proportional, 0.0, ki * ace * 0.01)
        sent.append(-np.where(proportional, kp * ace, integral))
        command = sent[k - 200] if k >= 200 else np.zeros(2)
        play = played(x)
        x = solve_ivp(rates, (0, 0.01), x, first_step=0.01).y[:, -1]
        play = played(x)
    return np.arange(20_000) * 0.01, np.array(outputs)


def run():
    study = lfc_rt.load_study("multisource")
    loop, time = oracles.tid_closed_loop(study, study.gains("tid")), np.arange(6001) * 0.01
    loads = np.outer(study.scenario.load, np.ones_like(time))
    costs = set()
    search, finishing = partial(whole_search, study, costs=costs), partial(to_the_end, study, "tid")
    rows = [
        (f"{IN_TUNE}, two cores, {CUT_OFF}", partial(search, 2, True), 300),
        (f"{IN_TUNE}, one core, {CUT_OFF}", partial(search, 1, True), None),
        (f"{IN_TUNE}, two cores, {NO_CUT_OFF}", partial(search, 2, False), None),
        (f"{IN_TUNE}, one core, {NO_CUT_OFF}", partial(search, 1, False), None),
        (f"{FINISHING}, two cores", partial(finishing, 2), 100),
        (f"{FINISHING}, one core", partial(finishing, 1), None),
        (ALONE, partial(one_simulation, study, "tid"), None),
    ]

    def forced():
        return time, control.forced_response(loop, time, loads).y.T

    yield from beside(study, "tid", forced, "`forced_response`", rows, 3, 5)
    found = ", ".join(f"{cost:.6g}" for cost in sorted(costs))
    yield "The `itae` that those searches find", found, "", "all the same", len(costs) == 1

    study = lfc_rt.load_study("hydrothermal")
    rows = [
        (f"{FINISHING}, two cores", partial(to_the_end, study, "dual-pi", 2), 1000),
        (f"{FINISHING}, one core", partial(to_the_end, study, "dual-pi", 1), None),
        (ALONE, partial(one_simulation, study, "dual-pi"), None),
    ]
    scipy = partial(hydrothermal_in_scipy, study.gains("dual-pi"))
    yield from beside(study, "dual-pi", scipy, "a `solve_ivp` loop", rows, 1, 3)

    with tempfile.TemporaryDirectory() as folder:
        rings = {
            n: lfc_rt.load_study(grids.write(Path(folder, "g"), grids.ring(n))) for n in (2, 20)
        }
    rounds = [
        [to_the_end(ring, grids.area_gains(n, kp=0.05, ki=0.1), 2) for n, ring in rings.items()]
        for _ in range(7)
    ]
    two, twenty = np.median(rounds, axis=0)
    ours = f"{duration(twenty)}, {twenty / two:.1f}× as long"
    yield (
        "A candidate of 20 areas",
        ours,
        f"2 areas: {duration(two)}",
        "10×",
        bool(twenty <= 10 * two),
    )

    for words, limit in (("simulate multisource", 2.0), ("--help", 0.5)):
        command = [Path(sys.executable).with_name("lfc-rt"), *words.split()]
        (seconds,) = by_turns(lambda command=command: subprocess.check_output(command), rounds=5)
        yield f"`lfc-rt {words}`, again", duration(seconds), "", f"{limit} s", seconds < limit
