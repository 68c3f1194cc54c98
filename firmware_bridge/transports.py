"""From a URL to a link or a server. A transport's library is imported only when it is used."""

import importlib
import math
import threading
from collections.abc import Callable
from typing import Protocol, cast

from firmware_bridge.conversion import MappedLink
from firmware_bridge.errors import InputError
from firmware_bridge.impairments import NO_IMPAIRMENTS, Impairments
from firmware_bridge.link import Device
from firmware_bridge.schema import unknown
from firmware_bridge.serving import Service
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.urls import Url
from firmware_bridge.wire_time import READ_SHARE, WireTime, shortest_period

_MODULES = {
    "modbus-tcp": "firmware_bridge.modbus.tcp",
    "modbus-rtu": "firmware_bridge.modbus.rtu",
    "serial": "firmware_bridge.frames.transport",
    "can": "firmware_bridge.canbus.transport",
}


class Transport(Protocol):
    """What each of those modules defines."""

    def make_link(self, url: Url, signals: SignalMap) -> MappedLink: ...
    def serve(self, url: Url, signals: SignalMap, service: Service) -> None: ...
    def wire_times(self, url: Url, signals: SignalMap) -> tuple[WireTime, WireTime] | None: ...


def _find(text: str) -> tuple[Transport, Url]:
    url = Url.parse(text)
    if url.scheme not in _MODULES:
        raise url.refusal(unknown("kind of link", url.scheme, _MODULES))
    return cast(Transport, importlib.import_module(_MODULES[url.scheme])), url


def make_link(url: str, signals: SignalMap) -> MappedLink:
    """Return a link that is not yet open. A bad URL or an unfit map raises `InputError`."""
    transport, parsed = _find(url)
    return transport.make_link(parsed, signals)


def wire_times(url: str, signals: SignalMap) -> tuple[WireTime, WireTime] | None:
    """The least that a read and a write can take, where the URL gives the wire's speed."""
    transport, parsed = _find(url)
    return transport.wire_times(parsed, signals)


def check_period(url: str, signals: SignalMap, dt: float, timeout: float | None = None) -> None:
    """Refuse a period that the wire cannot carry. `timeout` is a read's own allowance, if any."""
    times = wire_times(url, signals)
    if times is None:
        return
    read, write = times
    both = read.seconds + write.seconds
    if timeout is not None and read.seconds > timeout:
        raise InputError(f"{url} cannot read in {timeout * 1e3:g} ms: a read takes {read}")
    shortest = shortest_period(read.seconds, write.seconds) if timeout is None else both
    if dt < shortest:
        share = f", and the read in {READ_SHARE:.0%} of it" if timeout is None else ""
        raise InputError(
            f"{url} cannot carry a period of {dt * 1e3:g} ms: a read takes {read}, and a write "
            f"{write}. Both must fit in a period{share}; so use a period of at least "
            f"{math.ceil(shortest * 1e4) / 10:g} ms, or a faster line"
        )


def serve(
    url: str,
    signals: SignalMap,
    device: Device,
    *,
    ready: Callable[[str], None],
    stop: threading.Event,
    faults: Impairments = NO_IMPAIRMENTS,
    period: float = 0.01,
) -> None:
    """Serve `device` in the calling thread until `stop` is set.

    `ready` is called with the actual URL once requests are taken. `period` is the time between
    the samples that a CAN device sends unasked. A port that cannot be had raises `InputError`.
    """
    transport, parsed = _find(url)
    transport.serve(parsed, signals, Service(device, ready, stop, faults, period))
