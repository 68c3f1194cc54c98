"""The plant of examples/one_area.h, solved exactly, and a loop to close around it."""

import numpy as np
from scipy.linalg import expm

from firmware_bridge.link import Sample
from tests.firmware_bridge.support import read_after
from tests.waiting import patiently

R, TG, TT, KP, TP = 2.4, 0.08, 0.3, 120.0, 20.0
LOAD, DT, BIAS, KI = 0.01, 0.02, 0.425, 0.3

# The state is governor, turbine, frequency, and the two inputs that are held: command and load.
_RATES = np.zeros((5, 5))
_RATES[0] = -1 / TG, 0, -1 / (R * TG), 1 / TG, 0
_RATES[1] = 1 / TT, -1 / TT, 0, 0, 0
_RATES[2] = 0, KP / TP, -1 / TP, 0, -KP / TP


class ExactArea:
    """A lockstep device, which keeps the frequency that each command answered."""

    def __init__(self):
        self._step, self._state = expm(_RATES * DT), np.array([0, 0, 0, 0, LOAD])
        self.frequencies = []

    def sample(self):
        steps = len(self.frequencies)
        return Sample([float(self._state[2])], [0.0], [LOAD], steps, steps * DT)

    def command(self, values, heartbeat):
        self.frequencies.append(float(self._state[2]))
        self._state[3] = values[0]
        self._state = self._step @ self._state

    def idle(self):
        pass


def expected_frequencies(steps):
    area, command = ExactArea(), 0.0
    for step in range(steps):
        command -= KI * DT * BIAS * area.sample().frequency[0]
        area.command({0: command}, step)
    return area.frequencies


def control(link, steps):
    """Run integral control in lockstep, and return the frequencies seen."""
    frequencies, command, counter = [], 0.0, None
    for step in range(steps):
        sample = read_after(link, counter)
        counter = sample.counter
        frequencies += sample.frequency
        command -= KI * DT * BIAS * sample.frequency[0]
        link.write([command], step + 1, patiently())
    return frequencies
