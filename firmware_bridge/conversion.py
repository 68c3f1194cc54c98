"""Between a map's raw numbers and samples or commands, the same for every transport."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence

from firmware_bridge.errors import InputError, LinkError
from firmware_bridge.link import Device, Link, Sample
from firmware_bridge.scaling import Quantiser, RawType
from firmware_bridge.signal_map import Point, SignalMap
from firmware_bridge.signals import CommandSignal, Scaled, Tie

_LEAST_SHARE_OF_RANGE = 0.9


class SampleScaling:
    """Applies scale, nominal, sign and schedule to the raw numbers of `SignalMap.inputs()`."""

    def __init__(self, signals: SignalMap) -> None:
        self._areas = areas = len(signals.areas)
        self._has_counter, self._has_time = bool(signals.counter), bool(signals.time)
        first = {"frequency": 0, "tie": areas, "load": 2 * areas, "time": 3 * areas}
        # value = raw × gain − offset, at `place` in: frequencies, ties, loads, time.
        self._terms: list[tuple[int, int, float, float]] = []
        for position, point in enumerate(signals.inputs()):
            signal = point.signal
            if isinstance(signal, Scaled):
                gain, offset = signal.scale, signal.nominal
                if isinstance(signal, Tie):
                    gain *= signal.sign
                    offset = offset * signal.sign + signals.areas[point.index].scheduled
                self._terms.append((position, first[point.kind] + point.index, gain, offset))

    def sample(self, raws: Sequence[float]) -> Sample:
        areas = self._areas
        values = [0.0] * (3 * areas + 1)
        for position, place, gain, offset in self._terms:
            values[place] = raws[position] * gain - offset
        return Sample(
            values[:areas],
            values[areas : 2 * areas],
            values[2 * areas : -1],
            int(raws[0]) if self._has_counter else None,
            values[-1] if self._has_time else None,
        )

    def raws(self, sample: Sample) -> list[float]:
        """The inverse, before any rounding to a type."""
        values = [*sample.frequency, *sample.tie, *sample.load, sample.time or 0.0]
        raws = [(values[place] + offset) / gain for _, place, gain, offset in self._terms]
        return [sample.counter or 0, *raws] if self._has_counter else raws


def quantisers_of(signals: SignalMap, raw_type: RawType | None = None) -> list[Quantiser]:
    """One for each command, in its own type unless the transport fixes one."""
    outputs = (point.signal for point in signals.outputs())
    try:
        return [
            s.quantiser(raw_type or s.raw_type) for s in outputs if isinstance(s, CommandSignal)
        ]
    except ValueError as error:
        raise InputError(f"a command does not fit this link: {error}") from None


class MappedLink(Link):
    """A link whose transport moves raw numbers, and leaves their meaning to the map."""

    polled = True
    """Whether a read asks the device, rather than waiting for what it sends unasked."""

    def __init__(self, signals: SignalMap, quantisers: Sequence[Quantiser]) -> None:
        self._scaling = SampleScaling(signals)
        self._quantisers = quantisers
        self._commands = list(zip(signals.outputs(), signals.commands(), quantisers, strict=False))

    def reach(self) -> list[tuple[float, float]]:
        """Return each command's limits, less what its register or CAN signal cannot carry."""
        return [quantiser.reach for quantiser in self._quantisers]

    def doubts(self) -> list[str]:
        found = []
        for point, command, quantiser in self._commands:
            low, high = (quantiser.value(quantiser.raw(x)) for x in (command.min, command.max))
            if high - low < _LEAST_SHARE_OF_RANGE * (command.max - command.min):
                found.append(
                    f"{point.name} can carry only {low:.4g} to {high:.4g} of its limits, "
                    f"{command.min:g} to {command.max:g}, and will saturate; check its scale"
                )
        return found

    @abstractmethod
    def read_raw(self, deadline: float) -> Sequence[float]:
        """Return one fresh number for each of `SignalMap.inputs()`."""

    @abstractmethod
    def write_raw(self, raws: list[float], heartbeat: int, deadline: float) -> None:
        """Send one number for each command, and the heartbeat."""

    def read(self, deadline: float) -> Sample:
        return self._scaling.sample(self.read_raw(deadline))

    def write(self, commands: Sequence[float], heartbeat: int, deadline: float) -> None:
        if len(commands) != len(self._quantisers):
            raise LinkError(f"the map has {len(self._quantisers)} commands, not {len(commands)}")
        # All are converted before any is sent, so that one NaN stops the whole set.
        raws = list(map(Quantiser.raw, self._quantisers, commands))
        self.write_raw(raws, heartbeat, deadline)


def deliver(
    device: Device, quantisers: Sequence[Quantiser], written: Iterable[tuple[Point, float]]
) -> bool:
    """Hand raw outputs to a device in one call; or, if any is not finite, none of them."""
    values, heartbeat = {}, None
    for point, raw in written:
        if not math.isfinite(raw):
            return False
        if point.kind == "heartbeat":
            heartbeat = int(raw)
        else:
            values[point.index] = quantisers[point.index].value(raw)
    device.command(values, heartbeat)
    return True
