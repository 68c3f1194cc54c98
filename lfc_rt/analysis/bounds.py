"""The figures that gains for a machine must keep within."""

import math
from typing import NamedTuple


class Bounds(NamedTuple):
    """Each is named as the figure of an analysis that it bounds."""

    ms: float = math.inf
    noise_rms: float = math.inf
    peak_command: float = math.inf
    dip: float = math.inf


FOR_RIG = Bounds(ms=1.6, noise_rms=0.001, peak_command=3.0)
