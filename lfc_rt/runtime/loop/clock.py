"""Waiting for a deadline on the monotonic clock, which no change of the date can move."""

import time
from collections.abc import Callable
from typing import Protocol

_LONGEST_SLEEP = 0.05


class Clock(Protocol):
    def now(self) -> float: ...

    def wait_until(self, deadline: float, interrupted: Callable[[], bool]) -> None:
        """Return at the deadline, or sooner if `interrupted` says so."""


class SpinClock:
    """Sleeps to just before a deadline, then spins: a sleep alone wakes tens of µs late."""

    def __init__(self, spin: float) -> None:
        self._spin = spin

    def now(self) -> float:
        return time.monotonic()

    def wait_until(self, deadline: float, interrupted: Callable[[], bool]) -> None:
        now = time.monotonic
        while (left := deadline - self._spin - now()) > 0:
            if interrupted():
                return
            time.sleep(min(left, _LONGEST_SLEEP))
        while now() < deadline:
            pass
