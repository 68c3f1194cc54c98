"""Which name belongs to which column, where the header and the rows differ in their cells."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from lfc_rt.errors import InputError
from lfc_rt.series.headings import heading, is_units, unit_of
from lfc_rt.series.numbers import is_number
from lfc_rt.series.records import STAMPS, Dialect, Kind, TextRow
from lfc_rt.series.wording import counted

# Rows may leave out a last column that is seldom filled.
_REMARKS = re.compile(
    r"comment|kommentar|note|remark|annotation|event|alarm|error|status|flag|mark|message", re.I
)


class Name(NamedTuple):
    text: str = ""
    below: str = ""
    """The cell under it, in a row of units."""


class _Reading(NamedTuple):
    names: tuple[Name, ...]
    explained: bool
    """Whether something in the file accounts for the difference in the counts."""
    usable: bool = True


def tabs_align(top: TextRow, body: list[TextRow], delimiter: str) -> bool:
    """Whether the rows that do not match the top one cell for cell do match it on a screen.

    A spreadsheet that saves such a table again puts its own delimiter for each tab.
    """

    def starts(row: TextRow, stop: int) -> dict[int, int]:
        # Each cell reaches to the next tab stop.
        edges = [0, *itertools.accumulate(len(cell) // stop + 1 for cell in row.cells)]
        return {edges[n]: n for n in row.filled}

    def match(row: TextRow, stop: int) -> bool:
        fewer, more = sorted((starts(row, stop), starts(top, stop)), key=len)
        same_stops = fewer.keys() <= more.keys() and (delimiter == "\t" or len(fewer) == len(more))
        return same_stops and not fewer.items() <= more.items()

    # Under a top row with single tabs, a row that only lacks cells has plain gaps.
    padded, places = len(top.filled) < top.width - top.filled[0], set(top.filled)
    shifted = [r for r in body if set(r.filled) - places or (padded and set(r.filled) != places)]
    return any(2 * sum(match(row, stop) for row in shifted) >= len(shifted) > 0 for stop in (8, 4))


def line_up(
    header: TextRow,
    below: TextRow | None,
    line: str,
    body: list[TextRow],
    kinds: list[Kind],
    dialect: Dialect,
) -> list[Name]:
    """Return a name for each column, or refuse. `line` is the header as it is written."""
    usual = Counter(len(row.cells) for row in body).most_common(1)[0][0]
    used = max(row.width for row in body if len(row.cells) == usual)
    kinds = (kinds + ["gap"] * used)[:used]
    spellings, under = [header.cells[: header.width]], below.cells if below else []
    if dialect.delimiter == " ":
        spellings, under = _between_spaces(header.cells, line), _uncommented(under)
    if dialect.aligned and is_units(under) and under:
        spellings = [each for each in spellings if len(each) == len(under)]
    readings: list[_Reading] = []
    for spelling in spellings:
        names = tuple(map(Name, spelling, under + [""] * len(spelling)))
        counts_agree = not dialect.aligned and (
            len(header.cells) >= usual >= used > len(names)
            or used < len(names) <= max(len(row.cells) for row in body)
        )
        readings += _readings(names, kinds, body, counts_agree, dialect)

    scores = {each: _anchors(each.names, kinds) + each.explained / 2 for each in readings}
    best = [each for each in readings if scores[each] == max(scores.values())]
    if dialect.delimiter == "\t" and not dialect.aligned and _moved_by_tabs(header, body):
        cause = "tabs may be there to align the cells, or may stand for empty ones"
    elif not readings:
        cause = "the row of units has another count than the names"
    elif len({each.names for each in best}) > 1 or not best[0].usable:
        cause = "more than one way to pair them fits"
    elif dialect.delimiter == " " and scores[best[0]] < 0:
        cause = "a space may be part of a name"
    else:
        return list(best[0].names) + [Name()] * (used - len(best[0].names))
    raise InputError(
        f"the names and the columns do not line up: line {header.line} has "
        f"{counted(len(header.filled), 'name')}, line {body[0].line} has "
        f"{counted(len(body[0].filled), 'value')}, and {cause}; mend the header, or give "
        f"--skip-lines {body[0].line - 1} and choose the columns by number"
    )


def _uncommented(cells: list[str]) -> list[str]:
    return cells[1:] if cells[:1] in (["#"], ["%"]) else cells


def _between_spaces(cells: list[str], line: str) -> list[list[str]]:
    """Return the ways to split a header at spaces, which names may hold too."""
    words: list[str] = []
    for cell in _uncommented(cells):
        if words and cell[:1] in ("(", "["):
            words[-1] += f" {cell}"
        else:
            words.append(cell)
    phrases = re.split(" {2,}", line.lstrip("#% ").rstrip())
    return [words, phrases] if 1 < len(phrases) < len(words) else [words]


def _readings(
    names: tuple[Name, ...], kinds: list[Kind], body: list[TextRow], agree: bool, dialect: Dialect
) -> list[_Reading]:
    """List the ways in which names come to differ from columns. `agree` is of their delimiters."""
    extra = len(kinds) - len(names)
    if extra == 0:
        return [_Reading(names, True)]
    if extra < 0:
        # An instrument puts its settings after the names, each with its value below.
        agree = agree or all(_REMARKS.search(n.text) or is_number(n.below) for n in names[extra:])
        return [_Reading(names, agree, agree), _Reading(names[-extra:], False, not agree)]

    def without(nameless: list[int], explained: bool) -> _Reading:
        rest = iter(names)
        placed = tuple(Name() if n in nameless else next(rest) for n in range(len(kinds)))
        return _Reading(placed, explained and not agree, not agree)

    # Numbers after the last name may be decimals split by a comma, or follow a name left out.
    readings = [_Reading(names, agree, agree or "number" not in kinds[len(names) :])]
    readings.append(without(list(range(extra)), set(kinds[:extra]) == {"gap"}))
    dates = [n for n in range(len(kinds)) if kinds[n : n + 2] == ["date", "clock"]]
    units = [n for n, cell in enumerate(body[0].cells) if unit_of(cell)]
    for nameless in (dates, units, dates + units):
        if len(nameless) == extra and nameless[-1] < len(kinds):
            readings.append(without(nameless, dialect.aligned or nameless is units))
    return readings


def _anchors(names: tuple[Name, ...], kinds: list[Kind]) -> float:
    """Score how well the names of times stand over the stamps."""
    score = 0.0
    for n, name in enumerate(names[: len(kinds)] if set(kinds) & set(STAMPS) else ()):
        column = heading(n, name.text)
        if column.is_just_time and kinds[n : n + 2] == ["date", "clock"]:
            score -= 1
        elif kinds[n] in STAMPS:
            score += column.may_be_time
        elif column.is_just_time:
            score -= 0.5
    return score


def _moved_by_tabs(header: TextRow, body: list[TextRow]) -> bool:
    """Whether most rows have both a value without a name and a name without a value."""
    named = set(header.filled)
    rows = [set(row.filled) for row in body]
    return 2 * sum(bool(row - named - {0} and named - row) for row in rows) >= len(rows)
