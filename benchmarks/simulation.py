"""A candidate in a population, beside other ways to simulate the same loop; and start-up."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path

import control
import numpy as np
from scipy.integrate import solve_ivp

import lfc_rt
from benchmarks.measure import by_turns, duration, faster
from lfc_rt.tuning.search import POPULATION
from tests import grids, oracles

GENERATIONS = 10
CANDIDATES = GENERATIONS * POPULATION


def tuner_seconds(study, gains):
    """Time the real tuner for each candidate, in a box so small that none ends early."""
    start = study.gains(gains)
    ranges = {
        f"{drive}.{each.name}": (0.99 * value, 1.01 * value)
        for k, drive in enumerate(start.channels)
        for each in start.law.parameters
        if each.search and (value := start.channel(k)[each.name])
    }
    return (
        lfc_rt.tune(study, gains=start, ranges=ranges, evaluations=CANDIDATES).seconds / CANDIDATES
    )


def beside(study, gains, peer, rounds):
    """Return both times, having checked that the peer computes the same cost."""
    cost = study.grid.cost
    theirs, ours = oracles.costs(*peer())[cost], lfc_rt.simulate(study, gains).costs[cost]
    assert math.isclose(theirs, ours, rel_tol=0.01), (theirs, ours)
    each = []
    _, peers = by_turns(lambda: each.append(tuner_seconds(study, gains)), peer, rounds=rounds)
    return float(np.median(each[1:])), peers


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
    times = beside(study, "tid", lambda: (time, control.forced_response(loop, time, loads).y.T), 7)
    yield faster("A candidate of `multisource`", *times, "`forced_response`", 100)

    study = lfc_rt.load_study("hydrothermal")
    times = beside(study, "dual-pi", lambda: hydrothermal_in_scipy(study.gains("dual-pi")), 3)
    yield faster("A candidate of `hydrothermal`", *times, "a `solve_ivp` loop", 1000)

    with tempfile.TemporaryDirectory() as folder:
        rings = {
            n: lfc_rt.load_study(grids.write(Path(folder, "g"), grids.ring(n))) for n in (2, 20)
        }
    rounds = [
        [tuner_seconds(ring, grids.area_gains(n, kp=0.05, ki=0.1)) for n, ring in rings.items()]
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
