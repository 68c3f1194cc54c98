"""J1939 generator sets on a base of 1000 kW, behind a serial CAN adapter."""

import struct
from pathlib import Path

DBC = str(Path(__file__).with_name("genset.dbc"))
FIRST_ADDRESS = 0x21
SIGNALS = {
    "frequency": {"can": "Average.Frequency", "nominal": 50.0},
    "tie": {"can": "Power.Export", "scale": 1e-6},
    "load": {"can": "Power.Load", "scale": 1e-6},
    "counter": {"can": "Average.Count"},
    "voltage": {"can": "Average.Voltage"},
    "breaker": {"can": "Status.Breaker"},
    "command": {"can": "Request.Power", "scale": 0.001},
    "heartbeat": {"can": "Request.Alive"},
    "word": {"can": "Request.Word"},
}
_ZERO_WATTS = 2_000_000_000


class SlcanAdapter:
    """With `receipts` it answers each line, as a Lawicel adapter does; others answer nothing."""

    def __init__(self, world, devices, *, period=0.02, receipts=True):
        self.world, self.period, self.receipts = world, period, receipts
        path, self._send = world.terminal(self._take)
        self.url = f"can://slcan/{path}"
        self.devices = dict(enumerate(devices, FIRST_ADDRESS))
        self.frames = []
        """Each as (identifier, data), in the order in which it reached the bus."""
        self.still_hears = False
        """Whether it goes on passing frames to the controller while it hangs."""
        self._pending, self._free_at, self._hung_until = b"", 0.0, 0.0
        for address, device in self.devices.items():
            device.keys |= {"link": self.url, "dbc": DBC, "source_address": address}
            device.signals = SIGNALS
            world.after(period * world.random.random(), self._broadcast, address, 0)

    def hang(self, seconds):
        """Keep what the controller sends, and put it all on the bus when the time is up."""
        self._hung_until = max(self._hung_until, self.world.now() + seconds)
        self._free_at = max(self._free_at, self._hung_until)

    def _broadcast(self, address, number):
        self.world.after(self.period, self._broadcast, address, number + 1)
        device = self.devices[address]
        if device.dead or (self.world.now() < self._hung_until and not self.still_hears):
            return
        device.counter += 1
        hertz = round((50 + device.measure("frequency")) * 128)
        watts = [round(device.measure(name) * 1e6) + _ZERO_WATTS for name in ("tie", "load")]
        watts[0] = 0xFFFF_FFFF if device.not_available else watts[0]
        volts, count = round(device.measure("voltage")), device.counter & 0xFFFF
        frames = {0x0CFE06: struct.pack("<4H", volts, count, hertz, 0xFFFF)}
        frames[0x0CFE07] = struct.pack("<2I", *watts)
        if number % 5 == 0:
            frames[0x18FF00] = bytes([0xFC | device.breaker]) + b"\xff" * 7
        lines = [
            f"T{group:06X}{address:02X}8{data.hex()}\r".encode() * (2 if device.duplicates else 1)
            for group, data in frames.items()
            if not device.loses()
        ]
        self._send(b"".join(lines))

    def _take(self, chunk):
        *lines, self._pending = (self._pending + chunk).decode().split("\r")
        self._pending, now = self._pending.encode(), self.world.now()
        for line in lines:
            self._free_at = max(self._free_at, now) + 0.0006
            device = self.devices.get(int(line[5:7], 16)) if line.startswith("T18EF") else None
            data = bytes.fromhex(line[10:]) if line.startswith("T") else b""
            command = (int.from_bytes(data[:2], "little") - 10000) / 10000
            done = device.expect(command) if device else bool
            self.world.at(self._free_at, self._pass_on, line, device, data, command, now, done)

    def _pass_on(self, line, device, data, command, sent, done):
        done()
        if self.receipts:
            self._send({"T": b"Z\r", "V": b"V1013\r"}.get(line[:1], b"\r"))
        if data:
            self.frames.append((int(line[1:9], 16), data))
        if device and not (device.dead or device.refuses or device.loses()):
            device.take_command(command, sent)
            device.take_heartbeat(data[2])
            if data[3:5] != b"\xff\xff":
                device.take_word(int.from_bytes(data[3:5], "little"))
