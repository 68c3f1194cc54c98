import functools
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import lfc_rt
from lfc_rt.identification.diagnosis import diagnose
from lfc_rt.identification.fit import fit_model
from lfc_rt.identification.gain_search import missed_answers
from lfc_rt.identification.model import Key, Network
from lfc_rt.identification.refusal import Refusal
from lfc_rt.identification.spectra import Spectra
from lfc_rt.identification.study_text import StudyText
from tests.lfc_rt.identification.direct import DT, excited, outline_of
from tests.true_rigs import family
from tests.true_rigs.rig import Miswiring


@functools.cache
def two_areas():
    """Unequal ratings and commands that are off in scale, with no play to blur the figures."""
    random = np.random.default_rng(1)
    units = [replace(family.draw_unit(kind, random), play=0.0) for kind in ("steam", "reheat")]
    areas = [family.Area(units[:1]), family.Area(units[1:], rating=2.0)]
    machines = family.Machines(areas, [(0, 1, 0.5, 0.1)])
    given = family.Instruments([0.4, 0.1], [1.25, 0.8], meter_lag=0.3, noise=0.002, drift=0.001)
    rig = family.TrueRig("", machines, given)
    return rig, fit_model(outline_of(rig), [excited(rig)[0]])


def test_the_fit_finds_the_true_figures():
    rig, fit = two_areas()
    fit.vouch()
    model = fit.model
    assert model.ratings == pytest.approx([1, 2], rel=0.01)
    assert model.bias() == pytest.approx(rig.machines.bias, rel=0.1)
    assert model.get("stiffness", 0) == pytest.approx(0.5, rel=0.05)
    assert model.get("tie_damping", 0) == pytest.approx(0.1, abs=0.03)
    for area, true in enumerate(rig.machines.areas):
        assert model.get("inertia", area) == pytest.approx(true.units[0].inertia, rel=0.1)
        assert model.get("gain", area) == pytest.approx(rig.instruments.scale[area], rel=0.1)
        # The simplest model may count a governor's short lag as dead time.
        assert -0.05 < model.get("delay", area) - rig.instruments.dead_time[area] < 0.2
        assert model.get("meter_lag", area) == pytest.approx(0.3, abs=0.06)
    assert fit.check.first
    assert not fit.guessed_dips
    assert "No change of load was measured in area1, area2" in fit.doubts()[0]


def test_it_keeps_only_the_parts_that_the_data_show():
    model = two_areas()[1].model
    assert [len(model.keys(["lead"], unit)) for unit in range(4)] == [0, 1, 0, 0]


def test_the_study_file_is_the_fitted_model():
    fit = two_areas()[1]
    values = {Key("regulation", 2): 0.1, Key("lag", 2): 2.0, Key("lead", 2): 0.5}
    values[Key("load_gain", 1)] = 0.6
    model = fit.model.changed(values | {Key("delay", 0): 0.0, Key("delay", 1): 0.0})
    study = StudyText(fit, 'a "rig"\n', DT, [None, 0.7]).study(model)
    assert study.grid.areas[1].bias == 0.7
    pulses = model.pulse_responses(DT, 200)
    gains = lfc_rt.Gains.from_document(
        {"controller": "pi", "channel": [{"area": "area1", "kp": 0.0, "ki": 0.0}]}
    )
    trace = lfc_rt.simulate(study, gains, load=[0.0, 0.01], duration=20).trace
    simulated = np.interp(np.arange(200) * DT, trace["time"], trace["tie1"])
    assert 0.01 * pulses[:, 2, 3].cumsum() == pytest.approx(simulated, abs=2e-5)


def test_the_slopes_are_those_of_the_answer():
    fit = two_areas()[1]
    model, drives = fit.rivals[0].changed({Key("load_gain", 1): 0.6}), Spectra(fit.records).drives
    drives = drives._replace(loads=drives.commands[..., ::-1])
    network, keys = Network(model, drives.s), list(model.values)
    answer = network.answer(drives)
    slopes = network.slopes(keys, np.tile(np.eye(4, dtype=complex), (len(answer), 1, 1)))
    for key, slope in zip(keys, slopes, strict=True):
        nudged = Network(model.changed({key: model.values[key] + 1e-7}), drives.s).answer(drives)
        assert np.abs((nudged - answer) / 1e-7 - slope).max() < 1e-3 * np.abs(slope).max(), key


def test_an_unstable_model_is_known():
    model = two_areas()[1].model
    assert model.is_stable()
    assert not model.changed({Key("regulation", 0): 30.0, Key("lag", 0, 9): 1.0}).is_stable()


