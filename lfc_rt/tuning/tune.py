"""Tuning a law on the sampled loop that will really run."""

import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Unpack

import lfc_rt
from firmware_bridge.arrays import Floats
from firmware_bridge.schema import unknown
from lfc_rt.errors import InputError, NoStableGains
from lfc_rt.files import StrPath
from lfc_rt.gains import Gains
from lfc_rt.metrics import COSTS, json_ready
from lfc_rt.simulation.closed_loop import ClosedLoop
from lfc_rt.simulation.simulate import outcome_of
from lfc_rt.simulation.stability import LONG_TRIAL, Margins, is_stable, margins, step_tests
from lfc_rt.studies.study import Changes, Study, load_study
from lfc_rt.tuning import workers
from lfc_rt.tuning.methods import DEFAULT_METHOD, check_search, explore
from lfc_rt.tuning.objective import Objective, Record
from lfc_rt.tuning.scenarios import robust_scenarios
from lfc_rt.tuning.search import Search, Spent
from lfc_rt.tuning.space import Freedom, Space, starting_gains


@dataclass(frozen=True, eq=False)
class Tuning:
    study: Study
    gains: Gains
    """The answer. Its `tuned` table says where it came from."""
    before: Gains | None
    """The gains given, or else the study's own for this law."""
    cost: float
    """The cost that `simulate` gives in the same scenario."""
    margins: Margins
    evaluations: int
    seconds: float
    interrupted: bool
    history: list[tuple[int, float]] = field(repr=False)
    """The objective each time that it fell, with the evaluations so far."""

    def summary(self) -> dict[str, Any]:
        """Return what `lfc-rt tune --json` prints."""
        own = {"controller": self.gains.law.kind, "dt": self.gains.dt, "seconds": self.seconds}
        summary: dict[str, Any] = json_ready(
            self.gains.tuned | own | {"interrupted": self.interrupted}
        )
        return summary


def tune(
    study: Study | StrPath,
    *,
    controller: str | None = None,
    gains: Gains | StrPath | None = None,
    method: str = DEFAULT_METHOD,
    evaluations: int = 10_000,
    seed: int = 0,
    cost: str | None = None,
    effort: float = 0.0,
    robust: bool = False,
    max_delay: float | None = None,
    free: Sequence[str] | None = None,
    fix: Mapping[str, Any] | None = None,
    ranges: Mapping[str, Sequence[float]] | None = None,
    share: Mapping[str, str] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, float], None] = lambda evaluations, best: None,
    stop: threading.Event | None = None,
    **changes: Unpack[Changes],
) -> Tuning:
    """Search for gains. docs/tuning.md describes the options.

    Ctrl-C, or setting `stop`, returns the best so far. With nothing stable, `NoStableGains`.

    >>> tune("nonreheat", evaluations=640).cost < 1.8
    True
    """
    study = load_study(study, **changes)
    cost = cost or study.grid.cost
    check_search(method, evaluations, seed)
    _check_options(cost, effort, robust, max_delay, threads)
    start, is_real = _start(study, controller, gains)
    dt = start.dt or study.scenario.dt
    space = Space(study, start, Freedom(free, fix or {}, ranges or {}, share or {}))
    scenarios = robust_scenarios(study, dt, max_delay) if robust else {"nominal": study}
    # With a load in several areas, the search must also see the swing that it may not stir.
    guards = step_tests(study)[-1:] if sum(map(bool, study.scenario.load)) > 1 else []
    everything = [*scenarios.values(), *guards]
    loops = [ClosedLoop(each, start.law, start.channels, dt) for each in everything]
    if not (loops[0].loop.load.value.any() or loops[0].loop.demand.any()):
        raise InputError(f"{study.name} has no load to tune against; give one")
    # Compiles now, so that the clock below times the search alone.
    outcome_of(study.changed(duration=dt), start)

    stop = stop or threading.Event()
    pool = (
        workers.dask_cluster(loops, scheduler)
        if scheduler
        else workers.local_threads(loops, threads)
    )
    with pool as evaluate:
        objective = Objective(
            space, evaluate, len(scenarios), len(guards), COSTS.index(cost), effort
        )

        def watched(points: Floats) -> Floats:
            if stop.is_set() and objective.evaluations:
                raise Spent
            scores = objective(points)
            progress(
                objective.evaluations,
                objective.records[-1].objective if objective.records else math.inf,
            )
            return scores

        from_start = gains is not None or method == "interior-point"
        first = space.starting_point() if from_start else None
        began = time.perf_counter()
        try:
            explore(method, Search(watched, space.dimensions, evaluations, seed, first))
        except KeyboardInterrupt:
            stop.set()
        seconds = time.perf_counter() - began

    record = _best_that_lasts(study, space, objective)
    found = space.gains(record.point)
    nominal = float(outcome_of(study, found).costs[COSTS.index(cost), 0])
    limits = margins(study, found)
    origin = {
        "study": study.name,
        "case": study.case,
        "method": method,
        "seed": seed,
        "evaluations": objective.evaluations,
        "cost_name": cost,
        "cost": nominal,
        "objective": record.objective if robust or effort else nominal,
        "effort": effort,
        "robust": robust,
        "worst_scenario": list(scenarios)[record.worst_scenario],
        "delay": study.scenario.delay,
        **asdict(limits),
        "version": lfc_rt.__version__,
    }
    return Tuning(
        study,
        replace(found, tuned=origin),
        start if is_real else None,
        nominal,
        limits,
        objective.evaluations,
        seconds,
        stop.is_set(),
        [(each.evaluations, each.objective) for each in objective.records],
    )


def _check_options(
    cost: str, effort: float, robust: bool, max_delay: float | None, threads: int | None
) -> None:
    if cost not in COSTS:
        raise InputError(unknown("cost", cost, COSTS))
    if not 0 <= effort < math.inf:
        raise InputError(f"effort must be 0 or more, not {effort:g}")
    if max_delay is not None and not robust:
        raise InputError("the longest delay is for robust tuning, which was not asked for")
    if threads is not None and not 1 <= threads <= 1024:
        raise InputError(f"threads must be 1 to 1024, not {threads}")


def _start(study: Study, kind: str | None, gains: Gains | StrPath | None) -> tuple[Gains, bool]:
    if gains is None:
        return starting_gains(study, kind or study.grid.tuning.controller)
    given = study.gains(gains)
    if kind not in (None, given.law.kind):
        raise InputError(f"the gains to start from are {given.law.kind}, not {kind}")
    return given, True


def _best_that_lasts(study: Study, space: Space, objective: Objective) -> Record:
    for record in reversed(objective.records):
        gains = space.gains(record.point)
        # Ranges can reach values that a gain file refuses, such as a minimum above its maximum.
        with suppress(InputError):
            Gains.from_document(gains.to_document())
            if is_stable(study, gains, LONG_TRIAL):
                return record
    raise NoStableGains(
        f"none of {objective.evaluations} candidates was stable on {study.name} at "
        f"dt = {space.start.dt:g} s with {study.scenario.delay:g} s of delay; "
        f"{study.scenario.duration:g} s must be long enough for the response to settle, "
        "and if it is, try narrower ranges or more evaluations"
    )
