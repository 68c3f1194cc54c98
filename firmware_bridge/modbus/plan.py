"""The fewest requests that cover a map, and no register besides."""

from collections.abc import Iterable
from dataclasses import dataclass

from firmware_bridge.modbus import protocol
from firmware_bridge.modbus.fields import Field, fields_of
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.signals import Span


@dataclass(frozen=True, slots=True)
class Request:
    """A request less the data that it writes, and the shape of the only reply that answers it."""

    span: Span
    head: bytes
    data_bytes: int
    reply_start: bytes
    reply_bytes: int
    fields: tuple[Field, ...] = ()

    @property
    def function(self) -> int:
        return self.head[0]

    def __str__(self) -> str:
        device_id, table, address, size = self.span
        registers = f"registers {address}–{address + size - 1}"
        if size == 1:
            registers = f"register {address}"
        return f"function {self.function} on {table} {registers} of device {device_id}"


def read_request(span: Span, fields: tuple[Field, ...] = ()) -> Request:
    function, size = protocol.READ_FUNCTIONS[span.table], 2 * span.size
    head = protocol.READ_HEAD.pack(function, span.address, span.size)
    return Request(span, head, 0, bytes([function, size]), 2 + size, fields)


def write_request(function: int, span: Span, fields: tuple[Field, ...]) -> Request:
    where, size = (span.address, span.size), 2 * span.size
    if function == protocol.WRITE_ONE:
        head = protocol.WRITE_ONE_HEAD.pack(function, span.address)
        return Request(span, head, size, head, 5, fields)
    if function == protocol.WRITE_MANY:
        head = protocol.WRITE_MANY_HEAD.pack(function, *where, size)
        return Request(span, head, size, head[:5], 5, fields)
    # Function 23 must read something. A sample taken here would be a period old when it was
    # used, and a refused read would hide a write that landed; so read back what was written.
    head = protocol.WRITE_AND_READ_HEAD.pack(function, *where, *where, size)
    return Request(span, head, size, bytes([function, size]), 2 + size, fields)


def _merge(fields: Iterable[Field], most: int) -> list[tuple[Span, tuple[Field, ...]]]:
    """Join neighbours into blocks of at most `most` registers, never splitting a value."""
    blocks: list[tuple[Span, tuple[Field, ...]]] = []
    for field in sorted(fields, key=lambda field: field.span):
        if blocks:
            span, members = blocks[-1]
            follows = field.span == span._replace(address=span.end, size=field.span.size)
            if follows and span.size + field.span.size <= most:
                blocks[-1] = span._replace(size=span.size + field.span.size), (*members, field)
                continue
        blocks.append((field.span, (field,)))
    return blocks


def _holds(request: Request, *kinds: str) -> bool:
    return any(field.point.kind in kinds for field in request.fields)


class Plan:
    """The requests of one cycle, in the order in which they are sent."""

    def __init__(self, signals: SignalMap) -> None:
        inputs = fields_of(signals.inputs(), signals.device_id)
        outputs = fields_of(signals.outputs(), signals.device_id)
        function = signals.write_function
        self.input_count = len(inputs)
        self.heartbeat = outputs[-1] if signals.heartbeat else None

        # The counter goes first, so that no measurement is older than it says.
        self.reads = [read_request(*block) for block in _merge(inputs, protocol.MOST_READ)]
        self.reads.sort(key=lambda request: not _holds(request, "counter"))
        # The heartbeat goes last, so that it vouches only for commands that have landed.
        blocks = _merge(outputs, protocol.MOST_WRITTEN[function])
        self.writes = [write_request(function, *block) for block in blocks]
        self.writes.sort(key=lambda request: _holds(request, "heartbeat"))

        # Where one device's measurements take several requests, its counter is read again.
        self.recheck: Request | None = None
        if signals.counter:
            counter = inputs[0]
            same_device = (r for r in self.reads if r.span.device_id == counter.span.device_id)
            if sum(_holds(request, "frequency", "tie", "load") for request in same_device) > 1:
                self.recheck = read_request(counter.span, (counter,))
