"""The grid as data, its compiled step, and the emulator that serves it."""
