"""A true rig as a Modbus TCP device on loopback, in lockstep or by the clock."""

import socket
import socketserver
import struct
import threading
import time
from contextlib import suppress

import numpy as np

LOADS, COMMANDS, PU = 50, 100, 0.0001


class Device(socketserver.ThreadingTCPServer):
    """With `dt` it advances by that for each new heartbeat. `writes` holds all that it was sent."""

    daemon_threads = True

    def __init__(self, rig, dt=None):
        super().__init__(("127.0.0.1", 0), _Connection)
        self.rig, self.dt, self.lock = rig, dt, threading.Lock()
        self.heartbeat = COMMANDS + len(rig.late)
        self.words = np.zeros(self.heartbeat + 1, np.int64)
        self.words[COMMANDS:-1] = np.round(rig.standing / PU)
        self.writes, self._began = [], time.monotonic()
        self._show()

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    @property
    def url(self):
        return f"modbus-tcp://127.0.0.1:{self.server_address[1]}"

    @property
    def commands(self):
        return self.words[COMMANDS:-1].astype(np.int16) * PU

    def answer(self, request):
        function, address, count = struct.unpack_from(">BHH", request)
        if function not in (3, 16) or address + count > len(self.words):
            return bytes([function | 0x80, 2])
        if self.dt is None:
            h = self.rig.machines.h
            if steps := int((time.monotonic() - self._began - self.rig.time) / h):
                self.rig.advance(self.commands, steps * h)
            self._show()
        if function == 3:
            return bytes([3, 2 * count]) + self.words[address:][:count].astype(">u2").tobytes()
        before = self.words[-1]
        self.words[address : address + count] = struct.unpack_from(f">{count}H", request, 6)
        self.writes.append((self.rig.time, *self.commands))
        if self.dt and self.words[-1] != before:
            self.rig.advance(self.commands, self.dt)
            self._show()
        return request[:5]

    def _show(self):
        rig = self.rig
        self.words[0] += 1
        frequency = (50 + rig.read_frequency) / rig.instruments.register
        both = np.column_stack([frequency, rig.read_export / PU])
        self.words[1 : 1 + both.size] = np.round(both.ravel())
        self.words[LOADS : LOADS + rig.areas] = np.round(rig.load / PU)

    def write_rig_file(self, path, load_signals=False):
        """Write what a lab knows of its rig: addresses, scales and limits."""
        given = self.rig.instruments
        lines = [
            "format = 1",
            f'link = "{self.url}"',
            'counter = { register = 0, type = "uint16" }',
            f'heartbeat = {{ register = {self.heartbeat}, type = "uint16" }}',
        ]
        limits = f"min = {-given.limit}, max = {given.limit}"
        limits += f", slew = {given.slew}" if given.slew else ""
        for area in range(self.rig.areas):
            lines += ["[[area]]", f'name = "area{area + 1}"']
            place = f'register = {1 + 2 * area}, type = "uint16", scale = {given.register}'
            lines.append(f"frequency = {{ {place}, nominal = 50.0 }}")
            if self.rig.areas > 1:
                lines.append(f'tie = {{ register = {2 + 2 * area}, type = "int16", scale = {PU} }}')
            if load_signals:
                lines.append(
                    f'load = {{ register = {LOADS + area}, type = "int16", scale = {PU} }}'
                )
            for number, (home, unit, share) in enumerate(self.rig.machines.commands):
                if home == area:
                    if unit:
                        lines += ["[[area.unit]]", f'name = "{unit}"', f"participation = {share}"]
                    place = f'register = {COMMANDS + number}, type = "int16", scale = {PU}'
                    lines.append(f"command = {{ {place}, {limits} }}")
        path.write_text("\n".join(lines) + "\n")
        return path


class _Connection(socketserver.StreamRequestHandler):
    def handle(self):
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(ConnectionError):
            while len(head := self.rfile.read(7)) == 7:
                number, _, length, unit = struct.unpack(">HHHB", head)
                request = self.rfile.read(length - 1)
                with self.server.lock:
                    reply = self.server.answer(request)
                self.wfile.write(struct.pack(">HHHB", number, 0, len(reply) + 1, unit) + reply)
