"""Writing a tuned controller as portable C99."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import get_args

from firmware_bridge.schema import unknown
from lfc_rt.errors import InputError
from lfc_rt.export.controller import Export, check_law
from lfc_rt.export.firmware import firmware_files
from lfc_rt.export.spelling import Precision, check_name
from lfc_rt.files import StrPath, blaming, check_writable, write_atomically
from lfc_rt.gains import Gains, load_gains
from lfc_rt.rigs import Rig, load_rig
from lfc_rt.runtime import preflight
from lfc_rt.studies.study import Study


def export_c(
    gains: Gains | StrPath,
    folder: StrPath,
    *,
    precision: Precision = "double",
    name: str = "controller",
    firmware: Rig | Study | StrPath | None = None,
    force: bool = False,
    overwrite: bool = False,
) -> list[Path]:
    """Write NAME.h and NAME.c, and return the paths of all the export's files.

    With `firmware`, a rig or a study, the gains are checked and fitted to it as `run` does, and
    an application that controls it is added. `force` takes gains that are unstable on its model.
    """
    if precision not in get_args(Precision):
        raise InputError(unknown("precision", precision, get_args(Precision)))
    check_name(name)
    rig = None if firmware is None else load_rig(firmware)
    if rig is not None:
        gains = preflight.find_gains(rig, gains)
    elif not isinstance(gains, Gains):
        gains = load_gains(gains)
    check_law(gains.law)
    controller = gains.controller()
    common = name, precision, gains.law, controller.dt
    if rig is None:
        channels = list(map(str, gains.channels))
        files = Export(*common, channels, controller.settings, gains.tuned).files()
    else:
        conditions = preflight.Conditions(rig, controller.dt, dt_was_asked_for=False, force=force)
        wired = preflight.check(conditions, gains)
        export = Export(*common, list(map(str, rig.drives())), wired.settings, gains.tuned)
        files = export.files() | firmware_files(export, rig, wired)
    return _write({Path(folder, path): text for path, text in files.items()}, overwrite)


def _write(files: Mapping[Path, str], overwrite: bool) -> list[Path]:
    """Check every file before writing any, so that a refusal leaves no mix of old and new."""
    changed = {}
    for path, text in files.items():
        check_writable(path)
        with blaming(path):
            if path.is_file() and path.read_bytes() == text.encode():
                continue
            if os.path.lexists(path) and not overwrite:
                raise InputError("it exists and differs; give --overwrite, or another folder")
        changed[path] = text
    for path, text in changed.items():
        write_atomically(path, text)
    return list(files)
