"""A run from start to end: the checks, the run folder, the loop and the summary."""

import math
import os
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from firmware_bridge import transports
from firmware_bridge.conversion import MappedLink
from firmware_bridge.link import OPEN_TIMEOUT, Link
from lfc_rt import run_folder
from lfc_rt.children import require_posix
from lfc_rt.controllers.base import LAWS, check_period
from lfc_rt.emulation import ANY_FREE_PORT, EmulatorProcess
from lfc_rt.errors import InputError, LinkError
from lfc_rt.files import StrPath
from lfc_rt.gains import Gains
from lfc_rt.rigs import Rig, load_rig
from lfc_rt.runtime import preflight, privileges
from lfc_rt.runtime.folder_setup import fitting_gains, predict, start_folder
from lfc_rt.runtime.loop import pacing
from lfc_rt.runtime.loop.clock import SpinClock
from lfc_rt.runtime.loop.connection import Connection
from lfc_rt.runtime.loop.helm import Helm, Pilot
from lfc_rt.runtime.loop.loop import Loop
from lfc_rt.runtime.loop.row_writer import RowWriter
from lfc_rt.runtime.loop.supervisor import Supervisor
from lfc_rt.runtime.outcome import Run, conclude, failure_of
from lfc_rt.runtime.shared.plan import Display, Plan
from lfc_rt.runtime.shared.ring import Shared
from lfc_rt.runtime.side_handle import SideHandle
from lfc_rt.studies.study import Study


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
    return conduct(
        rig,
        gains,
        link=link,
        dt=dt,
        duration=duration,
        lockstep=lockstep,
        shadow=shadow,
        force=force,
        out=out,
        display=display,
        stop=stop,
    )


def conduct(
    rig: Rig | Study | StrPath,
    gains: Gains | StrPath | None,
    *,
    pilot: Pilot | None = None,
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
    """`run`, which a pilot may steer. With no gains, the commands stay where they are found."""
    require_posix("a run")
    rig = load_rig(rig)
    chosen = preflight.idle_gains(rig) if gains is None else preflight.find_gains(rig, gains)
    force = force or gains is None
    if pilot and duration is None:
        duration = math.inf
    asked = dt is not None or bool(rig.study and rig.study.dt)
    chosen = replace(chosen, dt=chosen.dt if dt is None else dt)
    conditions = preflight.Conditions(rig, check_period(chosen.dt), asked, force)
    if duration is None:
        duration = rig.study.scenario.duration if rig.study and rig.emulated else math.inf
    _check_options(conditions, duration, lockstep, shadow)
    run_folder.check_unused(out)
    if link is None and not rig.emulated:
        link = rig.url(None)
    url = link if isinstance(link, str) else type(link).__name__
    if isinstance(link, str):
        transports.check_period(
            link, rig.signals, math.inf if lockstep else conditions.dt, rig.settings.timeout
        )
        link = transports.make_link(link, rig.signals)
    if isinstance(link, MappedLink):
        # The law must not wind up beyond what the wire carries, nor the recording show it.
        rig = replace(rig, signals=rig.signals.with_limits(link.reach()))
        conditions = replace(conditions, rig=rig)
    wired = preflight.check(conditions, chosen)
    laws = list(dict.fromkeys([*LAWS.values(), chosen.law]))
    supervisor = Supervisor(rig, conditions.dt, wired, laws)

    with ExitStack() as stack:
        if link is None and rig.study is not None:
            served = rig.study.changed(dt=conditions.dt)
            own = {"lockstep": lockstep, "free_run": shadow, "own_clock": rig.settings.follow}
            url = stack.enter_context(EmulatorProcess(served, ANY_FREE_PORT, **own)).url
            link = transports.make_link(url, rig.signals)
        assert link is not None
        for doubt in link.doubts():
            warnings.warn(doubt, stacklevel=2)
        stack.callback(link.close)
        link.open(time.monotonic() + OPEN_TIMEOUT)
        if not lockstep:
            conditions = replace(conditions, latency=preflight.measure_round_trip(link))
            preflight.check(conditions, chosen)

        rows = RowWriter(rig, conditions.dt, laws, piloted=bool(pilot))
        facts = {"link": url, "lockstep": lockstep, "shadow": shadow, "latency": conditions.latency}
        facts["piloted"] = bool(pilot)
        first = preflight.peek(link)
        if first and first.counter is not None and not lockstep:
            # So that a device which froze before the run does not pass for fresh once.
            facts["counter_before"] = supervisor.last_counter = first.counter
        folder = start_folder(out, "run", rig, chosen, rows, facts)
        # A plant that has already left t = 0 will not do what a simulation from rest does.
        foreseeable = not (shadow or pilot or (first and first.time))
        predicted = predict(conditions, chosen, duration, folder) if foreseeable else None
        shared = Shared(rows.format)
        stack.callback(os.close, shared.descriptor)
        loop = _make_loop(conditions, supervisor, link, shared, rows, duration, lockstep)
        loop.watched = rig.signals.heartbeat is not None
        loop.shadow, loop.stop_wanted = shadow, (stop or threading.Event()).is_set
        if pilot:
            fit = stack.enter_context(fitting_gains(rig, conditions.dt, folder))
            helm = Helm(supervisor, conditions.dt, fit, shared.tell, loop.wait_in_lockstep)
            loop.piloting = pilot, helm
            if gains is None:
                helm.hold()
        stack.callback(loop.connection.close)
        stack.enter_context(privileges.on_stop_signals(loop.signal))
        title = f"{rig.name} · {url} · {folder}" + (" · shadow" if shadow else "")
        side = SideHandle(_plan(conditions, folder, title, rows, display, lockstep), shared)

        failure: str | None = "an unexpected error ended the run"
        try:
            with privileges.collector_off(), privileges.real_time(rig.settings, shared.tell):
                loop.run()
            failure = failure_of(loop)
        except LinkError as error:
            failure = str(error)
        except Exception as error:
            failure = f"{failure}: {error}"
            raise
        finally:
            figures = {"controller": chosen.law.kind, "dt": conditions.dt, "predicted": predicted}
            result = conclude(folder, figures, loop, side, failure)
        return result


def _check_options(
    conditions: preflight.Conditions, duration: float, lockstep: bool, shadow: bool
) -> None:
    rig, dt = conditions.rig, conditions.dt
    if not duration > 0:
        raise InputError(f"duration must be above 0, not {duration:g}")
    if lockstep and shadow:
        raise InputError("a shadow run writes nothing, so it cannot advance a plant in lockstep")
    if lockstep and not (rig.signals.heartbeat and rig.signals.counter):
        raise InputError(f"{rig.name} needs a heartbeat and a sample counter to run in lockstep")
    if rig.settings.follow and rig.signals.counter is None:
        raise InputError(f"{rig.name} has no sample counter to follow")
    if rig.settings.patience(dt) < dt:
        raise InputError(
            f"trip_after is shorter than the period of {dt:g} s, so it would always trip"
        )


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
