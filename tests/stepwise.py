"""A study's document integrated in small Euler steps, sharing nothing with the product.

Dead times are true queues, and a store stops dead. Times must be multiples of `STEP`.
"""

import math
from collections import deque

import numpy as np
from scipy import signal

STEP = 0.00025


def _lag(t, up=math.inf, down=None):
    y, fall, share = 0.0, (down or up) * STEP, -math.expm1(-STEP / t)

    def step(x):
        nonlocal y
        before, y = y, y + min(max((x - y) * share, -fall), up * STEP)
        return (before + y) / 2

    return step


def _transfer(num, den):
    b, a, _ = signal.cont2discrete((num, den), STEP, "bilinear")
    b, a, memory = b[0].tolist(), a.tolist(), [0.0] * len(a)

    def step(x):
        y = b[0] * x + memory[0]
        memory[:-1] = [m + p * x - q * y for m, p, q in zip(memory[1:], b[1:], a[1:], strict=True)]
        return y

    return step


def _delay(t):
    queue = deque([0.0] * round(t / STEP))
    return lambda x: queue.append(x) or queue.popleft()


def _storage(energy, charge):
    def step(x):
        before = step.charge
        step.charge = min(max(before - x * STEP / energy, 0.0), 1.0)
        return (before - step.charge) * energy / STEP

    step.charge = charge
    return step


def _limit(**ends):
    return lambda x: min(max(x, ends["min"]), ends["max"])


BLOCKS = {"lag": _lag, "transfer": _transfer, "delay": _delay, "storage": _storage, "limit": _limit}


class _Unit:
    def __init__(self, table):
        self.table, self.seen = table, _lag(table.get("inertia_lag", 0.02))
        self.before = 0.0
        self.chain = [BLOCKS[b.pop("type")](**b) for b in map(dict, table["blocks"])]

    def power(self, command, frequency):
        outside = max(abs(frequency) - self.table.get("dead_band", 0.0) / 2, 0.0)
        x = command * self.table.get("participation", 1.0)
        x -= math.copysign(outside, frequency) / self.table["droop"]
        if "inertia" in self.table:
            seen = self.seen(frequency)
            x -= self.table["inertia"] * (seen - self.before) / STEP
            self.before = seen
        for block in self.chain:
            x = block(x)
        return x


def integrate(document, kp, ki, fate=lambda area, sample: (0.0, False)):
    """Return the history, under a PI in each area, by the product's names for its columns.

    `fate` gives how late an area's command is, and whether it is lost.
    """
    areas, ties, scenario = document["area"], document["tie"], document["scenario"]
    number = {area["name"]: k for k, area in enumerate(areas)}
    units = [[_Unit(table) for table in area["unit"]] for area in areas]
    meters = [_lag(area["meter_lag"]) if "meter_lag" in area else float for area in areas]
    f, integral, command = ([0.0] * len(areas) for _ in range(3))
    flows, queues, history = [0.0] * len(ties), [deque() for _ in areas], []
    period = round(scenario["dt"] / STEP)
    for k in range(round(scenario["duration"] / STEP) + 1):
        time, export, unmetered = k * STEP, [0.0] * len(areas), [0.0] * len(areas)
        row = {f"f{n}": value for n, value in enumerate(f, 1)}
        for line, tie in enumerate(ties):
            a, b = number[tie["from"]], number[tie["to"]]
            row[f"tie{line + 1}"] = flows[line]
            for end, sign in ((a, 1.0), (b, -areas[a]["rating"] / areas[b]["rating"])):
                export[end] += sign * flows[line]
                unmetered[end] += sign * tie.get("damping", 0.0) * (f[a] - f[b])
            flows[line] += STEP * tie["k"] * (f[a] - f[b])
        for n, area in enumerate(areas):
            ace = area["bias"] * meters[n](f[n]) + export[n]
            if k % period == 0:
                integral[n] += ki * ace * scenario["dt"]
                late, lost = fate(n, k // period)
                arrival = time + scenario["delay"] + area.get("delay", 0.0) + late
                queues[n].append((arrival, None if lost else -kp * ace - integral[n]))
            while queues[n] and queues[n][0][0] < time + STEP / 2:
                sent = queues[n].popleft()[1]
                command[n] = command[n] if sent is None else sent
            load = scenario["load"][n]
            for change in scenario["steps"]:
                load += change["load"][n] * min(max((time - change["time"]) / change["ramp"], 0), 1)
            load *= area.get("load_gain", 1.0)
            surplus = -load - export[n] - unmetered[n] - area["damping"] * f[n]
            for unit in units[n]:
                surplus += unit.power(command[n], f[n])
                if hasattr(unit.chain[-1], "charge"):
                    row[f"charge:{area['name']}.{unit.table['name']}"] = unit.chain[-1].charge
            f[n] += STEP * surplus / area["inertia"]
        if k % 10 == 0:
            history.append({"time": time} | row)
    return {name: np.array([row[name] for row in history]) for name in history[0]}
