from pathlib import Path
from typing import Annotated

from lfc_rt.cli.options import Json, argument, numbers
from lfc_rt.cli.output import figure, show, show_json


def ctl(
    folder: Annotated[Path, argument("DIR", "The folder of a run that is going.")],
    verb: Annotated[str, argument("REQUEST", "status, auto, manual, reset, stop or gains.")],
    values: Annotated[
        list[str] | None, argument("[VALUES]", "For manual, commands in pu; for gains, a file.")
    ] = None,
    json: Json = False,
) -> None:
    """Ask a running loop for its status, or change what it does.

    Example: lfc-rt ctl runs/today manual 0.01,-0.01
    """
    from lfc_rt.runtime.control import control

    given = ",".join(values) if values else None
    status = control(folder, verb, numbers(given, verb) if given and verb == "manual" else given)
    if json:
        show_json(status)
        return
    alarms = status.pop("alarms", [])
    for key, value in status.items():
        if isinstance(value, dict):
            value = ", ".join(f"{name} {_figures(each)}" for name, each in value.items())
        if value != "":
            show(f"{key:18} {figure(value)}")
    for alarm in alarms:
        show("alarm at {time:g} s, {kind}: {message}".format_map(alarm))


def _figures(value: object) -> str:
    return " ".join(map(figure, value)) if isinstance(value, list) else figure(value)
