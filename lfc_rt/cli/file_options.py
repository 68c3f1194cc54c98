"""The options that say how to read a recorded load or frequency."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

if TYPE_CHECKING:
    from lfc_rt.series.reading import ReadOptions


def _option(name: str, metavar: str | None, help: str) -> Any:
    return typer.Option(
        name, metavar=metavar, help=help, show_default=False, rich_help_panel="Data file"
    )


@dataclass(kw_only=True)
class FileOptions:
    column: Annotated[
        list[str] | None,
        _option("--column", "NAME", "A column's name, part of it, or number. May be repeated."),
    ] = None
    area: Annotated[
        list[str] | None, _option("--area", "NAME", "The area of each --column, or of them all.")
    ] = None
    scale: Annotated[float | None, _option("--scale", "X", "Multiply the values by this.")] = None
    base: Annotated[
        float | None, _option("--base", "X", "What 1 pu is: MW for a load, Hz for a frequency.")
    ] = None
    nominal: Annotated[
        str | None, _option("--nominal", "X|first", "The value that means no deviation.")
    ] = None
    generation: Annotated[
        bool, _option("--generation", None, "The values are generation: a negative load.")
    ] = False
    start: Annotated[
        str | None, _option("--start", "TIME", "Read from these seconds, stamp or time of day.")
    ] = None
    end: Annotated[str | None, _option("--end", "TIME", "Read up to this time.")] = None
    interpolation: Annotated[
        str | None,
        _option("--interpolation", "HOW", "linear (as for a load) or hold (as for a frequency)."),
    ] = None
    time_column: Annotated[
        str | None, _option("--time-column", "NAME", "The column that holds the time.")
    ] = None
    time_unit: Annotated[
        str | None, _option("--time-unit", "UNIT", "ns, us, ms, s, min, h or day.")
    ] = None
    date_order: Annotated[
        str | None, _option("--date-order", "ORDER", "dmy, mdy or ymd, for dates like 01/02/25.")
    ] = None
    decimal: Annotated[str | None, _option("--decimal", "MARK", "point or comma.")] = None
    repeated_times: Annotated[
        str | None, _option("--repeated-times", "RULE", "first, last, mean or spread.")
    ] = None
    sort_times: Annotated[bool, _option("--sort-times", None, "Put the rows in order of time.")] = (
        False
    )
    missing: Annotated[
        list[str] | None,
        _option("--missing", "TEXT", "Another mark of a gap, such as -9999. May be repeated."),
    ] = None
    skip_lines: Annotated[
        int | None, _option("--skip-lines", "N", "Ignore this many lines at the top.")
    ] = None
    encoding: Annotated[
        str | None, _option("--encoding", "NAME", "The file's code page, such as cp1251.")
    ] = None

    def given(self) -> "ReadOptions":
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False and value != []
        }
        return cast("ReadOptions", given)
