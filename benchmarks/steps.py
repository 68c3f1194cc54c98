"""One step of each law from Python, on one channel with limits."""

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

    return step


def run():
    fuzzy = lfc_rt.load_study("bilateral").gains("fuzzy").channel(0)
    peer = simple_pid.PID(1.0, 1.0, 1.0, sample_time=None, output_limits=(-1.0, 1.0))
    for controller in (
        lfc_rt.PI(kp=1, ki=1, **COMMON),
        lfc_rt.PID(kp=1, ki=1, kd=1, **COMMON),
        lfc_rt.TID(t=1, i=1, d=1, n=2.5, **COMMON),
        lfc_rt.DualPI(kp=1, ki=1, kc=1, **COMMON),
        lfc_rt.Fuzzy(**fuzzy | COMMON),
    ):
        controller.ace = 0.01
        ours = repeated("controller.step()", controller=controller)
        times = np.array(by_turns(ours, repeated("pid(0.01)", pid=peer), rounds=15)) / CALLS
        yield faster(f"`step()` of {controller.kind}", *times, "simple-pid", 2)
    many, one = by_turns(ours, scikit_fuzzy(fuzzy), rounds=15)
    yield faster("`step()` of fuzzy", many / CALLS, one, "scikit-fuzzy", 10_000)
