"""The rig's end of CAN."""

import contextlib
import random
from functools import partial
from time import monotonic, sleep

import can

from firmware_bridge.canbus.bus import Bus
from firmware_bridge.canbus.collector import Collector
from firmware_bridge.canbus.layout import Layout
from firmware_bridge.conversion import SampleScaling, deliver
from firmware_bridge.errors import LinkDown
from firmware_bridge.serving import IDLE_PERIOD_S, Service
from firmware_bridge.signal_map import SignalMap

_SEND_ALLOWANCE_S = 0.03
# A large grid is sent less often than asked, so that it leaves room for the commands.
_SHORTEST_PERIOD_PER_FRAME_S = 0.0005


class CanServer:
    """Sends a sample every period, and straight after each set of commands."""

    def __init__(self, bus: Bus, signals: SignalMap, service: Service) -> None:
        self._bus, self._service = bus, service
        self._layout = Layout(signals)
        self._scaling = SampleScaling(signals)
        self._collector = Collector(self._layout.outputs)
        self._period = max(service.period, len(self._layout.inputs) * _SHORTEST_PERIOD_PER_FRAME_S)
        self._sequence = random.SystemRandom().getrandbits(16)
        self._sample_due = 0.0

    def attend(self, deadline: float) -> None:
        try:
            frame = self._bus.receive(min(deadline, self._sample_due))
        except LinkDown:
            sleep(IDLE_PERIOD_S)
            with contextlib.suppress(LinkDown):
                self._bus.open()
            return
        raws = None if frame is None else self._collector.take(frame)
        if raws is not None and not self._service.loses():
            written = zip((slot.point for slot in self._layout.output_slots), raws, strict=True)
            deliver(self._service.device, self._layout.quantisers, written)
            self._publish()
        elif monotonic() >= self._sample_due:
            self._publish()

    def _publish(self) -> None:
        values = self._scaling.raws(self._service.device.sample())
        raws = [
            slot.raw_type.wrap(int(value))
            if slot.point.kind == "counter"
            else slot.raw_type.saturate((value - slot.offset) / slot.factor)
            for value, slot in zip(values, self._layout.input_slots, strict=True)
        ]
        self._sequence += 1
        if not self._service.loses():
            frames = [binding.encode(raws, self._sequence) for binding in self._layout.inputs]
            self._service.post(partial(self._send, frames))
        self._sample_due = monotonic() + self._period

    def _send(self, frames: list[can.Message]) -> None:
        with contextlib.suppress(LinkDown):
            self._bus.send(frames, monotonic() + _SEND_ALLOWANCE_S + self._period)
