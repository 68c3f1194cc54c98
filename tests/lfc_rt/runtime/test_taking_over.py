"""Taking over a running machine and leaving it safe, judged by what its devices receive."""

import json
import math
import threading
from dataclasses import replace

import numpy as np
import pytest

from lfc_rt import InputError, control, load_rig, probe, replay, run
from lfc_rt.runtime.run import conduct
from tests import grids
from tests.devices import TcpServer, World
from tests.lfc_rt.runtime.machines import DT, Box, Grid, drive, gains, rig_file, setting
from tests.lfc_rt.runtime.rigs import events_of, in_state, rows_of, status_when

SLEW = {"slew": 0.05}
ONE_STEP = 0.05 * DT + 1.01e-4
"""The slew limit in a period, and the register's resolution."""


@pytest.fixture
def world():
    with World() as world:
        yield world


def steps(commands):
    return np.abs(np.diff(commands))


def told(folder):
    return " ".join(event["message"] for event in events_of(folder / "run"))


@pytest.mark.parametrize(("kind", "more"), [("pi", {}), ("pid", {"kd": 0.05})])
def test_a_run_starts_from_the_command_that_the_drive_holds(world, tmp_path, kind, more):
    grid = Grid([box := Box(world, "box", command=0.15)])
    grid.frequency[0] = box.frequency = -0.02
    drive(rig_file(tmp_path, world, [box]), gains(1, kind, kp=0.5, **more), 3)
    assert box.commands[0] == 0.15
    assert steps(box.commands[:-1]).max() < 0.003
    assert box.commands[-1] == 0


@pytest.mark.parametrize(
    ("habits", "runtime", "words"),
    [
        ({"command": 0.3}, {}, "reads 0.3 pu, outside its limits"),
        ({"command": 0.15, "reads_back": False}, {}, "cannot be read"),
        ({"command": 0.15}, {"start": "safe"}, ""),
    ],
)
def test_otherwise_it_starts_from_the_safe_value(world, tmp_path, habits, runtime, words):
    box = Box(world, "box", frequency=0.0, **habits)
    drive(rig_file(tmp_path, world, [box], runtime=runtime), gains(), 0.3)
    assert (set(box.commands), words in told(tmp_path)) == ({0}, True)


def test_a_pilot_leaves_the_command_where_it_was_found(world, tmp_path):
    def pilot(helm):
        helm.set(helm.found + 0.02) if helm.tick < 8 else helm.leave()

    box = Box(world, "box", command=0.15)
    rig = rig_file(tmp_path, world, [box], command=SLEW)
    rig.write_text("\n".join(x for x in rig.read_text().splitlines() if not x.startswith("bias")))
    with pytest.raises(InputError, match="has no `bias`"):
        run(rig, gains(), out=tmp_path / "run")
    result = conduct(rig, None, pilot=pilot, dt=DT, lockstep=True, out=tmp_path / "run")
    assert (box.commands[0], max(box.commands), box.commands[-1]) == (0.15, 0.17, 0.15)
    assert result.left_as_found
    assert replay(result.folder).figures["identical"]


def test_after_a_reboot_the_command_rises_again_at_its_slew_limit(world, tmp_path):
    before = []

    def reboot(box):
        before.append(len(box.commands))
        box.restart()
        server.drop_all()

    box = Box(world, "box", {5: lambda box: world.after(0, reboot, box)}, command=0.15)
    server = TcpServer(world, [box])
    rig = rig_file(tmp_path, world, [box], command=SLEW, runtime={"stop_within": 0})
    drive(rig, gains(ki=2.0), 2, lockstep=False)
    after = box.commands[before[0] : -1]
    assert steps([0, *after]).max() <= ONE_STEP
    assert after[-1] > 0
    assert "0.0" in {row["found:area1"] for row in rows_of(tmp_path / "run")}


def test_one_reading_of_48_hz_moves_nothing_and_a_lasting_one_is_believed(world, tmp_path):
    script = {5: setting(frequency=-2.0), 6: setting(frequency=0.0), 20: setting(frequency=-2.0)}
    box = Box(world, "box", script, frequency=0.0)
    rig = rig_file(tmp_path, world, [box], runtime={"trip_after": DT})
    summary = drive(rig, gains(1, "pid", kp=1.0, kd=1.0), 3)
    assert (set(box.commands[:21]), box.commands[-2]) == ({0}, 0.2)
    assert (summary["bad_samples"], summary["failure"]) == (2, None)


def test_a_recording_from_before_jumps_were_doubted_replays_as_it_ran(world, tmp_path):
    box = Box(world, "box", {5: setting(frequency=-2.0)}, frequency=0.0)
    drive(rig_file(tmp_path, world, [box], runtime={"max_jump": 9.0}), gains(), 1)
    rig, manifest = tmp_path / "run/rig.toml", tmp_path / "run/run.json"
    rig.write_text(rig.read_text().replace("max_jump = 9.0", ""))
    facts = json.loads(manifest.read_text())
    manifest.write_text(json.dumps({k: v for k, v in facts.items() if k != "max_jump"}))
    assert replay(tmp_path / "run").figures["identical"]


