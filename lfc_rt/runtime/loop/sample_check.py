"""Whether a sample that has arrived can be believed."""

import math
from collections.abc import Sequence

from firmware_bridge.arrays import Floats
from lfc_rt.runtime.shared.states import Fault


class SampleCheck:
    def __init__(
        self, plausible: list[tuple[float, float]], max_jump: float, believed: Floats
    ) -> None:
        """`believed` is recorded memory: each area's last good Δf, or NaN to take the next."""
        self._plausible, self._believed = plausible, believed
        self.max_jump = max_jump
        self.last_counter = math.nan
        believed[:] = math.nan

    def follow(self, counter: float | None, frequency: Sequence[float | None]) -> None:
        """Take note of a sample from before the run, so that the first has one to follow."""
        self.last_counter = math.nan if counter is None else counter
        for k, (value, (low, high)) in enumerate(zip(frequency, self._plausible, strict=False)):
            self._believed[k] = value if value is not None and low <= value <= high else math.nan

    def judge(self, measured: list[float], counter: float, periods: int) -> Fault:
        """`periods` have passed since the last good sample."""
        stands_still, self.last_counter = counter == self.last_counter, counter
        for value, (low, high) in zip(measured, self._plausible, strict=True):
            if not low <= value <= high:
                return Fault.IMPLAUSIBLE if math.isfinite(value) else Fault.NOT_FINITE
        if stands_still:
            return Fault.STALE
        reach, believed = self.max_jump * max(periods, 1), self._believed
        for now, before in zip(measured, believed.tolist(), strict=False):
            if abs(now - before) > reach:
                # Only a lone one is refused: if it was real, the next sample must get through.
                believed[:] = math.nan
                return Fault.JUMP
        believed[:] = measured[: len(believed)]
        return Fault.NONE
