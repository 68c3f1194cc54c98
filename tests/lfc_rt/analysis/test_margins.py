"""The linear loop against python-control, and against the simulator."""

import itertools
import math

import control
import numpy as np
import pytest
from scipy.optimize import brentq

from lfc_rt import analyse, load_study, simulate
from lfc_rt.analysis.analyse import linear_loops
from lfc_rt.controllers import Controller, Parameter, integrate_and_limit
from tests import grids, oracles

FINE = 5
"""Delays are drawn in fifths of a period."""


def drawn(tmp_path, seed, areas, kind):
    draw = np.random.default_rng(seed).uniform
    document = grids.ring(areas, ratings=[draw(0.3, 3) for _ in range(areas)])
    for area in document["area"]:
        blocks = [{"type": "lag", "t": draw(0.05, 0.2)}, {"type": "lag", "t": draw(0.2, 0.4)}]
        blocks.append({"type": "lead_lag", "lead": draw(2, 4), "t": draw(5, 10)})
        area |= {"tps": draw(15, 30), "bias": draw(0.3, 0.5)}
        area["unit"] = [{"name": "steam", "droop": draw(2, 4), "blocks": blocks}]
    dt = round(draw(0.05, 0.2), 2)
    delay = dt * (int(draw(0, 3)) + int(draw(1, FINE)) / FINE)
    study = load_study(grids.write(tmp_path / "grid.toml", document), dt=dt, delay=delay)
    p, i, d = draw(0.05, 0.3), draw(0.1, 0.3), draw(0.05, 0.2)
    values = {"pid": {"kp": p, "ki": i, "kd": d}, "tid": {"t": p, "i": i, "d": d, "n": draw(2, 3)}}
    return study, grids.area_gains(areas, kind, dt, **values[kind])


def open_loop(study, gains):
    """At the ACEs. The fraction of the delay comes from stepping the plant in fifths."""
    dt, areas, values = gains.dt, len(gains.channels), gains.channel(0)
    fine = oracles.linear_plant(study.grid)[:, :areas].sample(dt / FINE)
    whole, part = divmod(round(study.scenario.delay / dt * FINE), FINE)
    effects = [np.linalg.matrix_power(fine.A, FINE - 1 - k) @ fine.B for k in range(FINE)]
    motion, to_ace = np.linalg.matrix_power(fine.A, FINE), oracles.ace_matrix(study.grid) @ fine.C
    plant = control.ss(
        np.block([[motion, sum(effects[:part])], [np.zeros((areas, len(motion) + areas))]]),
        np.vstack([sum(effects[part:]), np.eye(areas)]),
        np.hstack([to_ace, np.zeros((areas, areas))]),
        0,
        dt,
    )
    if gains.law.kind == "pid":
        law = values["kp"] + oracles.discrete_tid(0, values["ki"], values["kd"], 2, dt)
    else:
        law = oracles.discrete_tid(dt=dt, **values)
    late = control.ss(control.tf(1, [1] + [0] * whole, dt))
    return plant * control.append(*[late * law] * areas)


def circle(dt):
    omega = np.geomspace(0.01, 0.999 * math.pi / dt, 1200)
    return omega, np.exp(1j * omega * dt)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate(["pid", "tid"] * 3)))
def test_one_area_has_python_controls_margins(tmp_path, seed, kind):
    study, gains = drawn(tmp_path, seed, 1, kind)
    omega, z = circle(gains.dt)
    response = control.frd(open_loop(study, gains)(z), omega, smooth=True)
    gain, phase, nearest, _, crossover, _ = control.stability_margins(response)
    ours = analyse(study, gains)
    assert ours.stable
    assert (ours.gain_margin, ours.phase_margin, ours.delay_margin, ours.ms) == pytest.approx(
        (gain, phase, math.radians(phase) / crossover, 1 / nearest), rel=0.002
    )


@pytest.mark.parametrize(("seed", "areas"), [(10, 2), (11, 2), (12, 3), (14, 4)])
def test_unequal_areas_have_python_controls_ms_poles_and_gain_margin(tmp_path, seed, areas):
    study, gains = drawn(tmp_path, seed, areas, "pid")
    loop, ours = open_loop(study, gains), analyse(study, gains)
    scale = np.diag(np.sqrt([area.rating for area in study.grid.areas]))
    identity = control.ss([], [], [], np.eye(areas), gains.dt)

    def sizes(omega):
        closed = identity.feedback(loop)(np.exp(1j * omega * gains.dt)).transpose(2, 0, 1)
        return np.linalg.norm(scale @ closed @ np.linalg.inv(scale), 2, axis=(1, 2))

    coarse = circle(gains.dt)[0]
    peak = sizes(coarse[sizes(coarse).argmax()] * np.linspace(0.99, 1.01, 100)).max()
    assert ours.ms == pytest.approx(peak, rel=0.002)

    def swings(factor):
        poles = (factor * loop).feedback(np.eye(areas)).poles()
        return np.log(poles[poles.imag > 1e-6]) / gains.dt

    edge = brentq(lambda factor: swings(factor).real.max(), 1, 1.5 * ours.gain_margin)
    assert ours.gain_margin == pytest.approx(edge, rel=0.002)
    assert ours.least_damped.damping == pytest.approx(min(-swings(1).real / abs(swings(1))))