def test_a_present_schedule_is_measured_and_recorded(world, tmp_path):
    box = Box(world, "box", {10: setting(tie=0.35)}, frequency=0.0, tie=0.3)
    drive(rig_file(tmp_path, world, [box], area={"schedule": "present"}), gains(kp=1, ki=0), 2)
    assert (set(box.commands[:10]), box.commands[-2]) == ({0}, -0.05)
    assert load_rig(tmp_path / "run/rig.toml").signals.areas[0].schedule == pytest.approx(0.3)


def with_breaker(tmp_path, world, box, **keys):
    TcpServer(world, [box])
    permit = {"name": "breaker", "device": "box", "register": 4, "table": "coil", "equals": 1}
    volts = {"name": "volts", "device": "box", "reference": 30001, "type": "float32", "unit": "V"}
    return rig_file(tmp_path, world, [box], permit=[permit], extra=[volts], **keys)


def test_a_permit_trips_in_that_cycle_and_latches(world, tmp_path):
    box = Box(world, "box", {5: setting(breaker=0), 6: setting(breaker=1)})
    summary = drive(with_breaker(tmp_path, world, box, runtime={"resume": True}), gains(), 1)
    assert (box.commands[4] > 0, set(box.commands[5:])) == (True, {0})
    assert "the permit breaker was not given" in summary["failure"]
    assert "the permit breaker was not given" in told(tmp_path)
    row = rows_of(tmp_path / "run")[5]
    assert (row["permit:breaker"], row["extra:volts"], row["state"]) == ("0.0", "230.0", "tripped")


@pytest.fixture
def in_background(tmp_path):
    stop, threads = threading.Event(), []

    def start(rig, gains, name="run"):
        options = {"out": tmp_path / name, "stop": stop, "duration": math.inf}
        threads.append(threading.Thread(target=run, args=(rig, gains), kwargs=options))
        threads[-1].start()
        in_state(tmp_path / name, "auto")
        return tmp_path / name

    yield start
    stop.set()
    for thread in threads:
        thread.join()


def test_the_status_shows_the_rig_and_a_reset_waits_for_the_permit(world, in_background, tmp_path):
    box = Box(world, "box", tie=0.02)
    folder = in_background(with_breaker(tmp_path, world, box), gains())
    box.breaker = 0
    status = in_state(folder, "tripped")
    assert (status["permits"], status["trip_cause"]) == ({"breaker": False}, "permit")
    assert (status["tie"], status["extras"]) == ({"area1": 0.02}, {"volts": 230})
    assert status["limits"] == {"area1": [-0.2, 0.2]}
    with pytest.raises(InputError, match="the permit breaker is still not given"):
        control(folder, "reset")
    box.breaker = 1
    status_when(folder, lambda status: status["permits"]["breaker"])
    assert control(folder, "reset")["state"] == "auto"


def test_a_second_run_is_refused_only_on_the_same_commands(world, in_background, cli, tmp_path):
    ours, other = Box(world, "box"), Box(world, "other")
    TcpServer(world, [ours, other])
    rig = rig_file(tmp_path, world, [ours])
    folder = in_background(rig, gains())
    gains().save(tmp_path / "gains.toml")
    refused = cli("run rig.toml --gains gains.toml --out second")
    assert (refused.status, str(folder) in refused.err) == (2, True)
    shadow = cli("run rig.toml --gains gains.toml --out shadow --shadow --duration 0.2")
    assert (shadow.status, "command, not sent" in shadow.out) == (0, True)
    assert probe(rig, samples=2).readings
    beats = [count for _, count in ours.heartbeats]
    assert beats == sorted(set(beats)), "another run wrote to it"
    (tmp_path / "other").mkdir()
    drive(rig_file(tmp_path / "other", world, [other]), gains(), 0.2)
    assert other.commands[0] > 0


def test_a_refusing_drive_keeps_no_safe_command_from_the_other(world, tmp_path):
    dead = Box(world, "dead", {3: setting(refuses=True)}, command=0.09, frequency=0.0)
    healthy = Box(world, "healthy", command=0.03, frequency=0.0)
    TcpServer(world, [dead, healthy])
    rig = rig_file(tmp_path, world, [dead, healthy], command=SLEW, runtime={"trip_after": 0.5})
    summary = drive(rig, gains(2), 1.2, lockstep=False)
    assert (dead.command, healthy.command) == (0.09, 0)
    assert "dead did not confirm area1 = 0 pu (it last confirmed 0.09 pu)" in summary["failure"]
    assert "healthy confirmed area2 = 0 pu" in summary["failure"]
    last = rows_of(tmp_path / "run")[-1]
    assert (last["confirmed:area1"], last["confirmed:area2"]) == ("0.0", "1.0")


@pytest.mark.parametrize("study", [False, True])
def test_warnings_about_the_gains_come_before_the_first_write(world, capfd, tmp_path, study):
    before = []
    box = Box(world, "box", {1: lambda _: before.append(capfd.readouterr().err)})
    keys = {"study": str(grids.write(tmp_path / "study.toml", grids.ring(1)))} if study else {}
    tuned = replace(gains(ki=0.0), tuned={"warnings": ["a thin margin"]})
    summary = drive(rig_file(tmp_path, world, [box], **keys), tuned, 0.2, display="plain")
    assert f"warning: {summary['warnings'][0]}" in before[0]
    assert ("a thin margin" in summary["warnings"]) != study
