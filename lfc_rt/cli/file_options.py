"""The options that say how to read a data file.

A command takes one of these classes as an argument, under `with_groups`, and passes `given()` on.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from inspect import get_annotations
from typing import Annotated, Any, TypeVar, get_args, get_type_hints

from lfc_rt.cli.options import flag, option, pairs
from lfc_rt.errors import InputError

Group = TypeVar("Group", bound=type)
Text = str | None
Texts = list[str] | None
Column = Annotated[
    Texts,
    option(
        "--column",
        "NAME",
        "The file's column of values: its name, part of it, or number. May be repeated.",
    ),
]
Area = Annotated[
    Texts, option("--area", "NAME", "The area that each --column is for, or one for them all.")
]


def _under(heading: str) -> Callable[[Group], Group]:
    """List a class's options, and then those that it inherits, under a heading in --help."""

    def place(group: Group) -> Group:
        hints = get_annotations(group) | get_type_hints(group, include_extras=True)
        for name, hint in hints.items():
            kind, described = get_args(hint)
            described = copy.copy(described)
            described.rich_help_panel = heading
            hints[name] = Annotated[kind, described]
        group.__annotations__ = hints
        return group

    return place


class _AnyTable:
    sheet: Annotated[
        Text, option("--sheet", "NAME", "The workbook's sheet to read: its name or number.")
    ] = None
    where: Annotated[
        Texts,
        option("--where", "COLUMN=VALUE", "Read only the file's rows with this. May be repeated."),
    ] = None
    start: Annotated[
        Text,
        option("--start", "TIME", "Read the file from this stamp, time of day or count of s."),
    ] = None
    end: Annotated[Text, option("--end", "TIME", "Read the file up to this time.")] = None
    time_column: Annotated[
        Text, option("--time-column", "NAME", "The file's column that holds the time.")
    ] = None
    time_unit: Annotated[
        Text,
        option("--time-unit", "UNIT", "The file counts time in ns, us, ms, s, min, h or day."),
    ] = None
    sample_period: Annotated[
        float | None,
        option("--sample-period", "S", "The file has no times, and its rows are S seconds apart."),
    ] = None
    timezone: Annotated[
        Text,
        option("--timezone", "ZONE", "The zone of the file's local times, such as Europe/Paris."),
    ] = None
    date_order: Annotated[
        Text,
        option("--date-order", "ORDER", "The file's dates like 01/02/25 are dmy, mdy or ymd."),
    ] = None
    repeated_times: Annotated[
        Text,
        option(
            "--repeated-times",
            "RULE",
            "Of the file's rows with one time, take the first, last or mean, or spread them.",
        ),
    ] = None
    sort_times: Annotated[bool, flag("--sort-times", "Sort the file's rows by time.")] = False
    decimal: Annotated[
        Text, option("--decimal", "MARK", "The file's decimal mark: point or comma.")
    ] = None
    missing: Annotated[
        Texts,
        option("--missing", "TEXT", "The file marks a gap so, such as -9999. May be repeated."),
    ] = None
    skip_lines: Annotated[
        int | None, option("--skip-lines", "N", "Ignore the file's first N lines.")
    ] = None
    encoding: Annotated[
        Text, option("--encoding", "NAME", "The file's code page, such as cp1251.")
    ] = None

    def given(self) -> Any:
        """Return the options that were given, as keywords for the reader."""
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False and value != []
        }
        if self.where:
            given["where"] = pairs(self.where, "--where")
            if len(given["where"]) < len(self.where):
                raise InputError("--where takes one value for each column")
        return given


@dataclass(kw_only=True)
@_under("Reading a data file")
class TableFileOptions(_AnyTable):
    """For a command that chooses the columns by options of its own."""


@dataclass(kw_only=True)
@_under("Reading --load-file")
class FileOptions(_AnyTable):
    """For a recorded load."""

    column: Column = None
    area: Area = None
    base: Annotated[
        float | None, option("--base", "MW", "Divide the file's values by this power to get pu.")
    ] = None
    scale: Annotated[
        float | None,
        option("--scale", "X", "Multiply the file's values by X to get pu, or MW with --base."),
    ] = None
    nominal: Annotated[
        Text,
        option("--nominal", "X|first", "Subtract X, or the first value, from the file's values."),
    ] = None
    generation: Annotated[
        bool, flag("--generation", "The file's values are generation: a negative load.")
    ] = False
    interpolation: Annotated[
        Text,
        option("--interpolation", "HOW", "Between the file's rows: linear (if absent) or hold."),
    ] = None


@dataclass(kw_only=True)
@_under("Reading a FILE of frequencies")
class FrequencyFileOptions(_AnyTable):
    """For a recorded frequency."""

    column: Column = None
    area: Area = None
    base: Annotated[
        float | None, option("--base", "HZ", "The file's values are in pu of this frequency.")
    ] = None
    scale: Annotated[
        float | None, option("--scale", "X", "Multiply the file's values by X to get Hz.")
    ] = None
    nominal: Annotated[
        Text,
        option("--nominal", "HZ|first", "The file's frequency that means no deviation."),
    ] = None
    interpolation: Annotated[
        Text,
        option("--interpolation", "HOW", "Between the file's rows: hold (if absent) or linear."),
    ] = None