@pytest.mark.parametrize(
    ("seed", "areas", "kind"), [(20, 1, "tid"), (21, 2, "pid"), (22, 3, "pid")]
)
def test_noise_is_that_of_a_long_simulation(tmp_path, seed, areas, kind):
    study, gains = drawn(tmp_path, seed, areas, kind)
    assert analyse(study, gains).noise_rms == pytest.approx(noisy_rms(study, gains), rel=0.03)


def noisy_rms(study, gains):
    quiet = [0.0] * len(study.grid.areas)
    noisy = study.changed(load=quiet, duration=1500, set={"scenario.noise.frequency": 0.001})
    trace = simulate(noisy, gains).trace
    # The simulator's steps are not all of one length.
    return max(
        math.sqrt(np.average(trace[f"command:{each}"][:-1] ** 2, weights=np.diff(trace["time"])))
        for each in gains.channels
    )


@pytest.mark.parametrize("dt", [0.2, 0.01])
def test_the_delay_margin_is_the_edge_of_stability(dt):
    """At the short period, the dead time is too long to have a state for each sample."""
    study = load_study("nonreheat", dt=dt, delay=0.3, set={"area.2.delay": 0.13})
    margin = analyse(study, "bfoa").delay_margin
    for share, stable in ((0.98, True), (1.02, False)):
        later = study.changed(delay=0.3 + share * margin)
        assert linear_loops(later, later.gains("bfoa"))[0][0].stable is stable
        assert simulate(later, "bfoa", duration=3000).stable is stable


@pytest.mark.parametrize(
    ("kind", "values", "frozen"),
    [
        ("dual-pi", {"kp": 0.6, "ki": 0.2, "kc": 0.5}, [(0, 0.2), (0.6, 0)]),
        (
            "fuzzy",
            {"kp_min": 0.1, "kp_max": 0.3, "ki_min": 0.1, "ki_max": 0.5},
            [(0.2, 0.3), (0.3, 0.5), (0.1, 0.1)],
        ),
    ],
)
def test_each_mode_and_each_end_of_a_schedule_is_linearised(kind, values, frozen):
    study = load_study("nonreheat", dt=0.05, delay=0.05)
    result = analyse(study, grids.area_gains(2, kind, **values))
    like = [analyse(study, grids.area_gains(2, kp=kp, ki=ki)).ms for kp, ki in frozen]
    assert [loop.ms for loop in result.loops] == pytest.approx(like, rel=0.01)
    assert result.ms == pytest.approx(max(like), rel=0.01)
    assert "not linear" in result.notes[0]


def test_a_users_law_that_reads_the_frequency_and_the_tie_flow():
    class OwnAce(Controller):
        parameters = (Parameter("kp", "proportional gain"), Parameter("ki", "integral gain"))

        @staticmethod
        def law(c, lanes):
            for lane in range(lanes):
                ace = 0.425 * c.frequency[lane] + c.tie[lane]
                integrate_and_limit(c, lane, -c.kp[lane] * ace, -c.ki[lane] * ace)

    study = load_study("nonreheat", dt=0.05, delay=0.07)
    shipped = study.gains("ga")
    own = type(shipped)(OwnAce, shipped.dt, shipped.channels, shipped.values)
    assert analyse(study, own).figures() == pytest.approx(analyse(study, "ga").figures(), rel=1e-5)


def test_the_length_of_the_run_does_not_move_the_margins():
    brief, usual = (analyse("nonreheat", duration=seconds) for seconds in (0.01, 50))
    assert brief.phase_margin == pytest.approx(usual.phase_margin, rel=1e-4)


def test_ratings_do_not_distort_ms():
    """Like areas have the same swing between them, whatever their sizes, if its stiffness is."""
    peaks = []
    for ratio, order in itertools.product((1, 10, 1000), (1, -1)):
        size = ratio**order
        changes = {"area.1.rating": size, "tie.1.k": 2 * 0.545 / (1 + size)}
        peaks.append(analyse("nonreheat", "ga", dt=0.05, set=changes).ms)
    assert peaks == pytest.approx([peaks[0]] * 6, rel=1e-4)
