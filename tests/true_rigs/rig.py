"""A true rig: some machines, behind drives and meters with the faults of real ones."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Instruments:
    dead_time: list[float]
    """Of each command, s."""
    scale: list[float]
    """What each command really does, as a share of what the rig file says."""
    meter_lag: float = 0.1
    refresh: float = 0.0
    """The meter's register changes only this often, s."""
    noise: float = 0.001
    register: float = 0.001
    tie_noise: float = 0.0002
    drift: float = 0.0
    """The standard deviation of each area's load, pu, which wanders over a minute or so."""
    limit: float = 0.2
    slew: float | None = None


@dataclass
class Miswiring:
    command_goes_to: list[int] | None = None
    tie_sign: list[float] | float = 1.0


@dataclass
class TrueRig:
    """`machines` has the linear form x ← A·x + B·command + E·load, for a step of `h` seconds."""

    title: str
    machines: object
    instruments: Instruments
    seed: int = 0
    miswiring: Miswiring = field(default_factory=Miswiring)
    switching: Callable | None = None
    """Gives each area's load at a time. Without it, `load` stays as it is set."""

    def __post_init__(self):
        machines = self.machines
        self.areas = len(machines.ratings)
        self.late = [round(delay / machines.h) for delay in self.instruments.dead_time]
        self.meter_share = 1 - np.exp(-machines.h / max(self.instruments.meter_lag, 1e-9))
        self.restart()

    def restart(self, commands=0.0):
        """Rest at the nominal frequency, with these commands standing."""
        self.machines.restart()
        self._random = np.random.default_rng(self.seed)
        self.standing = np.zeros(len(self.late)) + commands
        self._sent = deque([self.standing * 0] * (max(self.late) + 1), maxlen=max(self.late) + 1)
        self.load, self._drift, self._meter = np.zeros((3, self.areas))
        self.frequency, self.export = np.zeros((2, self.areas))
        self.steps, self.widest, self.lowest = 0, 0.0, np.zeros(self.areas)
        self._refreshed = -np.inf
        self._read_meters()

    @property
    def time(self):
        return self.steps * self.machines.h

    def advance(self, commands, seconds):
        given, h = self.instruments, self.machines.h
        moved = np.asarray(commands) - self.standing
        if self.miswiring.command_goes_to:
            moved = moved[np.argsort(self.miswiring.command_goes_to)]
        moved = moved * given.scale
        kept = np.exp(-seconds / 60)
        wander = self._random.normal(0, given.drift * np.sqrt(1 - kept**2), self.areas)
        self._drift = kept * self._drift + wander
        for _ in range(round(seconds / h)):
            self._sent.appendleft(moved)
            arrived = np.array([self._sent[late][k] for k, late in enumerate(self.late)])
            self.frequency, self.export = self.machines.step(arrived, self.load + self._drift)
            self._meter = self._meter + self.meter_share * (self.frequency - self._meter)
            self.widest = max(self.widest, *np.abs(self.frequency).tolist())
            self.lowest = np.minimum(self.lowest, self.frequency)
            self.steps += 1
        if self.switching:
            self.load = self.switching(self.time)
        self._read_meters()

    def _read_meters(self):
        given = self.instruments
        if self.time - self._refreshed > given.refresh - 1e-9:
            noisy = self._meter + self._random.normal(0, given.noise, self.areas)
            self.read_frequency = np.round(noisy / given.register) * given.register
            self._refreshed = self.time
        noisy = self.export + self._random.normal(0, given.tie_noise, self.areas)
        self.read_export = np.round(noisy * self.miswiring.tie_sign, 4) * (self.areas > 1)
