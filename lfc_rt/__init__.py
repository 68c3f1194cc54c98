"""Load-frequency controllers that are tuned offline and run in real time."""

__version__ = "0.1.0"
