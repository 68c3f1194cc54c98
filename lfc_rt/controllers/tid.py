"""The tilt-integral-derivative law of Topno and Chanana (2018)."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt.controllers.base import Controller
from lfc_rt.controllers.layout import Shapes
from lfc_rt.controllers.parameters import Parameter, time_constant
from lfc_rt.controllers.steps import Rows, ace_rate, integrate_and_limit, usable

SECTIONS = 11
SLOWEST = 1e-4  # rad/s
FASTEST_TIMES_DT = 20.0


def _power(base: Floats, exponent: Floats) -> Floats:
    """Round to 11 digits: the last bit differs between machines, and a replay needs every bit."""
    fraction, scale = np.frexp(base**exponent)
    return np.asarray(np.ldexp(np.rint(fraction * 2.0**38), scale - 38))


class TID(Controller):
    """u = −(T·s^(−1/n) + I/s + D·s/(1 + s·rate_filter))·ACE.

    s^(−1/n) is an Oustaloup filter: a cascade of sections (s + zero)/(s + pole), each by
    Tustin's rule. Multiplied out into one polynomial, it would lose its slow poles to rounding.

    >>> TID(t=5.0, i=4.0, d=2.0, n=2.5, dt=0.02).channels
    1
    """

    kind = "tid"
    parameters = (
        Parameter("t", "tilt gain", search=(0.0, 10.0)),
        Parameter("i", "integral gain, 1/s", search=(0.0, 10.0)),
        Parameter("d", "derivative gain, s", search=(0.0, 10.0)),
        Parameter("n", "the tilt is s^(−1/n)", low=1.0, high=100.0, search=(2.0, 3.0)),
        time_constant("rate_filter", "lag on the derivative, s"),
    )
    term_names = ("t_term", "d_term")
    memory: ClassVar[Shapes] = {"section": (SECTIONS,)}
    coefficients: ClassVar[Shapes] = {"tilt_gain": (), "feed": (SECTIONS,), "leak": (SECTIONS,)}
    seating_steps = 2

    @staticmethod
    def design(rows: Mapping[str, Floats]) -> None:
        order, dt = 1.0 / rows["n"], rows["dt"]
        fastest = FASTEST_TIMES_DT / dt
        middle = np.arange(SECTIONS)[:, None] + 0.5
        pole = SLOWEST * _power(fastest / SLOWEST, (middle - order / 2) / SECTIONS)
        zero = SLOWEST * _power(fastest / SLOWEST, (middle + order / 2) / SECTIONS)
        # A section is 1 + (zero − pole)/(s + pole). Its discrete pole is 1 − leak, and keeping
        # the small number rather than the difference keeps slow poles even in float32.
        rows["tilt_gain"][...] = rows["t"] * _power(fastest, -order)
        rows["feed"][...] = (zero - pole) * dt / (2 + pole * dt)
        rows["leak"][...] = 2 * pole * dt / (2 + pole * dt)

    @staticmethod
    def law(c: Rows, lanes: int) -> None:
        for lane in range(lanes):
            ace = c.ace[lane]
            if usable(ace):
                # The tilt is half an integrator, so it too stops while it pushes on a limit.
                advance = 0.0 if -c.tilt_gain[lane] * ace * c.excess[lane] > 0.0 else 1.0
                tilted = ace
                for k in range(SECTIONS):
                    fed = c.feed[k, lane] * tilted
                    lagged = c.section[k, lane] + fed
                    c.section[k, lane] += advance * (fed + fed - c.leak[k, lane] * lagged)
                    tilted += lagged
                c.t_term[lane] = -c.tilt_gain[lane] * tilted
                c.d_term[lane] = -c.d[lane] * ace_rate(c, lane, c.rate_filter[lane])
                integrate_and_limit(c, lane, c.t_term[lane] + c.d_term[lane], -c.i[lane] * ace)
