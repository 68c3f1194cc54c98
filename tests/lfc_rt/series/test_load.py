"""Choosing a load's columns, bringing them to pu, and bridging their gaps."""

import numpy as np
import pytest

from lfc_rt.errors import InputError

OPERATOR = "Area,MTU,Solar - Actual [MW],Wind Offshore [MW],Wind Onshore [MW]\r\n" + "\r\n".join(
    f"BZN|XX,03.06.2024 {start} - 03.06.2024 {end} (CET/CEST),{solar},n/e,{wind}"
    for start, end, solar, wind in [
        ("09:00", "09:15", 800, 50),
        ("09:15", "09:30", 900, 70),
        ("09:30", "09:45", 600, 40),
    ]
)


def test_solar_output_is_a_negative_load(load):
    read = load(OPERATOR, column=["solar"], area=[2], base=2000, nominal="first", generation=True)
    assert read.start.tolist() == [0, 900, 1800, 2700]
    np.testing.assert_allclose(read.value, [[0, 0], [0, -0.05], [0, 0.1], [0, 0.1]])


def test_columns_of_one_area_add_up(load):
    read = load(OPERATOR, column=["3", "onshore"], area=["area1"], base=1000)
    assert read.value[0] == pytest.approx([0.85, 0])


def test_columns_pair_with_areas(load):
    read = load(OPERATOR, column=["solar", 5], area=["AREA2", "area1"], base=1000)
    assert read.value[0] == pytest.approx([0.05, 0.8])


def test_a_lone_column_goes_to_the_first_area_and_says_so(load, notes):
    assert load("t,P\n0,0.1\n1,0.2\n").value.tolist() == [[0.1, 0], [0.2, 0]]
    assert "--area" in notes[0]


def test_names_that_end_like_a_unit(load):
    read = load("t,Zone V,Zone D load\n0,0.1,0.2\n1,0,0\n", ["zone d", "zone v", "other"])
    assert read.value[0].tolist() == [0.2, 0.1, 0]


@pytest.mark.parametrize(
    ("header", "options", "expected"),
    [
        ("P (MW)", {"base": 1000}, 0.05),
        ("P_kW", {"base": 1}, 0.05),
        ("P [GW]", {"base": 100_000}, 0.5),
        ("P", {"base": 500}, 0.1),
        ("P (%)", {}, 0.5),
        ("P (MW)", {"scale": 0.001}, 0.05),
        ("P (MW)", {"base": 100, "nominal": "40", "scale": -1}, -0.1),
        ("E (MWh)", {"base": 1000, "scale": 4}, 0.2),
    ],
)
def test_units(load, header, options, expected):
    assert load(f"t,{header}\n0,50\n1,50\n", **options).value[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(("how", "bridged"), [(None, [1, 1, 2, 3, 3]), ("hold", [1, 1, 1, 3, 3])])
def test_gaps_are_bridged_and_reported(load, notes, how, bridged):
    rows = "t,area1\n0,null\n1,0.1\n2,-9999\n3,0.3\n4,off\n"
    read = load(rows, interpolation=how, missing=["-9999", "off"])
    assert read.value[:, 0] * 10 == pytest.approx(bridged)
    assert "3 gaps in column 'area1', at lines 2, 4, 6" in notes[0]


def test_a_long_gap_at_the_top_is_part_of_the_table(load):
    read = load("t,area1\n" + "".join(f"{t},\n" for t in range(1000)) + "1000,0.1\n")
    assert (read.start[-1], read.value[0, 0]) == (1000, 0.1)


def test_absent_rows_are_reported(load, notes):
    load("t,area1\n" + "".join(f"{t},0\n" for t in (0, 1, 2, 3, 9, 10)))
    assert "1 gap in time, after line 5" in notes[0]


@pytest.mark.parametrize(("how", "values"), [("linear", [0.1, 0.15, 0.2]), ("hold", [0.1] * 3)])
def test_the_profile_ends_with_the_window(load, how, values):
    read = load("t,area1\n0,0\n10,0.1\n20,0.5\n", start=10, end=12.5, interpolation=how)
    assert read.start.tolist() == [0, 2.5]
    assert read.at(np.array([0, 1.25, 9]))[0][:, 0] == pytest.approx(values)


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (OPERATOR, {}, "which column is the load.*--column.*3 'Solar"),
        (OPERATOR, {"column": ["wind"]}, "fits several columns.*4 'Wind Offshore"),
        (OPERATOR, {"column": ["coal"]}, "fits none"),
        (OPERATOR, {"column": [6]}, "numbered 1 to 5"),
        (OPERATOR, {"column": ["MTU"]}, "is the time"),
        (OPERATOR, {"column": ["solar"]}, "line 3: 900 .* not in pu; give --base"),
        (OPERATOR, {"column": ["solar"], "scale": -1}, "--base"),
        (OPERATOR, {"column": ["solar"], "base": 1}, "line 3: .* 900 pu is beyond the limit"),
        (OPERATOR, {"column": ["solar"], "area": ["aera1"]}, "did you mean 'area1'"),
        (OPERATOR, {"column": ["solar"], "area": [1, 2]}, "one for each --column"),
        ("t,area1\n0,40\n1,45\n", {}, "line 3: 45 .*--base"),
        ("t,area1 (MWh)\n0,1\n1,1\n", {"base": 10}, "not a power"),
        ("t,area3\n0,0\n1,0\n", {}, "none of the areas"),
        ("t,area1,Area 1\n0,0,0\n1,0,0\n", {}, "several columns name one area"),
        (OPERATOR, {"base": 0}, "--base must"),
        (OPERATOR, {"scale": float("nan")}, "--scale must"),
        (OPERATOR, {"nominal": "mean"}, "--nominal takes"),
        (OPERATOR, {"interpolation": "lineal"}, "did you mean 'linear'"),
        (OPERATOR, {"colum": ["solar"]}, "did you mean 'column'"),
        (OPERATOR, {"encoding": "runes"}, "not a known encoding"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_refusals(load, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        load(rows, **options)
