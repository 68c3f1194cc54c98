"""One running plant, advanced to any time that its owner asks for."""

import math
from collections import deque
from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np

from firmware_bridge.arrays import Floats, Indices
from firmware_bridge.compiling import cached
from sim_plant import kernel, lanes, loads, sensors
from sim_plant.kernel import Program, run
from sim_plant.loads import SIMULTANEOUS, LoadProfile, apply_load, load_at, segment_at
from sim_plant.model import Cells, Model
from sim_plant.sensors import FREQUENCY, LOAD, TIE, Sensors, noise, quantise

KERNEL_FILES = [module.__file__ or "" for module in (kernel, lanes, loads, sensors)]
"""The files of the compiled helpers that step a plant."""


def steps_in(seconds: float, longest_step: float) -> int:
    """Return the fewest equal steps that cover a time."""
    return math.ceil(seconds / longest_step * (1 - 1e-9))


class Plant:
    """A model with its loads, sensors and the dead time on its commands.

    With a `tick`, time moves in whole ticks, so a clock may drive it. Without one it moves
    exactly as far as it is told, in the same steps as a simulation takes.
    """

    def __init__(
        self, model: Model, load: LoadProfile, sense: Sensors, delay: float, tick: float | None
    ) -> None:
        self.time = 0.0
        self._model, self._load, self._sensors = model, load, sense
        self._delay, self._tick = delay, tick
        self._cells = model.at_rest()
        self._segment = 0
        self._on_the_way: deque[tuple[float, Floats]] = deque()
        self._reading = np.zeros((3, len(model.grid.areas)))
        self._program = lru_cache(maxsize=16)(model.step)
        self._step, self._read = _compiled()
        self._take_steps(0, tick or model.longest_step)
        self.read(0)

    def command(self, values: Sequence[float]) -> None:
        """Send commands now; they reach the units after the delay."""
        self._on_the_way.append((self.time + self._delay, np.array(values)[:, None]))

    def advance(self, until: float) -> None:
        while self._on_the_way and self._on_the_way[0][0] <= until + SIMULTANEOUS:
            arrival, values = self._on_the_way.popleft()
            self._integrate(arrival)
            self._cells[self._model.cells.command] = values
        self._integrate(until)

    def read(self, sample: int) -> Floats:
        """Return rows of measured Δf, tie error and load. The sample's number seeds its noise."""
        model = self._model
        self._read(
            (model.observe, self._cells, model.cells, model.schedule.demand),
            (self._load, self._segment, self.time, self._sensors, sample),
            self._reading,
        )
        return self._reading

    def _integrate(self, until: float) -> None:
        seconds = until - self.time
        if self._tick:
            if (count := round(seconds / self._tick)) > 0:
                self._take_steps(count, self._tick)
        elif seconds > SIMULTANEOUS:
            count = steps_in(round(seconds, 9), self._model.longest_step)
            self._take_steps(count, round(seconds, 9) / count)
            self.time = until

    def _take_steps(self, count: int, step: float) -> None:
        where = self._model.cells.load
        self._segment = self._step(
            self._program(step),
            self._cells,
            where,
            self._load,
            self._segment,
            self.time,
            step,
            count,
        )
        self.time += count * step


def _step(
    program: Program,
    cells: Floats,
    load_cells: Indices,
    load: LoadProfile,
    segment: int,
    time: float,
    step: float,
    count: int,
) -> int:
    for taken in range(count):
        segment = apply_load(cells, load_cells, load, segment, time + (taken + 0.5) * step)
        run(program, cells)
    return segment


def _read(
    plant: tuple[Program, Floats, Cells, Floats],
    moment: tuple[LoadProfile, int, float, Sensors, int],
    reading: Floats,
) -> None:
    observe, cells, where, demand = plant
    load, segment, time, sense, sample = moment
    run(observe, cells)
    segment = segment_at(load, segment, time)
    for area in range(demand.size):
        reading[FREQUENCY, area] = cells[where.frequency[area], 0]
        reading[TIE, area] = cells[where.tie_error[area], 0]
        reading[LOAD, area] = load_at(load, segment, area, time) + demand[area]
        for kind in range(3):
            noisy = reading[kind, area] + noise(sense, kind, area, sample)
            reading[kind, area] = quantise(sense, kind, noisy)


@cache
def _compiled() -> tuple[Any, Any]:
    return cached(numba.njit, _step, KERNEL_FILES), cached(numba.njit, _read, KERNEL_FILES)
