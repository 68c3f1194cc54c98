"""A first look at a rig, which writes nothing."""

import contextlib
import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from time import monotonic, sleep

from firmware_bridge.conversion import MappedLink, SampleScaling
from firmware_bridge.errors import BadReply, InputError, LinkTimeout
from firmware_bridge.link import OPEN_TIMEOUT, Sample
from firmware_bridge.modbus.client import ModbusLink
from firmware_bridge.modbus.hints import register_hints
from firmware_bridge.signal_map import PLAUSIBLE_HZ, Area, Point, SignalMap
from firmware_bridge.transports import make_link, wire_times
from firmware_bridge.wire_time import shortest_period

_FAILURES_BEFORE_GIVING_UP = 3
_MARGIN = 1.5
_ROUND_PERIODS_S = [step * 10.0**power / 1000 for power in range(6) for step in (1, 2, 5)]


@dataclass(frozen=True)
class Reading:
    """One signal: its last raw number and value, and the standard deviation of its values."""

    name: str
    raw: float
    value: float
    noise: float
    unit: str
    plausible: bool


@dataclass(frozen=True)
class RoundTrip:
    """The time that a read took, s. On CAN it is the time from one sample to the next."""

    p50: float
    p99: float
    max: float


@dataclass(frozen=True)
class ProbeReport:
    url: str
    samples: int
    failures: int
    readings: list[Reading]
    round_trip: RoundTrip
    period: float
    """The fastest period that is safe on this link, s."""
    delay: float
    """The delay from a measurement to its command, to tune for, s."""
    hints: list[str]


def probe(
    url: str, signals: SignalMap, samples: int = 100, interval: float = 0.01, timeout: float = 1.0
) -> ProbeReport:
    """Read `samples` times, `interval` seconds apart. A rig that never answers is a `LinkError`."""
    if samples < 1:
        raise InputError(f"a probe needs at least 1 sample, not {samples}")
    with contextlib.closing(make_link(url, signals)) as link:
        link.open(monotonic() + OPEN_TIMEOUT)
        started = monotonic()
        try:
            rows, trips = _collect(link, samples, interval if link.polled else 0.0, timeout)
        except BadReply as error:
            hints = [h for area in signals.areas for h in _where_else(link, signals, area, timeout)]
            raise BadReply("; ".join([str(error), *hints])) from None
        elapsed = monotonic() - started
        readings = _readings(signals, rows)
        hints = _hints(link, signals, readings, timeout)

    trips.sort()
    trip = RoundTrip(statistics.median(trips), trips[math.ceil(0.99 * len(trips)) - 1], trips[-1])
    read_on_wire, write_on_wire = [t.seconds for t in wire_times(url, signals) or ()] or (0.0, 0.0)

    def write_s(read_s: float) -> float:
        """A write is never tried. It is taken to cost as much as a read that asks the device."""
        return max(read_s if link.polled else 0.0, write_on_wire)

    least = max(
        _MARGIN * shortest_period(trip.p99, write_s(trip.p99)),
        shortest_period(read_on_wire, write_on_wire),
    )
    if signals.counter and len(rows) > 1:
        changes = sum(before[0] != after[0] for before, after in itertools.pairwise(rows))
        if not changes:
            hints.append(f"the counter stood still for {elapsed:.2g} s")
        elif changes < len(rows) - 1:
            # A loop that outran the device would see the same sample twice.
            least = max(least, elapsed / (changes + 1))
    period = next((period for period in _ROUND_PERIODS_S if period >= least), least)
    delay = (trip.p50 + write_s(trip.p50)) / 2
    return ProbeReport(url, len(rows), samples - len(rows), readings, trip, period, delay, hints)


def _collect(
    link: MappedLink, samples: int, interval: float, timeout: float
) -> tuple[list[Sequence[float]], list[float]]:
    rows: list[Sequence[float]] = []
    trips: list[float] = []
    for attempt in range(1, samples + 1):
        started = monotonic()
        try:
            rows.append(link.read_raw(started + timeout))
            trips.append(monotonic() - started)
        except (BadReply, LinkTimeout):
            if not rows and attempt == min(samples, _FAILURES_BEFORE_GIVING_UP):
                raise
        sleep(max(started + interval - monotonic(), 0.0))
    return rows, trips


def _value(point: Point, sample: Sample) -> float:
    value = getattr(sample, point.kind)
    return float(value[point.index] if isinstance(value, list) else value)


def _readings(signals: SignalMap, rows: list[Sequence[float]]) -> list[Reading]:
    samples = list(map(SampleScaling(signals).sample, rows))
    units = {"counter": "", "time": "s", "frequency": "Hz", "tie": "pu", "load": "pu"}
    readings = []
    for point, raw in zip(signals.inputs(), rows[-1], strict=True):
        values = [_value(point, sample) for sample in samples]
        ranges = zip(
            ("frequency", "tie", "load"), signals.areas[point.index].plausible(), strict=True
        )
        low, high = dict(ranges).get(point.kind, (-math.inf, math.inf))
        noise = 0.0
        if point.kind not in ("counter", "time"):
            noise = statistics.pstdev(values) if all(map(math.isfinite, values)) else math.nan
        plausible = all(low <= value <= high for value in values)
        readings.append(Reading(point.name, raw, values[-1], noise, units[point.kind], plausible))
    return readings


def _hints(
    link: MappedLink, signals: SignalMap, readings: list[Reading], timeout: float
) -> list[str]:
    hints = link.doubts()
    for point, reading in zip(signals.inputs(), readings, strict=True):
        if point.kind == "frequency" and not reading.plausible:
            area = signals.areas[point.index]
            guesses = _other_scalings(area, reading.raw) + _where_else(link, signals, area, timeout)
            unsigned = (reading.raw + 2**16) * area.frequency.scale - area.frequency.nominal
            if area.frequency.type == "int16" and abs(unsigned) <= PLAUSIBLE_HZ:
                guesses.append(f'{point.name}: type = "uint16" would give {unsigned:+.4g} Hz')
            hints += guesses or [f"{point.name}: no likely slip in the map explains its value"]
    return hints


def _other_scalings(area: Area, raw: float) -> list[str]:
    hints = []
    for scale, nominal in itertools.product((1.0, 0.1, 0.01, 0.001), (50.0, 60.0)):
        if abs(value := raw * scale - nominal) <= PLAUSIBLE_HZ:
            keys = f"scale = {scale:g}, nominal = {nominal:g}"
            hints.append(f"{area.name}.frequency: {keys} would give {value:+.4g} Hz")
    return hints


def _where_else(link: MappedLink, signals: SignalMap, area: Area, timeout: float) -> list[str]:
    if not isinstance(link, ModbusLink):
        return []
    hints = register_hints(link, area.frequency, signals.device_id, timeout)
    return [f"{area.name}.frequency: {hint}" for hint in hints]
