"""The controller's end of Modbus, whichever wire carries it.

pymodbus's own client keeps no hard deadline, repeats writes, and over RTU takes a late reply
for the next one. So its framers wrap our requests, and the replies are matched here.
"""

from abc import abstractmethod
from time import monotonic

from firmware_bridge.conversion import MappedLink, quantisers_of
from firmware_bridge.errors import BadReply, LinkTimeout
from firmware_bridge.modbus import protocol
from firmware_bridge.modbus.plan import Plan, Request, read_request
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.signals import Span
from firmware_bridge.stream import Stream

_DATA_OFFSET = 2


class ModbusLink(MappedLink):
    def __init__(self, name: str, signals: SignalMap) -> None:
        self._plan = Plan(signals)
        super().__init__(signals, quantisers_of(signals))
        self._stream = Stream(name)

    @abstractmethod
    def _transact(self, request: Request, data: bytes, deadline: float) -> bytes | None:
        """Send the request once. Return the PDU that answers it, or None at the deadline."""

    def close(self) -> None:
        self._stream.close()

    def read_registers(self, span: Span, deadline: float) -> bytes:
        """Read registers as they are, whether or not the map names them."""
        return self._exchange(read_request(span), b"", deadline)[_DATA_OFFSET:]

    def read_raw(self, deadline: float) -> list[float]:
        plan = self._plan
        raws = [0.0] * plan.input_count
        while True:
            for request in plan.reads:
                self._read_into(raws, request, deadline)
            if plan.recheck is None:
                return raws
            counter = raws[0]
            self._read_into(raws, plan.recheck, deadline)
            if raws[0] == counter:
                return raws
            if monotonic() >= deadline:
                raise LinkTimeout(
                    f"{self._stream.name}: the counter moved between the requests of one sample"
                )

    def write_raw(self, raws: list[float], heartbeat: int, deadline: float) -> None:
        if self._plan.heartbeat:
            raws.append(self._plan.heartbeat.raw_type.wrap(heartbeat))
        for request in self._plan.writes:
            data = b"".join([field.codec.pack(raws[field.position]) for field in request.fields])
            self._exchange(request, data, deadline)

    def _read_into(self, raws: list[float], request: Request, deadline: float) -> None:
        reply = self._exchange(request, b"", deadline)
        offset = _DATA_OFFSET
        for field in request.fields:
            raws[field.position] = field.codec.unpack(reply, offset)
            offset += 2 * field.span.size

    def _exchange(self, request: Request, data: bytes, deadline: float) -> bytes:
        reply = self._transact(request, data, deadline)
        name = self._stream.name
        if reply is None:
            raise LinkTimeout(f"{name}: no reply in time to {request}")
        if len(reply) == request.reply_bytes and reply.startswith(request.reply_start):
            return reply
        if len(reply) == 2 and reply[0] == request.function | protocol.EXCEPTION_FLAG:
            cause = protocol.EXCEPTION_NAMES.get(reply[1], "unknown cause")
            raise BadReply(f"{name}: {request} was refused: {cause} (exception {reply[1]})")
        raise BadReply(f"{name}: the reply does not fit {request}")
