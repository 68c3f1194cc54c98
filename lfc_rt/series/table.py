"""The cells of the columns that are wanted, each row with its line number."""

from array import array
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from firmware_bridge.arrays import Indices
from lfc_rt.errors import InputError
from lfc_rt.series.headings import Heading
from lfc_rt.series.layout import Layout, records
from lfc_rt.series.numbers import evident_mark, number
from lfc_rt.series.options import ReadOptions, tell
from lfc_rt.series.wording import quoted


@dataclass(frozen=True)
class Table:
    layout: Layout
    lines: Indices
    cells: dict[Heading, list[str]]
    remarks: dict[int, str]
    """By line, what is not a row: comments, and lines without a delimiter."""
    overfull: list[int]
    """The rows with more cells than there are columns."""

    def where(self, row: int) -> str:
        return f"line {self.lines[row]}"

    def decimal_mark(self, column: Heading, options: ReadOptions, *, small: bool = False) -> str:
        """Find a column's decimal mark. `small` says that its values are never in thousands."""
        if chosen := options.get("decimal"):
            return "," if chosen == "comma" else "."
        cells, delimiter = self.cells[column], self.layout.delimiter
        joined = "".join(cells)
        if "," not in joined and (delimiter in ", " or "." not in joined):
            return "."
        elsewhere = (cell for sample in self.layout.sample for cell in sample)
        if mark := evident_mark(cells) or (not small and evident_mark(elsewhere)):
            return mark
        for row, cell in enumerate(cells):
            if number(cell, ".") == number(cell, ","):
                continue
            mark = "," if "," in cell else "."
            if small:
                return mark
            if mark + delimiter not in (",;", ".\t", ".|", ".,"):
                raise InputError(
                    f"{self.where(row)}: {quoted(cell)} could have a decimal mark or a thousands "
                    "mark; give --decimal point or --decimal comma"
                )
            tell(options, f"{quoted(cell)} is read as {number(cell, mark):g}; see --decimal")
            return mark
        return "."


def read_table(text: bytes, layout: Layout, wanted: Iterable[Heading]) -> Table:
    cells: dict[Heading, list[str]] = {column: [] for column in wanted}
    keepers = [(column.index, kept.append) for column, kept in cells.items()]
    lines, remarks, overfull = array("q"), {}, []
    width = len(layout.headings)
    for line, row in records(text, layout.delimiter, layout.first_line):
        if len(row) != width:
            if len(row) < 2:
                if row and row[0].strip():
                    remarks[line] = row[0]
                continue
            if "".join(row[width:]).strip():
                overfull.append(len(lines))
            row += [""] * (width - len(row))
        if row[0].startswith("# "):
            remarks[line] = row[0]
            continue
        lines.append(line)
        for index, keep in keepers:
            keep(row[index])
    return Table(layout, np.array(lines), cells, remarks, overfull)
