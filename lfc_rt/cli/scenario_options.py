"""The options that change a study's scenario."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from lfc_rt.cli.file_options import FileOptions
from lfc_rt.cli.options import numbers, option, pairs, value_of
from lfc_rt.cli.output import note
from lfc_rt.errors import InputError

if TYPE_CHECKING:
    from lfc_rt.studies.study import Changes, Study
    from sim_plant.loads import LoadProfile


@dataclass(kw_only=True)
class ScenarioOptions:
    case: Annotated[str | None, option("--case", "NAME", "One of the study's cases.")] = None
    load: Annotated[str | None, option("--load", "PU,PU", "A load step in each area.")] = None
    load_file: Annotated[
        Path | None, option("--load-file", "FILE", "A recorded load, instead of the study's step.")
    ] = None
    delay: Annotated[float | None, option("--delay", "S", "Dead time on the commands.")] = None
    dt: Annotated[float | None, option("--dt", "S", "The controller's period.")] = None
    duration: Annotated[float | None, option("--duration", "S", "The length of the run.")] = None
    set: Annotated[
        list[str] | None,
        option("--set", "KEY=VALUE", "Change the study, as in area.*.bias=0.5. May be repeated."),
    ] = None
    reading: FileOptions

    def changes(self, study: "Study | None") -> "Changes":
        return {
            "profile": self._profile(study),
            "case": self.case,
            "load": None if self.load is None else numbers(self.load, "--load"),
            "delay": self.delay,
            "dt": self.dt,
            "duration": self.duration,
            "set": {key: value_of(text) for key, text in pairs(self.set, "--set").items()} or None,
        }

    def study(self, source: str) -> "Study":
        from lfc_rt.studies.study import load_study

        study = load_study(source)
        return study.changed(**self.changes(study))

    def _profile(self, study: "Study | None") -> "LoadProfile | None":
        given = self.reading.given()
        if self.load_file is None:
            if given:
                raise InputError("the options that choose from a file need --load-file")
            return None
        if study is None:
            raise InputError("--load-file needs a study to put the load on")
        from lfc_rt.series.reading import read_load

        given["tell"] = note
        return read_load(self.load_file, [area.name for area in study.grid.areas], **given)
