"""The answer to a load on `tops`'s two-area grid, whose loads vary with the voltage."""

import numpy as np
import pytest

import lfc_rt
from lfc_rt.identification.fit import fit_model
from lfc_rt.identification.records import Record
from lfc_rt.identification.study_text import StudyText
from tests.grids import area_gains
from tests.lfc_rt.identification.direct import DT, excited, outline_of
from tests.true_rigs.grids import grid

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:tops")
KP, KI, BIAS, STEPS = 0.1, 0.5, 0.6, 0.02 * np.eye(2)


def under_control(rig, seconds, switching):
    rig.restart()
    rig.switching, integral, rows = switching, 0.0, []
    while rig.time < seconds:
        ace = BIAS * rig.read_frequency + rig.read_export
        integral += KI * DT * ace
        commands = -KP * ace - integral
        rows.append(np.r_[commands, rig.read_frequency, rig.read_export, rig.load])
        rig.advance(commands, DT)
    return Record(DT, *np.split(np.array(rows), [2, 6], axis=1))


def dip(rig, load):
    under_control(rig, 6, lambda time: load)
    return -rig.lowest.min()


def test_no_one_prediction_suits_a_load_at_either_end_of_an_area():
    near, far = grid("k2a"), grid("k2a", ("B1", "B3"))
    assert all(dip(far, load) / dip(near, load) > 1.15 / 0.85 for load in STEPS)


def test_recorded_steps_of_load_settle_the_dip_of_another():
    rig = grid("k2a")
    experiment = excited(rig, below=0.1, above=0.1)[0]
    steps = under_control(rig, 90, lambda time: 0.04 * np.array([5 < time < 25, 45 < time < 65]))
    fit = fit_model(outline_of(rig), [experiment, steps])
    assert "No change of load" not in " ".join(fit.doubts())
    study, gains = StudyText(fit, "", DT, [BIAS] * 2).study(), area_gains(2, dt=DT, kp=KP, ki=KI)
    for load in STEPS:
        trace = lfc_rt.simulate(study, gains, load=load, duration=6).trace
        assert dip(rig, load) == pytest.approx(-np.min([trace["f1"], trace["f2"]]), rel=0.15)
