"""Load-frequency controllers that are tuned offline and run in real time.

docs/library.md describes these names. Each is imported when it is first used, so that a
command pays only for what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from lfc_rt.controllers import PI, PID, TID, Controller, DualPI, Fuzzy
    from lfc_rt.emulation import EmulatorProcess, serve_plant
    from lfc_rt.errors import InputError, LinkError, NoStableGains
    from lfc_rt.gains import Gains, load_controller, load_gains
    from lfc_rt.rigs import load_rig
    from lfc_rt.runtime.control import control
    from lfc_rt.runtime.run import run
    from lfc_rt.simulation.simulate import simulate
    from lfc_rt.studies.study import load_study
    from lfc_rt.tuning.methods import minimise
    from lfc_rt.tuning.tune import tune

_HOMES = {
    "controllers": ("PI", "PID", "TID", "Controller", "DualPI", "Fuzzy"),
    "emulation": ("EmulatorProcess", "serve_plant"),
    "errors": ("InputError", "LinkError", "NoStableGains"),
    "gains": ("Gains", "load_controller", "load_gains"),
    "rigs": ("load_rig",),
    "runtime.control": ("control",),
    "runtime.run": ("run",),
    "simulation.simulate": ("simulate",),
    "studies.study": ("load_study",),
    "tuning.methods": ("minimise",),
    "tuning.tune": ("tune",),
}

__all__ = [
    "PI",
    "PID",
    "TID",
    "Controller",
    "DualPI",
    "EmulatorProcess",
    "Fuzzy",
    "Gains",
    "InputError",
    "LinkError",
    "NoStableGains",
    "control",
    "load_controller",
    "load_gains",
    "load_rig",
    "load_study",
    "minimise",
    "run",
    "serve_plant",
    "simulate",
    "tune",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"lfc_rt.{home}"), name)
        raise AttributeError(f"module 'lfc_rt' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
