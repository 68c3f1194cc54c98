"""The checks that gains must pass before they may move anything, at the start or live."""

import math
import os
from dataclasses import dataclass, replace

from lfc_rt.errors import InputError
from lfc_rt.files import Document, StrPath, blaming
from lfc_rt.gains import Gains, load_gains
from lfc_rt.rigs import Rig
from lfc_rt.runtime.wiring import Wired, wire
from lfc_rt.simulation.stability import is_stable


@dataclass(frozen=True)
class Conditions:
    rig: Rig
    dt: float
    dt_was_asked_for: bool
    force: bool
    latency: float = 0.0
    """What the link adds to the study's delay, s."""


def find_gains(rig: Rig, source: Gains | StrPath) -> Gains:
    """Return a gain file, or a gain set of the rig's study."""
    if rig.study is not None:
        return rig.study.gains(source)
    return source if isinstance(source, Gains) else load_gains(source)


def check(conditions: Conditions, gains: Gains) -> Wired:
    rig, dt = conditions.rig, conditions.dt
    wired = wire(gains, rig.signals, dt)
    if rig.study is not None and not conditions.force:
        delay = rig.study.scenario.delay + conditions.latency
        if not is_stable(rig.study.changed(dt=dt, delay=delay), gains):
            raise InputError(
                f"these gains are unstable on {rig.study.name} at a period of {dt:g} s with "
                f"{delay:.3g} s of delay; tune for that, or give --force"
            )
    return wired


def check_new_gains(
    conditions: Conditions, name: str, document: Document | None
) -> tuple[Gains, Wired]:
    """Check gains for a running loop: a file's contents, or else the name of a gain set."""
    study, dt = conditions.rig.study, conditions.dt
    if document is None and (study is None or os.path.exists(name)):
        raise InputError(f"{name}: No such file or directory")
    with blaming(name):
        gains = find_gains(
            conditions.rig, name if document is None else Gains.from_document(document)
        )
        if not (conditions.dt_was_asked_for or math.isclose(gains.dt or dt, dt)):
            raise InputError(f"these gains are for dt = {gains.dt:g} s, and the run is at {dt:g} s")
        return replace(gains, dt=dt), check(conditions, gains)
