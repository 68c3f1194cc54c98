"""The closed loop, compiled: a lane for each candidate."""

from functools import cache, partial
from typing import Any, NamedTuple

import numba

from firmware_bridge.arrays import Floats, Indices
from firmware_bridge.compiling import cached, inline
from lfc_rt import jit
from lfc_rt.controllers import layout
from lfc_rt.controllers.layout import ACE, MAX_LANES, OUTPUT, WIDTH
from lfc_rt.jit import call_law
from sim_plant.delivery import Delivery, is_lost, lateness
from sim_plant.kernel import Program, run
from sim_plant.lanes import LANES, at_least, load, magnitude, multiply_add, spread, store
from sim_plant.loads import LoadProfile, apply_load, load_at, segment_at
from sim_plant.model import Cells
from sim_plant.plant import KERNEL_FILES
from sim_plant.sensors import FREQUENCY, LOAD, TIE, Sensors, noise, quantise

CHANNELS_PER_BLOCK = MAX_LANES // LANES
DIVERGED_HZ = 25.0
"""A deviation that no grid comes back from, though a linear model may."""
_STEPS_BETWEEN_CHECKS = 16

# Rows of the tally. The first five are the costs, and PEAK is one for each quarter of the run.
IAE, ITAE, ISE, ITSE, ACE_ISE, EFFORT, DIVERGED_AT, PEAK = range(8)
TALLY_ROWS = PEAK + 4


class Timing(NamedTuple):
    """A period is cut into parts wherever a delayed command arrives, and each into equal steps."""

    dt: float
    duration: float
    steps: Indices
    step: Floats
    """The length of each part's steps."""


class Loop(NamedTuple):
    """All that the candidates share."""

    timing: Timing
    advance: Program
    """One step of the plant, for each part of the period."""
    observe: Program
    where: Cells
    bias: Floats
    demand: Floats
    load_share: Floats
    """What a pu of each area's load adds to the grid's total."""
    channel_area: Indices
    delay: Floats
    """Each channel's dead time."""
    delivery: Delivery
    load: LoadProfile
    sensors: Sensors


class Work(NamedTuple):
    """All that a batch of candidates changes."""

    cells: Floats
    blocks: Floats
    """The law's blocks. A channel has `LANES` neighbouring lanes in one of them."""
    sent: Floats
    """A ring of the commands that are on their way. Its length is a power of two."""
    awaited: Indices
    """For each channel, the sample whose command is the next to arrive."""
    measured: Floats
    tally: Floats


class Trace(NamedTuple):
    """The first lane's history: time, cells, then entries of the blocks. Empty when tuning."""

    rows: Floats
    every: int
    outputs: Program
    cells: Indices
    entries: Indices
    lowest: Floats
    highest: Floats


@inline
def _lanes_of(blocks: Floats, channel: int, row: int) -> int:
    block, place = divmod(channel, CHANNELS_PER_BLOCK)
    offset: int = (block * blocks.shape[1] + row) * WIDTH + place * LANES
    return offset


@inline
def _slot(work: Work, sample: int) -> int:
    slot: int = sample & (work.sent.shape[0] - 1)
    return slot


@inline
def _measure(loop: Loop, work: Work, kind: int, area: int, cell: int, sample: int) -> Any:
    error = spread(noise(loop.sensors, kind, area, sample))
    value = multiply_add(spread(1.0), load(work.cells, cell * LANES), error)
    if loop.sensors.resolution[kind]:
        store(work.measured, 0, value)
        for lane in range(LANES):
            work.measured[lane] = quantise(loop.sensors, kind, work.measured[lane])
        value = load(work.measured, 0)
    return value


@inline
def _control(loop: Loop, work: Work, law: int, sample: int, segment: int) -> None:
    """Sample the plant, step the law, and send its commands on their way."""
    blocks, channels, time = work.blocks, loop.channel_area.size, sample * loop.timing.dt
    total_load = 0.0
    for area in range(loop.bias.size):
        drawn = load_at(loop.load, segment, area, time) + loop.demand[area]
        drawn = quantise(loop.sensors, LOAD, drawn + noise(loop.sensors, LOAD, area, sample))
        total_load += drawn * loop.load_share[area]
    for channel in range(channels):
        area = loop.channel_area[channel]
        frequency = _measure(loop, work, FREQUENCY, area, loop.where.metered[area], sample)
        tie = _measure(loop, work, TIE, area, loop.where.tie_error[area], sample)
        first = _lanes_of(blocks, channel, 0)
        store(blocks, first + ACE * WIDTH, multiply_add(spread(loop.bias[area]), frequency, tie))
        store(blocks, first + layout.LOAD * WIDTH, spread(total_load))
        store(blocks, first + layout.FREQUENCY * WIDTH, frequency)
        store(blocks, first + layout.TIE * WIDTH, tie)
    for block in range(blocks.shape[0]):
        used = min(channels - block * CHANNELS_PER_BLOCK, CHANNELS_PER_BLOCK)
        call_law(law, blocks[block], used * LANES)
    slot, squares = _slot(work, sample), spread(0.0)
    for channel in range(channels):
        command = load(blocks, _lanes_of(blocks, channel, OUTPUT))
        store(work.sent, (slot * channels + channel) * LANES, command)
        squares = multiply_add(command, command, squares)
    _add(work.tally, EFFORT, min(loop.timing.dt, loop.timing.duration - time), squares)


