"""Tuning within bounds."""

import itertools
import re

import pytest

from lfc_rt import InputError, NoStableGains, analyse, load_gains, load_study, tune
from lfc_rt.analysis.analyse import linear_loops
from lfc_rt.tuning.methods import METHODS
from lfc_rt.tuning.scenarios import robust_scenarios
from tests import grids

RIG = {"dt": 0.05, "delay": 0.05}
QUICK = {"dt": 0.1, "delay": 0.1, "duration": 30}


def fit_for_a_rig(result):
    bounds_hold = result.ms <= 1.6 and result.noise_rms <= 0.001 and result.peak_command <= 3
    return result.stable and bounds_hold


@pytest.mark.parametrize(
    ("name", "law", "target"),
    [("nonreheat", "pid", 0.44), ("nonreheat", "tid", 0.46), ("multisource", "tid", 0.045)],
)
def test_gains_for_a_rig_are_good_and_stand_a_wrong_model(name, law, target):
    """`make bench` runs five seeds, with the whole budget."""
    evaluations = 5120 if name == "multisource" else 1920
    result = tune(name, controller=law, for_rig=True, evaluations=evaluations, **RIG)
    assert fit_for_a_rig(result.analysis)
    assert result.cost <= target
    assert result.gains.values["rate_filter"].min() > 0
    for study in grids_off_by_a_quarter(result.study):
        assert all(loop.stable for loop in linear_loops(study, result.gains)[0])


def grids_off_by_a_quarter(study):
    """Inertia, and the time constants of every block after the governor."""
    for inertia, turbines in itertools.product((0.75, 1.25), repeat=2):
        changes = {}
        for area in study.grid.areas:
            changes[f"area.{area.name}.tps"] = area.tps * inertia
            for unit in area.units:
                for k, block in enumerate(unit.blocks[1:], 2):
                    if hasattr(block, "t"):
                        key = f"area.{area.name}.unit.{unit.name}.blocks.{k}.t"
                        changes[key] = block.t * turbines
        yield study.changed(set=changes)


@pytest.mark.parametrize(
    ("law", "method"),
    [*(("pid", method) for method in METHODS), ("pi", "de"), ("dual-pi", "de"), ("fuzzy", "de")],
)
def test_every_method_and_law_keeps_the_bounds(law, method):
    result = tune(
        "nonreheat", controller=law, method=method, for_rig=True, evaluations=320, **QUICK
    )
    assert fit_for_a_rig(analyse("nonreheat", result.gains, **QUICK))
    assert result.analysis.offset < 0.002


def test_no_areas_integral_is_turned_off():
    result = tune("nonreheat", share={"*": "none"}, for_rig=True, evaluations=1280, **QUICK)
    assert result.gains.values["ki"].min() > 0.2


@pytest.mark.parametrize(
    ("option", "figure", "bound"),
    [
        ("max_ms", "ms", 1.3),
        ("max_noise", "noise_rms", 0.0005),
        ("max_command", "peak_command", 1.2),
        ("max_dip", "dip", 0.17),
    ],
)
def test_each_bound_alone_is_reached_and_kept(option, figure, bound):
    result = tune("nonreheat", controller="pid", evaluations=1280, **{option: bound}, **QUICK)
    assert 0.9 * bound < getattr(result.analysis, figure) <= bound
    assert result.gains.tuned["bounds"] == {figure: bound}


def test_robust_gains_keep_the_bounds_in_every_scenario():
    result = tune("nonreheat", for_rig=True, robust=True, max_delay=0.8, evaluations=640, **QUICK)
    peaks = [
        linear_loops(each, result.gains)[0][0].ms
        for each in robust_scenarios(result.study, 0.1, 0.8).values()
    ]
    assert result.analysis.ms < 1.5 < max(peaks) <= 1.6


def test_other_models_have_their_own_bound():
    study = load_study("nonreheat", **QUICK)
    slow = study.changed(set={"area.*.meter_lag": 1.0})
    result = tune(study, for_rig=True, others=[study, slow], others_ms=1.7, evaluations=640)
    assert 1.6 < analyse(slow, result.gains).ms <= 1.7
    backwards = study.changed(set={"area.*.unit.1.blocks": [{"type": "gain", "k": -0.01}]})
    with pytest.raises(NoStableGains, match="an unstable loop, on other model 1"):
        tune(study, for_rig=True, others=[backwards], ranges={"ki": (0.1, 1)}, evaluations=64)


def test_a_bound_that_cannot_be_met_is_named(cli, tmp_path):
    result = cli("tune nonreheat -o g.toml --for-rig --max-dip 0.1 --evaluations 640 --dt 0.1")
    (nearest,) = re.findall(r"has a dip of ([\d.]+) Hz, where --max-dip is 0.1\.", result.err)
    assert (result.status, float(nearest)) == (3, pytest.approx(0.21, abs=0.02))
    assert not list(tmp_path.iterdir())


def test_plain_tuning_prints_and_stores_its_warnings(cli, tmp_path):
    printed = cli("tune nonreheat -o g.toml --controller pid --evaluations 640 --dt 0.1").out
    tuned = load_gains(tmp_path / "g.toml").tuned
    assert tuned["ms"] == analyse("nonreheat", tmp_path / "g.toml").ms > 2
    assert tuned["warnings"]
    assert all(f"warning: {warning}" in printed for warning in tuned["warnings"])


def test_proportional_control_alone_can_be_tuned():
    result = tune("nonreheat", fix={"ki": 0}, evaluations=320, **QUICK)
    assert result.analysis.offset < analyse("nonreheat", grids.area_gains(2, kp=0, ki=0)).offset
    assert any("Hz off" in warning for warning in result.analysis.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_ms": 1}, "ms must be above 1"),
        ({"max_noise": float("nan")}, "noise_rms must be above 0"),
        ({"others": ["nonreheat"]}, "need a bound on Ms"),
    ],
)
def test_bad_bounds_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        tune("nonreheat", **options)
