"""`replay`, for a run folder or a file of recorded frequency."""

from pathlib import Path
from typing import Unpack

from lfc_rt import run_folder
from lfc_rt.errors import InputError
from lfc_rt.files import StrPath
from lfc_rt.gains import Gains, load_gains
from lfc_rt.replaying.folder import replay_folder
from lfc_rt.replaying.frequency import DEFAULT_BIAS, replay_frequency
from lfc_rt.replaying.player import Replay
from lfc_rt.series.reading import ReadOptions


def replay(
    source: StrPath,
    gains: Gains | StrPath | None = None,
    *,
    dt: float | None = None,
    bias: float | None = None,
    trip_after: float | None = None,
    out: StrPath | None = None,
    **options: Unpack[ReadOptions],
) -> Replay:
    """Recompute a run's commands, or work out the commands for a recorded frequency."""
    run_folder.check_unused(out)
    if not Path(source).exists():
        raise InputError(f"{source}: No such file or directory")
    if Path(source).is_dir():
        for name, value in {"bias": bias, "trip_after": trip_after, **options}.items():
            if value is not None and name != "tell":
                raise InputError(f"{name} is for a file of frequencies, not for a run folder")
        return replay_folder(Path(source), gains, dt, out)
    if gains is None:
        raise InputError("a recorded frequency needs gains to go through; give --gains FILE")
    loaded = gains if isinstance(gains, Gains) else load_gains(gains)
    bias = DEFAULT_BIAS if bias is None else bias
    return replay_frequency(source, loaded, dt, bias, trip_after, out, options)
