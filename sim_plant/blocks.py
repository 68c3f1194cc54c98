"""The blocks that a generating unit is a chain of."""

import math
from typing import Annotated, Literal

from pydantic import Field, model_validator

from firmware_bridge.schema import NonNegative, Positive, Table
from sim_plant.circuit import Sheet, Signal, Stage

TimeConstant = Annotated[float, Field(gt=0, le=1e6)]
Factor = Annotated[float, Field(ge=-1e6, le=1e6)]


class Gain(Table):
    """y = k·x."""

    type: Literal["gain"]
    k: Factor

    def apply(self, stage: Stage, x: Signal) -> Signal:
        return x * self.k


class Lag(Table):
    """y = x/(1 + s·t)."""

    type: Literal["lag"]
    t: TimeConstant

    def apply(self, stage: Stage, x: Signal) -> Signal:
        return stage.lag(x, self.t)


class LeadLag(Table):
    """y = x·(1 + s·lead)/(1 + s·t). A negative lead gives a water column's reverse response."""

    type: Literal["lead_lag"]
    lead: Factor
    t: TimeConstant

    def apply(self, stage: Stage, x: Signal) -> Signal:
        return stage.lead_lag(x, self.lead, self.t)


class Boiler(Table):
    """A drum boiler with its pressure control, from valve position v to steam flow m.

    m = k3·(v + k1·p), p = (q − m)/(cb·s),
    q = kib·(1 + s·tib)(1 + s·trb)/(s·(1 + 0.1·s·trb)(1 + s·tf))·(k2·m − p).
    """

    type: Literal["boiler"]
    k1: Factor
    k2: Factor
    k3: Factor
    cb: TimeConstant
    tf: TimeConstant
    kib: Factor
    tib: TimeConstant
    trb: TimeConstant

    def apply(self, stage: Stage, x: Signal) -> Signal:
        drum, pressure = stage.state()
        steam = (x + pressure * self.k1) * self.k3
        error = stage.lag(steam * self.k2 - pressure, self.tf)
        error = stage.lead_lag(error, self.trb, 0.1 * self.trb)
        firing = (error * self.tib + stage.integral(error)) * self.kib
        stage.rates[drum] = (firing - steam) / self.cb
        return steam


class _Nonlinear(Table):
    def apply(self, stage: Stage, x: Signal) -> Signal:
        return x if stage.sheet is None else self.bend(stage, stage.sheet, x)

    def bend(self, stage: Stage, sheet: Sheet, x: Signal) -> Signal:
        raise NotImplementedError


class Limit(_Nonlinear):
    """y = x, kept between min and max (pu from the operating point)."""

    type: Literal["limit"]
    min: Annotated[float, Field(le=0)] = -math.inf
    max: NonNegative = math.inf

    @model_validator(mode="after")
    def _has_a_limit(self) -> "Limit":
        if math.isinf(self.min) and math.isinf(self.max):
            raise ValueError("a limit needs min, max or both")
        return self

    def bend(self, stage: Stage, sheet: Sheet, x: Signal) -> Signal:
        return sheet.compute(x, self.min, self.max)


class DeadZone(_Nonlinear):
    """y = 0 within a band of this total width around 0, and x less half the width outside."""

    type: Literal["dead_zone"]
    width: NonNegative

    def bend(self, stage: Stage, sheet: Sheet, x: Signal) -> Signal:
        return sheet.compute(x - sheet.compute(x, -self.width / 2, self.width / 2))


class Backlash(_Nonlinear):
    """y stands still until x has crossed a play of this total width, then follows it."""

    type: Literal["backlash"]
    width: NonNegative

    def bend(self, stage: Stage, sheet: Sheet, x: Signal) -> Signal:
        number, before = stage.state()
        slack = sheet.compute(before - x, -self.width / 2, self.width / 2)
        stage.remembered[number] = y = sheet.compute(x + slack)
        return y


class RateLimit(_Nonlinear):
    """A bound on dy/dt, in pu/s; `down` is a size, and the same as `up` unless given.

    `tracking` chases x at the bounded rate, as a machine does. `incremental` is
    dy/dt = clip(½·dx/dt), as many published models compute: it halves the unit's gain and
    never makes up what it clipped.
    """

    type: Literal["rate_limit"]
    up: Positive
    down: Positive | None = None
    kind: Literal["tracking", "incremental"] = "tracking"

    def bend(self, stage: Stage, sheet: Sheet, x: Signal) -> Signal:
        output, y_before = stage.state()
        wanted = x - y_before
        if self.kind == "incremental":
            source, x_before = stage.state()
            stage.remembered[source] = x if stage.elapsed else x_before
            wanted = (x - x_before) * 0.5
        fall, rise = (self.down or self.up) * stage.elapsed, self.up * stage.elapsed
        stage.remembered[output] = y = y_before + sheet.compute(wanted, -fall, rise)
        return y


Block = Annotated[
    Gain | Lag | LeadLag | Boiler | Limit | DeadZone | Backlash | RateLimit,
    Field(discriminator="type"),
]
