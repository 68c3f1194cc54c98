"""The compiled step of any plant: rows of clipped weighted sums, over all lanes at once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.compiling import inline
from sim_plant.circuit import Row
from sim_plant.lanes import LANES, at_least, at_most, load, multiply_add, spread, store


class Program(NamedTuple):
    """Rows in compressed sparse form, and a run of cells to copy once they are computed.

    It may have several parts, of which one is run at a time.
    """

    first_row: NDArray[np.uint32]
    target: NDArray[np.uint32]
    low: Floats
    high: Floats
    first_term: NDArray[np.uint32]
    source: NDArray[np.uint32]
    weight: Floats
    copy_from: int
    copy_to: int
    copy_count: int


def pack(*parts: Sequence[Row], copy: tuple[int, int, int] = (0, 0, 0)) -> Program:
    rows = [row for part in parts for row in part]
    terms = [term for row in rows for term in sorted(row.signal.weights.items())]
    return Program(
        np.cumsum([0, *map(len, parts)]).astype(np.uint32),
        np.array([row.target for row in rows], np.uint32),
        np.array([row.low for row in rows], float),
        np.array([row.high for row in rows], float),
        np.cumsum([0] + [len(row.signal.weights) for row in rows]).astype(np.uint32),
        np.array([cell for cell, _ in terms], np.uint32),
        np.array([weight for _, weight in terms], float),
        *copy,
    )


@inline
def run(program: Program, cells: Floats, part: int) -> None:
    for row in range(program.first_row[part], program.first_row[part + 1]):
        value = spread(0.0)
        for term in range(program.first_term[row], program.first_term[row + 1]):
            source = load(cells, program.source[term] * LANES)
            value = multiply_add(spread(program.weight[term]), source, value)
        value = at_most(at_least(value, spread(program.low[row])), spread(program.high[row]))
        store(cells, program.target[row] * LANES, value)
    for k in range(program.copy_count):
        store(cells, (program.copy_to + k) * LANES, load(cells, (program.copy_from + k) * LANES))
