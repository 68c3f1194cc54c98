"""Stability, Ms and IAE of a PI on the true rig's linear form, and the best PI that there is."""

import numpy as np
from scipy import optimize

SAMPLES = 2**12


class Judge:
    """Gains are arrays with a value for each area. IAE is summed over a unit step in each area.

    A meter that refreshes slowly counts as the mean of the delays that its reading goes through.
    """

    def __init__(self, rig, dt):
        self.rig, self.dt, machines, areas = rig, dt, rig.machines, rig.areas
        substeps, states = round(dt / machines.h), len(machines.A)
        past = -(-max(rig.late) // substeps)
        held = max(round(rig.instruments.refresh / dt), 1)
        # The columns: the machines, the meter now and before, past outputs, the load; the output.
        size = states + areas * (held + past + 1)
        x, meter, sent, load, output = np.split(
            np.eye(size + areas), np.cumsum([states, areas * held, areas * past, areas])
        )
        outputs = np.vstack([output, sent])
        self._true = np.vstack([machines.frequency, machines.lines]) @ x[:, :size]
        self._frequency = meter.reshape(held, areas, -1).mean(axis=0)[:, :size]
        self._export = machines.export @ x[:, :size]
        reading = meter[:areas]
        for step in range(substeps):
            arrived = [
                outputs[-((step - late) // substeps) * areas + area]
                * scale
                * (share if unit else 1)
                for (area, unit, share), late, scale in zip(
                    machines.commands, rig.late, rig.instruments.scale, strict=True
                )
            ]
            x = machines.A @ x + machines.B @ arrived + machines.E @ load
            reading = reading + rig.meter_share * (machines.frequency @ x - reading)
        whole = np.vstack([x, reading, meter[:-areas], outputs[: areas * past], load])
        self._a, self._b = whole[:, :size], whole[:, size:]
        self._z = np.exp(1j * np.geomspace(0.003, np.pi / dt, 400) * dt)[:, None, None]
        answers = np.array([np.linalg.solve(z * np.eye(size) - self._a, self._b) for z in self._z])
        self._to_frequency, self._to_export = self._frequency @ answers, self._export @ answers

    def ms(self, kp, ki, bias):
        law = kp + ki * self.dt * self._z / (self._z - 1)
        loop = (bias[:, None] * self._to_frequency + self._to_export) * law
        scale = np.sqrt(self.rig.machines.ratings)
        difference = (np.eye(len(bias)) + loop) * scale[:, None] / scale
        return 1 / np.linalg.svd(difference, compute_uv=False).min()

    def iae(self, kp, ki, bias):
        """Return infinity for a loop that is not stable."""
        areas, ace = len(bias), bias[:, None] * self._frequency + self._export
        step = (ki * self.dt)[:, None] * ace
        closed = np.block(
            [[self._a - self._b @ (kp[:, None] * ace + step), -self._b], [step, np.eye(areas)]]
        )
        if np.abs(np.linalg.eigvals(closed)).max() > 1 + 1e-6:
            return np.inf
        states = np.eye(len(closed), areas, 2 * areas - len(closed))
        while states.shape[1] < SAMPLES * areas:
            states, closed = np.hstack([states, closed @ states]), closed @ closed
        return np.abs(self._true @ states[:-areas]).sum() * self.dt

    def best_iae(self, kp, ki, bias, ms=1.6):
        """Search from a cautious PI with the true biases, and from the given one with its own."""
        areas, found = len(bias), []

        def gains(point, bias):
            return point[:areas], np.exp(point[areas:]), bias

        def cost(point, bias):
            iae = self.iae(*gains(point, bias))
            if np.isfinite(iae) and self.ms(*gains(point, bias)) <= ms + 1e-3:
                found.append(iae)
            return np.log(min(iae, 1e9))

        def room(point, bias):
            return ms - self.ms(*gains(point, bias))

        cautious = np.repeat([0.1, np.log(0.02)], areas), self.rig.machines.bias
        for start, used in (cautious, (np.concatenate([kp, np.log(ki)]), bias)):
            optimize.minimize(
                cost,
                start,
                (used,),
                "SLSQP",
                bounds=[(-1.0, 10.0)] * areas + [(-7.0, 2.0)] * areas,
                constraints={"type": "ineq", "fun": room, "args": (used,)},
                options={"maxiter": 30, "ftol": 1e-3, "eps": 1e-5},
            )
        return min(found)

    def settling(self):
        """Return when the frequency last leaves 5% of its end value, after a step of a command."""
        state, seen = np.zeros(len(self._a)), []
        for _ in range(round(400 / self.dt)):
            state = self._a @ state + self._b[:, 0]
            seen.append(self._true[0] @ state)
        return np.flatnonzero(abs(np.array(seen) / seen[-1] - 1) > 0.05)[-1] * self.dt
