"""The rig's end of the serial protocol. firmware/lfc_rig.c is its twin in C."""

from firmware_bridge.conversion import SampleScaling, deliver, quantisers_of
from firmware_bridge.frames import codec, messages
from firmware_bridge.link import Device
from firmware_bridge.scaling import FLOAT32
from firmware_bridge.signal_map import Point, SignalMap
from firmware_bridge.signals import Count


class Responder:
    def __init__(self, signals: SignalMap, device: Device) -> None:
        self._device = device
        self._layout = messages.Layout(signals)
        self._scaling = SampleScaling(signals)
        self._quantisers = quantisers_of(signals, FLOAT32)
        commands = signals.outputs()[: self._layout.commands]
        self._written = [Point("heartbeat", 0, "heartbeat", Count(), 0), *commands]
        # The newest sequence number heard; None until the handshake.
        self._newest: int | None = None

    def answer(self, request: codec.Frame) -> bytes | None:
        """Carry out a request, and return the encoded reply."""
        if request.kind & messages.REPLY:
            return None  # Our own reply, echoed.
        outcome = self._carry_out(request)
        if isinstance(outcome, int):
            return codec.encode(messages.REFUSED, request.sequence, bytes([outcome]))
        return codec.encode(request.kind | messages.REPLY, request.sequence, outcome)

    def _carry_out(self, request: codec.Frame) -> bytes | int:
        """The reply's payload, or the reason for a refusal."""
        kind, sequence, payload = request
        layout = self._layout
        if kind == messages.HELLO and payload:
            self._newest = sequence if payload[0] == messages.VERSION else None
            return messages.IDENTITY.pack(messages.VERSION, layout.areas, layout.commands)
        if (kind, len(payload)) not in ((messages.READ, 0), (messages.WRITE, layout.write.size)):
            return messages.MALFORMED
        if self._newest is None:
            return messages.NO_HANDSHAKE
        if not 0 < (sequence - self._newest) % messages.SEQUENCES < messages.SEQUENCES // 2:
            return messages.STALE
        self._newest = sequence
        if kind == messages.READ:
            return self._sample()
        written = zip(self._written, layout.write.unpack(payload), strict=True)
        return b"" if deliver(self._device, self._quantisers, written) else messages.NOT_FINITE

    def _sample(self) -> bytes:
        sample = self._device.sample()
        numbers = [0.0, sample.time or 0.0] + [0.0] * (3 * self._layout.areas)
        for place, raw in zip(self._layout.places, self._scaling.raws(sample), strict=True):
            numbers[place] = FLOAT32.saturate(raw)
        return self._layout.sample.pack((sample.counter or 0) & 0xFFFF_FFFF, *numbers[1:])
