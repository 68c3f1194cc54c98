"""The models built again by other means, sharing no arithmetic with the product."""

import math

import control
import numpy as np


def _transfer(block):
    if block.type == "gain":
        return control.tf(block.k, 1)
    return control.tf([getattr(block, "lead", 0.0), 1], [block.t, 1])


def linear_plant(grid):
    """Inputs: each unit's command, then each area's load. Outputs: Δf, then each line's flow."""
    names = [area.name for area in grid.areas]
    rating = {area.name: area.rating for area in grid.areas}
    parts, commands, balance = [], [], {name: {f"load_{name}": -1.0} for name in names}

    def add(transfer, inputs, output):
        system = control.ss(transfer) * control.ss([], [], [], [list(inputs.values())])
        parts.append(control.ss(system, inputs=list(inputs), outputs=output))

    def line(transfer, link, output):
        add(transfer, {f"f_{link.source}": 1, f"f_{link.target}": -1}, output)
        balance[link.source][output] = -1.0
        balance[link.target][output] = rating[link.source] / rating[link.target]

    for number, tie in enumerate(grid.ties):
        line(control.tf(tie.k, [1, 0]), tie, f"line{number}")
    for link in grid.hvdc:
        if link.form == "difference":
            line(control.tf(link.k, [link.t, 1]), link, "dc")
            continue
        for end in (link.source, link.target):
            add(control.tf(link.k, [link.t, 1]), {f"f_{end}": 1}, f"dc_{end}")
            balance[end][f"dc_{end}"] = -1.0
    for area in grid.areas:
        for unit in area.units:
            commands.append(command := f"u_{area.name}_{unit.name}")
            chain = math.prod(map(_transfer, unit.blocks))
            add(chain, {command: 1, f"f_{area.name}": -1 / unit.droop}, f"p{command}")
            balance[area.name][f"p{command}"] = 1.0
        swing = (area.kps, [area.tps, 1]) if area.kps else (1, [area.inertia, area.damping])
        add(control.tf(*swing), balance[area.name], f"f_{area.name}")
    outputs = [f"f_{name}" for name in names] + [f"line{k}" for k in range(len(grid.ties))]
    inputs = commands + [f"load_{name}" for name in names]
    return control.interconnect(parts, inputs=inputs, outputs=outputs)


def ace_matrix(grid):
    """From the plant's outputs to each area's ACE."""
    count = len(grid.areas)
    matrix = np.zeros((count, count + len(grid.ties)))
    matrix[:, :count] = np.diag([area.bias for area in grid.areas])
    for line, tie in enumerate(grid.ties, count):
        source, target = grid.index(tie.source), grid.index(tie.target)
        matrix[source, line] = 1
        matrix[target, line] = -grid.areas[source].rating / grid.areas[target].rating
    return matrix


def discrete_tid(t, i, d, n, dt, **_):
    """An Oustaloup filter from its textbook formula, discretised by python-control."""
    low, high, order = 1e-4, 20 / dt, -1 / n
    tilt = control.ss([], [], [], t * high**order, dt)
    for k in range(-5, 6):
        zero = low * (high / low) ** ((k + 5 + (1 - order) / 2) / 11)
        pole = low * (high / low) ** ((k + 5 + (1 + order) / 2) / 11)
        tilt *= control.ss(control.tf([1, zero], [1, pole])).sample(dt, "tustin")
    integral, rate = control.tf([i * dt, 0], [1, -1], dt), control.tf([d, -d], [dt, 0], dt)
    return tilt + control.ss(integral) + control.ss(rate)


def tid_closed_loop(study, gains):
    """The discrete loop from the areas' loads to Δf and the flows, with a TID on each unit."""
    grid, units = study.grid, len(gains.channels)
    plant = linear_plant(grid).sample(gains.dt)
    laws = control.append(*(discrete_tid(dt=gains.dt, **gains.channel(k)) for k in range(units)))
    sensing = ace_matrix(grid)[[grid.index(channel.area) for channel in gains.channels]]
    return plant.feedback(np.eye(plant.ninputs, units) * laws * sensing)[:, units:]


