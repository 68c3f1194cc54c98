import numpy as np
import pytest

from lfc_rt import load_study
from sim_plant.emulator import TICK, Emulator, Pacing
from sim_plant.loads import profile, superpose
from sim_plant.model import Model
from sim_plant.plant import Plant


class Bench:
    """An emulator on a clock that the test turns."""

    def __init__(self, load=(0.0, 0.0), delay=0.0, **pacing):
        study = load_study("nonreheat", load=load)
        model, tick = Model(study.grid, study.grid.drives()), None if "lockstep" in pacing else TICK
        plant = Plant(model, study.loads(), study.scenario.sensors(), delay, tick)
        self.now, self.said = 100.0, []
        self.device = Emulator(
            plant, [0.0, 0.0], Pacing(**pacing), clock=lambda: self.now, announce=self.said.append
        )

    def after(self, seconds):
        self.now += seconds
        return self.device.sample()


def test_it_rests_until_the_first_command_but_its_counter_moves():
    bench = Bench(load=(0.1, 0))
    first, second = bench.after(5), bench.after(5)
    assert (second.time, second.frequency, second.load) == (0, [0, 0], [0.1, 0])
    assert second.counter != first.counter
    bench.device.command({0: 0.0}, None)
    moving = bench.after(0.25)
    assert moving.time == pytest.approx(0.25)
    assert moving.frequency[0] < -0.1


def test_free_run_and_speed():
    assert Bench(free_run=True, speed=10).after(0.5).time == pytest.approx(5)


def test_a_command_arrives_after_the_delay():
    bench = Bench(delay=0.5)
    bench.device.command({1: 0.1}, None)
    assert bench.after(0.5).frequency == [0, 0]
    assert bench.after(0.01).frequency[1] > 0


def test_in_lockstep_only_a_new_heartbeat_moves_it():
    bench = Bench(lockstep=0.02)
    for heartbeat in (1, 1, None, 2, 2):
        bench.device.command({0: 0.1}, heartbeat)
    sample = bench.after(50)
    assert (sample.counter, sample.time, bench.said) == (2, pytest.approx(0.04), [])


def test_with_its_own_clock_a_sample_lasts_a_period():
    bench = Bench(load=(0.1, 0), free_run=True, sample_period=0.1)
    first, same, third = bench.after(0.11), bench.after(0.08), bench.after(0.12)
    assert first == same
    assert (third.counter, third.time) == (3, pytest.approx(0.3))


@pytest.mark.parametrize(("heartbeat", "final"), [(None, 0.1 / 0.85), (7, 0.0)])
def test_the_watchdog_acts_only_on_a_heartbeat_that_it_has_seen(heartbeat, final):
    bench = Bench()
    bench.device.command({0: 0.1}, heartbeat)
    assert bench.after(0.99).frequency[0] > 0.05
    assert not bench.said
    assert bench.after(40).frequency[0] == pytest.approx(final, abs=1e-6)


def test_after_the_watchdog_commands_need_a_new_heartbeat():
    bench = Bench()
    bench.device.command({0: 0.0}, 1)
    bench.after(2)
    bench.device.command({0: 0.1}, 1)
    assert bench.after(0.5).frequency[0] == 0
    bench.device.command({0: 0.1}, 2)
    assert bench.after(0.5).frequency[0] > 0
    assert len(bench.said) == 2


def test_a_nan_command_does_not_reach_the_plant():
    bench = Bench()
    bench.device.command({0: np.nan}, None)
    assert bench.after(1).frequency == [0, 0]


def test_loads_add_up():
    ramp, step = profile([1, 3], [[0.0], [2.0]], linear=True), profile([2], [[10.0]])
    times = np.array([0, 1.5, 2, 2.5, 9])
    assert superpose([ramp, step]).at(times)[0].ravel() == pytest.approx([0, 0.5, 11, 11.5, 12])
