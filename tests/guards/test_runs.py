"""The guards in real runs over Modbus, judged by what the drives receive."""

from contextlib import contextmanager
from functools import cache

import numpy as np
import pytest

import lfc_rt
from tests import grids
from tests.devices import Device, TcpServer, World, rig_document
from tests.guards.campaign import draw_plant
from tests.lfc_rt.reporting.test_report import Page
from tests.lfc_rt.runtime.rigs import UNHURRIED

DT, LOAD_AT = 0.2, 2.0
TRIP = ["oscillation", "runaway", "no_response"]


@cache
def plant_with(areas):
    """Return a plant at the period `DT`, under sound PI gains and under unstable ones."""
    plants = map(draw_plant, range(3, 1000, 8))
    return next(
        (sound, unstable)
        for sound, unstable in plants
        if sound.areas == areas and not sound.kd.any() and 0.1 < sound.ki.min() < 0.4
    )


@contextmanager
def machines(loop, load=0.01):
    """Serve a device for each area. The grid moves on by a period with each write to the last."""
    with World() as world:
        devices = [Device(world, f"device{k}", frequency=0.0) for k in range(loop.areas)]
        state, sent = np.zeros(len(loop.a)), [np.zeros(loop.areas)] * (loop.lag + 1)
        take = devices[-1].take_command

        def take_and_step(*command):
            take(*command)
            sent.append(loop.effect * [device.command for device in devices])
            state[:] = loop.a @ state + loop.late @ sent[-loop.lag - 1]
            state[:] += loop.early @ sent[-loop.lag - 2]
            state[:] += loop.by_load[:, 0] * load * (len(sent) * DT > LOAD_AT)
            for device, hertz, export in zip(devices, loop.frequency, loop.export, strict=True):
                device.frequency, device.tie = hertz @ state, export @ state

        devices[-1].take_command = take_and_step
        TcpServer(world, devices, latency=0.0)
        yield devices


def run(folder, loop, devices, trip=TRIP, seconds=80, counter=True, **options):
    areas = [(device, device) for device in devices]
    document = rig_document(areas, guards={"trip": trip}, runtime=UNHURRIED | {"resume": True})
    if counter:
        document["device"]["device0"]["counter"] = devices[0].signals["counter"]
    channels = []
    for area, bias, kp, ki in zip(document["area"], loop.bias, loop.kp, loop.ki, strict=True):
        area["bias"] = float(bias)
        del area["load"]
        channels.append({"area": area["name"], "kp": float(kp), "ki": float(ki)})
    gains = lfc_rt.Gains.from_document({"controller": "pi", "dt": DT, "channel": channels})
    rig = grids.write(folder / "rig.toml", document)
    result = lfc_rt.run(
        rig, gains, duration=seconds, lockstep=counter, out=folder / "run", **options
    )
    return result.summary()


def assert_tripped_by(kind, summary, devices):
    """From the alarm on, each drive gets the safe command and nothing else."""
    alarm = summary["alarms"][0]
    assert (alarm["kind"], summary["tripped"], summary["stable"]) == (kind, True, False)
    assert kind in summary["failure"]
    cycle = round(alarm["time"] / DT)
    assert any(device.commands[cycle - 1] for device in devices)
    for device in devices:
        assert len(device.commands) > cycle + 5
        assert not any(device.commands[cycle + 1 :])
    assert lfc_rt.replay(summary["folder"]).summary()["identical"]


def test_sound_gains_hold_a_load_step_with_no_alarm(tmp_path):
    sound, _ = plant_with(2)
    with machines(sound) as devices:
        summary = run(tmp_path, sound, devices, seconds=60)
    assert (summary["alarms"], summary["failure"]) == ([], None)
    assert devices[0].commands[295] * sound.effect[0] == pytest.approx(0.01, rel=0.1)


def test_wrong_gains_on_two_areas_trip_and_the_report_says_so(tmp_path):
    _, unstable = plant_with(2)
    with machines(unstable) as devices:
        summary = run(tmp_path, unstable, devices, seconds=40)
    assert_tripped_by("oscillation", summary, devices)
    alarm = summary["alarms"][0]
    assert alarm["time"] - LOAD_AT < 5 * 2 * np.pi / abs(unstable.fastest_growth().imag)
    page = Page(lfc_rt.report(summary["folder"]))
    assert any(text.startswith("Tripped, with ") for text in page.texts)
    assert any(alarm["message"] in text for text in page.texts)
    assert {"oscillation", "alarm"} <= page.figure_texts()


def test_a_reversed_drive_trips_before_it_reaches_its_limit(tmp_path):
    loop = plant_with(1)[0].with_first_drive(-1)
    with machines(loop) as devices:
        summary = run(tmp_path, loop, devices, seconds=40)
    assert_tripped_by("runaway", summary, devices)
    assert max(devices[0].commands) < 0.15


def test_an_alarm_that_does_not_trip_changes_no_command(tmp_path):
    loop = plant_with(1)[0].with_first_drive(-1)
    with machines(loop) as devices:
        summary = run(tmp_path, loop, devices, trip=[], seconds=60)
    assert [alarm["kind"] for alarm in summary["alarms"]] == ["runaway", "at_limit"]
    assert summary["failure"] is None
    assert devices[0].commands[295] == pytest.approx(0.2)


def test_a_drive_in_local_mode_is_not_wound_to_its_limit(tmp_path):
    loop = plant_with(1)[0]
    with machines(loop, load=0.02) as devices:
        # It echoes its set point, so reading that back shows nothing.
        devices[0].cells["holding", 1] = (
            devices[0]
            .cells["holding", 1]
            ._replace(get=lambda: round(1e4 * (devices[0].commands or [0.0])[-1]))
        )
        devices[0].local = True
        summary = run(tmp_path, loop, devices, seconds=60)
    assert_tripped_by("no_response", summary, devices)
    assert max(devices[0].commands) < 0.15


def test_a_frozen_meter_with_no_counter_is_named(tmp_path):
    loop = plant_with(1)[0]
    with World() as world:
        device = Device(world, "device0", frequency=-0.02 / (loop.ki[0] * loop.bias[0]))
        TcpServer(world, [device])
        summary = run(tmp_path, loop, [device], seconds=6, counter=False)
    assert [alarm["kind"] for alarm in summary["alarms"]] == ["no_response"]
    assert summary["tripped"]
    assert 0.03 < max(device.commands) < 0.2
    assert device.commands[-2:] == [0, 0]


def test_a_shadow_run_raises_no_alarm_though_nothing_answers(tmp_path):
    with World() as world:
        device = Device(world, "device0")
        TcpServer(world, [device])
        document = rig_document([(device, device)], guards={"limit_time": 0.1}, runtime=UNHURRIED)
        rig, gains = grids.write(tmp_path / "rig.toml", document), grids.area_gains(1, kp=9, ki=9)
        shadow, real = (
            lfc_rt.run(rig, gains, dt=0.02, duration=0.5, shadow=shadow, out=tmp_path / f"{shadow}")
            for shadow in (True, False)
        )
    assert shadow.summary()["alarms"] == []
    assert [alarm["kind"] for alarm in real.summary()["alarms"]] == ["at_limit"]
