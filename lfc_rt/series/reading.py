"""Read a recorded load or frequency. docs/data-files.md lists the forms and the options."""

from collections.abc import Sequence
from typing import Unpack

from lfc_rt.errors import InputError
from lfc_rt.files import StrPath, blaming
from lfc_rt.series.frequency import FREQUENCY, Series, as_frequency
from lfc_rt.series.load import LOAD, as_load
from lfc_rt.series.options import ReadOptions, checked
from lfc_rt.series.recording import read_recording
from sim_plant.loads import LoadProfile

__all__ = ["ReadOptions", "Series", "read_frequency", "read_load"]


def read_load(path: StrPath, areas: Sequence[str], **options: Unpack[ReadOptions]) -> LoadProfile:
    """Read a load for each area, in pu, from time 0 to the profile's last `start`.

    read_load("pv.csv", ["north", "south"], area=["south"], base=2000, generation=True)
    """
    options = checked(options, path)
    with blaming(path):
        return as_load(read_recording(path, areas, LOAD, options), areas, options)


def read_frequency(path: StrPath, areas: Sequence[str], **options: Unpack[ReadOptions]) -> Series:
    """Read each area's frequency deviation, in Hz. A single column feeds every area.

    read_frequency("meter.csv", ["north", "south"], start="12:30", end="12:35")
    """
    options = checked(options, path)
    if options.get("generation"):
        raise InputError("--generation applies to a load, not to a frequency")
    with blaming(path):
        return as_frequency(read_recording(path, areas, FREQUENCY, options), areas, options)
