import numpy as np
import pytest

from lfc_rt.identification.refusal import Refusal
from tests.lfc_rt.identification.direct import excited
from tests.true_rigs import family


@pytest.mark.parametrize(("seed", "within"), [(24, 0.2), (16, 0.2), (11, 0.2), (0, 0.05)])
def test_the_answer_is_clear_of_the_noise_and_the_true_frequency_keeps_to_the_band(seed, within):
    rig = family.draw(seed)
    record, experiment = excited(rig, within=within)
    assert 0.3 * within < rig.widest < within
    assert record.outputs[:, 0].std() > 5 * rig.instruments.noise
    assert experiment.noise == pytest.approx(rig.instruments.noise, rel=0.6)


def test_it_starts_small_on_a_rig_whose_command_is_forty_times_too_strong():
    rig = family.simple(["steam"], scale=[40.0])
    record, _ = excited(rig, seconds=100)
    assert rig.widest < 0.2
    assert np.abs(record.commands).max() < 0.002


def test_a_command_at_its_limit_steps_to_one_side():
    rig = family.simple(["diesel"])
    record, experiment = excited(rig, seconds=100, below=0.2, above=0.0)
    assert (record.commands.min(), record.commands.max()) == (-experiment.step, 0.0)
    assert 0.05 < rig.widest < 0.14


def test_it_backs_off_when_a_load_takes_up_part_of_the_band():
    def load_arrives(rig):
        rig.load = np.array([0.03 * (rig.time > 70)])

    rig = family.simple(["steam"])
    _, experiment = excited(rig, meanwhile=load_arrives)
    assert experiment.back_offs
    assert rig.widest < 0.2


def test_it_gives_up_when_a_load_takes_up_the_band():
    def load_grows(rig):
        rig.load = np.array([min(0.001 * rig.time, 0.07)])

    rig = family.simple(["steam"])
    with pytest.raises(Refusal, match="Keep the load steady") as refused:
        excited(rig, meanwhile=load_grows)
    assert refused.value.cause == "band"


def test_too_much_noise_is_refused_before_anything_moves():
    rig = family.simple(["diesel"], noise=0.04, drift=0.0)
    with pytest.raises(Refusal, match="too much noise for the band") as refused:
        excited(rig)
    assert (refused.value.cause, rig.widest) == ("noise", 0.0)


def test_a_frozen_meter_ends_the_experiment_early():
    rig = family.simple(["diesel"], refresh=1e9)
    with pytest.raises(Refusal, match="meter is frozen"):
        excited(rig)
    assert rig.time < 90
