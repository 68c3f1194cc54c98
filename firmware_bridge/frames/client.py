"""The controller's end of the serial protocol."""

import random
from time import monotonic

from firmware_bridge.conversion import MappedLink, quantisers_of
from firmware_bridge.errors import BadReply, LinkTimeout
from firmware_bridge.frames import codec, messages
from firmware_bridge.ports import Port
from firmware_bridge.scaling import FLOAT32
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.stream import Stream

# Opening a port resets some boards, which hear nothing until they have booted.
_HELLO_PERIOD_S = 0.1


class SerialLink(MappedLink):
    def __init__(self, name: str, port: Port, signals: SignalMap) -> None:
        super().__init__(signals, quantisers_of(signals, FLOAT32))
        self._port, self._stream = port, Stream(name)
        self._layout = messages.Layout(signals)
        self._decoder = codec.Decoder(messages.LONGEST_PAYLOAD)
        # A random start keeps a reply to an earlier program from matching.
        self._sequence = random.SystemRandom().randrange(messages.SEQUENCES)

    def open(self, deadline: float) -> None:
        self._port.open(self._stream)
        self._sequence = (self._sequence + 1) % messages.SEQUENCES
        hello = bytes([messages.VERSION])
        while not (
            reply := self._ask(messages.HELLO, hello, min(deadline, monotonic() + _HELLO_PERIOD_S))
        ):
            if monotonic() >= deadline:
                raise self._stream.lost(f"no reply to the handshake at {self._port.baud} baud")
        if mismatch := self._mismatch(reply):
            raise self._stream.lost(mismatch)

    def close(self) -> None:
        self._stream.close()

    def read_raw(self, deadline: float) -> list[float]:
        layout = self._layout
        numbers = layout.sample.unpack(
            self._exchange(messages.READ, b"", layout.sample.size, deadline)
        )
        return [numbers[place] for place in layout.places]

    def write_raw(self, raws: list[float], heartbeat: int, deadline: float) -> None:
        payload = self._layout.write.pack(heartbeat & 0xFFFF_FFFF, *raws)
        self._exchange(messages.WRITE, payload, 0, deadline)

    def _mismatch(self, reply: codec.Frame) -> str | None:
        if reply.kind == messages.REFUSED or not reply.payload:
            return "the device refused the handshake"
        if reply.payload[0] != messages.VERSION:
            return f"the device speaks version {reply.payload[0]}, not {messages.VERSION}"
        if len(reply.payload) != messages.IDENTITY.size:
            return "the reply to the handshake has the wrong size"
        _, areas, commands = messages.IDENTITY.unpack(reply.payload)
        if (areas, commands) != (self._layout.areas, self._layout.commands):
            return (
                f"the device has {areas} area(s) and {commands} command(s), but the map has "
                f"{self._layout.areas} and {self._layout.commands}"
            )
        return None

    def _exchange(self, kind: int, payload: bytes, reply_bytes: int, deadline: float) -> bytes:
        self._sequence = (self._sequence + 1) % messages.SEQUENCES
        reply, name = self._ask(kind, payload, deadline), self._stream.name
        if reply is None:
            raise LinkTimeout(f"{name}: no reply in time")
        if reply.kind == messages.REFUSED:
            reason = int.from_bytes(reply.payload[:1])
            cause = f"the device refused: {messages.REFUSALS.get(reason, f'reason {reason}')}"
            if reason in (messages.NO_HANDSHAKE, messages.STALE):
                raise self._stream.lost(cause)
            raise BadReply(f"{name}: {cause}")
        if len(reply.payload) != reply_bytes:
            raise BadReply(f"{name}: the reply has {len(reply.payload)} bytes, not {reply_bytes}")
        return reply.payload

    def _ask(self, kind: int, payload: bytes, deadline: float) -> codec.Frame | None:
        if not self._stream.send(codec.encode(kind, self._sequence, payload), deadline):
            return None
        answers = (kind | messages.REPLY, messages.REFUSED)
        for chunk in self._stream.chunks(deadline):
            for frame in self._decoder.feed(chunk):
                if frame.sequence == self._sequence and frame.kind in answers:
                    return frame
        return None
