from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

from lfc_rt.cli.options import Json, argument, flag, option
from lfc_rt.cli.output import show, show_json
from lfc_rt.errors import InputError

if TYPE_CHECKING:
    from lfc_rt.export.spelling import Precision

_FILES, _CODE, _FIRMWARE = "What to write", "The C code", "As firmware, with --format c"


def export(
    gains: Annotated[str, argument("FILE", "A gain file or, with --firmware, a gain set.")],
    output: Annotated[
        Path,
        option("--output", "PATH", "The folder for C, or the file for an FMU.", "-o", panel=_FILES),
    ],
    format: Annotated[
        str,
        option(
            "--format",
            "c|fmu",
            "C99 sources, or an FMI 2.0 co-simulation FMU; c if absent.",
            panel=_FILES,
        ),
    ] = "c",
    precision: Annotated[
        str,
        option(
            "--precision",
            "TYPE",
            "double, or float for a 32-bit FPU; double if absent.",
            panel=_CODE,
        ),
    ] = "double",
    name: Annotated[
        str,
        option(
            "--name", "NAME", "Names the C files and functions; controller if absent.", panel=_CODE
        ),
    ] = "controller",
    firmware: Annotated[
        str | None,
        option(
            "--firmware",
            "STUDY|RIG",
            "Add firmware that controls this over serial frames.",
            panel=_FIRMWARE,
        ),
    ] = None,
    force: Annotated[
        bool, flag("--force", "Take gains that are unstable on its model.", panel=_FIRMWARE)
    ] = False,
    overwrite: Annotated[
        bool, flag("--overwrite", "Replace files that differ.", panel=_FILES)
    ] = False,
    json: Json = False,
) -> None:
    """Write a tuned controller as C for a microcontroller, or as an FMU for a simulator.

    Example: lfc-rt export gains.toml --format c --precision float -o controller
    """
    import lfc_rt

    kind, real = format.lower(), cast("Precision", precision)
    if kind not in ("c", "fmu"):
        raise InputError(f"--format must be c or fmu, not {format!r}")
    if kind == "c":
        files = lfc_rt.export_c(
            gains,
            output,
            precision=real,
            name=name,
            firmware=firmware,
            force=force,
            overwrite=overwrite,
        )
    elif firmware is not None:
        raise InputError("--firmware goes with --format c: an FMU holds the controller alone")
    else:
        from lfc_rt.export.fmu import export_fmu

        files = [export_fmu(gains, output, precision=real, name=name, overwrite=overwrite)]
    if json:
        show_json({"files": list(map(str, files)), "name": name, "precision": precision})
        return
    show(f"Wrote {' and '.join(map(str, files[:2]))}.")
    if firmware is not None:
        show(f"Run make in {output} to build the firmware, whose sources are in firmware/ there.")
