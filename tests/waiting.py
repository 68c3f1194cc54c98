"""How long a test waits for something that must happen."""

import time

PATIENCE_S = 180.0
"""Only a failing test waits this long. In a fresh checkout, whichever process comes first compiles
for 20 s on an idle machine, so no wait for something that must happen may be shorter."""


def patiently():
    return time.monotonic() + PATIENCE_S


def briefly():
    """A deadline for a reply that is not coming."""
    return time.monotonic() + 0.05


def until(condition):
    deadline = patiently()
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
    return result
