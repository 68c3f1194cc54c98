"""Loading users' own laws, so that gain files and commands can name them."""

import importlib.util
import os
import sys
from pathlib import Path

from lfc_rt.errors import InputError

LAWS_VARIABLE = "LFC_RT_LAWS"


def load_laws() -> None:
    """Import each file that the variable lists. Defining a `Controller` registers it."""
    for name in filter(None, os.environ.get(LAWS_VARIABLE, "").split(os.pathsep)):
        path = Path(name).resolve()
        module_name = f"lfc_rt_law_{path.stem}"
        if module_name in sys.modules:
            continue
        spec = importlib.util.spec_from_file_location(module_name, path)
        if not path.is_file() or spec is None or spec.loader is None:
            raise InputError(f"{LAWS_VARIABLE}: {name} is not a Python file")
        sys.modules[module_name] = module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
