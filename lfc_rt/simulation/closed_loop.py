"""A study and a law set up for the kernel, and what comes back from it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats, aligned_zeros
from lfc_rt.controllers.base import Controller
from lfc_rt.controllers.layout import WIDTH
from lfc_rt.errors import InputError
from lfc_rt.files import blaming
from lfc_rt.gains import Values
from lfc_rt.metrics import COSTS, decays
from lfc_rt.simulation import kernel
from lfc_rt.simulation.kernel import CHANNELS_PER_BLOCK, Loop, Timing, Trace, Work
from lfc_rt.studies.study import Study
from sim_plant.grid import Drive
from sim_plant.lanes import LANES
from sim_plant.model import Model
from sim_plant.plant import steps_in

MAX_STEPS = 200_000_000
MAX_COMMANDS_ON_THE_WAY = 1_000_000


class Outcome(NamedTuple):
    """Each array has an entry for each candidate on its last axis."""

    costs: Floats
    """A row for each of `COSTS`; infinite for a candidate that diverged."""
    effort: Floats
    stable: NDArray[np.bool_]
    survived: Floats
    """The share of the run that passed before it diverged, or 1."""
    last_peak: Floats
    """The largest |Δf| of the last quarter."""


class ClosedLoop:
    """One scenario, ready to evaluate any gains of one law on the same channels."""

    def __init__(
        self, study: Study, law: type[Controller], channels: Sequence[Drive], dt: float
    ) -> None:
        grid, scenario = study.grid, study.scenario
        with blaming(study.name):
            self.model = model = Model(grid, channels)
        self.law = law
        delays = scenario.delay + model.delays
        timing = _timing(dt, delays, scenario.duration, model.longest_step)
        self.steps = math.ceil(scenario.duration / dt) * int(timing.steps.sum())
        if self.steps > MAX_STEPS:
            raise InputError(
                f"a duration of {scenario.duration:g} s at dt = {dt:g} s takes {self.steps:,} "
                f"plant steps; the limit is {MAX_STEPS:,}"
            )
        longest = delays.max() + scenario.jitter
        self._on_the_way = math.floor(longest / dt)
        if self._on_the_way * len(channels) > MAX_COMMANDS_ON_THE_WAY:
            raise InputError(
                f"a delay of {longest:g} s at dt = {dt:g} s keeps over "
                f"{MAX_COMMANDS_ON_THE_WAY:,} commands on their way, which is the limit"
            )
        load = study.loads()
        self.loop = Loop(
            timing,
            model.step(*timing.step.tolist()),
            model.observe,
            model.cells,
            np.array([area.bias for area in grid.areas]),
            model.schedule.demand,
            np.array(grid.load_shares()),
            model.command_area,
            delays,
            scenario.delivery(),
            load,
            scenario.sensors(),
        )
        disturbed = load.value[0].any() or model.schedule.demand.any()
        self.under_constant_load = bool(disturbed) and load.is_constant(scenario.duration)

    def evaluate(self, values: Values) -> Outcome:
        """Simulate up to `LANES` candidates, whose parameters end in (channel, candidate) axes."""
        nothing, none = np.zeros(0), np.zeros(0, np.intp)
        trace = Trace(np.zeros((0, 0)), 0, self.model.observe, none, none, nothing, nothing)
        return self.trace(values, trace)[0]

    def trace(self, values: Values, trace: Trace) -> tuple[Outcome, int]:
        """As `evaluate`, recording the first candidate; also return the rows recorded."""
        count = values["min"].shape[-1]
        work = self._at_rest(values, np.arange(LANES) % count)
        recorded = kernel.compiled()(self.loop, work, self.law.address(), trace)
        tally = work.tally[:, :count]
        diverged = np.isfinite(tally[kernel.DIVERGED_AT])
        peaks = tally[kernel.PEAK :]
        stable = ~diverged & decays(peaks) if self.under_constant_load else ~diverged
        survived = np.minimum(tally[kernel.DIVERGED_AT] / self.loop.timing.duration, 1.0)
        costs = np.where(diverged, np.inf, tally[: len(COSTS)])
        return Outcome(costs, tally[kernel.EFFORT], stable, survived, peaks[-1]), recorded

    def entry(self, row: str, channel: int) -> int:
        """Return where the first candidate's value of a row lies in the flattened blocks."""
        block, place = divmod(channel, CHANNELS_PER_BLOCK)
        layout = self.law.layout
        return (block * layout.rows + layout.first_row[row]) * WIDTH + place * LANES

    def _at_rest(self, values: Values, candidate_of_lane: NDArray[np.intp]) -> Work:
        channels, layout = len(self.loop.channel_area), self.law.layout
        firsts = range(0, channels, CHANNELS_PER_BLOCK)
        blocks = aligned_zeros(len(firsts), layout.rows, WIDTH)
        for block, first in zip(blocks, firsts, strict=True):
            own = slice(first, first + CHANNELS_PER_BLOCK)
            lanes = {
                name: value[..., own, candidate_of_lane].reshape(*value.shape[:-2], -1)
                for name, value in values.items()
            }
            rows = layout.views(block, lanes["min"].size)
            self.law.prepare(rows, lanes, self.loop.timing.dt)
            rows["output"][:] = rows["i_term"][:] = np.clip(0.0, lanes["min"], lanes["max"])
        tally = aligned_zeros(kernel.TALLY_ROWS, LANES)
        tally[kernel.DIVERGED_AT] = np.inf
        sent = aligned_zeros(1 << (self._on_the_way + 2).bit_length(), channels, LANES)
        awaited = np.zeros(channels, np.intp)
        return Work(self.model.at_rest(), blocks, sent, awaited, aligned_zeros(LANES), tally)


def _timing(dt: float, delays: Floats, duration: float, longest_step: float) -> Timing:
    cuts = [0.0]
    for arrival in np.sort(delays % dt).tolist():
        if min(arrival - cuts[-1], dt - arrival) > 1e-9 * dt:
            cuts.append(arrival)
    parts = np.diff([*cuts, dt])
    steps = np.array([steps_in(part, longest_step) for part in parts], np.intp)
    return Timing(dt, duration, steps, parts / steps)
