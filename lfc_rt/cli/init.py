from pathlib import Path
from typing import Annotated

from lfc_rt.cli.options import Json, StudyName, argument
from lfc_rt.cli.output import show, show_json


def init(
    study: StudyName,
    folder: Annotated[Path, argument("[DIR]", "Where to write; here if absent.")] = Path(),
    json: Json = False,
) -> None:
    """Write editable copies of a study, its gains and a rig file.

    Example: lfc-rt init nonreheat my-rig
    """
    import lfc_rt

    written = [str(path) for path in lfc_rt.init(study, folder)]
    if json:
        show_json({"files": written})
    else:
        show(f"Wrote {', '.join(written)}.")
