"""The times that --start and --end mean, on a file's own timeline."""

import math

import numpy as np

from lfc_rt.errors import InputError
from lfc_rt.series.numbers import number
from lfc_rt.series.options import ReadOptions
from lfc_rt.series.stamps import stamps
from lfc_rt.series.timeline import UNIX_TIMES, Timeline
from lfc_rt.series.zones import DAY


def window(timeline: Timeline, options: ReadOptions) -> tuple[float, float]:
    start, end = -math.inf, math.inf
    if (given := options.get("start")) is not None:
        start = _bound(timeline, "--start", str(given), start, options)
    if (given := options.get("end")) is not None:
        end = _bound(timeline, "--end", str(given), start, options)
    if end <= start:
        raise InputError("--end must come after --start")
    return start, end


def _bound(timeline: Timeline, flag: str, text: str, after: float, options: ReadOptions) -> float:
    first, last = float(np.nanmin(timeline.seconds)), float(np.nanmax(timeline.seconds))
    if (seconds := number(text, ".")) is not None:
        if timeline.epoch is not None and seconds > UNIX_TIMES[0]:
            return seconds - timeline.epoch
        return first + seconds if timeline.stamped else seconds
    read = stamps([text], lambda _: flag, {"date_order": options.get("date_order")})
    date, clock, offset = float(read.date[0]), float(read.clock[0]), float(read.offset[0])
    if math.isnan(clock):
        raise InputError(f"{flag} takes seconds, a time stamp or a time of day, not {text!r}")
    if not timeline.stamped:
        raise InputError(f"{flag} {text}: the file has no time stamps; give seconds")
    if not math.isnan(offset) and not timeline.zoned:
        raise InputError(f"{flag} {text}: the file names no zone; give the time as it does")
    if not math.isnan(date):
        if timeline.epoch is None:
            raise InputError(f"{flag} {text}: the file has no dates; give a time of day")
        return _from_local(timeline, date - timeline.epoch + clock, offset)
    # The end is the first such time after the start; a start has to be the only one.
    earliest = max(first, after)
    days = [earliest // DAY + n for n in range(-1, 4)]
    times = [_from_local(timeline, day * DAY + clock, offset) for day in days]
    inside = [time for time in times if earliest <= time <= last]
    if flag == "--end":
        inside = [time for time in inside if time > earliest]
    if len(inside) > 1 and after == -math.inf and timeline.epoch is not None:
        raise InputError(f"{flag} {text} comes on several days of the file; give the date too")
    return inside[0] if inside else min(times, key=lambda t: max(earliest - t, t - last))


def _from_local(timeline: Timeline, local: float, offset: float) -> float:
    """A time without a zone of its own is on the clock of the row nearest to it."""
    if timeline.offsets is None:
        return local
    if math.isnan(offset):
        nearest = np.nanargmin(np.abs(timeline.seconds + timeline.offsets - local))
        offset = float(timeline.offsets[nearest])
    return local - offset
