"""Which rows of a table are samples, and in what order."""

import numpy as np

from firmware_bridge.arrays import Floats, Indices
from lfc_rt.errors import InputError
from lfc_rt.series.headings import Heading
from lfc_rt.series.layout import kind_of
from lfc_rt.series.numbers import is_gap, is_number
from lfc_rt.series.options import ReadOptions, tell
from lfc_rt.series.table import Table
from lfc_rt.series.wording import at_lines, counted, quoted


def timed_rows(table: Table, clock: Heading, seconds: Floats, options: ReadOptions) -> Indices:
    """Return the rows that have a time, oldest first, and account for all the others."""
    rows = np.flatnonzero(np.isfinite(seconds))
    if not rows.size:
        raise InputError(f"{clock} holds no times; give --time-column")
    skipped = dict(table.remarks)
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        time = table.cells[clock][row]
        values = [cells[row] for column, cells in table.cells.items() if column != clock]
        if row < rows[-1] and not is_gap(time) and any(map(is_number, values)):
            hint = "mend it" if row > rows[0] else "mend it, or give --skip-lines"
            if kind_of(time) == "number":
                hint = "check --decimal and --time-column"
            raise InputError(f"{table.where(row)}: {quoted(time)} is not a whole time; {hint}")
        if text := " ".join([time, *values]).strip():
            skipped[int(table.lines[row])] = text
    for row in table.overfull:
        if np.isfinite(seconds[row]):
            raise InputError(
                f"{table.where(row)} has more cells than the {len(table.layout.headings)} columns; "
                "between commas, a number with a decimal comma needs quotes"
            )
    if skipped:
        tell(
            options,
            f"skipped {counted(len(skipped), 'row')} without a time, at "
            f"{at_lines(np.array(list(skipped)))}: {quoted(skipped[min(skipped)])}",
        )
    if np.sign(np.diff(seconds[rows])).sum() < 0 and seconds[rows[-1]] < seconds[rows[0]]:
        tell(options, "the newest row comes first, so the rows are read from the bottom up")
        return rows[::-1]
    return rows


def in_order(
    table: Table, clock: Heading, seconds: Floats, rows: Indices, options: ReadOptions
) -> Indices:
    if options.get("sort_times"):
        return rows[np.argsort(seconds[rows], kind="stable")]
    if (back := np.flatnonzero(np.diff(seconds[rows]) < 0)).size:
        before, row = rows[back[0] : back[0] + 2]
        cells = table.cells[clock]
        raise InputError(
            f"{table.where(row)}: the time goes back from {quoted(cells[before])} to "
            f"{quoted(cells[row])}; if no clock was reset there, give --sort-times"
        )
    return rows


def without_repeats(
    table: Table, clock: Heading, time: Floats, values: Floats, rows: Indices, options: ReadOptions
) -> tuple[Floats, Floats, Indices]:
    """Leave one row for each time."""
    repeats = np.flatnonzero(np.diff(time) == 0) + 1
    if not repeats.size:
        return time, values, rows
    rule = options.get("repeated_times")
    same = np.isclose(values[repeats], values[repeats - 1], 0, 0, equal_nan=True).all(axis=1)
    if not rule and not same.all():
        row = rows[repeats[~same][0]]
        raise InputError(
            f"{table.where(row)}: the time {quoted(table.cells[clock][row])} is repeated with "
            "another value; give --repeated-times first, last, mean or spread"
        )
    tell(
        options,
        f"{counted(len(repeats), 'repeated time')} at {at_lines(table.lines[rows[repeats]])}: "
        + ("spread evenly" if rule == "spread" else f"took the {rule or 'first'}"),
    )
    times, firsts, counts = np.unique(time, return_index=True, return_counts=True)
    if rule == "spread" and len(times) > 1:
        # Rows share a tick of the clock, not a longer gap that happens to follow it.
        steps = np.diff(times)
        ticks = np.minimum(np.append(steps, np.inf), np.median(steps))
        place = np.arange(len(time)) - np.repeat(firsts, counts)
        return time + place * np.repeat(ticks / counts, counts), values, rows
    if rule == "mean":
        known = np.add.reduceat(np.isfinite(values), firsts, dtype=float)
        total = np.add.reduceat(np.nan_to_num(values), firsts)
        return times, total / np.where(known, known, np.nan), rows[firsts]
    kept = firsts + counts - 1 if rule == "last" else firsts
    return times, values[kept], rows[kept]
