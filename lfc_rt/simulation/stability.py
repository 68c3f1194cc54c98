"""Whether gains are stable, and how much delay and how long a period they can stand."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from lfc_rt.gains import Gains
from lfc_rt.simulation.simulate import outcome_of
from lfc_rt.studies.study import Study
from sim_plant.scenario import MAX_DELAY

TRIAL_STEP = 0.01
LONGEST_TRIAL = 600.0
_GROWTH = 1.5
_PRECISION = 0.02


@dataclass(frozen=True)
class Margins:
    """Each was found stable by simulation. The search ends at a quarter of the run's length."""

    delay_margin: float
    """Delay that can be added to the scenario's own, s."""
    longest_period: float


def step_test(study: Study) -> Study:
    """Return the study under a constant load and with no noise, where stability can be judged."""
    scenario = study.scenario
    load = scenario.load
    if not any(load) and study.grid.contracts is None:
        load = [TRIAL_STEP] + [0.0] * (len(study.grid.areas) - 1)
    quiet = {"load": load, "delay": scenario.delay, "dt": scenario.dt}
    # A recording may be far longer, or shorter, than a step needs to settle.
    duration = LONGEST_TRIAL if study.profile is not None else scenario.duration
    changed = study.changed(set={"scenario": quiet | {"duration": duration}})
    return replace(changed, profile=None)


def is_stable(study: Study, gains: Gains) -> bool:
    return bool(outcome_of(step_test(study), gains).stable[0])


def margins(study: Study, gains: Gains) -> Margins:
    """Lengthen the delay, and then the period, until the response to a step is not stable."""
    trial = step_test(study)
    dt, delay = study.gains(gains).dt or trial.scenario.dt, trial.scenario.delay
    limit = min(trial.scenario.duration / 4, MAX_DELAY - delay)
    return Margins(
        _last_stable(lambda more: is_stable(trial.changed(delay=delay + more), gains), 0.0, limit),
        _last_stable(lambda period: is_stable(trial.changed(dt=period), gains), dt, limit),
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