def test_a_ringing_tie_with_clean_meters_is_not_taken_for_miswiring():
    unit = family.Unit("steam", [family.lag(0.08), family.lag(0.3)], inertia=0.167, droop=2.4)
    machines = family.Machines([family.Area([unit], 0.0083)] * 2, [(0, 1, 0.545, 0.0)])
    clean = family.Instruments([0.0] * 2, [1.0] * 2, 0.0, noise=0.0, register=1e-6, tie_noise=0.0)
    rig = family.TrueRig("", machines, clean)
    _, bias = diagnose(outline_of(rig), [excited(rig)[0]])
    assert bias == pytest.approx(0.425, rel=0.05)


def test_a_quick_swing_that_the_model_lacks_is_measured():
    fit = two_areas()[1]
    record = fit.check.record
    assert missed_answers(fit, [0.4, 0.4]).max() < 0.05
    peak = signal.iirpeak(1.0, 2.0, fs=1 / DT)
    swing = np.outer(signal.lfilter(*peak, record.commands[:, 0]), [0, 0, 0.4, 0])
    swinging = fit.check._replace(record=replace(record, outputs=record.outputs + swing))
    missed = missed_answers(replace(fit, check=swinging), [0.4, 0.4])
    assert missed == pytest.approx([0.35, 0.0], abs=0.1)


def test_the_stairs_of_a_slow_meter_are_no_poor_fit():
    rig = family.simple(["diesel"], refresh=2.0)
    fit = fit_model(outline_of(rig), [excited(rig)[0]])
    assert fit.check.percent < 50
    fit.vouch()
    assert fit.model.bias() == pytest.approx(rig.machines.bias, rel=0.1)


def refusal_of(rig, **options):
    with pytest.raises(Refusal) as refused:
        fit_model(outline_of(rig), [excited(rig, **options)[0]]).vouch()
    return refused.value


TWO, THREE = ["steam", "hydro"], ["diesel", "reheat", "steam"]


@pytest.mark.parametrize(
    ("kinds", "scale", "miswiring", "cause", "named"),
    [
        (["hydro"], [-1], {}, "reversed_command", "area1 is reversed"),
        (TWO, [1, -1], {}, "reversed_command", "area2 is reversed"),
        (TWO, [1, 1], {"tie_sign": [1, -1]}, "reversed_tie", "of area2 is"),
        (TWO, [1, 1], {"tie_sign": -1}, "reversed_tie", "of area1 and area2 is"),
        (THREE, [1, 1, 1], {"tie_sign": [-1, 1, 1]}, "reversed_tie", "of area1 is"),
        (TWO, [1, 1], {"command_goes_to": [1, 0]}, "swapped_commands", "machines of area2"),
        (THREE, [1, 1, 1], {"command_goes_to": [0, 2, 1]}, "swapped_commands", "machines of area3"),
        (["diesel"], [0], {}, "no_answer", "drive of area1"),
        (TWO, [0, 1], {}, "no_answer", "drive of area1"),
        (TWO, [1, 1], {"tie_sign": 0}, "no_answer", "area1 tie flow"),
    ],
)
def test_a_miswired_rig_is_refused_by_its_cause(kinds, scale, miswiring, cause, named):
    rig = family.simple(kinds, scale=scale, noise=0.003)
    rig.miswiring = Miswiring(**miswiring)
    refusal = refusal_of(rig)
    assert (refusal.cause, named in refusal.message) == (cause, True), refusal
    assert rig.widest < 0.2


@pytest.mark.parametrize(("kinds", "reset"), [(["diesel"], 0.3), (["steam"], 0.03), (TWO, 0.1)])
def test_an_isochronous_governor_is_named(kinds, reset):
    rig = family.simple(kinds)
    rig.machines.areas[0].units[0].reset = reset
    rig = replace(rig, machines=replace(rig.machines))
    assert refusal_of(rig).cause == "isochronous"


def test_an_answer_that_drowns_in_noise_is_refused():
    rig = family.simple(["diesel"], noise=0.012)
    assert refusal_of(rig, below=0.004, above=0.004).cause == "noise"


def test_a_rig_that_changes_meanwhile_is_a_poor_fit():
    def drive_fades(rig):
        rig.instruments.scale = [1.0 if rig.time < 140 else 0.1]

    assert refusal_of(family.simple(["steam"]), meanwhile=drive_fades).cause == "poor_fit"
