"""The options that say how to read a recorded load or frequency."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, cast

from lfc_rt.cli.options import flag, option

if TYPE_CHECKING:
    from lfc_rt.series.reading import ReadOptions


@dataclass(kw_only=True)
class FileOptions:
    column: Annotated[
        list[str] | None,
        option("--column", "NAME", "A column's name, part of it, or number. May be repeated."),
    ] = None
    area: Annotated[
        list[str] | None, option("--area", "NAME", "The area of each --column, or of them all.")
    ] = None
    scale: Annotated[float | None, option("--scale", "X", "Multiply the values by this.")] = None
    base: Annotated[
        float | None, option("--base", "X", "What 1 pu is: MW for a load, Hz for a frequency.")
    ] = None
    nominal: Annotated[
        str | None, option("--nominal", "X|first", "The value that means no deviation.")
    ] = None
    generation: Annotated[
        bool, flag("--generation", "The values are generation: a negative load.")
    ] = False
    start: Annotated[
        str | None, option("--start", "TIME", "Read from these seconds, stamp or time of day.")
    ] = None
    end: Annotated[str | None, option("--end", "TIME", "Read up to this time.")] = None
    interpolation: Annotated[
        str | None,
        option("--interpolation", "HOW", "linear (as for a load) or hold (as for a frequency)."),
    ] = None
    time_column: Annotated[
        str | None, option("--time-column", "NAME", "The column that holds the time.")
    ] = None
    time_unit: Annotated[
        str | None, option("--time-unit", "UNIT", "ns, us, ms, s, min, h or day.")
    ] = None
    date_order: Annotated[
        str | None, option("--date-order", "ORDER", "dmy, mdy or ymd, for dates like 01/02/25.")
    ] = None
    decimal: Annotated[str | None, option("--decimal", "MARK", "point or comma.")] = None
    repeated_times: Annotated[
        str | None, option("--repeated-times", "RULE", "first, last, mean or spread.")
    ] = None
    sort_times: Annotated[bool, flag("--sort-times", "Put the rows in order of time.")] = False
    missing: Annotated[
        list[str] | None,
        option("--missing", "TEXT", "Another mark of a gap, such as -9999. May be repeated."),
    ] = None
    skip_lines: Annotated[
        int | None, option("--skip-lines", "N", "Ignore this many lines at the top.")
    ] = None
    encoding: Annotated[
        str | None, option("--encoding", "NAME", "The file's code page, such as cp1251.")
    ] = None

    def given(self) -> "ReadOptions":
        given = {
            name: value
            for name, value in vars(self).items()
            if value is not None and value is not False and value != []
        }
        return cast("ReadOptions", given)
