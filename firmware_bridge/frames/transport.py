"""Serial frames: serial://DEVICE?baud=115200"""

from collections.abc import Iterator, Sequence

from firmware_bridge.frames import codec, messages
from firmware_bridge.frames.client import FramesWire
from firmware_bridge.frames.responder import Responder
from firmware_bridge.placement import Placement, Station
from firmware_bridge.ports import serve_port
from firmware_bridge.serving import Service
from firmware_bridge.timer import Timer
from firmware_bridge.urls import Url


def make_wire(
    url: Url, stations: Sequence[Station], placement: Placement, timer: Timer
) -> FramesWire:
    (station,) = stations
    return FramesWire(url, timer, station, placement.signals)


def serve(wire: FramesWire, service: Service) -> None:
    decoder = codec.Decoder(messages.LONGEST_PAYLOAD)
    responder = Responder(wire, service.rig)

    def replies(chunk: bytes) -> Iterator[bytes]:
        for request in decoder.feed(chunk):
            if not service.loses() and (reply := responder.answer(request)):
                yield reply

    serve_port(wire.url, wire.port, service, replies)
