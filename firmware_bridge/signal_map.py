"""What a rig measures and takes, and where: the tables of a rig file."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, model_validator

from firmware_bridge.schema import (
    MAX_AREAS,
    MAX_COMMANDS,
    Name,
    NonNegative,
    Table,
    require_unique,
)
from firmware_bridge.signals import (
    CommandSignal,
    Count,
    DeviceId,
    Measured,
    Scaled,
    Signal,
    Tie,
)

PLAUSIBLE_HZ = 2.5
PLAUSIBLE_PU = 1e6


@dataclass(frozen=True)
class Command:
    """One command of a rig, in pu. `slew` is in pu/s, and infinite where there is no limit."""

    area: str
    unit: str | None
    participation: float
    min: float
    max: float
    safe: float
    slew: float


@dataclass(frozen=True)
class Point:
    """A signal and its place in the map. `index` counts areas, or commands for a command."""

    kind: Literal["counter", "time", "frequency", "tie", "load", "command", "heartbeat"]
    index: int
    name: str
    signal: Signal


class Unit(Table):
    name: Name
    participation: NonNegative = 1.0
    command: CommandSignal


class Area(Table):
    name: Name
    bias: NonNegative
    frequency: Measured
    tie: Tie | None = None
    load: Measured | None = None
    schedule: float = 0.0
    command: CommandSignal | None = None
    units: list[Unit] = Field(default_factory=list, alias="unit")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.command is None) == (not self.units):
            raise ValueError("an area needs either a `command` or [[area.unit]] tables, not both")
        require_unique("unit", (unit.name for unit in self.units))
        if self.schedule and self.tie is None:
            raise ValueError("a `schedule` needs a `tie` to compare it with")
        for kind, (low, high) in zip(("frequency", "tie", "load"), self.plausible(), strict=True):
            if low >= high:
                raise ValueError(f"the {kind}'s min must be below its max")
        return self

    def plausible(self) -> list[tuple[float, float]]:
        """The ranges of this area's frequency, tie error and load in a sample."""
        anything = (-PLAUSIBLE_PU, PLAUSIBLE_PU)
        low, high = self.tie.plausible(PLAUSIBLE_PU) if self.tie else anything
        return [
            self.frequency.plausible(PLAUSIBLE_HZ),
            (low - self.schedule, high - self.schedule),
            self.load.plausible(PLAUSIBLE_PU) if self.load else anything,
        ]


class SignalMap(Table):
    """A rig's areas and signals. docs/rig-files.md describes each key."""

    link: str | None = None
    device_id: DeviceId = 1
    write_function: Literal[16, 6, 23] = 16
    dbc: str | None = None
    dbc_sequence: str | None = None
    counter: Count | None = None
    time: Scaled | None = None
    heartbeat: Count | None = None
    areas: list[Area] = Field(alias="area", min_length=1, max_length=MAX_AREAS)

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_unique("area", (area.name for area in self.areas))
        if (count := len(self.commands())) > MAX_COMMANDS:
            raise ValueError(f"{count} commands are more than the {MAX_COMMANDS} that a link takes")
        if self.dbc_sequence is not None and self.dbc is None:
            raise ValueError("`dbc_sequence` needs a `dbc` file")
        self._check_writable()
        self._check_overlaps()
        return self

    def _check_writable(self) -> None:
        for point in self.outputs():
            span = point.signal.span(self.device_id)
            if span and span.table == "input":
                raise ValueError(f"{point.name} is in an input register, which cannot be written")
            if span and span.size > 1 and self.write_function == 6:
                raise ValueError(
                    f"{point.name} is a {point.signal.type}, which function 6 would write a half "
                    "at a time; use a 16-bit type or write_function = 16"
                )

    def _check_overlaps(self) -> None:
        points = self.inputs() + self.outputs()
        placed = sorted((span, p.name) for p in points if (span := p.signal.span(self.device_id)))
        for (first, one), (second, other) in itertools.pairwise(placed):
            same_table = (first.device_id, first.table) == (second.device_id, second.table)
            if same_table and second.address < first.end:
                raise ValueError(
                    f"{one} and {other} overlap at {second.table} register {second.address}"
                )
        require_unique("CAN signal", (p.signal.can for p in points if p.signal.can))

    def _command_signals(self) -> list[tuple[str, str | None, float, CommandSignal]]:
        found: list[tuple[str, str | None, float, CommandSignal]] = []
        for area in self.areas:
            if area.command:
                found.append((area.name, None, 1.0, area.command))
            found += [(area.name, u.name, u.participation, u.command) for u in area.units]
        return found

    def commands(self) -> list[Command]:
        """Every command, in the order of areas and then units."""
        return [
            Command(area, unit, share, signal.min, signal.max, signal.safe, signal.slew or math.inf)
            for area, unit, share, signal in self._command_signals()
        ]

    def with_limits(self, limits: Iterable[tuple[float, float]]) -> Self:
        """Return this map with another `min` and `max` for each command."""
        document = self.model_dump(by_alias=True, exclude_unset=True)
        owners = [owner for area in document["area"] for owner in area.get("unit") or [area]]
        for owner, (low, high) in zip(owners, limits, strict=True):
            owner["command"] |= {"min": low, "max": high}
        return self.model_validate(document)

    def plausible(self) -> list[tuple[float, float]]:
        """The ranges of a sample's values: all frequencies, then all ties, then all loads."""
        by_kind = zip(*(area.plausible() for area in self.areas), strict=True)
        return list(itertools.chain.from_iterable(by_kind))

    def inputs(self) -> list[Point]:
        """What the controller reads: the counter, the time, then each area's measurements."""
        points = []
        if self.counter:
            points.append(Point("counter", 0, "counter", self.counter))
        if self.time:
            points.append(Point("time", 0, "time", self.time))
        for index, area in enumerate(self.areas):
            points.append(Point("frequency", index, f"{area.name}.frequency", area.frequency))
            if area.tie:
                points.append(Point("tie", index, f"{area.name}.tie", area.tie))
            if area.load:
                points.append(Point("load", index, f"{area.name}.load", area.load))
        return points

    def outputs(self) -> list[Point]:
        """What the controller writes: the commands, then the heartbeat."""
        points = [
            Point("command", index, ".".join(filter(None, (area, unit, "command"))), signal)
            for index, (area, unit, _, signal) in enumerate(self._command_signals())
        ]
        if self.heartbeat:
            points.append(Point("heartbeat", 0, "heartbeat", self.heartbeat))
        return points
