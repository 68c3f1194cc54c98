"""The two ends of a link: what a controller calls, and what a served device fills in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

OPEN_TIMEOUT = 5.0
"""The seconds to allow `Link.open`: enough for a board that resets when its port is opened."""


@dataclass(slots=True)
class Sample:
    """One consistent reading of every area, with scale, sign and schedule already applied.

    A value may be NaN or implausible: judging it is the caller's job.
    """

    frequency: list[float]
    """Deviation from nominal, Hz."""
    tie: list[float]
    """Net export less its schedule, pu; 0 for an isolated area."""
    load: list[float]
    """Load change, pu; 0 where it is not measured."""
    counter: int | None = None
    """The device's sample counter, which may wrap."""
    time: float | None = None
    """The device's own time, s."""


class Link(ABC):
    """The controller's end. A deadline is a reading of `time.monotonic()`.

    A link starts no thread, prints nothing and raises nothing but `LinkError`.
    """

    @abstractmethod
    def open(self, deadline: float) -> None:
        """Connect and shake hands, writing no command. A closed link may be opened again."""

    @abstractmethod
    def read(self, deadline: float) -> Sample:
        """Return a fresh sample: never one that answers an earlier call."""

    @abstractmethod
    def write(self, commands: Sequence[float], heartbeat: int, deadline: float) -> None:
        """Send every command (pu, in the map's order), with the heartbeat no sooner than they."""

    def doubts(self) -> list[str]:
        """Say what looks like a slip in the map, though the link can go on with it."""
        return []

    @abstractmethod
    def close(self) -> None:
        """Release the port at once. Safe to call twice; raises nothing."""


class Device(Protocol):
    """The rig's end, as a server sees it. A server calls it from one thread."""

    def sample(self) -> Sample:
        """Return the present measurements."""

    def command(self, values: dict[int, float], heartbeat: int | None) -> None:
        """Take what one request wrote: commands by their index, and the heartbeat if any."""

    def idle(self) -> None:
        """Let time pass. Called at least every 50 ms, whether or not a client is there."""
