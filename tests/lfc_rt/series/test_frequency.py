"""Finding a frequency's column, unit and nominal value, and keeping its gaps."""

from datetime import datetime

import numpy as np
import pytest

from lfc_rt.errors import InputError

NAN = float("nan")


def test_a_meters_record_of_a_blackout(frequency, notes):
    readings = ["50.02", "NaN", "49.95", "49.9", "49.8", "47.3", "40"]
    rows = (f"230.1,{hz},03-Jun-2024 09:00:{2 * n:02}\n" for n, hz in enumerate(readings))
    series = frequency("MeterL1Voltage,MeterL1Frequency,time\n" + "".join(rows))
    deviation = [0.02, NAN, -0.05, -0.1, -0.2, -2.7, -10]
    np.testing.assert_allclose(series.values, np.column_stack([deviation, deviation]))
    assert (series.origin, series.spacing, series.linear) == (datetime(2024, 6, 3, 9), 2, False)
    assert any("1 bad sample in column 'MeterL1Frequency', at line 3" in note for note in notes)
    assert any("nominal of 50 Hz" in note for note in notes)


@pytest.mark.parametrize(
    ("header", "values", "options"),
    [
        ("Frequenz", ("50,010", "49,980"), {}),
        ("f", ("60.010", "59.980"), {}),
        ("Δf (Hz)", ("0.01", "-0.02"), {}),
        ("deviation [mHz]", ("10", "-20"), {}),
        ("f_mHz", ("50010", "49980"), {}),
        ("f_mHz", ("50010", "49980"), {"scale": 0.001}),
        ("f (pu)", ("1.0002", "0.9996"), {"base": 50}),
        ("speed (rpm)", ("1500.3", "1499.4"), {"scale": 1 / 30}),
        ("f", ("400.01", "399.98"), {"nominal": 400}),
    ],
)
def test_units_and_nominal_values(frequency, header, values, options):
    series = frequency(f"t;{header}\n0;{values[0]}\n1;{values[1]}\n", **options)
    assert series.values[:, 0] == pytest.approx([0.01, -0.02])


def test_deviations_from_the_first_good_row(frequency):
    series = frequency("t,f\n0,\n1,49.9\n2,50\n", nominal="first", interpolation="linear")
    np.testing.assert_allclose(series.values[:, 0], [NAN, 0, 0.1])
    assert series.linear


@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        ("t,f\n0,0.1\n1,0\n", {"area": ["area2"]}, [0, 0.1]),
        ("t,area2\n0,0.1\n1,0\n", {}, [0.1, 0.1]),
        ("t,area2,area1\n0,0.1,0.2\n1,0,0\n", {}, [0.2, 0.1]),
        ("t,area2 f,area1 tie,area1 f\n0,0.1,9,0.2\n1,0,9,0\n", {}, [0.2, 0.1]),
        ("t,f1,f2\n0,0.1,0.2\n1,0,0\n", {"column": ["f2", "f1"]}, [0.2, 0.1]),
        ("t,f (Hz),rocof (Hz/s)\n0,0.1,0.2\n1,0,0\n", {}, [0.1, 0.1]),
    ],
)
def test_which_areas_are_fed(frequency, rows, options, expected):
    assert frequency(rows, **options).values[0].tolist() == expected


def test_absent_rows_are_bad_samples(frequency):
    series = frequency("t,f\n" + "".join(f"{t},50\n" for t in (0, 1, 2, 3, 9, 10)))
    assert series.time.tolist() == [0, 1, 2, 3, 4, 9, 10]
    assert series.time[np.isnan(series.values).all(axis=1)].tolist() == [4]


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        ("t,f\n0,55\n1,55\n", {}, "line 2: .* 55.*--nominal"),
        ("t,f\n0,1.001\n1,0.999\n", {}, "--base"),
        ("t,f\n0,1\n1,-2\n2,12\n", {}, "--scale"),
        ("t,f (pu)\n0,0\n1,0.001\n", {}, "--base"),
        ("t,f (Hz)\n0,50\n1,50\n", {"base": 50}, "--base does not apply"),
        ("t,U (kV)\n0,50\n1,50\n", {}, "not in Hz"),
        ("t,freq a,freq b\n0,50,50\n1,50,50\n", {}, "--column, one of: 2 'freq a', 3 'freq b'"),
        ("t,a,b\n0,50,50\n1,50,50\n", {"column": [2, 3], "area": [1]}, "one frequency"),
        ("t,f\n0,50\n1,50\n", {"generation": True}, "applies to a load"),
    ],
)
def test_refusals(frequency, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        frequency(rows, **options)
