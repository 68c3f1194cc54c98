"""Modbus RTU: modbus-rtu://DEVICE?baud=115200"""

from collections.abc import Iterator, Sequence
from time import sleep

from firmware_bridge.modbus import protocol, rtu_frames
from firmware_bridge.modbus.bank import RegisterBank
from firmware_bridge.modbus.plan import Plan, Request
from firmware_bridge.modbus.rtu_client import RtuLink
from firmware_bridge.ports import Port, serve_port
from firmware_bridge.serving import Service
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.urls import Url
from firmware_bridge.wire_time import WireTime

_FIXED_SIZE = (protocol.READ_HOLDING, protocol.READ_INPUT, protocol.WRITE_ONE)
_HEADS_WITH_SIZE = {
    protocol.WRITE_MANY: protocol.WRITE_MANY_HEAD.size,
    protocol.WRITE_AND_READ: protocol.WRITE_AND_READ_HEAD.size,
}


def _request_at(data: bytes, start: int) -> bytes | None:
    function = data[start + 1]
    if function in _FIXED_SIZE:
        return rtu_frames.pdu_at(data, start, protocol.READ_HEAD.size)
    if head := _HEADS_WITH_SIZE.get(function):
        known = start + head < len(data)
        return rtu_frames.pdu_at(data, start, head + data[start + head]) if known else None
    if function >= protocol.EXCEPTION_FLAG:
        return None
    # A function that is not served has no known size, but deserves its refusal.
    return rtu_frames.pdu_at(data, start, len(data) - start - rtu_frames.ENVELOPE_BYTES)


class _Responder:
    """Picks this rig's requests out of whatever is on a shared bus."""

    def __init__(self, port: Port, signals: SignalMap, service: Service) -> None:
        self._bank = RegisterBank(signals, service.device)
        self._service, self._gap_s = service, rtu_frames.gap_s(port)
        self._pending = self._last_reply = b""
        self._echoes = False

    def replies(self, chunk: bytes) -> Iterator[bytes]:
        data = self._without_echo(self._pending + chunk)
        start = used = 0
        while start + rtu_frames.ENVELOPE_BYTES < len(data):
            device_id = data[start]
            request = _request_at(data, start) if device_id in self._bank.device_ids else None
            if request is None:
                start += 1
                continue
            start = used = start + len(request) + rtu_frames.ENVELOPE_BYTES
            if not self._service.loses():
                reply = rtu_frames.frame(device_id, self._bank.answer(device_id, request))
                self._last_reply = reply
                sleep(self._gap_s)
                yield reply
        self._pending = data[used:][-rtu_frames.LONGEST_FRAME :]

    def _without_echo(self, data: bytes) -> bytes:
        """On an adapter that hears itself, a reply to function 6 would be obeyed for ever."""
        reply = self._last_reply
        if reply and reply in data and (self._echoes or reply[1] != protocol.WRITE_ONE):
            self._echoes, self._last_reply = True, b""
            return data.partition(reply)[2]
        return data


def make_link(url: Url, signals: SignalMap) -> RtuLink:
    return RtuLink(url.text, Port.from_url(url, rtu_frames.CHARACTER_BITS), signals)


def wire_times(url: Url, signals: SignalMap) -> tuple[WireTime, WireTime]:
    port, plan = Port.from_url(url, rtu_frames.CHARACTER_BITS), Plan(signals)

    def time_of(requests: Sequence[Request]) -> WireTime:
        frames, gap = 2 * len(requests), rtu_frames.gap_s(port)
        size = sum(len(r.head) + r.data_bytes + r.reply_bytes for r in requests)
        line = port.time_of(size + frames * rtu_frames.ENVELOPE_BYTES)
        return WireTime(
            line.seconds + frames * gap, f"{line.arithmetic} + {frames} gaps × {gap * 1e3:.3g} ms"
        )

    return time_of(plan.reads + ([plan.recheck] if plan.recheck else [])), time_of(plan.writes)


def serve(url: Url, signals: SignalMap, service: Service) -> None:
    port = Port.from_url(url, rtu_frames.CHARACTER_BITS)
    serve_port(url, port, service, _Responder(port, signals, service).replies)
