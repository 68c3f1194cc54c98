import numpy as np
import pytest

from lfc_rt import load_study, simulate
from tests import grids, oracles


def assert_agrees(result, time, outputs, tolerance):
    ours = np.column_stack([result.trace[name] for name in result.signals])
    theirs = np.column_stack([np.interp(result.trace["time"], time, y) for y in outputs.T])
    assert (np.abs(ours - theirs).max(axis=0) < tolerance * np.abs(theirs).max(axis=0)).all()
    for name, cost in oracles.costs(time, outputs).items():
        assert result.costs[name] == pytest.approx(cost, rel=tolerance)


@pytest.mark.parametrize("form", ["own", "difference"])
@pytest.mark.parametrize(("dt", "load"), [(0.01, [0.01, 0]), (0.01, [0.004, -0.02])])
def test_the_tid_loop_equals_python_controls(form, dt, load):
    study = load_study("multisource", dt=dt, load=load, duration=20, set={"hvdc.1.form": form})
    time = np.arange(round(20 / dt) + 1) * dt
    loop = oracles.tid_closed_loop(study, study.gains("tid"))
    outputs = loop.forced_response(time, np.outer(load, np.ones_like(time))).outputs.T
    assert_agrees(simulate(study, "tid"), time, outputs, 1e-4)


FAST_VALVE = [{"type": "lag", "t": 0.002}, {"type": "lag", "t": 0.3}]


@pytest.mark.parametrize(
    ("document", "changes"),
    [
        (grids.ring(1), {"load": [-0.02]}),
        (grids.ring(1, FAST_VALVE), {"duration": 5}),
        (grids.ring(2), {"load": [0, 0.01], "dt": 0.02, "delay": 0.037}),
        (grids.ring(2), {"dt": 0.013, "delay": 0.004}),
        (grids.ring(2), {"dt": 4, "delay": 5.555, "duration": 42}),
        (grids.ring(2, ratings=[2000.0, 500.0], nominal_hz=60.0), {"load": [0.01, -0.03]}),
        (grids.ring(3, ratings=[1.0, 2.0, 4.0]), {"dt": 0.1, "delay": 0.3}),
    ],
)
def test_users_grids_equal_an_exact_integration(tmp_path, document, changes):
    study = load_study(grids.write(tmp_path / "grid.toml", document), **changes)
    gains = grids.area_gains(len(document["area"]), kp=0.05, ki=0.1)
    assert_agrees(simulate(study, gains), *oracles.sampled_pi(study, 0.05, 0.1), 1e-3)


def test_participation_shares_an_areas_command():
    study = load_study("bilateral", load=[-0.02, 0.03], delay=0.125, duration=30)
    study = study.changed(set={"contracts.distributors.*.demand": 0.0})
    result = simulate(study, grids.area_gains(2, kp=0.2, ki=0.3))
    assert_agrees(result, *oracles.sampled_pi(study, 0.2, 0.3), 1e-3)


@pytest.mark.parametrize(
    ("load", "dt", "delay", "case"),
    [
        ([-0.01, -0.01], 0.01, 2.0, None),
        ([0.0, 0.012], 0.05, 0.737, None),
        ([0.008, -0.004], 4.0, 1.5, None),
        ([0.003, 0.0], 0.1, 0.25, "tracking"),
    ],
)
def test_the_nonlinear_plant_equals_its_equations(load, dt, delay, case):
    scenario = {"load": load, "dt": dt, "delay": delay, "duration": 40}
    result = simulate("hydrothermal", grids.area_gains(2, kp=0.2, ki=0.03), case=case, **scenario)
    assert_agrees(
        result, *oracles.hydrothermal_pi(kp=0.2, ki=0.03, tracking=bool(case), **scenario), 2e-3
    )


def test_more_channels_than_one_block_holds(tmp_path):
    study = load_study(grids.write(tmp_path / "grid.toml", grids.ring(18)), duration=3)
    study = study.changed(load=np.linspace(-0.01, 0.02, 18) ** 3 * 1e4)
    result = simulate(study, grids.area_gains(18, kp=0.05, ki=0.1))
    assert_agrees(result, *oracles.sampled_pi(study, 0.05, 0.1), 5e-3)
