"""The state machine between samples and commands. docs/runtime.md draws it.

It reads no clock and does no I/O, so the same inputs give the same commands, bit for bit.
"""

import math
import operator
from collections.abc import Iterable

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt.controllers.base import Controller
from lfc_rt.rigs import Rig
from lfc_rt.runtime.loop.handover import Handover
from lfc_rt.runtime.shared.rows import lay_out, supervisor_values
from lfc_rt.runtime.shared.states import Action, Fault, State
from lfc_rt.runtime.wiring import Wired

# Each resume holds the output for a step or two. On a link that never stops dropping samples
# that would freeze control, so after a few resumes a gap counts as a skipped period instead,
# unless it is long, and much longer than the last.
RESUMES_BEFORE_BRIDGING = 3
GOOD_SAMPLES_TO_FORGIVE = 20
LONG_GAP = 10
_ROUNDING = 1e-9


class Supervisor:
    """Fill `measured`, call `cycle`, and send `commands`. Time is counted in ticks of `dt`."""

    def __init__(
        self, rig: Rig, dt: float, wired: Wired, laws: Iterable[type[Controller]] = ()
    ) -> None:
        """`laws` may take over later; they are compiled now, so that no cycle waits for it."""
        commands, areas = rig.signals.commands(), rig.signals.areas
        self._dt, self._resumes_by_itself = dt, rig.settings.resume
        self.patience = rig.settings.patience(dt) / dt
        self._plausible = rig.signals.plausible()
        self._load_share = rig.load_shares()
        self._area = np.array([[a.name for a in areas].index(c.area) for c in commands])
        self._min, self._max, self.safe = np.array([(c.min, c.max, c.safe) for c in commands]).T
        self.limits = self._min, self._max
        self._share, self._reach, self._low, self._high = np.zeros((4, len(commands)))

        sizes = supervisor_values(len(areas), len(commands))
        self.values = np.zeros(sum(sizes.values()))
        """All the arrays below, to record."""
        part = {name: self.values[where] for name, where in lay_out(sizes).items()}
        self.measured = self.values[: 3 * len(areas)]
        self._frequency, self._tie, self._load = np.split(self.measured, 3)
        self.ace, self.commands, self.target = part["ace"], part["command"], part["target"]
        self.offset = part["offset"]
        self.bias, self._reference = np.split(part["bias"], 2)
        self.bias[:] = [math.nan if area.bias is None else area.bias for area in areas]
        self._handover = Handover(part["handover"])
        self.commands[:] = self.target[:] = self.safe

        self._controllers = {law: law.blank(len(commands), dt) for law in (*laws, wired.law)}
        self._install(wired)
        self.controller.reset(self._as_outputs())
        self.state, self.fault, self.ending = State.HOLD, Fault.NONE, False
        self._latched = self._restart = False
        self._last_good, self._last_step, self.last_counter = 0, -1, math.nan
        self._resumes = self._streak = self._last_gap = 0

    @property
    def done(self) -> bool:
        return self.ending and bool((self.commands == self.target).all())

    @property
    def stops_at_once(self) -> bool:
        return bool(np.isinf(self._reach).all())

    def refusal(self, action: Action) -> str | None:
        """Say why an action cannot be taken now, or return None if it can."""
        if action in (Action.STOP, Action.HALT, Action.DROP):
            return None
        if self.ending:
            return "the run is stopping"
        if self.state is State.TRIPPED:
            if action in (Action.AUTO, Action.MANUAL):
                return "the run is tripped; reset it first"
            if action is Action.RESET and self.fault:
                return f"the samples are still bad ({self.fault.name.lower()})"
        return None

    def act(self, action: Action, given: Floats | Wired | None = None) -> None:
        """Take an action between two cycles: MANUAL with its commands, GAINS with its wiring."""
        if self.refusal(action):
            return
        if isinstance(given, Wired):
            self._retune(given)
        elif action is Action.BIAS and given is not None:
            self.bias[:], self._reference[:] = np.split(given, 2)
        elif action is Action.LEAVE:
            self.ending = True
        elif action in (Action.MANUAL, Action.SET) and given is not None:
            self.state = State.MANUAL
            np.clip(given, self._min, self._max, out=self.target)
        elif (action, self.state) in ((Action.AUTO, State.MANUAL), (Action.RESET, State.TRIPPED)):
            self._hold_for_restart()
        elif action is Action.DROP:
            self._trip_unless_ending()
            self.commands[:] = self.safe
        elif action in (Action.STOP, Action.HALT):
            self.ending = self._latched = True
            self.target[:] = self.safe
            if self.state is not State.TRIPPED:
                self.state = State.STOPPING
            if action is Action.HALT:
                self.commands[:] = self.safe

    def cycle(self, tick: int, fault: Fault = Fault.NONE, counter: float = math.nan) -> None:
        """Judge the sample in `measured`, or the link's fault, and work out `commands`."""
        self.fault = fault = fault or self._judge(counter)
        silence = tick - self._last_good
        # Even a good sample comes too late if the loop itself stood still for that long.
        overdue = silence >= self.patience + (-_ROUNDING if fault else _ROUNDING)
        if overdue:
            self._trip_unless_ending()
        if fault:
            self.ace[:] = math.nan
            if self.state is State.AUTO:
                self.state = State.HOLD
        else:
            self._last_good = tick
            np.multiply(self.bias, self._frequency, out=self.ace)
            self.ace += self._tie
            self.ace -= self._reference
            if self.state is State.TRIPPED and not self._latched and not overdue:
                self._hold_for_restart()
            if self.state in (State.HOLD, State.AUTO):
                self._control(tick)
        if self.state is not State.HOLD:
            self._move_towards_target()

    def overlook_silence(self, tick: int) -> None:
        """In a replay, do not count rows that were not recorded as time without a good sample."""
        self._last_good = tick

    def scalars(self) -> tuple[float, ...]:
        """With `values` and the controller's state, all that is remembered."""
        return (
            *(self.state, self._latched, self._restart, self._last_good, self._last_step),
            *(self.last_counter, self._resumes, self._streak, self._last_gap),
            *self._handover.scalars(),
        )

    def restore(self, wired: Wired, scalars: Floats, values: Floats, state: Floats) -> None:
        """Go on from a recorded moment."""
        self._install(wired)
        number, latched, restart, good, step, self.last_counter, *counts = scalars
        self.state, self._latched, self._restart = State(int(number)), bool(latched), bool(restart)
        self._last_good, self._last_step = int(good), int(step)
        self._resumes, self._streak, self._last_gap = map(int, counts[:3])
        self._handover.restore(np.array(counts[3:]))
        self.ending = self.state is State.STOPPING
        self.values[: len(values)] = values
        self.controller.state[...] = state.reshape(self.controller.state.shape)

    def _judge(self, counter: float) -> Fault:
        stands_still, self.last_counter = counter == self.last_counter, counter
        for value, (low, high) in zip(self.measured.tolist(), self._plausible, strict=True):
            if not low <= value <= high:
                return Fault.IMPLAUSIBLE if math.isfinite(value) else Fault.NOT_FINITE
        return Fault.STALE if stands_still else Fault.NONE

    def _control(self, tick: int) -> None:
        controller = self.controller
        gap = tick - self._last_step if self._last_step >= 0 else 1
        if self._restart:
            controller.start(self._as_outputs())
            self._handover.forget()
            self._handover.changed(controller)
            self._restart, self._resumes, self._streak = False, 0, 0
        elif self._last_step >= 0 and (self.state is State.HOLD or gap > LONG_GAP):
            self._cross(gap)
        self.state, self._streak = State.AUTO, self._streak + 1
        if self._streak >= GOOD_SAMPLES_TO_FORGIVE:
            self._resumes = 0
        controller.span = gap * self._dt
        controller.ace = self.ace[self._area]
        controller.frequency = self._frequency[self._area]
        controller.tie = self._tie[self._area]
        controller.load = math.fsum(map(operator.mul, self._load.tolist(), self._load_share))
        self._handover.step(controller, self._share)
        self._last_step = tick
        np.multiply(controller.output, self._share, out=self.target)
        self.target += self.offset
        if not math.isfinite(sum(self.target.tolist())):
            self.fault = Fault.NOT_FINITE
            self._trip(latch=True)

    def _cross(self, gap: int) -> None:
        self._resumes += 1
        if self._resumes <= RESUMES_BEFORE_BRIDGING or gap > max(LONG_GAP, 2 * self._last_gap):
            self._handover.after_a_gap(self.controller, gap)
        self._last_gap, self._streak = gap, 0

    def _hold_for_restart(self) -> None:
        self.state, self._restart = State.HOLD, True

    def _trip_unless_ending(self) -> None:
        if self.state not in (State.TRIPPED, State.STOPPING):
            self._trip(latch=self.state is State.MANUAL or not self._resumes_by_itself)

    def _trip(self, latch: bool) -> None:
        self.state, self._latched = State.TRIPPED, latch
        self.target[:] = self.safe

    def _move_towards_target(self) -> None:
        """The law has these limits too, for its anti-windup; here no law can get round them."""
        low, high = self._low, self._high
        np.maximum(np.subtract(self.commands, self._reach, out=low), self._min, out=low)
        np.minimum(np.add(self.commands, self._reach, out=high), self._max, out=high)
        np.minimum(np.maximum(self.target, low, out=low), high, out=self.commands)

    def _retune(self, wired: Wired) -> None:
        before, same_shares = self.controller, bool((wired.share == self._share).all())
        self._handover.remember(before, self._share)
        self._install(wired)
        if self.controller is before and same_shares:
            self.controller.take_over(before)
        else:
            self.controller.start(self._as_outputs())
        self._handover.changed(self.controller)

    def _install(self, wired: Wired) -> None:
        if wired.law not in self._controllers:
            self._controllers[wired.law] = wired.law.blank(len(self.commands), self._dt)
        self.controller = self._controllers[wired.law]
        self.controller.settings[...] = wired.settings
        self._share[:] = wired.share
        self._reach[:] = wired.slew * self._dt

    def _as_outputs(self) -> Floats:
        """Return the law's outputs that give the present commands."""
        outputs = np.zeros_like(self.commands)
        return np.divide(
            self.commands - self.offset, self._share, out=outputs, where=self._share > 0
        )
