"""Mock devices that behave as real ones' manuals say. They share no code with the product.

    with World() as world:                      # real time; `VirtualWorld` injects time
        meter, drive = Device(world, "meter"), Device(world, "drive")
        TcpServer(world, [meter]), RtuBus(world, [drive])
        document = rig_document([(meter, drive)])
        ...                                     # run, then look at drive.received

A line gives each of its devices a link and signals, from which `rig_document` makes a rig file.
"""

from tests.devices.boards import Board
from tests.devices.canbus import SlcanAdapter
from tests.devices.device import Device, rig_document
from tests.devices.modbus import Gateway, RtuBus, TcpServer
from tests.devices.world import VirtualWorld, World

__all__ = [
    "Board",
    "Device",
    "Gateway",
    "RtuBus",
    "SlcanAdapter",
    "TcpServer",
    "VirtualWorld",
    "World",
    "rig_document",
]
