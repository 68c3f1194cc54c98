"""A run's costs, peaks and timing, gathered as it goes in memory that does not grow."""

import math
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt.metrics import COSTS, decays, describe, integrands
from lfc_rt.runtime.shared.rows import Column, RowFormat
from lfc_rt.runtime.shared.states import Action, Fault

ENVELOPE_NUMBERS = 40_000
BAD = [fault for fault in Fault if fault not in (Fault.NONE, Fault.NOT_READ)]


class Histogram:
    """Percentiles of durations to within 1%, in µs."""

    _SMALLEST, _RATIO, _BINS = 0.01, 1.01, 2600

    def __init__(self) -> None:
        self._counts = np.zeros(self._BINS, np.int64)
        self._largest = 0.0

    def add(self, seconds: Floats) -> None:
        micro = np.maximum(seconds[np.isfinite(seconds)] * 1e6, 0.0)
        if micro.size:
            bins = np.log(np.maximum(micro / self._SMALLEST, 1.0)) / math.log(self._RATIO)
            np.add.at(self._counts, np.minimum(np.ceil(bins).astype(int), self._BINS - 1), 1)
            self._largest = max(self._largest, float(micro.max()))

    def summary(self) -> dict[str, float]:
        below = self._counts.cumsum()
        if not below[-1]:
            return dict.fromkeys(("p50", "p99", "max"), math.nan)
        bins = np.searchsorted(below, np.array([0.5, 0.99]) * below[-1])
        p50, p99 = np.minimum(self._SMALLEST * self._RATIO**bins, self._largest).round(2).tolist()
        return {"p50": p50, "p99": p99, "max": round(self._largest, 2)}


class _Envelope:
    """The signals' bounds over stretches of time, which grow longer as the run does."""

    def __init__(self, signals: int) -> None:
        self._most = max(ENVELOPE_NUMBERS // signals, 1000)
        self.time = np.zeros(0)
        self.lowest = self.highest = np.zeros((0, signals))

    def add(self, time: Floats, values: Floats) -> None:
        self.time = np.concatenate([self.time, time])
        self.lowest = np.concatenate([self.lowest, values])
        self.highest = np.concatenate([self.highest, values])
        if len(self.time) > self._most:
            # Powers of two, so that a stretch never straddles two of a later width.
            width = 2.0 ** math.ceil(math.log2(2 * self.time[-1] / self._most))
            starts = np.flatnonzero(np.diff(self.time // width, prepend=-1))
            self.time = np.maximum.reduceat(self.time, starts)
            self.lowest = np.minimum.reduceat(self.lowest, starts)
            self.highest = np.maximum.reduceat(self.highest, starts)


class Statistics:
    """Only good samples count. Costs bridge a gap with a straight line."""

    def __init__(self, rows: RowFormat) -> None:
        self._format = rows
        self._names = [f"f{k}" for k in range(1, len(rows.areas) + 1)]
        self._names += [f"tie{k}" for k in range(1, len(rows.ties) + 1)]
        self._envelope = _Envelope(len(self._names))
        self._costs = np.zeros(len(COSTS))
        self._last = np.zeros((0, rows.width))
        self._load_range = np.array([[np.inf], [-np.inf]]).repeat(len(rows.areas), axis=1)
        self.lateness, self.round_trip, self.compute = Histogram(), Histogram(), Histogram()
        self.bad_samples = 0
        self._last_cycle = math.inf

    def add(self, rows: Floats) -> None:
        self.lateness.add(rows[:, Column.LATENESS])
        self.round_trip.add(rows[:, Column.READ])
        self.compute.add(rows[:, Column.COMPUTE])
        good = rows[rows[:, Column.FAULT] == 0]
        self.bad_samples += int(np.isin(rows[:, Column.FAULT], BAD).sum())
        # The response ends with the sample at the stop; the ramp to the safe commands is not its.
        if (stops := rows[np.isin(rows[:, Column.ACTION], (Action.STOP, Action.HALT))]).size:
            self._last_cycle = min(self._last_cycle, stops[0, Column.CYCLE])
        good = good[good[:, Column.CYCLE] <= self._last_cycle]
        if not len(good):
            return
        self._envelope.add(self._time(good), self._signals(good))
        loads = good[:, self._format.load]
        self._load_range[0] = np.minimum(self._load_range[0], loads.min(axis=0))
        self._load_range[1] = np.maximum(self._load_range[1], loads.max(axis=0))
        joined, self._last = np.concatenate([self._last, good]), good[-1:].copy()
        time, aces = self._time(joined), joined[:, self._format.ace]
        self._costs += np.trapezoid(integrands(time, self._signals(joined).T, aces.T), time)

    def summary(self) -> dict[str, Any]:
        timing = {
            "lateness_us": self.lateness.summary(),
            "round_trip_us": self.round_trip.summary(),
            "compute_us": self.compute.summary(),
            "bad_samples": self.bad_samples,
        }
        if not len(self._last):
            return dict.fromkeys(COSTS, math.nan) | {"stable": False, "signals": {}} | timing
        seen, finals = self._envelope, self._signals(self._last)[0].tolist()
        signals = {
            name: describe(seen.time, seen.lowest[:, k], seen.highest[:, k], finals[k])
            for k, name in enumerate(self._names)
        }
        costs = dict(zip(COSTS, self._costs.tolist(), strict=True))
        return costs | {"stable": self._is_stable(), "signals": signals} | timing

    def _is_stable(self) -> bool | None:
        """A response need decay only under a constant load. With none measured, it is unknown."""
        seen, areas = self._envelope, len(self._format.areas)
        if (self._load_range[0] != self._load_range[1]).any() or not seen.time[-1]:
            return True
        size = np.maximum(seen.highest, -seen.lowest)[:, :areas].max(axis=1)
        peaks = np.zeros(4)
        np.maximum.at(peaks, np.minimum((4 * seen.time / seen.time[-1]).astype(int), 3), size)
        return bool(decays(peaks)) or (False if self._load_range.any() else None)

    def _time(self, rows: Floats) -> Floats:
        return (rows[:, Column.TICK] * self._format.dt).round(9)

    def _signals(self, rows: Floats) -> Floats:
        return np.hstack([rows[:, self._format.frequency], self._format.line_errors(rows)])
