"""The grid's equations, and one Runge–Kutta step of them multiplied out into rows."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats, Indices, aligned_zeros
from firmware_bridge.errors import InputError
from sim_plant.circuit import ONE, Row, Sheet, Signal, Stage, total
from sim_plant.flows import export_matrix, schedule
from sim_plant.grid import Drive, Grid
from sim_plant.kernel import Program, pack
from sim_plant.lanes import LANES

LONGEST_STEP = 0.01
SHORTEST_STEP = 1e-6
# Runge–Kutta 4 errs by about 1e-5 a step on a mode this share of whose time constant it spans.
STEP_TIMES_FASTEST_RATE = 0.25


class Cells(NamedTuple):
    """Where a model's inputs and outputs lie among its cells."""

    command: Indices
    load: Indices
    """Each area's load outside the contracts."""
    frequency: Indices
    line_error: Indices
    tie_error: Indices
    """Each area's net export less its schedule."""
    ace: Indices
    power: Indices
    """Each unit's output; computed only by `Model.unit_powers`."""


class Model:
    """A grid with its commands wired up, ready to give programs for the kernel."""

    def __init__(self, grid: Grid, drives: Sequence[Drive]) -> None:
        self.grid = grid
        self.schedule = schedule(grid)
        self._exports = export_matrix(grid)
        self._drives = {drive: number for number, drive in enumerate(drives)}
        areas, lines = len(grid.areas), len(grid.ties)
        sizes = (len(drives), areas, lines, areas, areas, len(self.schedule.generation))
        *groups, self._first_state = itertools.accumulate(sizes, initial=ONE + 1)
        command, load, line_error, tie_error, ace, power = (
            np.arange(first, first + size) for first, size in zip(groups, sizes, strict=True)
        )
        frequency = self._first_state + np.arange(areas)
        self.cells = Cells(command, load, frequency, line_error, tie_error, ace, power)

        sheet = Sheet(0)
        counting = Stage(self._state_cells(), sheet, 1.0)
        self._equations(counting)
        self._states = counting.states
        self._size = self._first_state + 2 * self._states + 4 * len(sheet.rows)
        self.longest_step = self._longest_step()
        self.observe = pack(self._observation())

    def at_rest(self) -> Floats:
        """Return the cells of a plant at its operating point, a column for each lane."""
        cells = aligned_zeros(self._size, LANES)
        cells[ONE] = 1.0
        return cells

    def step(self, seconds: float) -> Program:
        """Return the program that advances the plant by one step of this length."""
        start = list(itertools.islice(self._state_cells(), self._states))
        sheet = Sheet(self._first_state + self._states)
        stages: list[Stage] = []
        for elapsed in (0.0, seconds / 2, seconds / 2, seconds):
            values = list(start)
            if stages:
                for number, rate in stages[-1].rates.items():
                    values[number] += rate * elapsed
                # A new command may have moved a backlash at the very start of the step.
                for number, value in stages[0].remembered.items():
                    values[number] = value
            stages.append(Stage(values, sheet, elapsed))
            self._equations(stages[-1])
        end = dict(stages[-1].remembered)
        for number in stages[0].rates:
            k1, k2, k3, k4 = (stage.rates[number] for stage in stages)
            end[number] = start[number] + total((k1, k2 * 2, k3 * 2, k4)) * (seconds / 6)
        # No state is overwritten until all the new ones are known.
        results = sheet.cells
        for number in range(self._states):
            sheet.compute(end[number])
        return pack(sheet.rows, copy=(results, self._first_state, self._states))

    def unit_powers(self) -> Program:
        """Return the program that fills `cells.power`, and changes no state."""
        sheet = Sheet(self._first_state + self._states)
        powers = self._equations(Stage(self._state_cells(), sheet, 0.0))
        return pack(sheet.rows + list(map(Row, self.cells.power, powers)))

    def _state_cells(self) -> "map[Signal]":
        return map(Signal.of, itertools.count(self._first_state))

    def _command(self, drive: Drive) -> Signal:
        number = self._drives.get(drive)
        return Signal() if number is None else Signal.of(int(self.cells.command[number]))

    def _export(self, area: int, flows: Sequence[Signal]) -> Signal:
        shares = self._exports[area]
        return total(flows[line] * float(shares[line]) for line in np.flatnonzero(shares).tolist())

    def _equations(self, stage: Stage) -> list[Signal]:
        """Give the stage every state's rate, and return each unit's power."""
        grid = self.grid
        frequency = [stage.state()[1] for _ in grid.areas]
        flows = [
            stage.integral(
                (frequency[grid.index(t.source)] - frequency[grid.index(t.target)]) * t.k
            )
            for t in grid.ties
        ]
        outflow = [self._export(area, flows) for area in range(len(grid.areas))]
        for link in grid.hvdc:
            source, target = grid.index(link.source), grid.index(link.target)
            if link.form == "own":
                for end in (source, target):
                    outflow[end] += stage.lag(frequency[end] * link.k, link.t)
            else:
                flow = stage.lag((frequency[source] - frequency[target]) * link.k, link.t)
                outflow[source] += flow
                outflow[target] -= flow * (grid.areas[source].rating / grid.areas[target].rating)

        powers: list[Signal] = []
        for number, area in enumerate(grid.areas):
            for unit in area.units:
                signal = self._command(Drive(area.name)) * unit.participation
                signal += self._command(Drive(area.name, unit.name))
                signal += Signal.of(ONE, float(self.schedule.generation[len(powers)]))
                if unit.droop:
                    signal -= frequency[number] / unit.droop
                for block in unit.blocks:
                    signal = block.apply(stage, signal)
                powers.append(signal)
            load = Signal.of(int(self.cells.load[number]))
            load += Signal.of(ONE, float(self.schedule.demand[number]))
            inertia, damping = area.swing()
            surplus = total(powers[-len(area.units) :]) - load - outflow[number]
            stage.rates[number] = (surplus - frequency[number] * damping) / inertia
        return powers

    def _observation(self) -> list[Row]:
        cells, planned = self.cells, self.schedule
        first_flow = self._first_state + len(self.grid.areas)
        flows = [Signal.of(first_flow + line) for line in range(len(self.grid.ties))]
        rows = [
            Row(cell, flow - Signal.of(ONE, scheduled))
            for cell, flow, scheduled in zip(
                cells.line_error, flows, planned.line_flow, strict=True
            )
        ]
        for number, area in enumerate(self.grid.areas):
            error = self._export(number, flows) - Signal.of(ONE, planned.export[number])
            rows.append(Row(cells.tie_error[number], error))
            rows.append(
                Row(cells.ace[number], Signal.of(cells.frequency[number], area.bias) + error)
            )
        return rows

    def _longest_step(self) -> float:
        """Size the step for the fastest block, and for the fastest loop through the blocks."""
        small = Stage(self._state_cells(), None, 0.0)
        self._equations(small)
        matrix = np.zeros((small.states, small.states))
        for number, rate in small.rates.items():
            for cell, weight in rate.weights.items():
                if cell >= self._first_state:
                    matrix[number, cell - self._first_state] = weight
        fastest = np.inf
        if np.isfinite(matrix).all():
            fastest = max(np.abs(np.linalg.eigvals(matrix)).max(), np.abs(matrix.diagonal()).max())
        if fastest * SHORTEST_STEP > STEP_TIMES_FASTEST_RATE:
            raise InputError(
                f"the plant has a time constant of {1 / fastest:.2g} s, which would need steps "
                f"below the limit of {SHORTEST_STEP:g} s; leave out blocks that fast"
            )
        return LONGEST_STEP / max(1.0, float(fastest) * LONGEST_STEP / STEP_TIMES_FASTEST_RATE)
