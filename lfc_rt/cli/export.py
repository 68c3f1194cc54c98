from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from lfc_rt.cli.options import Json, argument, flag, option
from lfc_rt.cli.output import show, show_json
from lfc_rt.errors import InputError

if TYPE_CHECKING:
    from lfc_rt.export.spelling import Precision


def export(
    gains: Annotated[str, argument("FILE", "A gain file or, with --firmware, a gain set.")],
    output: Annotated[Path, option("--output", "DIR", "The folder for the sources.", "-o")],
    format: Annotated[str, option("--format", "c", "The language; C99 is the only one.")] = "c",
    precision: Annotated[
        str, option("--precision", "TYPE", "double, or float for a 32-bit FPU; double if absent.")
    ] = "double",
    name: Annotated[
        str, option("--name", "NAME", "Names the files and the functions; controller if absent.")
    ] = "controller",
    firmware: Annotated[
        str | None,
        option("--firmware", "STUDY|RIG", "Add firmware that controls this over serial frames."),
    ] = None,
    force: Annotated[
        bool, flag("--force", "With --firmware, take gains that are unstable on the model.")
    ] = False,
    overwrite: Annotated[bool, flag("--overwrite", "Replace files that differ.")] = False,
    json: Json = False,
) -> None:
    """Write a tuned controller as C, for a microcontroller.

    Example: lfc-rt export gains.toml --format c --precision float -o controller
    """
    if format.lower() != "c":
        raise InputError(f"--format must be c, not {format!r}")
    from lfc_rt.export.c import export_c

    files = export_c(
        gains,
        output,
        precision=cast("Precision", precision),
        name=name,
        firmware=firmware,
        force=force,
        overwrite=overwrite,
    )
    if json:
        show_json({"files": list(map(str, files)), "name": name, "precision": precision})
        return
    show(f"Wrote {files[0]} and {files[1]}.")
    if firmware is not None:
        show(f"Run make in {output} to build the firmware, whose sources are in firmware/ there.")
