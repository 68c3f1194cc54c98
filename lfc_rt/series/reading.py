"""Read a recorded load or frequency. docs/data-files.md lists the forms and the options."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Unpack

import numpy as np

from firmware_bridge.arrays import Floats, Indices
from lfc_rt.errors import InputError
from lfc_rt.files import StrPath, blaming
from lfc_rt.series.columns import Feed, Quantity, feeds, value_column
from lfc_rt.series.frequency import FREQUENCY, Series, as_frequency, deviation
from lfc_rt.series.headings import Heading
from lfc_rt.series.layout import Layout, find_layout
from lfc_rt.series.load import LOAD, as_load, per_unit
from lfc_rt.series.options import ReadOptions, TableOptions, checked
from lfc_rt.series.recording import Recording, read_recording
from lfc_rt.series.text import read_text
from sim_plant.loads import LoadProfile

__all__ = [
    "Columns",
    "ReadOptions",
    "Series",
    "TableOptions",
    "column_names",
    "read_columns",
    "read_frequency",
    "read_load",
]


def read_load(path: StrPath, areas: Sequence[str], **options: Unpack[ReadOptions]) -> LoadProfile:
    """Read a load for each area, in pu, from time 0 to the profile's last `start`.

    read_load("pv.csv", ["north", "south"], area=["south"], base=2000, generation=True)
    """
    options = checked(options, path)
    with blaming(path):
        return as_load(_for_areas(path, areas, LOAD, options), areas, options)


def read_frequency(path: StrPath, areas: Sequence[str], **options: Unpack[ReadOptions]) -> Series:
    """Read each area's frequency deviation, in Hz. A single column feeds every area.

    read_frequency("meter.csv", ["north", "south"], start="12:30", end="12:35")
    """
    options = checked(options, path)
    if options.get("generation"):
        raise InputError("--generation applies to a load, not to a frequency")
    with blaming(path):
        return as_frequency(_for_areas(path, areas, FREQUENCY, options), areas, options)


def _for_areas(
    path: StrPath, areas: Sequence[str], quantity: Quantity, options: ReadOptions
) -> Recording:
    def choose(layout: Layout, times: list[Heading]) -> list[Feed]:
        return feeds(layout, times, areas, quantity, options)

    return read_recording(path, choose, len(areas), options)


@dataclass(frozen=True)
class Columns:
    """Several columns of one table. NaN marks a gap."""

    time: Floats
    """Seconds from 0, strictly rising, and spaced as in the file."""
    frequencies: Floats
    """Δf in Hz, a column for each that was asked for."""
    powers: Floats
    """In pu, a column for each that was asked for."""
    lines: Indices
    """Each row's line in the file."""
    origin: datetime | None
    """The time stamp of time 0, if the file has dates."""


def read_columns(
    path: StrPath,
    frequencies: Sequence[str | int],
    powers: Sequence[str | int],
    *,
    nominal: float | str | None = None,
    base: float | None = None,
    **options: Unpack[TableOptions],
) -> Columns:
    """Read some frequencies and some powers of one table, on one time axis.

    Each is a column's name, a part that no other name has, or a number from 1. `nominal` is that
    of the frequencies, in Hz, and `base` that of the powers, in MW.
    """
    for_frequency = checked({**options, "nominal": nominal}, path)
    for_power = checked({**options, "base": base}, path)

    def choose(layout: Layout, times: list[Heading]) -> list[Feed]:
        return [
            Feed(value_column(layout, times, name, "column"), None, quantity)
            for names, quantity in ((frequencies, FREQUENCY), (powers, LOAD))
            for name in names
        ]

    with blaming(path):
        read = read_recording(path, choose, 0, for_power)
        kept = read.time <= read.end
        values, lines = read.values[kept], read.lines[kept]
        for (column, _, quantity), raw in zip(read.feeds, values.T, strict=True):
            if quantity is FREQUENCY:
                raw[:] = deviation(column, raw, lines, for_frequency)
            else:
                raw[:] = per_unit(column, raw, lines, for_power)
    hertz, power = np.hsplit(values, [len(frequencies)])
    return Columns(read.time[kept], hertz, power, lines, read.origin)


def column_names(path: StrPath, **options: Unpack[TableOptions]) -> list[str]:
    """Return the header of each column of a table, as written; "" for one that has none."""
    quiet = checked({**options, "tell": lambda _: None}, path)
    with blaming(path):
        return [column.text for column in find_layout(read_text(path, quiet), quiet).headings]
