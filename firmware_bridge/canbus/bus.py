"""A python-can bus that keeps deadlines and raises only link errors."""

import contextlib
import errno
import logging
from collections.abc import Iterable
from select import select
from time import monotonic, sleep
from typing import Any

import can
import serial
from can.interfaces.slcan import slcanBus

from firmware_bridge.errors import LinkDown
from firmware_bridge.schema import unknown
from firmware_bridge.stream import cause_of, remaining
from firmware_bridge.urls import Url

# Always the same, as each change sets the port up again; and not 0, with which pyserial spins for
# ever on a full buffer.
_SLCAN_TIMEOUT_S = 0.002
_FULL_BUFFER_PAUSE_S = 0.0002

# Without a handler, the library's warnings would be printed.
logging.getLogger("can").addHandler(logging.NullHandler())


class Bus:
    """can://INTERFACE/CHANNEL?bitrate=500000&max_age=0.25"""

    def __init__(self, url: Url) -> None:
        url.allow_options("bitrate", "max_age")
        self.name = url.text
        self._interface, _, self._channel = url.target.partition("/")
        if not self._channel:
            raise url.refusal("expected INTERFACE/CHANNEL, as in can://socketcan/can0")
        if self._interface not in can.VALID_INTERFACES:
            known = sorted(can.VALID_INTERFACES)
            raise url.refusal(unknown("CAN interface", self._interface, known))
        if self._interface == "slcan" and "/" in self._channel and self._channel[0] not in "/.":
            self._channel = f"/{self._channel}"
        self.max_age_s = url.number("max_age", 0.25, 0.001, 3600)
        self.bitrate = round(url.number("bitrate", 0, 1000, 1e6)) if "bitrate" in url.options else 0
        self._bus: can.BusABC | None = None
        self._descriptors: list[int] = []

    def open(self) -> None:
        self.close()
        settings: dict[str, Any] = {"bitrate": self.bitrate} if self.bitrate else {}
        try:
            if self._interface == "slcan":
                settings |= {"sleep_after_open": 0, "timeout": 0}
                # Old commands must not go out now, and a full buffer would hang the library.
                with serial.Serial(self._channel.partition("@")[0], exclusive=True) as port:
                    port.reset_output_buffer()
            self._bus = can.Bus(self._channel, self._interface, ignore_config=True, **settings)
            if isinstance(self._bus, slcanBus):
                self._bus.serialPortOrig.exclusive = True
        except Exception as error:  # Each vendor's driver fails in a way of its own.
            raise self._lost(error, f"cannot open {self._channel}: ") from None
        with contextlib.suppress(NotImplementedError, can.CanError):
            self._descriptors = [fd for fd in [self._bus.fileno()] if fd >= 0]

    def close(self) -> None:
        bus, self._bus, self._descriptors = self._bus, None, []
        if bus is not None:
            with contextlib.suppress(Exception):
                bus.shutdown()
        if isinstance(bus, slcanBus):
            # Its shutdown gives up before closing a port that has vanished.
            with contextlib.suppress(OSError):
                bus.serialPortOrig.close()

    def receive(self, deadline: float) -> can.Message | None:
        """Return the oldest frame, or an error frame for noise. None means an empty queue."""
        bus = self._opened()
        try:
            if not self._descriptors:
                return bus.recv(remaining(deadline))
            if not select(self._descriptors, (), (), remaining(deadline))[0]:
                return None
            return self._next_frame(bus) or can.Message(is_error_frame=True)
        except (can.CanError, OSError, ValueError) as error:
            raise self._lost(error) from None

    @staticmethod
    def _next_frame(bus: can.BusABC) -> can.Message | None:
        """None stands for a part of an slcan line, or for a line that is no frame."""
        try:
            return bus.recv(0)
        except (ValueError, IndexError):
            return None
        except can.CanOperationError as error:
            if not (isinstance(bus, slcanBus) and isinstance(error.__cause__, UnicodeDecodeError)):
                raise
            # The library would keep the bad byte, and fail on it for ever.
            bus.flush()
            return None

    def send(self, frames: Iterable[can.Message], deadline: float) -> bool:
        """Return whether all were queued in time. After one that was not, none is sent."""
        bus = self._opened()
        send_one = self._send_line if isinstance(bus, slcanBus) else self._send_frame
        try:
            return all(send_one(bus, frame, deadline) for frame in frames)
        except (can.CanError, OSError, ValueError) as error:
            raise self._lost(error) from None

    @staticmethod
    def _send_frame(bus: can.BusABC, frame: can.Message, deadline: float) -> bool:
        """A driver can refuse at once on a full buffer, whatever its timeout."""
        while True:
            try:
                bus.send(frame, 0)
                return True
            except can.CanError as error:
                if not _is_full_buffer(error):
                    raise
            if monotonic() >= deadline:
                return False
            sleep(_FULL_BUFFER_PAUSE_S)

    def _send_line(self, bus: can.BusABC, frame: can.Message, deadline: float) -> bool:
        """pyserial can time out after it has written, so wait for room first and never repeat."""
        if not select((), self._descriptors, (), remaining(deadline))[1]:
            return False
        try:
            bus.send(frame, _SLCAN_TIMEOUT_S)
        except can.CanError as error:
            if not isinstance(error.__cause__, serial.SerialTimeoutException):
                raise
            return bool(select((), self._descriptors, (), 0)[1])
        return True

    def _opened(self) -> can.BusABC:
        if self._bus is None:
            raise LinkDown(f"{self.name}: the link is not open")
        return self._bus

    def _lost(self, error: Exception, context: str = "") -> LinkDown:
        self.close()
        return LinkDown(f"{self.name}: {context}{cause_of(error.__cause__ or error)}")


def _is_full_buffer(error: Exception) -> bool:
    return (
        isinstance(error, can.CanTimeoutError)
        or getattr(error, "error_code", None) in (errno.ENOBUFS, errno.EAGAIN)
        or "full" in str(error).lower()
    )
