"""CAN: can://INTERFACE/CHANNEL"""

import contextlib
from collections.abc import Sequence

from firmware_bridge.canbus.bus import Bus
from firmware_bridge.canbus.client import CanLink
from firmware_bridge.canbus.layout import Binding, Layout
from firmware_bridge.canbus.server import CanServer
from firmware_bridge.errors import InputError, LinkDown
from firmware_bridge.serving import Service
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.urls import Url
from firmware_bridge.wire_time import WireTime


def make_link(url: Url, signals: SignalMap) -> CanLink:
    return CanLink(Bus(url), signals)


def _frame_bits(binding: Binding) -> int:
    """A classic frame's length with the most stuff bits, and the space after it."""
    stuffed = (54 if binding.message.is_extended_frame else 34) + 8 * binding.message.length
    return stuffed + (stuffed - 1) // 4 + 13


def wire_times(url: Url, signals: SignalMap) -> tuple[WireTime, WireTime] | None:
    bitrate = Bus(url).bitrate
    if not bitrate:
        return None

    def time_of(bindings: Sequence[Binding]) -> WireTime:
        bits = sum(map(_frame_bits, bindings))
        return WireTime(bits / bitrate, f"{bits} bits in {len(bindings)} frames / {bitrate} bit/s")

    layout = Layout(signals)
    return time_of(layout.inputs), time_of(layout.outputs)


def serve(url: Url, signals: SignalMap, service: Service) -> None:
    bus = Bus(url)
    server = CanServer(bus, signals, service)
    try:
        bus.open()
    except LinkDown as error:
        raise InputError(str(error)) from None
    with contextlib.closing(bus):
        service.ready(url.text)
        service.run(server.attend)
