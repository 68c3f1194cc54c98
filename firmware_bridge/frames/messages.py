"""The messages of the serial protocol. firmware/lfc_protocol.h is their twin in C."""

import struct

from firmware_bridge.schema import MAX_AREAS
from firmware_bridge.signal_map import SignalMap

VERSION = 1
CHARACTER_BITS = 10

HELLO, READ, WRITE = 0x01, 0x02, 0x03
REPLY = 0x80
"""Added to a request's kind to make its reply's."""
REFUSED = 0xFF

MALFORMED, NO_HANDSHAKE, STALE, NOT_FINITE = 1, 2, 3, 4
REFUSALS = {
    MALFORMED: "it does not know the request",
    NO_HANDSHAKE: "it has restarted since the handshake",
    STALE: "the sequence number or the heartbeat is not new",
    NOT_FINITE: "a command is not finite",
}

SEQUENCES = 1 << 16
IDENTITY = struct.Struct("<BBH")
"""The reply to HELLO: the version, the number of areas and the number of commands."""
LONGEST_PAYLOAD = 8 + 12 * MAX_AREAS


class Layout:
    """Where a map's signals lie in the payloads, which always have room for all of them."""

    def __init__(self, signals: SignalMap) -> None:
        self.areas, self.commands = len(signals.areas), len(signals.commands())
        self.sample = struct.Struct(f"<If{3 * self.areas}f")
        self.write = struct.Struct(f"<I{self.commands}f")
        first = {"counter": 0, "time": 1, "frequency": 2, "tie": 3, "load": 4}
        self.places = [first[point.kind] + 3 * point.index for point in signals.inputs()]
