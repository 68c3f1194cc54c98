"""Any law as matrices, measured by nudging its compiled step."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats, aligned_zeros
from lfc_rt.controllers.base import Controller
from lfc_rt.controllers.layout import ACE, FREQUENCY, MAX_LANES, OUTPUT, TIE, WIDTH
from lfc_rt.gains import Values
from lfc_rt.jit import bind_law

Complexes = NDArray[np.complex128]
READINGS = {"ace": ACE, "frequency": FREQUENCY, "tie": TIE}
"""The inputs of a law that the plant moves. The load is no part of the loop."""
FAR = 10.0
"""An ACE, in pu, and a rate, in pu/s, beyond the end of any schedule."""
_UNLIMITED = {"min": -math.inf, "max": math.inf, "slew": math.inf}


class Point(NamedTuple):
    """Where a law is linearised."""

    name: str
    ace: float
    rate: float
    load: float


def rest(load: float) -> Point:
    return Point("at rest", 0.0, 0.0, load)


class LinearLaw(NamedTuple):
    """x ← a·x + b·y and u = c·x + d·y at each sample, where y holds the `READINGS`.

    Each array ends in the axes of the parameters: channel, and then candidate if they have one.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    states: list[str]

    def channel(self, number: int) -> "LinearLaw":
        """Return one channel of one gain set, with only the states that it uses."""
        a, b, c, d = (each[..., number] for each in (self.a, self.b, self.c, self.d))
        return _trimmed(LinearLaw(a, b, c, d, self.states))

    def reads_only_ace(self) -> bool:
        return not (self.b[:, 1:].any() or self.d[1:].any())

    def response(self, z: Complexes) -> Complexes:
        """Return d + c·(z − a)⁻¹·b, with the axes (reading, …, frequency).

        It is Gaussian elimination for all channels, candidates and frequencies at once, over
        only the entries that are not 0. A law that reads only ACE has only that reading.
        """
        size, readings = len(self.a), 1 if self.reads_only_ace() else len(READINGS)
        rows: list[dict[int, Any]] = [
            {k: entry[..., None] for k, entry in enumerate((*-left, *right)) if entry.any()}
            for left, right in zip((*self.a, self.c), (*self.b, self.d), strict=True)
        ]
        for k in range(size):
            inverse = 1 / (z + rows[k].pop(k, 0.0))
            pivot_row = {column: entry * inverse for column, entry in rows[k].items()}
            for row in rows[k + 1 :]:
                if (factor := row.pop(k, None)) is not None:
                    for column, entry in pivot_row.items():
                        row[column] = row.get(column, 0.0) - factor * entry
        result = np.zeros((readings, *self.d.shape[1:], len(z)), complex)
        for column, entry in rows[size].items():
            result[column - size] = entry
        return result


def linearise_law(law: type[Controller], values: Values, dt: float, point: Point) -> LinearLaw:
    """Return the slopes of one step of the law about a point, with its limits taken away."""
    shape = values["min"].shape
    count = math.prod(shape)
    flat = {name: v.reshape(*law.declared[name].shape, count) for name, v in values.items()}
    parts = [
        _slopes(law, {name: v[..., k : k + MAX_LANES] for name, v in flat.items()}, dt, point)
        for k in range(0, count, MAX_LANES)
    ]
    slopes = np.concatenate(parts, axis=-1).reshape(*parts[0].shape[:2], *shape)
    b, a = slopes[:, : len(READINGS)], slopes[:, len(READINGS) :]
    names = [
        name + "".join(f"[{k}]" for k in index)
        for name, row_shape in law.layout.shapes.items()
        for index in np.ndindex(row_shape)
    ][law.layout.state]
    output = OUTPUT - law.layout.state.start
    return _trimmed(LinearLaw(a, b, a[output], b[output], names))


def operating_points(law: type[Controller], values: Values, dt: float, load: float) -> list[Point]:
    """Return the point of rest, and each extreme at which the law acts differently.

    A law that is still changing at `FAR` has no extreme, and is taken at the size of the load.
    """
    z = np.exp(1j * np.geomspace(1e-4, 3.0, 6))

    def acts(point: Point) -> Complexes:
        return linearise_law(law, values, dt, point).response(z).sum(axis=0)

    def alike(one: Complexes, other: Complexes) -> bool:
        return bool(np.allclose(one, other, rtol=1e-3, atol=1e-5))

    points = [rest(load)]
    seen = [acts(points[0])]
    for side, sign in (("low", -1), ("high", 1)):
        for trend, slope in (("falling", -1), ("rising", 1)):
            near, far, farther = (
                Point(f"with ACE {side} and {trend}", sign * size, slope * size, load)
                for size in (abs(load), FAR, 2 * FAR)
            )
            point = far if alike(acts(far), acts(farther)) else near
            action = acts(point)
            if not any(alike(action, before) for before in seen):
                points.append(point)
                seen.append(action)
    return points


def _slopes(law: type[Controller], values: Values, dt: float, point: Point) -> Floats:
    """Return how each row of the state moves with each reading, and then with each such row."""
    layout, lanes = law.layout, values["min"].size
    block = aligned_zeros(layout.rows, WIDTH)
    rows = layout.views(block, lanes)
    law.prepare(rows, values | {k: np.full(lanes, v) for k, v in _UNLIMITED.items()}, dt)
    rows["ace"][:], rows["rate"][:], rows["primed"][:] = point.ace, point.rate, 1.0
    rows["previous_ace"][:] = point.ace - point.rate * dt
    # A law may size a threshold by the load, or by the imbalance that the tie flow shows.
    rows["load"][:] = rows["tie"][:] = point.load
    step, changing = bind_law(law.address(), block, lanes), block[: layout.state.stop, :lanes]
    start, state = changing.copy(), changing[layout.state]
    # A power of two adds without rounding, and this one is too small to change the law's mode.
    nudge = 2.0 ** round(math.log2(1e-3 * min(dt, 1.0) * (abs(point.ace) or 1e-4)))
    nudged = [*READINGS.values(), *range(layout.state.start, layout.state.stop)]
    after = np.empty((2, len(state), len(nudged), lanes))
    # One nudge is compared with two, not with none, since a flag that leaves 0 makes a jump.
    for times in (1, 2):
        for column, row in enumerate(nudged):
            changing[...] = start
            changing[row] += times * nudge
            step()
            after[times - 1, :, column] = state
    return np.asarray((after[1] - after[0]) / nudge)


def _trimmed(law: LinearLaw) -> LinearLaw:
    """Keep the states that a reading moves and that move the command."""

    def used(array: Floats, axes: int) -> NDArray[np.bool_]:
        return np.asarray(array.any(axis=tuple(range(axes, array.ndim))))

    feeds, moved, moving = used(law.a, 2), used(law.b, 1), used(law.c, 1)
    for _ in feeds:
        moved, moving = moved | feeds @ moved, moving | moving @ feeds
    keep = np.flatnonzero(moved & moving)
    names = [law.states[k] for k in keep]
    return LinearLaw(law.a[np.ix_(keep, keep)], law.b[keep], law.c[keep], law.d, names)
