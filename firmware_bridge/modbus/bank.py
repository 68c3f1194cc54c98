"""The rig's end of Modbus: a device's signals as registers that answer requests."""

import struct

from firmware_bridge.conversion import SampleScaling, deliver, quantisers_of
from firmware_bridge.link import Device
from firmware_bridge.modbus import protocol
from firmware_bridge.modbus.fields import Field, fields_of
from firmware_bridge.signal_map import SignalMap
from firmware_bridge.signals import RegisterTable


class _Refused(Exception):
    """Carries a Modbus exception code."""


class RegisterBank:
    """Serves the registers that a map names, and refuses all others."""

    def __init__(self, signals: SignalMap, device: Device) -> None:
        self._device = device
        self._scaling = SampleScaling(signals)
        self._quantisers = quantisers_of(signals)
        outputs = fields_of(signals.outputs(), signals.device_id)
        self._fields = {
            (field.span.device_id, field.span.table, address): field
            for field in fields_of(signals.inputs(), signals.device_id) + outputs
            for address in range(field.span.address, field.span.end)
        }
        self.device_ids = {device_id for device_id, _, _ in self._fields}
        safe = [q.raw(c.safe) for q, c in zip(self._quantisers, signals.commands(), strict=True)]
        at_rest = [*safe, 0]
        self._written = {field: field.codec.pack(at_rest[field.position]) for field in outputs}

    def answer(self, device_id: int, request: bytes) -> bytes:
        """Carry out a request PDU, and return the reply PDU."""
        try:
            if device_id not in self.device_ids:
                raise _Refused(protocol.NO_SUCH_DEVICE)
            return self._carry_out(device_id, request)
        except _Refused as refusal:
            return bytes([request[0] | protocol.EXCEPTION_FLAG, refusal.args[0]])

    def _carry_out(self, device_id: int, request: bytes) -> bytes:
        function = request[0]
        table: RegisterTable = "input" if function == protocol.READ_INPUT else "holding"
        if function == protocol.WRITE_ONE:
            (address,), data = _split(protocol.WRITE_ONE_HEAD, request)
            self._write(device_id, address, 1, 2, data)
            return request
        if function == protocol.WRITE_MANY:
            (address, count, size), data = _split(protocol.WRITE_MANY_HEAD, request)
            self._write(device_id, address, count, size, data)
            return request[:5]
        if function == protocol.WRITE_AND_READ:
            (address, count, *target), data = _split(protocol.WRITE_AND_READ_HEAD, request)
            # Looked up first, so that a refused read writes nothing.
            fields = self._covering(device_id, table, address, count)
            self._write(device_id, target[0], target[1], target[2], data)
        elif function in (protocol.READ_HOLDING, protocol.READ_INPUT):
            (address, count), data = _split(protocol.READ_HEAD, request)
            if data:
                raise _Refused(protocol.ILLEGAL_VALUE)
            fields = self._covering(device_id, table, address, count)
        else:
            raise _Refused(protocol.ILLEGAL_FUNCTION)
        start = 2 * (address - fields[0].span.address)
        return bytes([function, 2 * count]) + self._contents(fields)[start : start + 2 * count]

    def _covering(
        self, device_id: int, table: RegisterTable, address: int, count: int
    ) -> list[Field]:
        if not 1 <= count <= protocol.MOST_READ:
            raise _Refused(protocol.ILLEGAL_VALUE)
        fields, end = [], address + count
        while address < end:
            field = self._fields.get((device_id, table, address))
            if field is None:
                raise _Refused(protocol.ILLEGAL_ADDRESS)
            fields.append(field)
            address = field.span.end
        return fields

    def _contents(self, fields: list[Field]) -> bytes:
        raws = self._scaling.raws(self._device.sample())
        parts = []
        for field in fields:
            if field in self._written:
                parts.append(self._written[field])
            elif field.point.kind == "counter":
                parts.append(field.codec.pack(field.raw_type.wrap(int(raws[field.position]))))
            else:
                parts.append(field.codec.pack(field.raw_type.saturate(raws[field.position])))
        return b"".join(parts)

    def _write(self, device_id: int, address: int, count: int, size: int, data: bytes) -> None:
        if not len(data) == size == 2 * count:
            raise _Refused(protocol.ILLEGAL_VALUE)
        fields = self._covering(device_id, "holding", address, count)
        # Half of a new number beside half of an old one would be a command that nobody gave.
        whole = fields[0].span.address == address and fields[-1].span.end == address + count
        if not whole or not all(field in self._written for field in fields):
            raise _Refused(protocol.ILLEGAL_ADDRESS)
        parts = {
            field: data[2 * (field.span.address - address) : 2 * (field.span.end - address)]
            for field in fields
        }
        written = [(field.point, field.codec.unpack(part)) for field, part in parts.items()]
        if not deliver(self._device, self._quantisers, written):
            raise _Refused(protocol.ILLEGAL_VALUE)
        self._written.update(parts)


def _split(head: struct.Struct, request: bytes) -> tuple[tuple[int, ...], bytes]:
    """The numbers after a request's function code, and the data after those."""
    if len(request) < head.size:
        raise _Refused(protocol.ILLEGAL_VALUE)
    return head.unpack_from(request)[1:], request[head.size :]
