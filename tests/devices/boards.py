"""A microcontroller on a serial port, written from docs/serial-protocol.md."""

import struct
import zlib

SIGNALS = dict.fromkeys(("frequency", "tie", "load", "counter", "command", "heartbeat"), {})  # noqa: RUF024


def _stuff(body):
    return b"".join(bytes([len(run) + 1]) + run for run in body.split(b"\0"))


def _unstuff(piece):
    runs = []
    while piece:
        runs.append(piece[1 : piece[0]])
        piece = piece[piece[0] :]
    return b"\0".join(runs)


class Board:
    """One area and one command. Bytes take their time, and wait in order while it hangs."""

    def __init__(self, world, device, *, baud=115200):
        self.world, self.device, self._character = world, device, 10 / baud
        path, self._send = world.terminal(self._take)
        self.url = f"serial://{path}?baud={baud}"
        device.keys["link"], device.signals = self.url, SIGNALS
        self._pending, self._free_at, self._newest = b"", 0.0, None
        device.on_restart.append(lambda: setattr(self, "_newest", None))

    def hang(self, seconds):
        self._free_at = max(self._free_at, self.world.now() + seconds)

    def _take(self, chunk):
        *pieces, self._pending = (self._pending + chunk).split(b"\0")
        now = self.world.now()
        for body in map(_unstuff, filter(None, pieces)):
            assert zlib.crc32(body[:-4]).to_bytes(4, "little") == body[-4:]
            done = self.device.expect(struct.unpack("<f", body[7:11])[0] if body[0] == 3 else 0)
            self._free_at = max(self._free_at, now) + (len(body) + 3) * self._character
            self._free_at += self.device.delay
            self.world.at(self._free_at, self._hear, body[:-4], now, done)

    def _hear(self, body, sent, done):
        device = self.device
        done()
        device.requests.append((self.world.now(), body[0]))
        if device.dead or device.loses():
            return
        kind, payload = self._answer(body[0], int.from_bytes(body[1:3], "little"), body[3:], sent)
        reply = bytes([kind]) + body[1:3] + payload
        frame = b"\0" + _stuff(reply + zlib.crc32(reply).to_bytes(4, "little")) + b"\0"
        if not device.loses():
            frame *= 2 if device.duplicates else 1
            self.world.after(len(frame) * self._character, self._send, frame)

    def _answer(self, kind, sequence, payload, sent):
        device = self.device
        if kind == 1:
            self._newest = sequence
            return 0x81, struct.pack("<BBH", 1, 1, 1)
        if self._newest is None:
            return 0xFF, b"\x02"
        if not 0 < (sequence - self._newest) % 65536 < 32768:
            return 0xFF, b"\x03"
        self._newest = sequence
        if device.refuses:
            return 0xFF, b"\x01"
        if kind == 2:
            device.counter += 1
            tie = float("nan") if device.not_available else device.measure("tie")
            values = device.measure("frequency"), tie, device.measure("load")
            return 0x82, struct.pack("<I4f", device.counter, 0.0, *values)
        heartbeat, command = struct.unpack("<If", payload)
        device.take_command(command, sent)
        device.take_heartbeat(heartbeat)
        return 0x83, b""
