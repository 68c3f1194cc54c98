"""A run from start to end: the checks, the run folder, the loop and the summary."""

import math
import os
import pickle
import statistics
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge import transports
from firmware_bridge.link import Link
from lfc_rt import run_folder
from lfc_rt.controllers.base import LAWS, check_period
from lfc_rt.emulation import ANY_FREE_PORT, EmulatorProcess
from lfc_rt.errors import InputError, LinkError
from lfc_rt.files import StrPath
from lfc_rt.gains import Gains
from lfc_rt.metrics import COSTS, json_ready
from lfc_rt.rigs import Rig, load_rig
from lfc_rt.runtime import pacing, preflight, privileges
from lfc_rt.runtime.clock import SpinClock
from lfc_rt.runtime.connection import OPEN_TIMEOUT, Connection
from lfc_rt.runtime.loop import Loop
from lfc_rt.runtime.plan import Display, Plan
from lfc_rt.runtime.row_writer import RowWriter
from lfc_rt.runtime.shared import Shared
from lfc_rt.runtime.side_handle import SideHandle
from lfc_rt.runtime.states import State
from lfc_rt.runtime.supervisor import Supervisor
from lfc_rt.simulation.simulate import simulate
from lfc_rt.studies.study import Study

PREDICTED_SECONDS = 3600.0
PREDICTED_ROWS = 20_000


@dataclass(frozen=True)
class Run:
    folder: Path
    figures: dict[str, Any]
    failure: str | None
    """Why the run did not end well, if it did not: a trip, or a link that failed."""

    def summary(self) -> dict[str, Any]:
        """Return what `lfc-rt run --json` prints."""
        summary: dict[str, Any] = json_ready(
            self.figures | {"failure": self.failure, "folder": str(self.folder)}
        )
        return summary


def run(
    rig: Rig | Study | StrPath,
    gains: Gains | StrPath,
    *,
    link: str | Link | None = None,
    dt: float | None = None,
    duration: float | None = None,
    lockstep: bool = False,
    shadow: bool = False,
    force: bool = False,
    out: StrPath | None = None,
    display: Display = "none",
    stop: threading.Event | None = None,
) -> Run:
    """Control a rig or an emulated study, and record it in a new run folder.

    A study with no `link` gets an emulator of its own, and runs for its scenario's duration.
    A rig runs until it is stopped by a signal, by `control`, or by setting `stop`.
    """
    if os.name != "posix":
        raise InputError(f"a run needs POSIX signals and sockets, which {sys.platform} lacks")
    rig = load_rig(rig)
    chosen = preflight.find_gains(rig, gains)
    asked = dt is not None or bool(rig.study and rig.study.dt)
    chosen = replace(chosen, dt=chosen.dt if dt is None else dt)
    conditions = preflight.Conditions(rig, check_period(chosen.dt), asked, force)
    if duration is None:
        duration = rig.study.scenario.duration if rig.study and rig.emulated else math.inf
    _check_options(conditions, duration, lockstep, shadow)
    run_folder.check_unused(out)
    if link is None and not rig.emulated:
        link = rig.url(None)
    if isinstance(link, str):
        transports.check_period(
            link, rig.signals, math.inf if lockstep else conditions.dt, rig.settings.timeout
        )
    wired = preflight.check(conditions, chosen)
    laws = list(dict.fromkeys([*LAWS.values(), chosen.law]))
    supervisor = Supervisor(rig, conditions.dt, wired, laws)

    with ExitStack() as stack:
        if link is None and rig.study is not None:
            served = rig.study.changed(dt=conditions.dt)
            own = {"lockstep": lockstep, "free_run": shadow, "own_clock": rig.settings.follow}
            link = stack.enter_context(EmulatorProcess(served, ANY_FREE_PORT, **own)).url
        assert link is not None
        url = link if isinstance(link, str) else type(link).__name__
        link = transports.make_link(link, rig.signals) if isinstance(link, str) else link
        stack.callback(link.close)
        link.open(time.monotonic() + OPEN_TIMEOUT)
        if not lockstep:
            conditions = replace(conditions, latency=measure_round_trip(link))
            preflight.check(conditions, chosen)

        rows = RowWriter(rig, conditions.dt, laws)
        facts = {"link": url, "lockstep": lockstep, "shadow": shadow, "latency": conditions.latency}
        folder = start_folder(out, "run", rig, chosen, rows, facts)
        foreseeable = not (shadow or _is_under_way(link))
        predicted = _predict(conditions, chosen, duration, folder) if foreseeable else None
        shared = Shared(rows.format)
        stack.callback(os.close, shared.descriptor)
        loop = _make_loop(conditions, supervisor, link, shared, rows, duration, lockstep)
        loop.shadow, loop.stop_wanted = shadow, (stop or threading.Event()).is_set
        stack.callback(loop.connection.close)
        stack.enter_context(privileges.on_stop_signals(loop.signal))
        title = f"{rig.name} · {url} · {folder}" + (" · shadow" if shadow else "")
        side = SideHandle(_plan(conditions, folder, title, rows, display, lockstep), shared)

        failure: str | None = "an unexpected error ended the run"
        try:
            with privileges.collector_off(), privileges.real_time(rig.settings, shared.tell):
                loop.run()
            failure = _failure(loop)
        except LinkError as error:
            failure = str(error)
        except Exception as error:
            failure = f"{failure}: {error}"
            raise
        finally:
            figures = {"controller": chosen.law.kind, "dt": conditions.dt, "predicted": predicted}
            result = _conclude(folder, figures, loop, side, failure)
        return result


