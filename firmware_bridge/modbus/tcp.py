"""Modbus TCP: modbus-tcp://HOST:PORT"""

import contextlib
import os
import socket
import struct
from functools import partial
from select import select
from time import monotonic
from urllib.parse import urlsplit

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU

from firmware_bridge.errors import LinkDown
from firmware_bridge.modbus import protocol
from firmware_bridge.modbus.bank import RegisterBank
from firmware_bridge.modbus.client import ModbusLink
from firmware_bridge.modbus.plan import Request
from firmware_bridge.serving import Service
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.stream import Stream, cause_of
from firmware_bridge.urls import Url

DEFAULT_PORT = 502
# A peer that lost power sends no reset. This much silence, over this many requests, is a loss.
SILENCE_S, SILENT_REQUESTS = 3.0, 3
MOST_CLIENTS = 64

_HEADER = struct.Struct(">HHHB")
# The unit ids that the standard gives for "the device at this address".
_THIS_DEVICE = (0, 255)
_frame = FramerSocket(DecodePDU(is_server=False)).encode


def _address(url: Url) -> tuple[str, int]:
    url.allow_options()
    try:
        parts = urlsplit(f"//{url.target.removesuffix('/')}")
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
    except ValueError:
        raise url.refusal("expected HOST:PORT, with a port from 0 to 65535") from None
    if parts.path or parts.fragment or parts.username is not None:
        raise url.refusal("expected HOST:PORT and nothing more")
    return host, DEFAULT_PORT if port is None else port


def _take_frame(pending: bytearray, stream: Stream) -> tuple[int, int, bytes] | None:
    """Remove the first whole frame, and return its transaction id, device id and PDU."""
    if len(pending) < _HEADER.size:
        return None
    transaction, protocol_id, length, device_id = _HEADER.unpack_from(pending)
    if protocol_id != 0 or not 2 <= length <= 254:
        # Nothing marks where the next frame starts, so only a new connection can recover.
        raise stream.lost("what came is not Modbus TCP")
    end = _HEADER.size - 1 + length
    if len(pending) < end:
        return None
    pdu = bytes(pending[_HEADER.size : end])
    del pending[:end]
    return transaction, device_id, pdu


def _adopt(stream: Stream, connection: socket.socket) -> None:
    stream.attach(connection)
    connection.setblocking(False)
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class TcpLink(ModbusLink):
    def __init__(self, url: Url, signals: SignalMap) -> None:
        self._address = _address(url)
        super().__init__(url.text, signals)
        self._pending = bytearray()
        self._transaction = 0
        self._unanswered = 0
        self._silent_since = 0.0

    def open(self, deadline: float) -> None:
        self.close()
        self._pending.clear()
        self._unanswered = 0
        timeout = min(max(deadline - monotonic(), 1e-3), 3600.0)
        try:
            connection = socket.create_connection(self._address, timeout)
            _adopt(self._stream, connection)
            # A free local port can be dealt to this very socket, which then hears itself.
            if connection.getsockname() == connection.getpeername():
                raise ConnectionRefusedError("connection refused")
        except OSError as error:
            raise self._stream.lost(f"cannot connect: {cause_of(error)}") from None

    def _transact(self, request: Request, data: bytes, deadline: float) -> bytes | None:
        stream, pending, pdu = self._stream, self._pending, request.head + data
        self._transaction = transaction = self._transaction % 0xFFFF + 1
        device_id = request.span.device_id
        if not self._unanswered:
            self._silent_since = monotonic()
        if not stream.send(_frame(pdu, device_id, transaction), deadline):
            raise self._abandon("the device has stopped taking requests")
        for chunk in stream.chunks(deadline):
            pending += chunk
            while frame := _take_frame(pending, stream):
                echo = frame[2] == pdu and request.function != protocol.WRITE_ONE
                if frame[0] == transaction and frame[1] == device_id and not echo:
                    self._unanswered = 0
                    return frame[2]
        self._unanswered += 1
        silence = monotonic() - self._silent_since
        if self._unanswered >= SILENT_REQUESTS and silence >= SILENCE_S:
            raise self._abandon(f"no reply in time for {silence:.0f} s")
        return None

    def _abandon(self, cause: str) -> LinkDown:
        """Reset the connection. After a plain close, the system would still send old commands."""
        with contextlib.suppress(OSError), socket.socket(fileno=os.dup(self._stream.fileno())) as s:
            s.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        return self._stream.lost(cause)


class _Server:
    def __init__(self, listener: socket.socket, signals: SignalMap, service: Service) -> None:
        self._listener, self._service = listener, service
        self._bank = RegisterBank(signals, service.device)
        self._default_id = signals.device_id
        # Each client's unfinished request, with the client that spoke longest ago first.
        self._clients: dict[Stream, bytearray] = {}

    def attend(self, deadline: float) -> None:
        sources: list[Stream | socket.socket] = [*self._clients, self._listener]
        for source in select(sources, (), (), max(deadline - monotonic(), 0.0))[0]:
            if isinstance(source, Stream):
                self._answer(source)
            else:
                self._accept()

    def close(self) -> None:
        for client in self._clients:
            client.close()

    def _accept(self) -> None:
        client = Stream("client")
        try:
            _adopt(client, self._listener.accept()[0])
        except OSError:
            client.close()
            return
        if len(self._clients) >= MOST_CLIENTS:
            self._drop(next(iter(self._clients)))
        self._clients[client] = bytearray()

    def _drop(self, client: Stream) -> None:
        client.close()
        self._clients.pop(client, None)

    def _answer(self, client: Stream) -> None:
        pending = self._clients[client] = self._clients.pop(client)
        try:
            pending += client.receive(0.0)
            while client in self._clients and (frame := _take_frame(pending, client)):
                transaction, unit, request = frame
                if not self._service.loses():
                    device_id = self._default_id if unit in _THIS_DEVICE else unit
                    reply = _frame(self._bank.answer(device_id, request), unit, transaction)
                    self._service.post(partial(self._send, client, reply))
        except LinkDown:
            self._drop(client)

    def _send(self, client: Stream, reply: bytes) -> None:
        # A client that does not read its replies must not hold up the others.
        with contextlib.suppress(LinkDown):
            if client.send(reply, 0.0):
                return
        self._drop(client)


def make_link(url: Url, signals: SignalMap) -> TcpLink:
    return TcpLink(url, signals)


def wire_times(url: Url, signals: SignalMap) -> None:
    """A network's speed cannot be told from its URL."""


def serve(url: Url, signals: SignalMap, service: Service) -> None:
    host, port = _address(url)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family)
    except OSError as error:
        raise url.refusal(f"cannot listen on port {port}: {cause_of(error)}") from None
    with listener, contextlib.closing(_Server(listener, signals, service)) as server:
        listener.setblocking(False)
        shown = f"[{host}]" if ":" in host else host
        service.ready(f"{url.scheme}://{shown}:{listener.getsockname()[1]}")
        service.run(server.attend)
