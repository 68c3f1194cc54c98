"""What a run leaves: its figures, and why it failed if it did."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lfc_rt import run_folder
from lfc_rt.errors import InputError
from lfc_rt.metrics import COSTS, json_ready
from lfc_rt.runtime.loop.loop import Loop
from lfc_rt.runtime.shared.states import State
from lfc_rt.runtime.side_handle import SideHandle


@dataclass(frozen=True)
class Run:
    folder: Path
    figures: dict[str, Any]
    failure: str | None
    """Why the run did not end well, if it did not: a trip, or a link that failed."""
    left_as_found: bool = False
    """Whether a pilot ended it, with the commands where they were found."""

    def summary(self) -> dict[str, Any]:
        """Return what `lfc-rt run --json` prints."""
        summary: dict[str, Any] = json_ready(
            self.figures | {"failure": self.failure, "folder": str(self.folder)}
        )
        return summary


def failure_of(loop: Loop) -> str | None:
    problems = []
    if loop.supervisor.state is State.TRIPPED:
        problems.append("the run ended tripped, for want of good samples")
    elif loop.bad_samples and not loop.good_samples:
        problems.append("no good sample came")
    if not loop.left_safe:
        problems.append(f"the safe commands could not be written ({loop.connection.last_error})")
    return "; ".join(problems) or None


def conclude(
    folder: Path, figures: dict[str, Any], loop: Loop, side: SideHandle, failure: str | None
) -> Run:
    gathered = side.finish()
    if gathered is None:
        unknown = dict.fromkeys(("p50", "p99", "max"))
        gathered = dict.fromkeys((*COSTS, "stable", "lost_rows")) | {"signals": {}}
        gathered |= {"lateness_us": unknown, "round_trip_us": unknown}
        gathered["warning"] = "the recording process died, so the recording is cut short"
    tripped = loop.supervisor.state is State.TRIPPED
    figures = gathered | loop.shared.counts() | figures | {"tripped": tripped}
    if tripped:
        figures["stable"] = False
    result = Run(folder, figures, failure, loop.supervisor.state is State.MANUAL and not failure)
    try:
        run_folder.write_summary(folder, result.summary())
    except InputError as error:
        figures["warning"] = f"the summary could not be saved: {error}"
    return result
