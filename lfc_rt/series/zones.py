"""Offsets from UTC of the zones that files name, so that time runs on through a clock change."""

import numpy as np

from firmware_bridge.arrays import Floats

HOUR = 3600.0
DAY = 86400.0

HOURS_AHEAD = {
    name: hours
    for hours, names in {
        -8: "pst",
        -7: "pdt mst",
        -6: "mdt cst",
        -5: "cdt est",
        -4: "edt",
        0: "z utc gmt wet",
        1: "west bst cet mez",
        2: "cest mesz eet",
        3: "eest",
        10: "aest",
        11: "aedt",
        12: "nzst",
        13: "nzdt",
    }.items()
    for name in names.split()
}
# These name local time all year round, and leave the season to the reader.
WINTER_HOURS_AHEAD = {"wet/west": 0, "cet/cest": 1, "eet/eest": 2}


def european_offsets(local: Floats, winter: float) -> Floats:
    """Return each local time's offset, s; NaN in the hour that spring leaves out.

    Summer time runs from 01:00 UTC on the last Sunday of March to the same in October.
    """
    years = local.astype("int64").astype("datetime64[s]").astype("datetime64[Y]")
    spring, autumn = (
        _last_sunday((years + np.timedelta64(month, "M")).astype("datetime64[D]").astype(float))
        + HOUR
        + winter
        for month in (3, 10)
    )
    summer = (local >= spring) & (local < autumn + HOUR)
    # Autumn's hour comes twice, and only the order of the rows tells the two apart.
    twice = summer & (local >= autumn)
    direction = 1 if local[-1] >= local[0] else -1
    for change in np.unique(autumn[twice]):
        rows = np.flatnonzero(twice & (autumn == change))[::direction]
        if (again := np.flatnonzero(np.diff(local[rows]) <= 0)).size:
            summer[rows[again[np.argmin(np.diff(local[rows])[again])] + 1 :]] = False
    return np.where((local >= spring) & (local < spring + HOUR), np.nan, winter + HOUR * summer)


def _last_sunday(first_of_next_month: Floats) -> Floats:
    last = first_of_next_month - 1
    # Day 0, 1 January 1970, came four days after a Sunday.
    return (last - (last + 4) % 7) * DAY
