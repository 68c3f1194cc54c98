"""The time of each row in seconds, whether the file counts or stamps it."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from firmware_bridge.arrays import Floats
from lfc_rt.errors import InputError
from lfc_rt.series.headings import Heading
from lfc_rt.series.numbers import numbers
from lfc_rt.series.options import ReadOptions, tell
from lfc_rt.series.stamps import stamps
from lfc_rt.series.table import Table
from lfc_rt.series.units import SECONDS
from lfc_rt.series.wording import quoted
from lfc_rt.series.zones import DAY, HOUR, WINTER_HOURS_AHEAD, european_offsets

# 2001 to 2103 as Unix time, and 1982 to 2064 as a spreadsheet's days from the end of 1899.
UNIX_TIMES = (1e9, 4.2e9)
_SERIAL_DAYS = (30_000, 60_000)
_SERIAL_1970 = 25_569


@dataclass(frozen=True)
class Timeline:
    seconds: Floats
    """From `epoch`, so that fractions keep their precision. NaN for a row without a time."""
    epoch: float | None = None
    """Seconds from 1970, in UTC if the zone is known. None without dates."""
    offsets: Floats | None = None
    """How far each row's clock is ahead of UTC, if the zone is known."""
    lengths: Floats | None = None
    """Of each row's interval; NaN for an instant."""
    stamped: bool = False

    def moment(self, row: int) -> datetime | None:
        if self.epoch is None:
            return None
        try:
            since = timedelta(seconds=self.epoch) + timedelta(seconds=self.seconds[row])
            moment = datetime(1970, 1, 1, tzinfo=UTC) + since
            if self.offsets is None:
                return moment.replace(tzinfo=None)
            return moment.astimezone(timezone(timedelta(seconds=self.offsets[row])))
        except (OverflowError, ValueError):
            raise InputError("the first time is outside the calendar") from None


def read_timeline(table: Table, columns: list[Heading], options: ReadOptions) -> Timeline:
    column = columns[-1]
    cells = table.cells[column]
    if len(columns) == 1 and table.layout.kinds[column.index] == "number":
        return _counted(table, column, options)
    if len(columns) == 2:
        pairs = zip(table.cells[columns[0]], cells, strict=True)
        cells = [f"{date.strip()} {clock.strip()}" for date, clock in pairs]
    read = stamps(cells, table.where, options)
    timed = np.isfinite(read.clock)
    if not timed.any():
        raise InputError(f"{column} holds no times, but {quoted(cells[0])}; give --time-column")
    dated = np.isfinite(read.date)
    if not dated.any():
        if re.fullmatch(r" *\d+:\d+ *", first := cells[int(np.argmax(timed))]):
            tell(options, f"times such as {quoted(first)} are read as hours and minutes")
        read.clock[timed] = _past_midnight(read.clock[timed], options)
        return Timeline(read.clock, lengths=read.length, stamped=True)
    epoch = float(read.date[dated][0])
    seconds = read.date - epoch + read.clock
    in_header = re.search("|".join(WINTER_HOURS_AHEAD), column.text.lower())
    if zone := read.zone or (in_header and in_header[0]):
        seasonal = european_offsets(epoch + seconds[dated], WINTER_HOURS_AHEAD[zone] * HOUR)
        read.offset[dated] = np.where(np.isnan(read.offset[dated]), seasonal, read.offset[dated])
    elif not np.isfinite(read.offset).any():
        return Timeline(seconds, epoch, None, read.length, stamped=True)
    elif (bare := np.flatnonzero(dated & np.isnan(read.offset))).size:
        raise InputError(
            f"{table.where(bare[0])}: {quoted(cells[bare[0]])} has no known zone, as others have"
        )
    return Timeline(seconds - read.offset, epoch, read.offset, read.length, stamped=True)


def _past_midnight(clock: Floats, options: ReadOptions) -> Floats:
    if (np.diff(clock) >= 0).all() or clock.max() > DAY:
        return clock
    unwrapped = np.unwrap(clock, period=DAY)
    if np.abs(unwrapped - clock).max() > HOUR:
        tell(options, "the times have no date, and are taken to run through midnight")
    return np.asarray(unwrapped - DAY * (unwrapped.min() // DAY))


def _counted(table: Table, column: Heading, options: ReadOptions) -> Timeline:
    counts, _ = numbers(table.cells[column], table.decimal_mark(column, options))
    rows = np.flatnonzero(np.isfinite(counts))
    if not rows.size:
        raise InputError(f"{column} holds no times; check --time-column and --decimal")
    first = float(counts[rows[0]])
    shown = f"{table.where(rows[0])}: {quoted(table.cells[column][rows[0]])}"
    unit = options.get("time_unit") or (column.unit if column.unit in SECONDS else "")
    unit = unit or _unstated_unit(column, counts[rows], shown, options)
    factor = SECONDS[unit]
    if np.abs(counts[rows]).max() > 1e15 / factor:
        raise InputError(f"{column} holds numbers too large to be times; give --time-column")
    if factor == DAY and _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]:
        # A spreadsheet keeps its times to the millisecond.
        seconds = np.round((counts - first // 1) * DAY, 3)
        return Timeline(seconds, (first // 1 - _SERIAL_1970) * DAY, stamped=True)
    if UNIX_TIMES[0] < first * factor < UNIX_TIMES[1]:
        epoch = first * factor // 1
        seconds = np.round((counts - round(epoch / factor)) * factor, 6)
        return Timeline(seconds, epoch, np.zeros(len(counts)), stamped=True)
    return Timeline(counts * factor)


def _unstated_unit(column: Heading, counts: Floats, shown: str, options: ReadOptions) -> str:
    first = counts[0]
    for unit in ("s", "ms", "us", "ns"):
        if UNIX_TIMES[0] < first * SECONDS[unit] < UNIX_TIMES[1]:
            tell(options, f"{shown} is read as Unix time in {unit}; --time-unit says otherwise")
            return unit
    if _SERIAL_DAYS[0] < first < _SERIAL_DAYS[1]:
        if column.name in ("date", "datetime"):
            tell(options, f"{shown} is read as a spreadsheet's date; --time-unit says otherwise")
            return "day"
        if np.abs(counts - np.round(counts, 3)).max() > 1e-9:
            raise InputError(
                f"{shown} could be seconds or a spreadsheet's date; give --time-unit s or day"
            )
    elif column.name in ("time", "t"):
        return "s"
    tell(options, f"{column} is read as seconds; --time-unit says otherwise")
    return "s"
