"""Starting another process of this installation."""

import sys


def python_module(name: str) -> list[str]:
    """Return the command that runs a module, without the user's folder on its import path."""
    return [sys.executable, "-P", "-m", name]
