"""The requests on a wire that have had no answer, and when it is wise to send another.

A request without an answer is either lost or queued, and nothing says which. Requests are served
in order, though, so the answer to a later one settles all before it. Reads may go out to get such
an answer, less and less often. Commands may not: see `command_under_way`.
"""

from collections import defaultdict
from enum import Enum, auto
from typing import Any

# Each further unanswered read waits this many times longer than the last: little on a wire that
# is known to lose requests, and much on one that may be queuing them.
_GROWTH_IF_LOSSY, _GROWTH = 1.3, 4.0
_LONGEST_WAIT_S = 0.7
_LOSSY_FOR_S = 60.0
_GATEWAY_WAIT_S = 1.2
"""A little more than a gateway usually waits for a dead device."""
_HOLD_UP_S = 0.25
_LONGEST_REST_S = 10.0
_BLIND_WAIT_S = 0.5
"""How long a command counts as under way to a device that answers no read."""
_MOST_KEPT = 64


class Purpose(Enum):
    READ = auto()
    MARKER = auto()
    """A read whose only use is that it is answered."""
    COMMAND = auto()
    SAFE = auto()


class Asked:
    """A request to a device, and in time its reply. Only a write has `data`."""

    __slots__ = ("data", "deadline", "device", "purpose", "reply", "request", "sent", "token")

    def __init__(self, device: int, request: Any, purpose: Purpose, data: bytes = b"") -> None:
        self.device, self.request, self.purpose, self.data = device, request, purpose, data
        self.reply: Any = None
        self.sent = self.deadline = 0.0
        self.token = 0


class Backlog:
    def __init__(self, shared: bool) -> None:
        """`shared` says that the wire has several devices, so that one can hold up another."""
        self.entries: list[Asked] = []
        self._shared = shared
        self._lossy_until = 0.0
        self._answer_reads: set[int] = set()
        self._hold_ups: defaultdict[int, int] = defaultdict(int)
        self.resting: dict[int, float] = {}
        """The devices that have held the others up, and when to try them again."""

    def add(self, asked: Asked) -> None:
        self.entries.append(asked)
        if len(self.entries) > _MOST_KEPT:
            spare = (entry for entry in self.entries if entry.purpose is not Purpose.COMMAND)
            self.entries.remove(next(spare, self.entries[0]))

    def reopened(self) -> None:
        """A gateway may still hold a command that came over the old connection."""
        self.entries = [entry for entry in self.entries if entry.purpose is Purpose.COMMAND]

    def settle(self, asked: Asked, now: float, by_gateway: bool) -> None:
        """Strike off an answered request, and all that were sent before it."""
        if asked in self.entries:
            place, waited = self.entries.index(asked), now - asked.sent
            for device in {entry.device for entry in self.entries[:place]} if place else ():
                if waited < _HOLD_UP_S:
                    self._lossy_until = now + _LOSSY_FOR_S
                elif device != asked.device:
                    self._rest(device, now, waited)
            del self.entries[: place + 1]
        if by_gateway:
            if now > asked.deadline and self._shared:
                self._rest(asked.device, now, now - asked.sent)
            return
        if not asked.data:
            self._answer_reads.add(asked.device)
        if self.resting.pop(asked.device, None):
            self._hold_ups[asked.device] = 0

    def command_under_way(self, device: int, now: float) -> bool:
        return any(
            entry.device == device
            and entry.purpose is Purpose.COMMAND
            and (device in self._answer_reads or now - entry.sent < _BLIND_WAIT_S)
            for entry in self.entries
        )

    def turn(self, device: int, now: float) -> float:
        """Return when this device may be sent a request that could pile up."""
        own = [entry for entry in self.entries if entry.device == device]
        rested, lossy = self.resting.get(device, 0.0), now < self._lossy_until
        if not own:
            return rested
        last = own[-1]
        if len(own) < len(self.entries) and (own[0] is self.entries[0] or not lossy):
            # Another device's request will show whether the wire moves, and may cost far less.
            wait = _GATEWAY_WAIT_S
        elif len(own) == 1:
            wait = 0.0
        else:
            growth = (_GROWTH_IF_LOSSY if lossy else _GROWTH) ** (len(own) - 2)
            wait = min(max(last.deadline - last.sent, 1e-3) * growth, _LONGEST_WAIT_S)
        return max(rested, last.sent + wait)

    def _rest(self, device: int, now: float, held_up: float) -> None:
        """The first rest is short, since the cause may be one frame lost behind a gateway."""
        self._hold_ups[device] += 1
        share = 0.5 if self._hold_ups[device] == 1 else 4.0
        self.resting[device] = now + min(share * held_up, _LONGEST_REST_S)
