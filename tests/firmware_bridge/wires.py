"""Cables between two programs, which a test can tamper with and unplug."""

import contextlib
import os
import select
import socket
import threading
import tty
from pathlib import Path


class Wire:
    """Carries bytes both ways in a thread. Like a real wire, it drops what nobody takes.

    `to_device` and `to_controller` may be set to functions that change each chunk.
    """

    def __init__(self):
        self._ends = {}
        self._thread = None
        self.mend()

    def __enter__(self):
        self.plug()
        return self

    def __exit__(self, *_):
        self.unplug()

    def mend(self):
        self.to_device = self.to_controller = bytes
        self.echoes = False

    def plug(self):
        self._connect()
        self._unplugged = threading.Event()
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def unplug(self):
        if self._thread:
            self._unplugged.set()
            self._thread.join()
            self._thread = None
            self._disconnect()

    def inject(self, data, end="controller"):
        with contextlib.suppress(OSError, KeyError):
            os.write(self._ends[end], data)

    def _carry(self):
        while not self._unplugged.is_set():
            ready = select.select(list(self._ends.values()), [], [], 0.01)[0]
            for end, descriptor in list(self._ends.items()):
                if descriptor in ready and end in self._ends:
                    self._attend(end)

    def _attend(self, end):
        """Pass on what has come from one end, and return whether there was anything."""
        try:
            chunk = os.read(self._ends[end], 65536)
        except OSError:
            return False
        if chunk and end == "controller":
            if self.echoes:
                self.inject(chunk)
            self.inject(self.to_device(chunk), "device")
        elif chunk:
            self.inject(self.to_controller(chunk))
        return bool(chunk)


class PtyPair(Wire):
    """A null-modem cable. Its paths, `controller` and `device`, outlast replugging."""

    def __init__(self, folder):
        super().__init__()
        self.controller, self.device = Path(folder, "controller"), Path(folder, "device")

    def urls(self, transport):
        """The controller's and the device's URL for "modbus-rtu", "serial" or "can"."""
        pattern = "can://slcan/{}" if transport == "can" else transport + "://{}?baud=115200"
        return pattern.format(self.controller), pattern.format(self.device)

    def _connect(self):
        self._held = []
        for end, path in (("controller", self.controller), ("device", self.device)):
            master, terminal = os.openpty()
            tty.setraw(terminal)
            os.set_blocking(master, False)
            path.symlink_to(os.ttyname(terminal))
            self._ends[end] = master
            # Held open, so that the cable outlives the programs at its ends.
            self._held.append(terminal)

    def _disconnect(self):
        self.controller.unlink()
        self.device.unlink()
        for descriptor in [*self._ends.values(), *self._held]:
            os.close(descriptor)
        self._ends = {}


class TcpWire(Wire):
    """A loopback port that passes its newest connection on to `device_port`."""

    def __init__(self, device_port):
        super().__init__()
        self.port, self._device_port = 0, device_port

    def _connect(self):
        self._listener = socket.create_server(("127.0.0.1", self.port))
        self.port = self._listener.getsockname()[1]
        self._ends = {"listener": self._listener.fileno()}

    def _disconnect(self):
        self._hang_up()
        self._listener.close()

    def _hang_up(self):
        for end in ("controller", "device"):
            if end in self._ends:
                os.close(self._ends.pop(end))

    def _attend(self, end):
        if end != "listener":
            if not super()._attend(end):
                self._hang_up()
            return
        self._hang_up()
        with self._listener.accept()[0] as near, contextlib.suppress(OSError):
            far = socket.create_connection(("127.0.0.1", self._device_port))
            for name, connection in (("controller", near), ("device", far)):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.setblocking(False)
                self._ends[name] = connection.detach()
