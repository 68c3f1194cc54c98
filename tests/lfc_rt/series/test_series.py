"""Several series in one table, and units inside cells."""

import pytest

from lfc_rt.errors import InputError

ROWS = [(0, "East", 7, 100), (0, "West", 8, 800), (5, "East", 7, 110), (5, "West", 8, 810)]


def table(rows):
    return "Time Stamp,Zone name,ID,Load\n" + "".join(
        f"2024-06-03 09:{minute:02},{zone},{number},{mw}\n" for minute, zone, number, mw in rows
    )


@pytest.mark.parametrize("rows", [ROWS, sorted(ROWS, key=lambda row: row[1])])
def test_the_column_that_tells_series_apart_is_named(load, rows):
    cause = r"'Zone name' holds several series \('East', 'West'\).* --where 'Zone name=East'"
    with pytest.raises(InputError, match=cause):
        load(table(rows), base=1000)


def test_meters_that_keep_their_own_times(load, notes):
    rows = [(minute + number, zone, number, mw) for minute, zone, number, mw in ROWS]
    with pytest.raises(InputError, match="--where 'Zone name=East'"):
        load(table(sorted(rows, key=lambda row: row[1])), base=1000)
    load(table(rows), base=1000)
    assert any("'East', 'West', all read as one series; --where" in note for note in notes)


def test_a_number_may_tell_them_apart(load):
    with pytest.raises(InputError, match=r"--where meter=7$"):
        load("t,volts,meter,load\n0,230,7,0.1\n0,231,8,0.2\n1,229,7,0.1\n1,232,8,0.2\n")


@pytest.mark.parametrize("where", [{"zone": "west"}, {"ID": 8}, {2: "West", "id": "8"}])
def test_where_chooses_one(load, where):
    read = load(table(ROWS), base=1000, where=where)
    assert (read.start.tolist(), read.value[:, 0].tolist()) == ([0, 300], [0.8, 0.81])


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ({"zone": "North"}, "no row fits --where; column 'Zone name' holds 'East', 'West'"),
        ({"region": "East"}, "--where 'region' fits none"),
        ("zone=East", "where takes columns and their values"),
    ],
)
def test_where_is_checked(load, where, cause):
    with pytest.raises(InputError, match=cause):
        load(table(ROWS), base=1000, where=where)


def test_a_text_column_is_not_taken_for_the_values(load):
    read = load("t,load_zone,mw\n0,East,100\n1,East,110\n", base=1000)
    assert read.value[:, 0].tolist() == [0.1, 0.11]


@pytest.mark.parametrize(
    "rows",
    [
        "time,f\n0,50.02 Hz\n0.1,50.03 Hz\n",
        "time;f\n0 sec;50,02Hz\n0,1 sec;50,03Hz\n",
        "t,value\n0 ms,50020 mHz\n0.1 s,50.03 Hz\n",
        "0 s,50.02 Hz,230 V\n0.1 s,50.03 Hz,230 V\n",
    ],
)
def test_units_inside_cells(frequency, rows):
    series = frequency(rows)
    assert series.time.tolist() == [0, 0.1]
    assert series.values[:, 0] == pytest.approx([0.02, 0.03])


@pytest.mark.parametrize(
    ("cell", "cause"), [("5 Hz", "is in a unit that does not suit"), ("5 mW", "is not a number")]
)
def test_a_cell_in_another_unit_is_refused(load, cell, cause):
    with pytest.raises(InputError, match=f"line 3: '{cell}' in column 'P' {cause}"):
        load(f"t,P\n0,5 MW\n1,{cell}\n2,5 MW\n", base=10)