def measure_round_trip(link: Link, reads: int = 15, seconds: float = 0.5) -> float:
    """Return a read's median time, or 0 if none succeeds.

    It is also the delay that a cycle adds: half a read from the sample, and half a write back.
    """
    times: list[float] = []
    give_up = time.monotonic() + seconds
    for _ in range(reads):
        if (began := time.monotonic()) < give_up:
            with suppress(LinkError):
                link.read(give_up)
                times.append(time.monotonic() - began)
            # A link that has been idle for a moment, as it is in a cycle, is slower.
            time.sleep(0.005)
    return round(statistics.median(times), 6) if times else 0.0


def start_folder(
    out: StrPath | None, kind: str, rig: Rig, gains: Gains, rows: RowWriter, facts: dict[str, Any]
) -> Path:
    """Make a run folder whose copies of the rig, study and gains stand on their own."""
    document = {key: value for key, value in rig.document().items() if key != "study"}
    files = {run_folder.gains_name(1): gains.to_document()}
    if rig.study is not None:
        files[run_folder.STUDY] = rig.study.document
        document = {"study": run_folder.STUDY} | document
    layout = rows.format
    about = {"name": rig.name, "controller": gains.law.kind, "dt": layout.dt}
    about |= {"areas": layout.areas, "ties": layout.ties}
    return run_folder.create(out, kind, about | facts, files | {run_folder.RIG: document})


def _check_options(
    conditions: preflight.Conditions, duration: float, lockstep: bool, shadow: bool
) -> None:
    rig, dt = conditions.rig, conditions.dt
    if not duration > 0:
        raise InputError(f"duration must be above 0, not {duration:g}")
    if lockstep and shadow:
        raise InputError("a shadow run writes nothing, so it cannot advance a plant in lockstep")
    if lockstep and rig.signals.heartbeat is None:
        raise InputError(f"{rig.name} has no heartbeat, which is what advances a plant in lockstep")
    if rig.settings.follow and rig.signals.counter is None:
        raise InputError(f"{rig.name} has no sample counter to follow")
    if rig.settings.patience(dt) < dt:
        raise InputError(
            f"trip_after is shorter than the period of {dt:g} s, so it would always trip"
        )


def _is_under_way(link: Link) -> bool:
    """A plant that has already left t = 0 will not do what a simulation from rest does."""
    with suppress(LinkError):
        return bool(link.read(time.monotonic() + 0.2).time)
    return False


def _predict(
    conditions: preflight.Conditions, gains: Gains, duration: float, folder: Path
) -> dict[str, float] | None:
    """Simulate the study's scenario beforehand, for the report to lay over the measurement."""
    study = conditions.rig.study
    if study is None:
        return None
    whole = duration <= PREDICTED_SECONDS
    predicted = simulate(
        study,
        gains,
        dt=conditions.dt,
        delay=study.scenario.delay + conditions.latency,
        duration=duration if whole else min(study.scenario.duration, PREDICTED_SECONDS),
    )
    every = math.ceil(len(predicted.trace["time"]) / PREDICTED_ROWS)
    columns = {
        name: np.asarray(column[::every])
        for name, column in predicted.trace.items()
        if name.partition(":")[0] in ("time", "ace", "command", *predicted.signals)
    }
    run_folder.write_columns(folder / run_folder.PREDICTION, columns)
    return predicted.costs if whole else None


def _make_loop(
    conditions: preflight.Conditions,
    supervisor: Supervisor,
    link: Link,
    shared: Shared,
    rows: RowWriter,
    duration: float,
    lockstep: bool,
) -> Loop:
    settings, dt = conditions.rig.settings, conditions.dt
    clock = SpinClock(0.0 if settings.follow else min(settings.spin, dt / 2))
    connection = Connection(link, shared.tell)
    kind: Callable[..., pacing.Pacer] = pacing.ByPlant if settings.follow else pacing.ByClock
    pacer = (pacing.Lockstep if lockstep else kind)(clock, connection, dt, settings.timeout)
    ticks = duration / dt - 1e-6
    return Loop(
        supervisor, connection, pacer, clock, shared, rows, ticks, settings.stop_within / dt
    )


def _plan(
    conditions: preflight.Conditions,
    folder: Path,
    title: str,
    rows: RowWriter,
    display: Display,
    lockstep: bool,
) -> Plan:
    rig = conditions.rig
    return Plan(
        os.path.abspath(folder),
        title,
        rows.format,
        [(command.min, command.max) for command in rig.signals.commands()],
        rig.settings.segment_mb,
        rig.settings.max_mb,
        display,
        not lockstep,
        pickle.dumps(conditions),
    )


def _failure(loop: Loop) -> str | None:
    problems = []
    if loop.supervisor.state is State.TRIPPED:
        problems.append("the run ended tripped, for want of good samples")
    elif loop.bad_samples and not loop.good_samples:
        problems.append("no good sample came")
    if not loop.left_safe:
        problems.append(f"the safe commands could not be written ({loop.connection.last_error})")
    return "; ".join(problems) or None


def _conclude(
    folder: Path, figures: dict[str, Any], loop: Loop, side: SideHandle, failure: str | None
) -> Run:
    gathered = side.finish()
    if gathered is None:
        unknown = dict.fromkeys(("p50", "p99", "max"))
        gathered = dict.fromkeys((*COSTS, "stable", "lost_rows")) | {"signals": {}}
        gathered |= {"lateness_us": unknown, "round_trip_us": unknown}
        gathered["warning"] = "the recording process died, so the recording is cut short"
    tripped = loop.supervisor.state is State.TRIPPED
    figures = gathered | loop.shared.counts() | figures | {"tripped": tripped}
    if tripped:
        figures["stable"] = False
    result = Run(folder, figures, failure)
    try:
        run_folder.write_summary(folder, result.summary())
    except InputError as error:
        figures["warning"] = f"the summary could not be saved: {error}"
    return result
