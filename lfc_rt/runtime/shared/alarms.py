"""Alarms: their kinds, the [guards] table, and their words. docs/guards.md describes them.

A cycle only posts numbers on a board at the start of the guards' memory. Whoever reads the rows
turns those into words.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field, field_validator

from firmware_bridge.arrays import Floats
from firmware_bridge.schema import Positive, Table, unknown

KINDS = ("oscillation", "runaway", "no_response", "at_limit")


def record(numbers: str, **parts: np.dtype[Any]) -> np.dtype[Any]:
    """Return a type that gives names to a stretch of floats, so compiled code reads plainly."""
    fields = [(name, np.float64) for name in numbers.split()]
    return np.dtype([*fields, *parts.items()], align=True)


# An alarm stands `until` a time, which its guard puts off for as long as the trouble lasts.
# `seconds`, `command` and `ace` are the figures of its message.
POST = record("count standing until time seconds command ace")
BOARD = record("", **dict.fromkeys(KINDS, POST))


class GuardSettings(Table):
    """The [guards] table of a rig file."""

    trip: list[str] = Field(default_factory=list)
    swing: Positive = 0.01
    steady_swing: Positive = 0.1
    growth: Positive = 0.08
    travel: Positive = 0.1
    limit_time: Positive = 30.0

    @field_validator("trip")
    @classmethod
    def _known_kinds(cls, kinds: list[str]) -> list[str]:
        for kind in kinds:
            if kind not in KINDS:
                raise ValueError(unknown("guard", kind, KINDS))
        return kinds


@dataclass(frozen=True)
class Alarm:
    """Something that the operator must know. `time` is in seconds from the start of the run."""

    kind: str
    area: str
    time: float
    message: str


class AlarmReader:
    """Turns the guards' memory, as the rows carry it, into alarms."""

    def __init__(self, areas: Sequence[str]) -> None:
        self._areas = areas
        self._told = np.zeros((len(areas), len(KINDS)))

    def fresh(self, memory: Floats) -> list[Alarm]:
        """Return the alarms raised since the last call, oldest first. Rows may be skipped."""
        posts = self._posts(memory)
        new, self._told = posts["count"] > self._told, posts["count"]
        return self._worded(posts, new)

    def standing(self, memory: Floats) -> list[Alarm]:
        """Return the alarms whose cause is still there, oldest first."""
        posts = self._posts(memory)
        return self._worded(posts, posts["standing"] > 0)

    def _posts(self, memory: Floats) -> Any:
        board = memory[: len(self._areas) * BOARD.itemsize // memory.itemsize]
        return board.copy().view(POST).reshape(self._told.shape)

    def _worded(self, posts: Any, chosen: Any) -> list[Alarm]:
        alarms = [
            _alarm(KINDS[kind], self._areas[area], posts[area, kind])
            for area, kind in np.argwhere(chosen)
        ]
        return sorted(alarms, key=lambda alarm: alarm.time)


_WORDS = {
    "oscillation": (
        "{area} swings every {seconds:.3g} s and does not settle: the command by {command:.2g} pu "
        "and ACE by {ace:.2g} pu, peak to peak. Likely causes: gains too high for this rig, more "
        "delay than they were tuned for, or a large load that itself swings. Try half the gains, "
        "or measure the rig with `lfc-rt commission`. If the swing goes on in manual, the "
        "controller is not its cause."
    ),
    "runaway": (
        "{area}'s ACE grows as the command works against it: in {seconds:.3g} s the command moved "
        "by {command:+.2g} pu and ACE by {ace:+.2g} pu. Likely causes: a reversed command, a "
        "frequency or tie flow with the wrong sign, or commands swapped between areas. Try a "
        "small step up in manual: this area's frequency and export must rise. Check `scale` and "
        "`sign` in the rig file."
    ),
    "no_response": (
        "{area} does not answer: in {seconds:.3g} s the command moved by {command:+.2g} pu, and "
        "ACE is still {ace:+.2g} pu. Likely causes: a drive in local mode or switched off, a "
        "frozen meter, a wrong register, or a load that changes as fast as the command. Try a "
        "small step in manual, and watch the machine and the meter. A `counter` in the rig file "
        "shows a frozen meter at once."
    ),
    "at_limit": (
        "a command of {area} has stood at its limit of {command:+.3g} pu for {seconds:.3g} s, and "
        "ACE is {ace:+.2g} pu. Likely causes: more load than the limits allow for, a wrong "
        "`schedule` or `nominal`, or a drive that is reversed or does not follow. Try less load, "
        "or wider limits if the machine can give more. To tell these apart, ease the command "
        "back a little in manual: ACE grows in an overload, and shrinks if the drive is reversed."
    ),
}


def _alarm(kind: str, area: str, post: Any) -> Alarm:
    figures = {name: float(post[name]) for name in ("seconds", "command", "ace")}
    return Alarm(kind, area, float(post["time"]), _WORDS[kind].format(area=area, **figures))
