"""Reference values come from an independent simulation with a plant step of 0.1 ms."""

import pytest

import lfc_rt
from lfc_rt import simulate

NEGATED = {"set": {"contracts.distributors.*.demand": -0.05}}


@pytest.mark.parametrize(
    ("study", "gains", "changes", "reference"),
    [
        ("nonreheat", "ga", {}, 2.7474),
        ("nonreheat", "bfoa", {}, 1.8358),
        ("hydrothermal", "conventional", {}, 14.176),
        ("hydrothermal", "ga", {}, 8.0253),
        ("hydrothermal", "dual-pi", {}, 7.2119),
        ("hydrothermal", "dual-pi-reset", {}, 8.819),
        ("hydrothermal", "ga", {"case": "heavy"}, 27.718),
        ("hydrothermal", "dual-pi", {"case": "heavy"}, 15.616),
        ("hydrothermal", "dual-pi", {"case": "long-delay"}, 13.206),
        ("hydrothermal", "dual-pi", {"case": "tie-50"}, 7.232),
        ("hydrothermal", "dual-pi", {"case": "tie+50"}, 7.183),
        ("bilateral", "fuzzy", {}, 0.012451),
        ("bilateral", "fuzzy", {"case": "light"}, 0.014665),
        ("bilateral", "fuzzy", NEGATED, 0.01638),
        ("bilateral", "hybrid", {}, 0.012919),
    ],
)
def test_costs(study, gains, changes, reference):
    result = simulate(study, gains, **changes)
    assert result.stable
    assert result.costs[result.study.grid.cost] == pytest.approx(reference, rel=0.02)


@pytest.mark.parametrize(
    ("dt", "reference"),
    [
        (0.001, [-0.00534, -0.00161, -0.00095, 0.0605, 2.88e-5, 0.0180]),
        (0.01, [-0.00560, -0.00160, -0.00095, 0.0603, 2.89e-5, 0.0180]),
    ],
)
def test_multisource(dt, reference):
    result = simulate("multisource", "tid", dt=dt)
    dips = [result.signals[name]["min"] for name in ("f1", "f2", "tie1")]
    costs = [result.costs[name] for name in ("itae", "ise", "iae")]
    assert dips + costs == pytest.approx(reference, rel=0.02)
    assert result.stable


@pytest.mark.parametrize(
    ("study", "gains", "changes"),
    [
        ("multisource", "tid", {"dt": 0.1}),
        ("multisource", "tid", {"delay": 0.08}),
        ("hydrothermal", "conventional", {"case": "heavy"}),
        ("hydrothermal", "conventional", {"case": "long-delay"}),
        ("hydrothermal", "ga", {"case": "long-delay"}),
        ("hydrothermal", "conventional", {"case": "tracking"}),
        ("hydrothermal", "ga", {"case": "tracking"}),
        ("hydrothermal", "dual-pi", {"case": "tracking"}),
        ("bilateral", "fuzzy", {"case": "light", "set": {"tie.1.k": 0.2 * 6.2832}}),
    ],
)
def test_what_is_not_stable(study, gains, changes):
    assert not simulate(study, gains, **changes).stable


def test_contracts_settle_where_the_paper_says():
    result = simulate("bilateral", "fuzzy")
    powers = list(result.summary()["final_power"].values())
    assert powers == pytest.approx([0.0525, 0.0225, 0.0975, 0.0275], rel=1e-3)
    # The error starts at minus the schedule, and ends at 0.
    assert result.trace["tie1"][[0, -1]] == pytest.approx([0.025, 0], abs=1e-6)
    assert result.signals["f1"]["min"] == pytest.approx(-0.247, rel=0.02)


def test_the_hydro_dead_band_hardly_depends_on_its_reading():
    zone = simulate("hydrothermal", set={"area.area2.unit.hydro.blocks.1.type": "dead_zone"})
    backlash = simulate("hydrothermal").costs["iae"]
    assert 0 < abs(zone.costs["iae"] / backlash - 1) < 0.002


def test_reproduce_judges_every_figure_and_explains_each_miss(cli, tmp_path):
    result = cli("reproduce --json --out plots")
    found = {
        (c["study"], c["case"], c["gains"], c["figure"]): c for c in result.json()["comparisons"]
    }
    for key, verdict in {
        ("hydrothermal", "nominal", "dual-pi", "iae"): "reproduces",
        ("hydrothermal", "nominal", "dual-pi-reset", "iae"): "differs",
        ("hydrothermal", "long-delay", "ga", "stable"): "reproduces",
        ("multisource", "nominal", "tid", "itae"): "reproduces",
        ("multisource", "nominal", "tid", "iae"): "differs",
        ("bilateral", "nominal", "fuzzy", "tie1 flow"): "reproduces",
        ("bilateral", "nominal", "hybrid", "f1 peak"): "differs",
    }.items():
        assert found[key]["verdict"] == verdict
    for each in found.values():
        assert (each["verdict"] == "differs") == (each["why"] not in (None, "unknown"))
    for study in ("hydrothermal", "multisource", "bilateral"):
        cases = {"nominal", *lfc_rt.load_study(study).grid.cases}
        assert {key[1] for key in found if key[0] == study} == cases
    assert all((tmp_path / plot).stat().st_size > 10_000 for plot in result.json()["plots"])
