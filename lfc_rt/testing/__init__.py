"""Property-based checks for a law or a gain file. They need the `testing` extra."""

import importlib.util

if importlib.util.find_spec("hypothesis") is None:
    raise ImportError('lfc_rt.testing needs the testing extra: pip install ".[testing]"')

from lfc_rt.testing.checks import CHECKS, check
from lfc_rt.testing.strategies import Setup, drive, inputs, periods, setups

__all__ = ["CHECKS", "Setup", "check", "drive", "inputs", "periods", "setups"]
