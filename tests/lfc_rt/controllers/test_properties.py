import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lfc_rt
from lfc_rt.controllers import Controller, Parameter, integrate_and_limit, usable
from lfc_rt.testing import CHECKS, check, checks, drive, inputs, setups
from lfc_rt.testing.strategies import NO_LIMITS

LAWS = [lfc_rt.PI, lfc_rt.PID, lfc_rt.TID, lfc_rt.DualPI, lfc_rt.Fuzzy]


@pytest.mark.parametrize("each", CHECKS)
@pytest.mark.parametrize("law", LAWS)
def test_every_law_has_every_property(law, each):
    check(law, [each])


def test_a_gain_file_can_be_checked(tmp_path):
    lfc_rt.load_study("multisource").gains("tid").save(tmp_path / "gains.toml")
    check(tmp_path / "gains.toml", examples=5)


class Careless(Controller):
    """A PI with no input check, no anti-windup, no slew limit, and a leak between lanes."""

    parameters = (Parameter("ki", "", search=(0.5, 1.0)),)

    @staticmethod
    def law(c, lanes):
        for lane in range(lanes):
            c.i_term[lane] -= c.ki[lane] * (c.ace[lane] + c.ace[0]) * c.dt[lane]
            c.output[lane] = min(max(c.i_term[lane] - c.ace[lane], c.min[lane]), c.max[lane])

    def reset(self, output=0.0):
        self.output[:] = output


@pytest.mark.parametrize("each", CHECKS)
def test_each_check_fails_a_careless_law(each):
    with pytest.raises(AssertionError):
        check(Careless, [each], shrink=False)


class SeatsTooSoon(Controller):
    """Holds its first output after a start, and jumps at the second."""

    parameters = (Parameter("kp", "", search=(0.5, 1.0)),)

    @staticmethod
    def law(c, lanes):
        for lane in range(lanes):
            if usable(c.ace[lane]):
                direct = 0.0 if c.seating[lane] else -c.kp[lane] * c.ace[lane]
                integrate_and_limit(c, lane, direct, 0.0)


@pytest.mark.parametrize(
    "each", [checks.starts_without_a_bump, checks.changes_gains_without_a_bump]
)
def test_a_bump_that_is_put_off_is_found(each):
    with pytest.raises(AssertionError, match="put off"):
        check(SeatsTooSoon, [each], shrink=False)


@pytest.mark.parametrize("law", LAWS[:3])
@settings(max_examples=30)
@given(data=st.data(), a=st.floats(-3, 3), b=st.floats(-3, 3))
def test_the_linear_laws_are_linear(law, data, a, b):
    setup = data.draw(setups(law)).changed(**NO_LIMITS)
    x = data.draw(inputs(setup))
    y = np.resize(data.draw(inputs(setup)), x.shape)
    of_x, of_y, of_sum = (drive(setup.build(), each) for each in (x, y, a * x + b * y))
    assert of_sum == pytest.approx(a * of_x + b * of_y, rel=1e-9, abs=1e-8)


@settings(max_examples=40)
@given(data=st.data(), sigma=st.none() | st.sampled_from([1e-6, 1e-3, 1e6]))
def test_fuzzy_gains_stay_within_range_for_any_memberships(data, sigma):
    setup = data.draw(setups(lfc_rt.Fuzzy))
    setup = setup.changed(sigmas=[sigma] * 7) if sigma else setup
    controller = setup.build()
    for sample in data.draw(inputs(setup)):
        drive(controller, sample[None])
        for gain in ("kp", "ki"):
            assert (controller.terms[f"scheduled_{gain}"] >= setup.column(f"{gain}_min")).all()
            assert (controller.terms[f"scheduled_{gain}"] <= setup.column(f"{gain}_max")).all()


@settings(max_examples=40)
@given(data=st.data())
def test_the_mode_follows_epsilon(data):
    setup = data.draw(setups(lfc_rt.DualPI)).changed(disturbance="measured", rate_filter=0.0)
    controller, samples = setup.build(), data.draw(inputs(setup))
    previous, mode = samples[0, 0], 0.0
    for sample in samples:
        drive(controller, sample[None])
        epsilon = np.maximum(setup.column("kc") * np.abs(sample[1]), setup.column("floor"))
        threshold = epsilon * (1 - setup.column("hysteresis") * mode)
        mode, previous = np.abs((sample[0] - previous) / setup.dt) > threshold, sample[0]
        assert (controller.terms["epsilon"] == epsilon).all()
        assert (controller.terms["mode"] == mode).all()
