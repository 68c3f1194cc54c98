"""Where the table is in a file: its delimiter, its header and its first row, from the top lines."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from lfc_rt.errors import InputError
from lfc_rt.series.headings import Heading, heading, unit_of
from lfc_rt.series.numbers import is_gap, is_number
from lfc_rt.series.options import ReadOptions, tell
from lfc_rt.series.stamp_forms import form_of, shape_of
from lfc_rt.series.wording import counted, quoted

MAX_COLUMNS = 1000
_SAMPLE_ROWS = 400
_SEARCHED_ROWS = 100_000
_SAMPLE_CELLS = 20_000
# Commas and spaces come last, since they also occur inside numbers and stamps.
_DELIMITERS = "\t;|, "

Kind = Literal["number", "stamp", "date", "clock", "gap", "text"]


class _Row(NamedTuple):
    line: int
    cells: list[str]
    kinds: list[Kind]

    @property
    def data(self) -> int:
        return sum(kind not in ("gap", "text") for kind in self.kinds)

    @property
    def looks_like_data(self) -> bool:
        return self.data >= 2 or (self.data == 1 and self.kinds.count("gap") > self.padding)

    @property
    def padding(self) -> int:
        return len(self.cells) - self.width

    @property
    def width(self) -> int:
        return max((n for n, cell in enumerate(self.cells, 1) if cell.strip()), default=0)


@dataclass(frozen=True)
class Layout:
    delimiter: str
    first_line: int
    headings: list[Heading]
    kinds: list[Kind]
    """What each column mostly holds."""
    sample: list[list[str]]
    """The top cells of each column."""


def records(text: bytes, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and cells."""
    lines = itertools.islice(io.BytesIO(text), first_line - 1, None)
    tidied = map(bytes.strip, lines) if delimiter == " " else lines
    reader = csv.reader(map(bytes.decode, tidied), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for cells in reader:
            following = first_line + reader.line_num
            # A line break in a text is fine, but a stray quote would swallow whole rows.
            if following > line + 1 and any(_holds_rows(cell, delimiter) for cell in cells):
                raise csv.Error
            yield line, cells
            line = following
    except csv.Error:
        raise InputError(f"line {line} opens a quote that it does not close") from None


def _holds_rows(cell: str, delimiter: str) -> bool:
    return any(
        delimiter in line and any(kind_of(part) not in ("gap", "text") for part in parts)
        for line in cell.split("\n")[1:]
        for parts in [line.split(delimiter)]
    )


def kind_of(cell: str) -> Kind:
    if is_gap(cell):
        return "gap"
    numeric = is_number(cell)
    # Of plain numbers, only the likes of 20250428123300 are stamps.
    if numeric and not re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d\d){2,3}", cell.strip()):
        return "number"
    if form := form_of(shape_of(cell)):
        return "clock" if not form.has_date else "stamp" if form.has_clock else "date"
    return "text"


def find_layout(text: bytes, options: ReadOptions) -> Layout:
    delimiter, rows = _split(text, 1 + (options.get("skip_lines") or 0))
    body = [row for row in rows if row.looks_like_data]
    width = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    kinds = [_usual_kind(body, index) for index in range(width)]
    first = _first_row(rows, kinds)
    titles, headings = _header(rows[:first], kinds)
    if titles:
        shown = quoted(delimiter.join(titles[0].cells[: titles[0].width]))
        tell(options, f"skipped {counted(len(titles), 'line')} above the table, from {shown}")
    body = [row for row in rows[first:] if row.looks_like_data]
    columns = range(len(headings))
    return Layout(
        delimiter,
        rows[first].line,
        headings,
        [_usual_kind(body, index) for index in columns],
        [[row.cells[index] for row in body if index < len(row.cells)] for index in columns],
    )


def _split(text: bytes, first_line: int) -> tuple[str, list[_Row]]:
    """Choose the delimiter that turns the top lines into rows of data."""
    samples, failures = {}, []
    for delimiter in _DELIMITERS:
        try:
            if delimiter.encode() in text:
                samples[delimiter] = _sample(text, delimiter, first_line)
        except InputError as failure:
            failures.append(failure)
    scores = {key: sum(row.looks_like_data for row in rows) for key, rows in samples.items()}
    for delimiter, score in scores.items():
        if score and 2 * score >= max(scores.values()) and not (failures and delimiter == " "):
            return delimiter, samples[delimiter]
    if failures:
        raise failures[0]
    if not text.strip():
        raise InputError("the file is empty")
    further = text.count(b"\n") > _SAMPLE_ROWS
    raise InputError(
        "found no rows with both a time and a value"
        + ("; if they start far down, give --skip-lines" if further else "")
    )


