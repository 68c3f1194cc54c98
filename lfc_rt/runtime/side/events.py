"""The events of a run, worked out from its rows."""

from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt import run_folder
from lfc_rt.runtime.shared.rows import Column, RowFormat
from lfc_rt.runtime.shared.states import Action, Fault, State
from lfc_rt.runtime.side.recorder import describe_action

Event = dict[str, Any]
# A flapping link must not flood the log; the samples still show every cycle's state.
BURST = 100
REFILL_SECONDS = 10.0


class Events:
    def __init__(self, rows: RowFormat) -> None:
        self._format = rows
        self._state = -1.0
        self._time, self._cycle = 0.0, 0
        self._allowance = float(BURST)
        self._left_out = 0

    def from_rows(self, rows: Floats) -> list[Event]:
        if not len(rows):
            return []
        before = np.append(self._state, rows[:-1, Column.STATE])
        events = []
        for k in np.flatnonzero((rows[:, Column.STATE] != before) | (rows[:, Column.ACTION] > 0)):
            row = rows[k]
            self._move_to(row)
            if row[Column.ACTION] not in (Action.NONE, Action.SET):
                events.append(self._action(row))
            if (state := State(int(row[Column.STATE]))) != before[k]:
                flap = {state, before[k]} == {State.HOLD, State.AUTO}
                message = self._why(state, row)
                events += self.note(state.name.lower(), message, routine=flap)
        self._move_to(rows[-1])
        self._state = rows[-1, Column.STATE]
        return events

    def note(self, kind: str, message: str, routine: bool = True) -> list[Event]:
        """Return an event at the latest time, or none if routine ones are coming too fast."""
        if routine:
            if self._allowance < 1:
                self._left_out += 1
                return []
            self._allowance -= 1
        if self._left_out:
            message += f" ({self._left_out} earlier events were left out)"
            self._left_out = 0
        return [{"time": self._time, "cycle": self._cycle, "event": kind, "message": message}]

    def _move_to(self, row: Floats) -> None:
        time = round(float(row[Column.TICK]) * self._format.dt, 9)
        self._allowance = min(self._allowance + (time - self._time) / REFILL_SECONDS, BURST)
        self._time, self._cycle = time, int(row[Column.CYCLE])

    def _action(self, row: Floats) -> Event:
        if row[Column.ACTION] == Action.GAINS:
            name, law = run_folder.gains_name(int(row[Column.GAINS])), self._format.law_of(row)
            return self.note("gains", f"{name} takes over ({law.kind})", routine=False)[0]
        if row[Column.ACTION] == Action.DROP:
            message = "no write has arrived in time for the rig's watchdog: the commands are safe"
            return self.note("notice", message, routine=False)[0]
        return self.note("request", describe_action(row, self._format), routine=False)[0]

    def _why(self, state: State, row: Floats) -> str:
        fault = Fault(int(row[Column.FAULT]))
        cause = fault.name.lower().replace("_", " ") if fault else "the loop stood still"
        if fault is Fault.IMPLAUSIBLE:
            shown = ", ".join(f"{value:.4g}" for value in row[self._format.frequency][:4])
            cause += f" value; Δf reads {shown} Hz"
        return {
            State.HOLD: f"bad sample ({cause}): the commands hold",
            State.AUTO: "the law is in control",
            State.MANUAL: "the commands are set by "
            + ("the experiment" if row[Column.ACTION] == Action.SET else "hand"),
            State.TRIPPED: f"no good sample for too long ({cause}): going to the safe commands",
            State.STOPPING: "going to the safe commands",
        }[state]