@inline
def _deliver(loop: Loop, work: Work, newest: int, time: float) -> None:
    """Hand the units, in order, the commands that have arrived by this time."""
    channels = loop.channel_area.size
    for channel in range(channels):
        area, sample = loop.channel_area[channel], work.awaited[channel]
        while sample <= newest:
            on_time = sample * loop.timing.dt + loop.delay[channel]
            if on_time > time or on_time + lateness(loop.delivery, area, sample) > time:
                break
            if not is_lost(loop.delivery, area, sample):
                command = load(work.sent, (_slot(work, sample) * channels + channel) * LANES)
                store(work.cells, loop.where.command[channel] * LANES, command)
            sample += 1
        work.awaited[channel] = sample


@inline
def _add(tally: Floats, row: int, weight: float, lanes: Any) -> None:
    store(tally, row * LANES, multiply_add(spread(weight), lanes, load(tally, row * LANES)))


@inline
def _tally(loop: Loop, work: Work, time: float, weight: float) -> None:
    """Add this instant to the costs, with its weight in the trapezoid rule, and to the peaks."""
    cells, tally, one = work.cells, work.tally, spread(1.0)
    peak_row = PEAK + min(int(4 * time / loop.timing.duration), 3)
    peak = load(tally, peak_row * LANES)
    absolute, squared, ace_squared = spread(0.0), spread(0.0), spread(0.0)
    for area in range(loop.bias.size):
        size = magnitude(load(cells, loop.where.frequency[area] * LANES))
        ace = load(cells, loop.where.ace[area] * LANES)
        absolute, squared = multiply_add(one, size, absolute), multiply_add(size, size, squared)
        ace_squared = multiply_add(ace, ace, ace_squared)
        peak = at_least(peak, size)
    for line in range(loop.where.line_error.size):
        size = magnitude(load(cells, loop.where.line_error[line] * LANES))
        absolute, squared = multiply_add(one, size, absolute), multiply_add(size, size, squared)
    store(tally, peak_row * LANES, peak)
    _add(tally, IAE, weight, absolute)
    _add(tally, ITAE, weight * time, absolute)
    _add(tally, ISE, weight, squared)
    _add(tally, ITSE, weight * time, squared)
    _add(tally, ACE_ISE, weight, ace_squared)


@inline
def _all_diverged(tally: Floats, time: float) -> bool:
    """Note when each lane diverged. A lane that has goes on, to no effect, until all have."""
    alive = 0
    for lane in range(LANES):
        if tally[DIVERGED_AT, lane] > time:
            peak = max(tally[PEAK, lane], tally[PEAK + 1, lane])
            peak = max(peak, tally[PEAK + 2, lane], tally[PEAK + 3, lane])
            if peak < DIVERGED_HZ and tally[IAE, lane] >= 0.0:
                alive += 1
            else:
                tally[DIVERGED_AT, lane] = time
    return alive == 0


@inline
def _record(work: Work, trace: Trace, row: int, time: float) -> None:
    run(trace.outputs, work.cells, 0)
    trace.rows[row, 0] = time
    for k in range(trace.cells.size):
        trace.rows[row, 1 + k] = work.cells[trace.cells[k], 0]
    for k in range(trace.entries.size):
        trace.rows[row, 1 + trace.cells.size + k] = work.blocks.flat[trace.entries[k]]


def _simulate(loop: Loop, work: Work, law: int, trace: Trace) -> int:
    """Run to the end, or until every lane has diverged. Return the rows recorded."""
    timing, cells = loop.timing, work.cells
    sample = part = within = steps = segment = recorded = 0
    time = last_step = 0.0
    while True:
        run(loop.observe, cells, 0)
        step = timing.step[part]
        finished = time + step / 2 > timing.duration
        _tally(loop, work, time, last_step / 2 if finished else (last_step + step) / 2)
        if finished or steps % _STEPS_BETWEEN_CHECKS == 0:
            finished |= _all_diverged(work.tally, time)
        if part == 0 and within == 0 and not finished:
            segment = segment_at(loop.load, segment, time)
            _control(loop, work, law, sample, segment)
        if not finished:
            _deliver(loop, work, sample, time + step / 2)
        segment = apply_load(cells, loop.where.load, loop.load, segment, time + step / 2)
        if trace.every:
            for k in range(trace.lowest.size):
                trace.lowest[k] = min(trace.lowest[k], cells[trace.cells[k], 0])
                trace.highest[k] = max(trace.highest[k], cells[trace.cells[k], 0])
            if finished or steps % trace.every == 0:
                _record(work, trace, recorded, time)
                recorded += 1
        if finished:
            return recorded
        run(loop.advance, cells, part)
        steps, within, time, last_step = steps + 1, within + 1, time + step, step
        if within == timing.steps[part]:
            part, within = part + 1, 0
        if part == timing.steps.size:
            sample, part = sample + 1, 0
            time = sample * timing.dt


@cache
def compiled() -> Any:
    helpers = [*KERNEL_FILES, jit.__file__, layout.__file__]
    return cached(partial(numba.njit, nogil=True), _simulate, helpers)
