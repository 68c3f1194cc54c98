"""The controller's end of Modbus RTU.

An RTU reply names neither its request nor its registers, so a late one looks like the answer to
the next read of that size. But a device answers in order. So the link keeps a list of the replies
that it is still owed, and does not send a read while one of the same shape is on it. It first asks
for something of another size: when that is answered, whatever was owed has come or never will.
"""

from time import monotonic, sleep
from typing import NamedTuple

from firmware_bridge.errors import LinkTimeout
from firmware_bridge.modbus import protocol, rtu_frames
from firmware_bridge.modbus.client import ModbusLink
from firmware_bridge.modbus.plan import Request, read_request
from firmware_bridge.ports import Port
from firmware_bridge.signal_map import SignalMap

# How long a reply stays owed. A one-register read has no smaller read to clear the list with, so
# it can only wait, and must give up before a run would trip.
OWED_S, OWED_ONE_REGISTER_S = 5.0, 0.5


class _Owed(NamedTuple):
    request: Request
    expires: float


class RtuLink(ModbusLink):
    def __init__(self, name: str, port: Port, signals: SignalMap) -> None:
        super().__init__(name, signals)
        self._port, self._gap_s = port, rtu_frames.gap_s(port)
        self._owed: dict[int, list[_Owed]] = {}
        self._pending = b""
        self._quiet_at = 0.0
        # Whether the adapter hears itself, as two-wire RS-485 ones may. Every read shows it.
        self._echoes: bool | None = None

    def open(self, deadline: float) -> None:
        # What is owed stays owed: the device does not know that the port was reopened.
        self._port.open(self._stream)
        self._pending, self._echoes = b"", None

    def _transact(self, request: Request, data: bytes, deadline: float) -> bytes | None:
        if self._echoes is None and request.function == protocol.WRITE_ONE:
            # This function's reply is a copy of its request, so an echo must be known of first.
            self._transact(self._plan.reads[0], b"", deadline)
            if self._echoes is None:
                return None
        self._hear(self._stream.receive(0.0))
        while not data and self._is_owed(request):
            if monotonic() >= deadline:
                return None
            if marker := self._marker(request):
                self._ask(marker, b"", deadline)
            else:
                self._hear(self._stream.receive(min(deadline, monotonic() + 0.01)))
        return self._ask(request, data, deadline)

    def _is_owed(self, request: Request) -> bool:
        owed = self._owed.get(request.span.device_id, ())
        now = monotonic()
        return any(o.request.reply_start == request.reply_start and o.expires > now for o in owed)

    def _marker(self, request: Request) -> Request | None:
        """A shorter read of the same registers; if possible, of a size that is not owed."""
        sizes = [size for size in (2, 4, 1, 3) if size < request.span.size]
        markers = [read_request(request.span._replace(size=size)) for size in sizes]
        return min(markers, key=self._is_owed, default=None)

    def _ask(self, request: Request, data: bytes, deadline: float) -> bytes | None:
        device_id = request.span.device_id
        frame = rtu_frames.frame(device_id, request.head + data)
        if (wait := self._quiet_at - monotonic()) > 0:
            sleep(wait)
            self._hear(self._stream.receive(0.0))

        now = monotonic()
        patience = OWED_S if data or request.span.size > 1 else OWED_ONE_REGISTER_S
        entry = _Owed(request, now + patience)
        earlier = [owed for owed in self._owed.get(device_id, ()) if owed.expires > now]
        self._owed[device_id] = [*earlier, entry]
        self._quiet_at = now + self._gap_s
        # Half a frame from before this request must not be completed into its answer.
        if not earlier:
            self._pending = b""
        if not self._stream.send(frame, deadline):
            raise LinkTimeout(f"{self._stream.name}: the port takes no more bytes")

        heard = b""
        echo_due = bool(data and self._echoes)
        for chunk in self._stream.chunks(deadline):
            heard = heard[-2 * rtu_frames.LONGEST_FRAME :] + chunk
            if echo_due:
                _, echo, chunk = heard.partition(frame)
                echo_due = not echo
            elif not data and frame in heard:
                self._echoes = True
            for answered, reply in self._hear(chunk):
                # A write's acknowledgement carries no data, so any of its shape will do.
                if answered is entry or (data and answered.request is request):
                    if not data:
                        self._echoes = frame in heard
                    return reply
        return None

    def _hear(self, chunk: bytes) -> list[tuple[_Owed, bytes]]:
        """Strike off, and return, the owed replies that these bytes complete."""
        if not chunk:
            return []
        self._quiet_at = monotonic() + self._gap_s
        data, found = self._pending + chunk, []
        start = used = 0
        while start < len(data) - 1:
            if data[start] in self._owed and (match := self._match(data, start)):
                found.append(match)
                start = used = start + len(match[1]) + rtu_frames.ENVELOPE_BYTES
            else:
                start += 1
        self._pending = data[used:][-rtu_frames.LONGEST_FRAME :]
        return found

    def _match(self, data: bytes, start: int) -> tuple[_Owed, bytes] | None:
        """Credit a frame to the oldest request that it could answer."""
        owed = self._owed[data[start]]
        for index, entry in enumerate(owed):
            request = entry.request
            if data.startswith(request.reply_start, start + 1):
                reply = rtu_frames.pdu_at(data, start, request.reply_bytes)
            elif data[start + 1] == request.function | protocol.EXCEPTION_FLAG:
                reply = rtu_frames.pdu_at(data, start, 2)
            else:
                continue
            if reply is None:
                return None
            del owed[: index + 1]
            return entry, reply
        return None
