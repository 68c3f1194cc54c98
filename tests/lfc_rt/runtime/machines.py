"""A small grid behind mock devices: it moves by a period at each heartbeat."""

import numpy as np

from lfc_rt import replay, run
from tests import grids
from tests.devices import Device, TcpServer, rig_document
from tests.lfc_rt.runtime.rigs import UNHURRIED

DT = 0.1
INERTIA, DAMPING, DROOP, LAG, STIFFNESS = 0.16, 0.01, 0.4, 0.4, 0.3


class Box(Device):
    """An area's meter and drive. `script` says what happens after which heartbeat."""

    def __init__(self, world, name, script=(), **habits):
        super().__init__(world, name, **habits)
        self.script, self.on_beat = dict(script), lambda: None

    def take_heartbeat(self, count):
        is_new = count != self.heartbeat
        super().take_heartbeat(count)
        if is_new:
            self.on_beat()
            self.script.pop(count, lambda box: None)(self)


def setting(**attributes):
    return lambda box: vars(box).update(attributes)


class Grid:
    """Areas in a row, at rest under their present commands until `load` changes."""

    def __init__(self, boxes, effect=1.0):
        self.boxes, self.effect, self.meter_works = boxes, effect, True
        self.power = np.array([effect * box.command for box in boxes])
        self.load = self.power.copy()
        self.frequency, self.angle = np.zeros((2, len(boxes)))
        for box in boxes:
            box.frequency = 0.0
        boxes[-1].on_beat = self.advance

    def advance(self, steps=10):
        commands = self.effect * np.array([box.command for box in self.boxes])
        for _ in range(steps):
            export = STIFFNESS * (self.angle - self.angle.mean()) * len(self.boxes)
            self.power += (commands - DROOP * self.frequency - self.power) * DT / steps / LAG
            surplus = self.power - self.load - export - DAMPING * self.frequency
            self.frequency += surplus * DT / steps / INERTIA
            self.angle += self.frequency * DT / steps
        for box, frequency, tie in zip(self.boxes, self.frequency, export, strict=True):
            if self.meter_works:
                box.frequency, box.tie = float(frequency), float(tie)


def rig_file(folder, world, boxes, *, runtime=(), area=(), **keys):
    """Serve each box on a port of its own, and write their rig file."""
    for box in boxes:
        if not box.keys:
            TcpServer(world, [box], latency=0.0)
    document = rig_document([(box, box) for box in boxes], **{"counter": True} | keys)
    for table in document["area"]:
        table |= {"bias": DROOP + DAMPING} | dict(area)
    return grids.write(folder / "rig.toml", document | {"runtime": UNHURRIED | dict(runtime)})


def gains(areas=1, kind="pi", **values):
    return grids.area_gains(areas, kind, DT, **{"kp": 0.1, "ki": 0.3} | values)


def drive(rig, gains, seconds, **options):
    """Run in lockstep, and hold the run to an exact replay of its commands and alarms."""
    options = {"lockstep": True, "out": rig.parent / "run"} | options
    summary = run(rig, gains, duration=seconds, **options).summary()
    again = replay(options["out"]).summary()
    assert (again["identical"], again["alarms"]) == (True, summary["alarms"])
    assert again["tripped"] == summary["tripped"]
    return summary
