"""Fitting a gain set to a rig: a lane for each command, within the limits of both."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from firmware_bridge.signal_map import SignalMap
from lfc_rt.controllers.base import Controller
from lfc_rt.controllers.dual_pi import MEASURED, DualPI
from lfc_rt.errors import InputError
from lfc_rt.gains import Gains
from lfc_rt.jit import Floats
from sim_plant.grid import Drive


class Wired(NamedTuple):
    """A law's settings, and for each command its share of its lane's output and its slew."""

    law: type[Controller]
    settings: Floats
    share: Floats
    slew: Floats


def wire(gains: Gains, signals: SignalMap, dt: float) -> Wired:
    """An area's channel is repeated for each unit's command, so each has its own anti-windup."""
    commands = signals.commands()
    drives = [Drive(command.area, command.unit) for command in commands]
    source = [_channel_for(drive, gains.channels) for drive in drives]
    if None in source or set(source) != set(range(len(gains.channels))):
        raise InputError(
            f"the gains' channels ({', '.join(map(str, gains.channels))}) do not match "
            f"the rig's commands ({', '.join(map(str, drives))})"
        )
    lanes = [number or 0 for number in source]
    values = {name: value[..., lanes] for name, value in gains.values.items()}
    share, slew = np.ones(len(commands)), np.empty(len(commands))
    for k, command in enumerate(commands):
        if gains.channels[lanes[k]].unit is None:
            share[k] = command.participation
        slew[k] = command.slew
        if share[k]:
            slew[k] = min(command.slew, values["slew"][k] * share[k])
            values["slew"][k] = min(values["slew"][k], command.slew / share[k])
            values["min"][k] = max(values["min"][k], command.min / share[k])
            values["max"][k] = min(values["max"][k], command.max / share[k])
        if values["min"][k] >= values["max"][k]:
            raise InputError(f"the gains' limits for {drives[k]} lie outside the rig's")
    reads_load = issubclass(gains.law, DualPI) and np.any(values["disturbance"] == MEASURED)
    if reads_load and not any(area.load for area in signals.areas):
        raise InputError(
            "these gains switch on a measured load, and the rig has no load signal; set "
            'disturbance = "estimated" or "fixed" in the gain file'
        )
    controller = replace(gains, channels=tuple(drives), values=values).controller(dt)
    return Wired(gains.law, controller.settings, share, slew)


def within_the_rig(gains: Gains, signals: SignalMap, limits: Collection[str]) -> Gains:
    """Return gains that fit the rig, with some of `min`, `max` and `slew` narrowed to its own."""
    values = {name: gains.values[name].copy() for name in limits}
    for command in signals.commands():
        number = _channel_for(Drive(command.area, command.unit), gains.channels) or 0
        share = 1.0 if gains.channels[number].unit else command.participation
        for name in limits if share else ():
            narrower = max if name == "min" else min
            values[name][number] = narrower(values[name][number], getattr(command, name) / share)
    return replace(gains, values=gains.values | values)


def _channel_for(drive: Drive, channels: tuple[Drive, ...]) -> int | None:
    for wanted in (drive, Drive(drive.area)):
        if wanted in channels:
            return channels.index(wanted)
    return None
