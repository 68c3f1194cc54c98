"""A map's signals, bound to the messages of a DBC."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import cast

import can
import cantools.database
import cantools.database.errors
from cantools.database.can import Database, Message, Signal

from firmware_bridge.canbus.default_dbc import SEQUENCE, default_dbc, default_signal
from firmware_bridge.errors import InputError
from firmware_bridge.scaling import Quantiser, RawType
from firmware_bridge.schema import unknown
from firmware_bridge.signal_map import Point, SignalMap
from firmware_bridge.signals import CommandSignal
from firmware_bridge.stream import cause_of
from firmware_bridge.text_files import read_text

_MOST_DBC_BYTES = 20_000_000


@dataclass(frozen=True, slots=True)
class Slot:
    """A point in a message. `position` is its place among the map's inputs or outputs."""

    point: Point
    position: int
    name: str
    raw_type: RawType
    factor: float
    offset: float
    bounds: tuple[float, float] | None


@dataclass(slots=True)
class Binding:
    """A message, the points that it carries, and its sequence signal if it has one."""

    message: Message
    sequence: Signal | None
    slots: list[Slot] = field(default_factory=list)

    def encode(self, raws: Sequence[float], sequence: int) -> can.Message:
        message = self.message
        numbers = {signal.name: signal.raw_initial or 0 for signal in message.signals}
        numbers.update({slot.name: raws[slot.position] for slot in self.slots})
        if self.sequence:
            numbers[self.sequence.name] = _raw_type(self.sequence).wrap(sequence)
        return can.Message(
            arbitration_id=message.frame_id,
            is_extended_id=message.is_extended_frame,
            data=message.encode(numbers, scaling=False, strict=False),
        )

    def decode(self, data: bytes) -> dict[str, float]:
        decoded = self.message.decode_simple(data, decode_choices=False, scaling=False)
        return cast(dict[str, float], decoded)


def _raw_type(signal: Signal) -> RawType:
    return RawType(signal.length, signal.is_signed, signal.is_float)


def _slot(point: Point, position: int, signal: Signal) -> Slot:
    low, high = signal.minimum, signal.maximum
    bounds = None if low is None or high is None else (low, high)
    return Slot(
        point, position, signal.name, _raw_type(signal), signal.scale, signal.offset, bounds
    )


def _load(signals: SignalMap) -> Database:
    if signals.dbc is None:
        text = default_dbc(len(signals.areas), len(signals.commands()))
        return cast(Database, cantools.database.load_string(text, "dbc"))
    try:
        text = read_text(signals.dbc, _MOST_DBC_BYTES).text
        return cast(Database, cantools.database.load_string(text, "dbc"))
    except (OSError, ValueError, cantools.database.errors.Error) as error:
        cause = cause_of(error).splitlines()[0][:200]
        raise InputError(f"cannot read the DBC file {signals.dbc}: {cause}") from None


class Layout:
    """The messages of a sample and of a command set, each in the order in which they are sent."""

    def __init__(self, signals: SignalMap) -> None:
        self._own_dbc = signals.dbc is not None
        self._messages = {message.name: message for message in _load(signals).messages}
        self._sequence = signals.dbc_sequence if self._own_dbc else SEQUENCE
        self.inputs = self._bind(signals.inputs())
        self.outputs = self._bind(signals.outputs())
        self.outputs.sort(key=lambda b: any(slot.point.kind == "heartbeat" for slot in b.slots))
        read = {binding.message.name for binding in self.inputs}
        for binding in self.outputs:
            if binding.message.name in read:
                raise InputError(f"message {binding.message.name} would be both read and written")
            _require_all_named(binding)
        if self._sequence and not any(b.sequence for b in self.inputs + self.outputs):
            raise InputError(f"dbc_sequence: no mapped message has a signal {self._sequence!r}")
        self.input_slots, self.output_slots = _slots(self.inputs), _slots(self.outputs)
        self.quantisers = [
            _quantiser(slot, slot.point.signal)
            for slot in self.output_slots
            if isinstance(slot.point.signal, CommandSignal)
        ]

    def _bind(self, points: Sequence[Point]) -> list[Binding]:
        bindings: dict[str, Binding] = {}
        for position, point in enumerate(points):
            message, signal = self._find(point)
            if message.name not in bindings:
                named = (s for s in message.signals if s.name == self._sequence and not s.is_float)
                bindings[message.name] = Binding(message, next(named, None))
            bindings[message.name].slots.append(_slot(point, position, signal))
        return sorted(bindings.values(), key=lambda binding: binding.message.frame_id)

    def _find(self, point: Point) -> tuple[Message, Signal]:
        if self._own_dbc and point.signal.can is None:
            raise InputError(f'{point.name} needs `can = "Message.Signal"`, as the map has a `dbc`')
        if point.signal.can is not None and not self._own_dbc:
            raise InputError(f"{point.name} names a CAN signal, but the map has no `dbc`")
        message_name, _, name = (point.signal.can or default_signal(point)).partition(".")
        if (message := self._messages.get(message_name)) is None:
            raise InputError(f"{point.name}: {unknown('message', message_name, self._messages)}")
        known = {signal.name: signal for signal in message.signals}
        if (signal := known.get(name)) is None:
            raise InputError(f"{point.name}: {unknown(f'signal of {message_name}', name, known)}")
        if message.is_multiplexed() or message.is_fd or message.length > 8:
            raise InputError(f"{point.name}: multiplexed and CAN FD messages are not supported")
        if signal.scale == 0:
            raise InputError(f"{point.name}: the DBC gives {name} a factor of 0")
        if point.kind in ("counter", "heartbeat") and signal.is_float:
            raise InputError(f"{point.name} needs an integer signal, and {name} is a float")
        if name == self._sequence:
            raise InputError(f"{point.name}: {name} is already the `dbc_sequence`")
        return message, signal


def _slots(bindings: Sequence[Binding]) -> list[Slot]:
    return sorted((slot for b in bindings for slot in b.slots), key=lambda slot: slot.position)


def _require_all_named(binding: Binding) -> None:
    """A frame is sent whole, so a signal that nobody gave a value would be a made-up command."""
    named = {slot.name for slot in binding.slots}
    for signal in binding.message.signals:
        if (
            signal.name not in named
            and signal is not binding.sequence
            and signal.raw_initial is None
        ):
            raise InputError(
                f"message {binding.message.name} would also send {signal.name}, which the map "
                "does not name; give it a GenSigStartValue in the DBC"
            )


def _quantiser(slot: Slot, signal: CommandSignal) -> Quantiser:
    try:
        return signal.quantiser(slot.raw_type, slot.factor, slot.offset, slot.bounds)
    except ValueError as error:
        raise InputError(f"{slot.point.name}: {error}") from None
