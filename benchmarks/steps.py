"""One step of each law from Python, with limits. Both sides take an input and return an output.

simple-pid is given its period, as ours is, so it need not work it out. It always computes a PID,
so only the rows for `pid` are the same work; ours also checks its input and has a slew limit.
"""

import timeit
import warnings

import numpy as np
import simple_pid
import skfuzzy
from skfuzzy import control

import lfc_rt
from benchmarks.measure import by_turns, faster
from lfc_rt.controllers.fuzzy import LABELS, PUBLISHED_RULES

CALLS = 50_000
COMMON = {"dt": 0.01, "min": -1.0, "max": 1.0}


def repeated(statement, **names):
    timer = timeit.Timer(statement, globals=names)
    return lambda: timer.timeit(CALLS)


def scikit_fuzzy(values):
    """The same memberships and 49 product rules. It has one output, where ours has two."""
    universe = np.linspace(-1, 1, 201)
    ace, rate = control.Antecedent(universe, "ace"), control.Antecedent(universe, "rate")
    gain = control.Consequent(universe, "gain")
    for k, label in enumerate(LABELS):
        spread = values["sigmas"][k] / np.sqrt(2)
        ace[label] = rate[label] = skfuzzy.gaussmf(universe, values["centres"][k], spread)
        gain[label] = skfuzzy.trimf(universe, np.array([-0.02, 0, 0.02]) + k / 3 - 1)
    rules = [
        control.Rule(rate[row] & ace[column], gain[label], and_func=np.multiply)
        for row, line in zip(LABELS, PUBLISHED_RULES, strict=True)
        for column, label in zip(LABELS, line.split(), strict=True)
    ]
    system = control.ControlSystemSimulation(control.ControlSystem(rules), cache=False)

    def step():
        system.inputs({"ace": 0.1, "rate": 0.0})
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            system.compute()
        return system.output["gain"]

    return step


def against_simple_pid(work, controller, ace):
    """simple-pid has one channel, so it is called once for each."""
    peers = {
        f"pid{k}": simple_pid.PID(1.0, 1.0, 1.0, sample_time=None, output_limits=(-1.0, 1.0))
        for k in range(controller.channels)
    }
    ours = repeated("command = controller.update(ace)", controller=controller, ace=ace)
    theirs = repeated("; ".join(f"command = {name}(0.01, 0.01)" for name in peers), **peers)
    times = np.array(by_turns(ours, theirs, rounds=15)) / CALLS
    return faster(work, *times, "simple-pid", 3)


def run():
    fuzzy = lfc_rt.load_study("bilateral").gains("fuzzy").channel(0)
    scheduler = lfc_rt.Fuzzy(**fuzzy | COMMON)
    for controller in (
        lfc_rt.PI(kp=1, ki=1, **COMMON),
        lfc_rt.PID(kp=1, ki=1, kd=1, **COMMON),
        lfc_rt.TID(t=1, i=1, d=1, n=2.5, **COMMON),
        lfc_rt.DualPI(kp=1, ki=1, kc=1, **COMMON),
    ):
        yield against_simple_pid(f"`update(ace)` of {controller.kind}", controller, 0.01)
    six = lfc_rt.PID(kp=1, ki=1, kd=1, channels=6, **COMMON)
    yield against_simple_pid("`update(ace)` of pid, six channels", six, np.full(6, 0.01))
    ours = repeated("command = controller.update(0.01)", controller=scheduler)
    many, one = by_turns(ours, scikit_fuzzy(fuzzy), rounds=15)
    yield faster("`update(ace)` of fuzzy", many / CALLS, one, "scikit-fuzzy", 10_000)
