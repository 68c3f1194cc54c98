"""Whether gains are stable, and how much delay and how long a period they can stand."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from lfc_rt.gains import Gains
from lfc_rt.simulation.simulate import outcome_of
from lfc_rt.studies.study import Study
from sim_plant.scenario import MAX_DELAY

TRIAL_STEP = 0.01
LONGEST_TRIAL = 600.0
LONG_TRIAL = 4
"""A mode that grows slowly can hide for a scenario's length, but hardly for this many."""
_BACK_OFF = 0.04
_GROWTH = 1.5
_PRECISION = 0.02


@dataclass(frozen=True)
class Margins:
    """Each was found stable by simulation. The search ends at a quarter of the run's length."""

    delay_margin: float
    """Delay that can be added to the scenario's own, s."""
    longest_period: float


def step_tests(study: Study, lengthened: float = 1.0) -> list[Study]:
    """Return the study under constant loads and with no noise, where stability can be judged.

    Equal steps in like areas never stir the swing between them, so the last is in one area only.
    """
    scenario, areas = study.scenario, len(study.grid.areas)
    own = scenario.load or [0.0] * areas
    loads = [own] if any(own) or study.grid.contracts else []
    if sum(map(bool, own)) != 1:
        loads.append([max(own, key=abs) or TRIAL_STEP] + [0.0] * (areas - 1))
    # A recording may be far longer, or shorter, than a step needs to settle.
    duration = LONGEST_TRIAL if study.profile is not None else scenario.duration
    quiet = {"delay": scenario.delay, "dt": scenario.dt, "duration": duration * lengthened}
    trials = (study.changed(set={"scenario": quiet | {"load": load}}) for load in loads)
    return [replace(trial, profile=None) for trial in trials]


def is_stable(study: Study, gains: Gains, lengthened: float = 1.0) -> bool:
    return all(outcome_of(trial, gains).stable[0] for trial in step_tests(study, lengthened))


def margins(study: Study, gains: Gains) -> Margins:
    """Lengthen the delay, and then the period, until the response to a step is not stable."""
    dt, delay = study.gains(gains).dt or study.scenario.dt, study.scenario.delay
    limit = min(step_tests(study)[0].scenario.duration / 4, MAX_DELAY - delay)

    def edge(change: Callable[[float], Study], least: float) -> float:
        found = _last_stable(lambda value: is_stable(change(value), gains), least, limit)
        while found > least and not is_stable(change(found), gains, LONG_TRIAL):
            found = max(float(f"{found * (1 - _BACK_OFF) - 1e-4:.3g}"), least)
        return found

    return Margins(
        edge(lambda more: study.changed(delay=delay + more), 0.0),
        edge(lambda period: study.changed(dt=period), dt),
    )


def _last_stable(stable_at: Callable[[float], bool], good: float, limit: float) -> float:
    """Creep up before bisecting, so as to find the first edge and not a later one."""
    bad = None
    while bad is None and good < limit:
        trial = min(max(good * _GROWTH, 0.005), limit)
        good, bad = (trial, None) if stable_at(trial) else (good, trial)
    while bad is not None and bad - good > max(_PRECISION * good, 1e-4):
        trial = float(f"{(good + bad) / 2:.3g}")
        good, bad = (trial, bad) if stable_at(trial) else (good, trial)
    return float(f"{good:.4g}")
