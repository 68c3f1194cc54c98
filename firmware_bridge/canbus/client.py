"""The controller's end of CAN. The rig sends samples unasked, and acknowledges nothing."""

import math
import random
from time import monotonic, thread_time

from firmware_bridge.canbus.bus import Bus
from firmware_bridge.canbus.collector import Collector
from firmware_bridge.canbus.layout import Layout
from firmware_bridge.conversion import MappedLink
from firmware_bridge.errors import LinkTimeout
from firmware_bridge.signal_map import SignalMap

# The processor time that a read may spend on queued frames after its deadline.
_LATE_WORK_S = 0.005


class CanLink(MappedLink):
    polled = False

    def __init__(self, bus: Bus, signals: SignalMap) -> None:
        self._bus, self._layout = bus, Layout(signals)
        super().__init__(signals, self._layout.quantisers)
        self._collector = Collector(self._layout.inputs)
        self._heartbeat = self._layout.output_slots[-1] if signals.heartbeat else None
        # A random start keeps the rig from taking a restarted controller's sets for repeats.
        self._sequence = random.SystemRandom().getrandbits(16)
        # Adapters give no arrival time that can be trusted. But nothing in the queue is older
        # than the moment when it was last seen empty.
        self._emptied_at = -math.inf

    def open(self, deadline: float) -> None:
        self._bus.open()
        self._collector = Collector(self._layout.inputs)
        self._emptied_at = -math.inf
        self._drain(deadline)

    def close(self) -> None:
        self._bus.close()

    def read_raw(self, deadline: float) -> list[float]:
        raws = self._drain(deadline)
        while raws is None:
            if monotonic() >= deadline:
                self._collector.forget()
                raise LinkTimeout(f"{self._bus.name}: no new, complete set of frames in time")
            # Short waits keep the time at which the queue was last empty up to date.
            raws = self._drain(deadline, min(deadline, monotonic() + self._bus.max_age_s / 4))
        return [
            raw if slot.point.kind == "counter" else raw * slot.factor + slot.offset
            for raw, slot in zip(raws, self._layout.input_slots, strict=True)
        ]

    def write_raw(self, raws: list[float], heartbeat: int, deadline: float) -> None:
        if self._heartbeat:
            raws.append(self._heartbeat.raw_type.wrap(heartbeat))
        self._sequence += 1
        frames = [binding.encode(raws, self._sequence) for binding in self._layout.outputs]
        if not self._bus.send(frames, deadline):
            raise LinkTimeout(f"{self._bus.name}: the transmit buffer stayed full")

    def _drain(self, deadline: float, wait_until: float = 0.0) -> list[float] | None:
        """Empty the queue, and return its newest set unless that may be too old."""
        newest, give_up = None, math.inf
        frame = self._bus.receive(wait_until)
        while frame is not None:
            newest = self._collector.take(frame) or newest
            if monotonic() >= deadline:
                give_up = min(give_up, thread_time() + _LATE_WORK_S)
                if thread_time() >= give_up:
                    return None
            frame = self._bus.receive(0.0)
        before, self._emptied_at = self._emptied_at, monotonic()
        if self._emptied_at - before > self._bus.max_age_s:
            self._collector.forget()
            return None
        return newest