def _sample(text: bytes, delimiter: str, first_line: int) -> list[_Row]:
    rows: list[_Row] = []
    seen = 0
    for line, cells in itertools.islice(records(text, delimiter, first_line), _SEARCHED_ROWS):
        if len(cells) > MAX_COLUMNS and delimiter != " ":
            raise InputError(f"line {line} has more than the limit of {MAX_COLUMNS:,} columns")
        filled = sum(map(bool, cells))
        # A long opening gap, of times without values, says nothing about the columns.
        if filled == 1 < len(cells) and len(rows) > _SAMPLE_ROWS // 2:
            continue
        if "".join(cells).strip():
            rows.append(_Row(line, cells, [kind_of(cell) for cell in cells[:MAX_COLUMNS]]))
            seen += len(cells)
        if len(rows) == _SAMPLE_ROWS or seen > _SAMPLE_CELLS:
            break
    return rows


def _usual_kind(rows: list[_Row], index: int) -> Kind:
    found = Counter(row.kinds[index] for row in rows if index < len(row.kinds))
    del found["gap"]
    # Spreadsheets leave the clock out at midnight.
    if found["stamp"]:
        found["stamp"] += found.pop("date", 0)
    return max(found, key=lambda kind: (found[kind], kind != "text"), default="gap")


def _first_row(rows: list[_Row], kinds: list[Kind]) -> int:
    def agreements(row: _Row) -> list[bool]:
        return [
            kind == usual or (kind, usual) == ("date", "stamp")
            for kind, usual in zip(row.kinds, kinds, strict=False)
            if usual not in ("gap", "text") and kind != "gap"
        ]

    def fits(row: _Row) -> bool:
        return row.looks_like_data and all(agreements(row))

    # Details of the export can look like data; the header, if there is one, comes after them.
    named = next((n for n, row in enumerate(rows) if _names_time(row, kinds)), 0)
    if sum(map(fits, rows[:named])) >= min(3, sum(map(fits, rows[named:]))):
        named = 0
    first = next((n for n in range(named, len(rows)) if fits(rows[n])), None)
    if first is None:
        first = next(n for n, row in enumerate(rows) if row.looks_like_data)
    # A damaged first row belongs to the table, where it is reported, and is not a header.
    while first and any(agreements(above := rows[first - 1])) and not _names_time(above, kinds):
        if len(above.cells) < len(kinds):
            break
        first -= 1
    return first


def _used_width(kinds: list[Kind]) -> int:
    return max((n for n, kind in enumerate(kinds, 1) if kind != "gap"), default=0)


def _names_time(row: _Row, kinds: list[Kind]) -> bool:
    return (
        row.width >= _used_width(kinds)
        and not {"stamp", "date", "clock"} & set(row.kinds)
        and _has_time_name(row)
    )


def _has_time_name(row: _Row) -> bool:
    return any(heading(n, cell).says_time for n, cell in enumerate(row.cells))


def _header(above: list[_Row], kinds: list[Kind]) -> tuple[list[_Row], list[Heading]]:
    """Split the rows above the data into titles, a row of names, and a row of units."""
    top = len(above)
    while top > max(0, len(above) - 3) and above[top - 1].width > 1:
        top -= 1
    block = above[top:]
    named = [row for row in block if not _is_units(row)] or block
    # A row too short to name the columns is a title, unless it does name the time.
    width = _used_width(kinds)
    named = [row for row in named if len(row.cells) >= width or _has_time_name(row)]
    if not named:
        return above, [heading(index, "") for index in range(len(kinds))]
    names = ([row for row in named if _names_time(row, kinds)] or named)[-1]
    place = above.index(names)
    cells = names.cells[: max(names.width, len(kinds))]
    # The "#" of a commented header is a cell of its own between spaces.
    if cells[0] == "#" and len(cells) > len(kinds):
        cells = cells[1:]
    # Spaces also split a stamp in two, under its one name.
    if len(cells) == len(kinds) - 1 and ("date", "clock") in itertools.pairwise(kinds):
        cells.insert(kinds.index("date"), "")
    below = above[place + 1].cells if place + 1 < len(above) else []
    below = below + [""] * len(cells)
    return above[:place], [heading(n, cell, below[n]) for n, cell in enumerate(cells)]


def _is_units(row: _Row) -> bool:
    filled = [cell.strip() for cell in row.cells if not is_gap(cell)]
    marked = [cell for cell in filled if unit_of(cell) or cell[0] in "(["]
    return 2 * len(marked) >= len(filled)
