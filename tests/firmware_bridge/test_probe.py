import dataclasses
import json

import pytest

from firmware_bridge.errors import BadReply, LinkTimeout
from firmware_bridge.impairments import Impairments
from firmware_bridge.link import Sample
from firmware_bridge.probe import probe
from firmware_bridge.transports import check_period
from tests.firmware_bridge.mirror import Fixed, Mirror, grid
from tests.firmware_bridge.support import TRANSPORTS, one_area, rig
from tests.waiting import PATIENCE_S

PATIENT = {"interval": 0.0, "timeout": PATIENCE_S}


class Wobbling(Mirror):
    def sample(self):
        self.samples += 1
        return Sample([-0.1 + 0.01 * (-1) ** self.samples], [0.0], [0.0], self.samples // 5)


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_probe_shows_values_and_writes_nothing(transport):
    device = Fixed(Sample([-0.1], [0.0], [0.0]))
    with rig(transport, one_area(), device) as (url, _):
        report = probe(url, one_area(), 5, **PATIENT)
    (reading,) = report.readings
    assert (reading.name, reading.raw, reading.noise) == ("area1.frequency", 49900, 0.0)
    assert (reading.value, reading.plausible) == (pytest.approx(-0.1), True)
    assert (report.samples, report.failures, report.hints, device.calls) == (5, 0, [], [])
    check_period(url, one_area(), report.period)
    json.dumps(dataclasses.asdict(report))


def test_noise_delay_and_the_devices_own_pace_are_measured():
    signals = one_area(counter={"register": 1, "type": "uint16"})
    with rig("modbus-tcp", signals, Wobbling(), faults=Impairments(latency=0.01)) as (url, _):
        report = probe(url, signals, 20, **PATIENT)
    assert report.readings[1].noise == pytest.approx(0.01)
    assert 0.01 <= report.delay == report.round_trip.p50 <= report.round_trip.max
    assert report.period >= 0.05


def test_a_counter_that_stands_still_is_pointed_out():
    with rig("modbus-tcp", grid(), Mirror()) as (url, _):
        (hint,) = probe(url, grid(), 3, **PATIENT).hints
    assert "counter stood still" in hint


def meter(**keys):
    return {"register": 10, "type": "float32", "nominal": 50.0} | keys


@pytest.mark.parametrize(
    ("truth", "belief", "hint"),
    [
        (meter(order="CDAB"), meter(), 'order = "CDAB" would give -0.13 Hz'),
        (meter(), meter(register=11), "register = 10 would give -0.13 Hz"),
        (meter(), meter(nominal=0.0), "scale = 1, nominal = 50 would give -0.13 Hz"),
        (meter(nominal=70.0), meter(), "no likely slip in the map explains its value"),
    ],
)
def test_an_implausible_frequency_gets_a_hint(truth, belief, hint):
    signals = one_area({"frequency": truth, "load": {"register": 12, "type": "float32"}})
    with rig("modbus-tcp", signals, Fixed(Sample([-0.13], [0.0], [0.0]))) as (url, _):
        report = probe(url, one_area({"frequency": belief}), 2, **PATIENT)
    assert not report.readings[0].plausible
    assert report.hints[0] == f"area1.frequency: {hint}"


def test_a_refused_address_gets_a_hint():
    signals = one_area({"frequency": meter(table="input")})
    with (
        rig("modbus-tcp", signals, Mirror(1)) as (url, _),
        pytest.raises(BadReply, match=r'illegal data address.*table = "input" would give \+0 Hz'),
    ):
        probe(url, one_area({"frequency": meter()}), **PATIENT)


def test_a_silent_rig_is_an_error():
    with (
        rig("modbus-tcp", grid(), Mirror(), faults=Impairments(loss=1.0)) as (url, _),
        pytest.raises(LinkTimeout),
    ):
        probe(url, grid(), timeout=0.02)
