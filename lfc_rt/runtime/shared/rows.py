"""A cycle as a row of numbers: the loop writes it, and the recorder and the view read it."""

from dataclasses import dataclass
from enum import IntEnum, auto

from firmware_bridge.arrays import Floats

SUPERVISOR_SCALARS = 12
HANDOVER_ROWS = 4


class Column(IntEnum):
    """The head of a row. Times are in seconds."""

    CYCLE = 0
    TICK = auto()
    CLOCK = auto()
    ACTION = auto()
    FAULT = auto()
    GAINS = auto()
    LAW = auto()
    COUNTER = auto()
    PLANT_TIME = auto()
    LATENESS = auto()
    READ = auto()
    COMPUTE = auto()
    WRITE = auto()
    STATE = auto()
    """The first of the supervisor's scalars."""


@dataclass(frozen=True)
class LawRows:
    kind: str
    state_rows: int
    setting_rows: int
    terms: dict[str, int]
    """Which row of the law's state each term is."""


@dataclass(frozen=True, eq=False)
class RowFormat:
    """After the head come the supervisor's values, then the law's whole state.

    So any row can be a checkpoint, from which a replay can start.
    """

    dt: float
    areas: list[str]
    commands: list[str]
    ties: list[str]
    tie_matrix: Floats
    """From the areas' tie errors to the tie lines'."""
    laws: list[LawRows]

    @property
    def scalars(self) -> slice:
        return slice(Column.STATE, Column.STATE + SUPERVISOR_SCALARS)

    @property
    def values(self) -> slice:
        """From `frequency` to `target`, and the handover's memory."""
        return slice(self.scalars.stop, self.target.stop + HANDOVER_ROWS * len(self.commands))

    @property
    def frequency(self) -> slice:
        return _after(self.scalars, len(self.areas))

    @property
    def export(self) -> slice:
        return _after(self.frequency, len(self.areas))

    @property
    def load(self) -> slice:
        return _after(self.export, len(self.areas))

    @property
    def ace(self) -> slice:
        return _after(self.load, len(self.areas))

    @property
    def command(self) -> slice:
        return _after(self.ace, len(self.commands))

    @property
    def target(self) -> slice:
        return _after(self.command, len(self.commands))

    @property
    def width(self) -> int:
        return max(int(self.law_state(law).stop) for law in self.laws)

    def law_state(self, law: LawRows) -> slice:
        return _after(self.values, law.state_rows * len(self.commands))

    def term(self, law: LawRows, name: str) -> slice:
        first = self.values.stop + law.terms[name] * len(self.commands)
        return slice(first, first + len(self.commands))

    def law_of(self, row: Floats) -> LawRows:
        return self.laws[int(row[Column.LAW])]

    def line_errors(self, rows: Floats) -> Floats:
        return rows[:, self.export] @ self.tie_matrix.T


def _after(before: slice, size: int) -> slice:
    return slice(before.stop, before.stop + size)