def costs(time, errors):
    absolute, squared = np.abs(errors).sum(axis=1), np.square(errors).sum(axis=1)
    parts = {"iae": absolute, "itae": time * absolute, "ise": squared, "itse": time * squared}
    return {name: np.trapezoid(part, time) for name, part in parts.items()}


def sampled_pi(study, kp, ki, step=0.001):
    """Step a linear grid exactly under a PI in each area. Times must be multiples of `step`."""
    grid, scenario = study.grid, study.scenario
    plant, to_ace = linear_plant(grid).sample(step), ace_matrix(grid)
    home = [k for k, area in enumerate(grid.areas) for _ in area.units]
    share = np.array([unit.participation for area in grid.areas for unit in area.units])
    period, delay, steps = (
        round(x / step) for x in (scenario.dt, scenario.delay, scenario.duration)
    )
    state, integral, command = np.zeros(plant.nstates), 0.0, np.zeros(len(grid.areas))
    due, outputs = {}, []
    for k in range(steps + 1):
        outputs.append(plant.C @ state)
        if k % period == 0:
            ace = to_ace @ outputs[-1]
            integral = integral + ki * ace * scenario.dt
            due[k + delay] = -kp * ace - integral
        command = due.pop(k, command)
        state = plant.A @ state + plant.B @ np.concatenate([command[home] * share, scenario.load])
    return np.arange(steps + 1) * step, np.array(outputs)


def _clip(value, low, high):
    return min(max(value, low), high)


def hydrothermal_rates(x, valve, gate, thermal, hydro, load):
    """The hydrothermal system's smooth part: its states' rates, and the unlimited unit powers."""
    f1, f2, tie, governor, drum, fuel, lead, firing, turbine, reheat, slow, droop, water = x
    steam = 0.92 * (governor + 0.85 * drum)
    led = 10 * fuel - 9 * lead
    gated = 0.0513 * slow + (1 - 0.0513) * droop
    rates = (
        (120 * (thermal - load[0] - tie) - f1) / 20,
        (80 * (hydro - load[1] + tie) - f2) / 13,
        2 * math.pi * 0.0707 * (f1 - f2),
        (valve - governor) / 0.2,
        (0.03 * (26 * led + firing) - steam) / 200,
        (0.095 * steam - drum - fuel) / 10,
        (fuel - lead) / 6.9,
        led,
        (steam - turbine) / 0.3,
        (turbine - reheat) / 10,
        (gate - slow) / 48.7,
        (slow - droop) / 10,
        (gated - water) / 0.5,
    )
    return rates, (0.333 * turbine + 0.667 * reheat, 3 * water - 2 * gated)


def hydrothermal_pi(**arguments):
    """The hydrothermal system from its equations: Euler's method, extrapolated to a step of 0."""
    time, coarse = _hydrothermal_by_euler(step=0.001, **arguments)
    return time, 2 * _hydrothermal_by_euler(step=0.0005, **arguments)[1][::2] - coarse


def _hydrothermal_by_euler(kp, ki, load, dt, delay, duration, tracking, step):
    x, play, power, before = [0.0] * 13, [0.0, 0.0], [0.0, 0.0], (0.0, 0.0)
    integral, command, due, outputs = np.zeros(2), (0.0, 0.0), {}, []
    period, lag = round(dt / step), round(delay / step)
    for k in range(round(duration / step) + 1):
        outputs.append(x[:3])
        if k % period == 0:
            ace = np.array([0.425 * x[0] + x[2], 0.425 * x[1] - x[2]])
            integral = integral + ki * ace * dt
            due[k + lag] = (-kp * ace - integral).tolist()
        command = due.pop(k, command)
        for area, half in enumerate((0.00025, 0.0001)):
            wanted = command[area] - x[area] / 2.4
            play[area] = _clip(play[area], wanted - half, wanted + half)
        rates, free = hydrothermal_rates(x, *play, *power, load)
        for area, (down, up) in enumerate(((0.0017, 0.0017), (0.06, 0.045))):
            change = free[area] - power[area] if tracking else (free[area] - before[area]) / 2
            power[area] += _clip(change, -down * step, up * step)
        before = free
        x = [value + step * rate for value, rate in zip(x, rates, strict=True)]
    return np.arange(len(outputs)) * step, np.array(outputs)
