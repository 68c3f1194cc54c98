"""One signal of a rig file: where it lives on the device, and how it is scaled."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from firmware_bridge.scaling import RAW_TYPES, Quantiser, RawType, exact
from firmware_bridge.schema import Positive, Table

DeviceId = Annotated[int, Field(ge=1, le=247)]
RegisterTable = Literal["holding", "input"]
ByteOrder = Literal["ABCD", "CDAB", "BADC", "DCBA"]
TypeName = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]

REGISTER_COUNT = 65536
# How manuals number registers: the table, its first number, and how many follow.
_REFERENCE_RANGES: tuple[tuple[RegisterTable, int, int], ...] = (
    ("input", 30001, 9999),
    ("holding", 40001, 9999),
    ("input", 300001, REGISTER_COUNT),
    ("holding", 400001, REGISTER_COUNT),
)


class Span(NamedTuple):
    """Neighbouring registers of one device, by their address on the wire."""

    device_id: int
    table: RegisterTable
    address: int
    size: int

    @property
    def end(self) -> int:
        return self.address + self.size


class Signal(Table):
    """Where a number is. Modbus uses the register keys, and a DBC file uses `can`."""

    # Every class already has an attribute called `register`.
    address: int | None = Field(default=None, alias="register", ge=0, lt=REGISTER_COUNT)
    reference: int | None = None
    table: RegisterTable | None = None
    device_id: DeviceId | None = None
    type: TypeName | None = None
    order: ByteOrder = "ABCD"
    can: str | None = None

    @model_validator(mode="after")
    def _check_address(self) -> Self:
        if self.address is not None and self.reference is not None:
            raise ValueError("give `register` (on the wire) or `reference` (as 40001), not both")
        if self.type is None and (self.address is not None or self.reference is not None):
            raise ValueError(f"a register needs a `type`: one of {', '.join(RAW_TYPES)}")
        span = self.span(1)
        if span and span.end > REGISTER_COUNT:
            raise ValueError(f"a {self.type} at register {span.address} runs past the last one")
        if span and self.table not in (None, span.table):
            raise ValueError(f"reference {self.reference} is not in the {self.table} table")
        return self

    @property
    def raw_type(self) -> RawType:
        return RAW_TYPES[self.type or "float32"]

    def span(self, default_device_id: int) -> Span | None:
        """The registers that hold this signal, if it names any."""
        device_id, size = self.device_id or default_device_id, self.raw_type.bits // 16
        if self.address is not None:
            return Span(device_id, self.table or "holding", self.address, size)
        if self.reference is None:
            return None
        for table, first, count in _REFERENCE_RANGES:
            if first <= self.reference < first + count:
                return Span(device_id, table, self.reference - first, size)
        raise ValueError(
            f"reference {self.reference} is not a manual's address such as 40001, 30001 or "
            "400001; for an address on the wire, use `register`"
        )


class Count(Signal):
    """A whole number that rolls over: the sample counter or the heartbeat."""

    @model_validator(mode="after")
    def _check_integer(self) -> Self:
        if self.type is not None and self.raw_type.floating:
            raise ValueError(f"a count needs an integer type, not {self.type}")
        return self


class Scaled(Signal):
    """A quantity: value = raw × `scale` − `nominal`."""

    scale: float = 1.0
    nominal: float = 0.0

    @model_validator(mode="after")
    def _check_scale(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale cannot be 0")
        return self


class Measured(Scaled):
    """A measurement, which is plausible between `min` and `max`."""

    min: float | None = None
    max: float | None = None

    def plausible(self, default: float) -> tuple[float, float]:
        return (
            -default if self.min is None else self.min,
            default if self.max is None else self.max,
        )


class Tie(Measured):
    """An area's net export. `sign = -1` suits a meter that counts imports as positive."""

    sign: Literal[1, -1] = 1


class CommandSignal(Scaled):
    """A set point, with its limits in pu and its slew limit in pu/s."""

    min: float
    max: float
    safe: float = 0.0
    slew: Positive | None = None

    @model_validator(mode="after")
    def _check_limits(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min = {self.min:g} must be below max = {self.max:g}")
        if not self.min <= self.safe <= self.max:
            raise ValueError(
                f"safe = {self.safe:g} lies outside min = {self.min:g} and max = {self.max:g}"
            )
        self.quantiser(self.raw_type)
        return self

    def quantiser(
        self,
        raw_type: RawType,
        factor: float = 1,
        offset: float = 0,
        bounds: tuple[float, float] | None = None,
    ) -> Quantiser:
        """The last three are a DBC's own scaling and range, which come before this signal's."""
        scale, nominal = exact(self.scale), exact(self.nominal)
        low, high = self.min, self.max
        if bounds:
            lowest, highest = sorted(float(exact(bound) * scale - nominal) for bound in bounds)
            low, high = max(low, lowest), min(high, highest)
            if not low <= self.safe <= high:
                raise ValueError(f"safe = {self.safe:g} lies outside the range in the DBC")
        nominal -= exact(offset) * scale
        return Quantiser(raw_type, exact(factor) * scale, nominal, (low, high), self.safe)
