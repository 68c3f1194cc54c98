"""CAN: can://INTERFACE/CHANNEL"""

import contextlib
from collections.abc import Sequence

from firmware_bridge.canbus.client import CanWire
from firmware_bridge.canbus.server import CanServer
from firmware_bridge.errors import CannotServe, LinkDown
from firmware_bridge.placement import Placement, Station
from firmware_bridge.serving import Service
from firmware_bridge.timer import Timer
from firmware_bridge.urls import Url


def make_wire(url: Url, stations: Sequence[Station], placement: Placement, timer: Timer) -> CanWire:
    return CanWire(url, timer, stations, placement.signals)


def serve(wire: CanWire, service: Service) -> None:
    server = CanServer(wire, service)
    try:
        wire.bus.open()
    except LinkDown as error:
        raise CannotServe(str(error)) from None
    with contextlib.closing(wire):
        service.ready(wire.url.text)
        service.run(server.attend)
