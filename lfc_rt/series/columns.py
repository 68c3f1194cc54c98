"""Which columns hold the time and the values, and which area each of those feeds."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.schema import unknown
from lfc_rt.errors import InputError
from lfc_rt.series.headings import Heading, key_of, words_of
from lfc_rt.series.layout import Layout
from lfc_rt.series.numbers import evident_mark, numbers
from lfc_rt.series.options import ReadOptions, tell
from lfc_rt.series.wording import quoted, some

_PACKED_DATE = r"(19|20)\d\d[01]\d[0-3]\d"
_PACKED_CLOCK = r"[0-2]\d[0-5]\d[0-5]\d([.,]\d+)?"


class Quantity(NamedTuple):
    name: str
    header: re.Pattern[str]
    """Found in the words and unit of a header that announces this quantity."""


class Feed(NamedTuple):
    column: Heading
    area: int | None
    """None if nothing says which area the column is for."""
    quantity: Quantity


def find_column(layout: Layout, wanted: str | int, flag: str) -> Heading:
    """Find a column by its name, its number from 1, or a part of its name that no other has."""
    headings, text = layout.headings, str(wanted).strip()
    key = key_of(text)
    found = [] if isinstance(wanted, int) else [h for h in headings if text and h.text == text]
    if not found and re.fullmatch(r"\d{1,9}", text):
        if not 1 <= int(text) <= len(headings):
            raise InputError(f"{flag} {text}: the columns are numbered 1 to {len(headings)}")
        return headings[int(text) - 1]
    if key:
        found = (
            found
            or [each for each in headings if key in (each.name, key_of(each.text))]
            or [each for each in headings if key in key_of(each.text)]
        )
    if len(found) == 1:
        return found[0]
    problem = "fits several columns" if found else "fits none of the columns"
    raise InputError(
        f"{flag} {quoted(text)} {problem}; give a name or a number: {_listed(found or headings)}"
    )


def value_column(layout: Layout, times: list[Heading], wanted: str | int, flag: str) -> Heading:
    column = find_column(layout, wanted, flag)
    if column in times:
        raise InputError(f"{column} is the time; give another {flag}, or --time-column")
    return column


def time_columns(layout: Layout, options: ReadOptions) -> list[Heading]:
    """Return the column of times, or a column of dates and one of clock times."""

    def holding(*kinds: str) -> list[Heading]:
        return [each for each in layout.headings if layout.kinds[each.index] in kinds]

    if (wanted := options.get("time_column")) is not None:
        chosen = find_column(layout, wanted, "--time-column")
    else:
        counting = [each for each in holding("number") if each.says_time]
        found = holding("stamp", "clock") + [each for each in counting if each.is_just_time]
        found = found or counting or holding("date") or _rising(layout, holding("number"), options)
        for preferred in (
            [each for each in found if each.name == "time"],
            [each for each in found if {"start", "from", "begin", "von"} & set(each.words)],
            [each for each in found if each.is_just_time or "utc" in each.words],
        ):
            found = preferred or found
        if len(found) != 1:
            raise InputError(
                f"{'several columns' if found else 'no column'} could be the time; "
                f"give --time-column, one of: {_listed(found or layout.headings)}"
            )
        chosen = found[0]
    dates = holding("date") or [
        each for each in holding("number") if _all_like(layout, each, _PACKED_DATE)
    ]
    clocks = holding("clock")
    # Beside a date, 123300 is a time of day.
    if not (chosen.unit or options.get("time_unit")) and _all_like(layout, chosen, _PACKED_CLOCK):
        clocks.append(chosen)
    if dates and chosen in clocks:
        return [min(dates, key=lambda each: abs(each.index + 0.5 - chosen.index)), chosen]
    return [chosen, clocks[0]] if chosen in dates and clocks else [chosen]


def _all_like(layout: Layout, column: Heading, pattern: str) -> bool:
    return all(re.fullmatch(pattern, cell.strip()) for cell in layout.sample[column.index])


def _rising(layout: Layout, columns: list[Heading], options: ReadOptions) -> list[Heading]:
    """Of the columns without a name, those that run one way, as time does."""
    found = []
    for column in (each for each in columns if not each.text):
        sample = layout.sample[column.index]
        values, _ = numbers(sample, evident_mark(sample) or ".")
        steps = np.diff(values[np.isfinite(values)])
        if column.index == 0 and (steps >= 0).all() and steps.any():
            found = [column]
            break
        if (steps > 0).all() or (steps < 0).all():
            found.append(column)
    if len(found) == 1:
        tell(options, f"{found[0]} is taken as the time; --time-column chooses another")
    return found


def feeds(
    layout: Layout,
    times: list[Heading],
    areas: Sequence[str],
    quantity: Quantity,
    options: ReadOptions,
) -> list[Feed]:
    targets = [_find_area(areas, wanted) for wanted in options.get("area") or []]
    columns = [
        value_column(layout, times, each, "--column") for each in options.get("column") or []
    ]
    if not columns:
        columns = _unasked(layout, times, areas, targets, quantity, options)
    if len(targets) == 1:
        targets *= len(columns)
    if targets and len(targets) != len(columns):
        raise InputError("give one --area, or one for each --column")
    if targets:
        return [Feed(*pair, quantity) for pair in zip(columns, targets, strict=True)]
    named = [Feed(each, _area_named(each, areas), quantity) for each in columns]
    if len(columns) == 1 or all(feed.area is not None for feed in named):
        return named
    if len(columns) != len(areas) or any(feed.area is not None for feed in named):
        raise InputError(f"give an --area for each of: {_listed(columns)}")
    pairs = (f"{column} is for {area}" for column, area in zip(columns, areas, strict=True))
    tell(options, f"{some(pairs)}; --area says otherwise")
    return [Feed(column, area, quantity) for area, column in enumerate(columns)]


def _unasked(
    layout: Layout,
    times: list[Heading],
    areas: Sequence[str],
    targets: list[int],
    quantity: Quantity,
    options: ReadOptions,
) -> list[Heading]:
    """Choose the columns of values where the caller has not."""
    others = [each for each in layout.headings if each not in times]
    numeric = [each for each in others if layout.kinds[each.index] == "number"]
    saying = [each for each in others if quantity.header.search(" ".join([*each.words, each.unit]))]
    keys = [key_of(area) for area in areas]
    named = [each for each in others if each.name and each.name in keys]
    named += [each for each in saying if each not in named and _area_named(each, areas) is not None]
    owners = [_area_named(each, areas) for each in named]
    if len(set(owners)) < len(owners):
        raise InputError(f"several columns name one area; give --column: {_listed(named)}")
    if targets and set(targets) <= set(owners):
        return [named[owners.index(target)] for target in targets]
    if named and (not targets or len(named) == 1):
        chosen = named
    elif len(likely := [each for each in saying if each in numeric] or saying or numeric) == 1:
        chosen = likely
    elif len(numeric) == len(targets or areas) and not any(each.text for each in numeric):
        chosen = numeric
    elif not likely:
        raise InputError(f"no column beside the time holds numbers: {_listed(layout.headings)}")
    else:
        raise InputError(
            f"which column is the {quantity.name}? Name columns after the areas "
            f"({some(areas)}), or give --column, one of: {_listed(likely)}"
        )
    if unused := [each for each in numeric if each not in chosen]:
        tell(options, f"read {some(map(str, chosen))}; not used: {_listed(unused)}")
    return chosen


def _area_named(column: Heading, areas: Sequence[str]) -> int | None:
    """The area that a header names, alone or among other words."""
    keys = [key_of(area) for area in areas]
    if column.name and column.name in keys:
        return keys.index(column.name)
    words = f" {' '.join(column.words)} "
    found = [n for n, area in enumerate(areas) if f" {' '.join(words_of(area)) or '?'} " in words]
    return found[0] if len(found) == 1 else None


def _find_area(areas: Sequence[str], wanted: str | int) -> int:
    numbered = [str(number) for number in range(1, len(areas) + 1)]
    text = str(wanted)
    for name, names in ((text, list(areas)), (text.lower(), [a.lower() for a in areas])):
        if name in names:
            return names.index(name)
    if text in numbered:
        return numbered.index(text)
    raise InputError(unknown("--area", wanted, areas))


def _listed(columns: list[Heading]) -> str:
    names = (f"{each.index + 1} {quoted(each.text) if each.text else ''}" for each in columns)
    return some((name.strip() for name in names), 30)
