"""A link as the loop needs it: faults instead of exceptions, and reopened in the background."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence

from firmware_bridge.errors import LinkDown, LinkError, LinkTimeout
from firmware_bridge.link import OPEN_TIMEOUT, Link, Sample
from lfc_rt.runtime.shared.states import Fault

RETRY_EVERY = 0.1


class Connection:
    """Takes an open link. Its one thread exists only while the link is down, and mostly sleeps."""

    def __init__(self, link: Link, tell: Callable[[str], None]) -> None:
        self._link, self._tell = link, tell
        self._reopening: threading.Thread | None = None
        self._closed = threading.Event()
        self.errors = 0
        self.last_error = ""
        self._told: deque[str] = deque(maxlen=4)

    def read(self, deadline: float) -> Sample | Fault:
        if not self.is_up():
            self.errors += 1
            return Fault.LINK_DOWN
        try:
            return self._link.read(deadline)
        except LinkError as error:
            return self._failed(error)

    def write(self, commands: Sequence[float], heartbeat: int, deadline: float) -> Fault:
        if not self.is_up():
            return Fault.LINK_DOWN
        try:
            self._link.write(commands, heartbeat, deadline)
        except LinkError as error:
            return self._failed(error)
        return Fault.NONE

    def is_up(self, wait: float = 0.0) -> bool:
        if self._reopening is not None:
            self._reopening.join(wait)
            if self._reopening.is_alive():
                return False
            self._reopening, self.last_error = None, ""
            self._told.clear()
            self._tell("the link is open again")
        return True

    def close(self) -> None:
        self._closed.set()
        if self._reopening is None or not self._reopening.is_alive():
            self._link.close()

    def _failed(self, error: LinkError) -> Fault:
        self.errors += 1
        self.last_error = str(error)
        if self.last_error not in self._told:
            self._told.append(self.last_error)
            self._tell(self.last_error)
        if isinstance(error, LinkDown):
            self._reopening = threading.Thread(target=self._reopen, daemon=True)
            self._reopening.start()
            return Fault.LINK_DOWN
        return Fault.TIMEOUT if isinstance(error, LinkTimeout) else Fault.BAD_REPLY

    def _reopen(self) -> None:
        self._link.close()
        while not self._closed.wait(RETRY_EVERY):
            try:
                self._link.open(time.monotonic() + OPEN_TIMEOUT)
            except LinkError:
                self._link.close()
            else:
                break
        if self._closed.is_set():
            self._link.close()
