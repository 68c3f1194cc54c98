"""A pilot's orders, judged by what the device receives."""

import threading
import time

import numpy as np
import pytest

from lfc_rt import replay
from lfc_rt.runtime.run import conduct
from tests.lfc_rt.runtime.rigs import SAFE, UNHURRIED, metered, pi, rows_of

DT = 0.02


def fly(folder, pilot, slew=None, **options):
    with metered(folder, slew=slew, **UNHURRIED) as meter:
        options = {"dt": DT, "lockstep": True, "out": folder / "run"} | options
        result = conduct(folder / "rig.toml", None, pilot=lambda h: pilot(h, meter), **options)
    assert replay(result.folder).figures["identical"]
    return result, np.array(meter.commands)


def test_an_experiment_and_a_trial_keep_to_the_limits_and_end_where_they_began(tmp_path):
    def pilot(helm, meter):
        if helm.tick == 2:
            helm.set([9.0])
        elif helm.tick == 40:
            helm.set_biases([2.0], frequency=-0.1)
            helm.control(pi(DT, kp=1.0, ki=0.0))
        elif helm.tick == 60:
            helm.offset[:] = -0.1
        elif helm.tick == 65:
            assert helm.ace == [0.0]
        elif helm.tick == 70:
            meter.frequency = -0.05
        elif helm.tick == 80:
            helm.leave()

    result, sent = fly(tmp_path, pilot, slew=1.0)
    assert (result.failure, result.left_as_found) == (None, True)
    assert np.abs(np.diff(sent)).max() == pytest.approx(DT)
    assert sent[[2, 39, 60, 70, 80, -1]] == pytest.approx([SAFE, 0.5, 0.5, 0.4, 0.3, SAFE])
    assert rows_of(result.folder)[65]["offset:area1"] == "-0.1"


def test_in_lockstep_no_cycle_passes_while_the_pilot_waits(tmp_path):
    due = []

    def pilot(helm, _):
        due.append(time.monotonic() + 0.1)
        if helm.wait_for(lambda: time.monotonic() > due[0]):
            helm.leave()

    assert fly(tmp_path, pilot)[0].left_as_found
    assert len(due) == 1


@pytest.mark.parametrize("ending", ["stop", "trip"])
def test_a_stop_or_a_trip_ends_an_experiment_at_the_safe_commands(tmp_path, ending):
    stop = threading.Event()

    def pilot(helm, meter):
        helm.set([0.2])
        if helm.tick == 5 and ending == "stop":
            stop.set()
            assert not helm.wait_for(bool)
        elif helm.tick == 5:
            meter.frequency = 50.0

    result, sent = fly(tmp_path, pilot, dt=10.0, stop=stop)
    assert (sent[5], sent[-1], result.left_as_found) == (0.2, SAFE, False)
    assert bool(result.failure) == (ending == "trip")
