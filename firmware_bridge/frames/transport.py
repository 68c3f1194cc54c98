"""Serial frames: serial://DEVICE?baud=115200"""

from collections.abc import Iterator

from firmware_bridge.frames import codec, messages
from firmware_bridge.frames.client import SerialLink
from firmware_bridge.frames.responder import Responder
from firmware_bridge.ports import Port, serve_port
from firmware_bridge.serving import Service
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.urls import Url
from firmware_bridge.wire_time import WireTime


def make_link(url: Url, signals: SignalMap) -> SerialLink:
    return SerialLink(url.text, Port.from_url(url, messages.CHARACTER_BITS), signals)


def wire_times(url: Url, signals: SignalMap) -> tuple[WireTime, WireTime]:
    port, layout = Port.from_url(url, messages.CHARACTER_BITS), messages.Layout(signals)
    empty = codec.encoded_size(0)
    return (
        port.time_of(empty + codec.encoded_size(layout.sample.size)),
        port.time_of(codec.encoded_size(layout.write.size) + empty),
    )


def serve(url: Url, signals: SignalMap, service: Service) -> None:
    decoder = codec.Decoder(messages.LONGEST_PAYLOAD)
    responder = Responder(signals, service.device)

    def replies(chunk: bytes) -> Iterator[bytes]:
        for request in decoder.feed(chunk):
            if not service.loses() and (reply := responder.answer(request)):
                yield reply

    serve_port(url, Port.from_url(url, messages.CHARACTER_BITS), service, replies)
