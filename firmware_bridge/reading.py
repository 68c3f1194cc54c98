"""Reading one device."""

from typing import Any

from firmware_bridge.errors import LinkTimeout
from firmware_bridge.rounds import Job
from firmware_bridge.timer import Task
from firmware_bridge.wire import Endpoint, Wire

_OPTIONAL_SHARE = 0.3
_FAILURES_TO_MISS, _OPTIONAL_REST_S = 4, 2.0


class Reader(Job):
    """Fetches all that control needs from a device, as one consistent reading."""

    def __init__(self, wire: Wire, endpoint: Endpoint[Any], raws: list[float]) -> None:
        super().__init__(wire, endpoint)
        self._raws = raws
        self._witnesses = [p.position for batch in endpoint.rechecks for p in batch.points]

    def run(self, deadline: float) -> Task[None]:
        endpoint, raws = self.endpoint, self._raws
        while True:
            for batch in endpoint.reads:
                yield from endpoint.fetch(batch, raws, deadline)
            if not self._witnesses:
                return
            before = [raws[position] for position in self._witnesses]
            for batch in endpoint.rechecks:
                yield from endpoint.fetch(batch, raws, deadline)
            if before == [raws[position] for position in self._witnesses]:
                return
            if self._now() >= deadline:
                moved = "counter" if endpoint.rechecks[0].holds("counter") else "scale factor"
                raise LinkTimeout(
                    f"{self.wire}: the {moved} moved between the requests of one sample"
                )


class OptionalReader(Job):
    """Fetches extras. They come last, and a device that lacks them delays few samples."""

    rank = 2
    _tried_at = 0.0

    def __init__(self, wire: Wire, endpoint: Endpoint[Any], raws: list[float]) -> None:
        super().__init__(wire, endpoint)
        self._raws = raws

    @property
    def is_missing(self) -> bool:
        return self.failures >= _FAILURES_TO_MISS

    def run(self, deadline: float) -> Task[None]:
        now = self._now()
        if self.trouble and self.is_missing and now < self._tried_at + _OPTIONAL_REST_S:
            raise self.trouble[0](self.trouble[1])
        if self.seconds:
            deadline = min(
                deadline, now + max(3 * self.seconds, _OPTIONAL_SHARE * (deadline - now))
            )
        self._tried_at = now
        for batch in self.endpoint.optional_reads:
            yield from self.endpoint.fetch(batch, self._raws, deadline)
