"""Gathers CAN frames into complete sets."""

from collections import deque
from collections.abc import Sequence

import can

from firmware_bridge.canbus.layout import Binding

# A set this far behind the last one is a repeat or a straggler. One further behind comes from a
# sender that has restarted.
_STRAGGLER_WINDOW = 64
# A sender may also restart just behind by chance. It shows by counting on with nothing between,
# in sets that are not copies of those that were taken under the same numbers.
_STRAGGLERS_IN_A_RESTART = 4

_Frames = dict[tuple[int, bool], bytes]
"""The data of a set's frames, by identifier and whether it is extended."""


class Collector:
    """A set is complete when its last message comes, after all the others.

    Where messages carry a sequence number, they must agree on it, and it must be new.
    """

    def __init__(self, bindings: Sequence[Binding]) -> None:
        self._bindings = {(b.message.frame_id, b.message.is_extended_frame): b for b in bindings}
        self._closing = bindings[-1]
        self._size = sum(len(binding.slots) for binding in bindings)
        widths = [binding.sequence.length for binding in bindings if binding.sequence]
        self._modulus = 1 << min(widths, default=0)
        self._window = min(_STRAGGLER_WINDOW, self._modulus // 4)
        self._held: _Frames = {}
        self._last_sequence: int | None = None
        self._last_straggler = self._stragglers_in_a_row = 0
        self._taken: deque[_Frames] = deque(maxlen=self._window + 1)

    def forget(self) -> None:
        """Drop the frames of the unfinished set."""
        self._held.clear()

    def take(self, frame: can.Message) -> list[float] | None:
        """Return the raw numbers of the set that this frame completes, if it does."""
        key = (frame.arbitration_id, frame.is_extended_id)
        binding = self._bindings.get(key)
        if binding is None or frame.is_error_frame or frame.is_remote_frame:
            return None
        if len(frame.data) == frame.dlc >= binding.message.length:
            self._held[key] = bytes(frame.data)
        else:
            self._held.pop(key, None)
        if binding is not self._closing:
            return None
        if len(self._held) < len(self._bindings):
            # The others stay, for they may be sent less often than this one.
            self._held.pop(key, None)
            return None
        held, self._held = self._held, {}
        return self._decode(held)

    def _decode(self, held: _Frames) -> list[float] | None:
        raws, sequences = [0.0] * self._size, set()
        for key, binding in self._bindings.items():
            numbers = binding.decode(held[key])
            for slot in binding.slots:
                raws[slot.position] = numbers[slot.name]
            if binding.sequence:
                sequences.add(int(numbers[binding.sequence.name]) % self._modulus)
        if len(sequences) > 1:
            return None
        return raws if not sequences or self._is_new(sequences.pop(), held) else None

    def _is_new(self, sequence: int, frames: _Frames) -> bool:
        last = self._last_sequence
        if last is not None and (last - sequence) % self._modulus <= self._window:
            if frames in self._taken:
                return False
            counts_on = (sequence - self._last_straggler) % self._modulus == 1
            self._stragglers_in_a_row = self._stragglers_in_a_row + 1 if counts_on else 1
            self._last_straggler = sequence
            if self._stragglers_in_a_row < _STRAGGLERS_IN_A_RESTART:
                return False
        self._last_sequence, self._stragglers_in_a_row = sequence, 0
        self._taken.append(frames)
        return True
