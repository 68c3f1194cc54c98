"""An emulator in the loop's own process, so that a benchmark can leave the network out."""

from firmware_bridge.link import Link
from sim_plant.emulator import Emulator, Pacing
from sim_plant.model import Model
from sim_plant.plant import Plant


class LocalLink(Link):
    """Each write advances the plant by one period."""

    def __init__(self, study):
        drives = study.grid.drives()
        plant = Plant(Model(study.grid, drives), study.loads(), study.scenario.sensors(), 0.0, None)
        self._device = Emulator(plant, [0.0] * len(drives), Pacing(lockstep=study.scenario.dt))

    def open(self, deadline):
        """There is nothing to connect."""

    def read(self, deadline):
        return self._device.sample()

    def write(self, commands, heartbeat, deadline):
        self._device.command(dict(enumerate(commands)), heartbeat)

    def close(self):
        """There is nothing to release."""
