"""A name gives its own column or a refusal, and never the column beside it."""

import random
from collections import Counter

import pytest

from lfc_rt.errors import InputError

NAMES = ["Wind", "Solar PV", "Gas", "Small hydro total", "Coal", "Imports"]
TIMES = {
    "count": (["time"], lambda n: [f"{n / 2}"]),
    "hour": (["Hour"], lambda n: [f"{n + 1}"]),
    "stamp": (["Timestamp"], lambda n: [f"2025-03-14T12:{n:02}:00"]),
    "date and clock": (["Date", "Time"], lambda n: ["2025-03-14", f"12:{n:02}:00"]),
    "one name for two": (["time"], lambda n: ["2025-03-14", f"12:{n:02}:00"]),
    "two names for one": (["Date", "Time"], lambda n: [f"2025-03-14T12:{n:02}:00"]),
}
# Only one reading fits these, so they must load.
HARMLESS = ["none", "rows end in a delimiter", "header ends in one", "comment", "empty column"]
HARMFUL = ["row numbers", "a name is lost", "a column is lost", "doubled delimiters"]


def drawn(seed):
    """Return a table, the values under each of its names, and whether it has to load."""
    draw = random.Random(seed)
    time, fault = draw.choice(list(TIMES)), draw.choice(HARMLESS + HARMFUL)
    style = draw.choice([",", ";", "\t", "|", "tab stops", "spaces", "one space"])
    if "for" in time:
        fault = draw.choice(HARMLESS[:3])
    names = draw.sample(NAMES, draw.randint(2, 5))
    # No reader could notice these: they leave a sound table that says something else.
    if style == "one space" or (style == "spaces" and fault in HARMFUL):
        names = [name.replace(" ", "_") for name in names]
    if (style, fault) == ("tab stops", "a column is lost"):
        fault = "empty column"
    length = draw.randint(3, 8)
    truth = {
        name: [1000 * (place + 1) + draw.randrange(1000) + 0.5 for _ in range(length)]
        for place, name in enumerate(names)
    }
    header = TIMES[time][0] + names
    rows = [TIMES[time][1](n) + [str(truth[name][n]) for name in names] for n in range(length)]
    if draw.random() < 0.3:
        header, rows = ["Region", *header], [["North", *row] for row in rows]
    place = header.index(name := draw.choice(names))
    match fault:
        case "rows end in a delimiter":
            rows = [[*row, ""] for row in rows]
        case "header ends in one":
            header.append("")
        case "comment":
            header.append("Comment")
        case "row numbers":
            rows = [[str(n), *row] for n, row in enumerate(rows, 1)]
        case "a name is lost":
            del header[place], truth[name]
        case "a column is lost" | "empty column":
            truth[name] = None
            for row in rows:
                row[place : place + 1] = [""] if fault == "empty column" else []
    lines = [header, *rows]
    widths = [max(len(line[n]) for line in lines if n < len(line)) for n in range(len(header))]
    widths += [10] * 3

    def written(line):
        cells = list(zip(line, widths, strict=False))
        if style == "tab stops":
            return "".join(c + "\t" * max(1, w // 8 + 1 - len(c) // 8) for c, w in cells)
        if style == "spaces":
            return "  ".join(cell.ljust(width) for cell, width in cells)
        doubled = fault == "doubled delimiters" and style == "\t" and line is not header
        return (" " if style == "one space" else style * (1 + doubled)).join(line)

    gap = {"tab stops": "\t", "spaces": " ", "one space": " "}.get(style, style)
    top = draw.choice(["", "Feeder 7\n", f"Rate{gap}2\nGain{gap}1\n\n"])
    plain = fault in HARMLESS and "for" not in time and len(style) == 1
    return top + "\n".join(map(written, lines)), truth, plain or (fault, time) == ("none", "count")


def test_drawn_layouts_give_the_right_column_or_a_refusal(load):
    outcomes = Counter()
    for seed in range(300):
        table, truth, must_load = drawn(seed)
        name = random.Random(seed).choice(list(truth))
        try:
            read = load(table, column=[name], base=10_000).value[:, 0] * 10_000
        except InputError as refusal:
            assert not (must_load and truth[name]), f"seed {seed}: {refusal}\n{table}"
            outcomes["refused"] += 1
        else:
            assert read.round(6).tolist() == truth[name], f"seed {seed}: {name}\n{table}"
            outcomes["read"] += 1
    assert outcomes["read"] > outcomes["refused"] > 30


TAB_STOPS = (
    "3/14/25\t\t\tOutput by source (MW)\n"
    "\tHour\t\tRUN OF RIVER\tWIND\t\tROOFTOP PV\n"
    "\t1\t\t300\t\t700\t\t10\n"
    "\t2\t\t310\t\t710\t\t20\n"
    "\n\t\t\tTotals (MW)\n"
    "\tHour\t\tTHERMAL\t\tIMPORTS\n"
    "\t1\t\t10\t\t800\n"
    "\t2\t\t20\t\t810\n"
)
LAYOUTS = {
    "rows end in a tab": "Area\tDate\tHeures\tPV\tHydro\n"
    "West\t2025-03-14\t00:00\t10\t7\t\nWest\t2025-03-14\t01:00\t20\t8\t\n",
    "rows end in a semicolon": "DATE;TIME;PV\n14.03.2025;00:00;10,0;\n14.03.2025;01:00;20,0;\n",
    "rows begin with a comma": "hour,PV,wind\n,0,10,7\n,1,20,8\n",
    "tab stops": TAB_STOPS,
    "tab stops, saved again by a spreadsheet": TAB_STOPS.replace("\t", ";"),
    "names with spaces": "Time (h)  Wind total  Roof PV\n0   7   10\n1   8   20\n",
    "units after spaces": "hour wind PV\n0 7 MW 10000 kW\n1 8 MW 0.02 GW\n",
    "one name over date and clock": "time,PV\n2025-03-14,00:00,10\n2025-03-14,01:00,20\n",
    "row numbers": "time,PV\n1,2025-03-14 00:00,10\n2,2025-03-14 01:00,20\n",
    "a remark without a name": "time,PV\n2025-03-14 00:00,10,ok\n2025-03-14 01:00,20,ok\n",
    "numbers as names": "hour,101,102,PV\n0,7,8,10\n1,7,8,20\n",
    "numbers beside an unnamed time": ",101,102,PV\n00:00,7,8,10\n01:00,7,8,20\n",
    "many settings": "".join(f"Gain {n},1,2,3\n" for n in range(9)) + "hour,PV\n0,10\n1,20\n",
    "a setting about time": "Start time,5\nMoment,PV\n2025-03-14 00:00,10\n2025-03-14 01:00,20\n",
    "a setting above the names": "Time,PV trigger\nRange,1\nMoment,PV\n00:00,10\n01:00,20\n",
    "an oscilloscope's rows": "Source,CH1,PV\nSecond,Volt,Volt\n0,7,10\n3600,8,20\n",
    "a logger's rows": "TOA5,bay,CR6\nTIMESTAMP,RECORD,PV\nTS,RN,MW\n,,Avg\n"
    "2025-03-14 00:00,0,10\n2025-03-14 01:00,1,20\n",
    "a count among the units": "time,n,PV\nh,#,kW\n0,1,10000\n1,2,20000\n",
    "a cell like the time's name": "kind,hour,PV\nhour,0,10\nhour,1,20\n",
    "a last line cut short": "hour PV wind\n0 10 7\n1 20 8\n2 3",
    "a monitor's header": "11:59:59.900 -> ready\n11:59:59.950 -> wind,PV\n"
    "12:00:00.000 -> 7,10\n13:00:00.000 -> 8,20\n",
    "a terminal's stamps": "[2025-03-14 00:00:00] n;PV\n"
    "[2025-03-14 00:00:01] 7;10,0\n[2025-03-14 01:00:01] 8;20,0\n",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, layout):
    read = load(LAYOUTS[layout], column=["PV"], base=1000)
    assert read.start.tolist() == [0, 3600]
    assert read.value[:, 0] == pytest.approx([0.01, 0.02])


def test_a_second_table_is_left_until_it_is_asked_for(load, notes):
    load(TAB_STOPS, column=["wind"], base=1000)
    assert any("--skip-lines 6 reads that one" in note for note in notes)
    read = load(TAB_STOPS, column=["imports"], base=1000, skip_lines=6)
    assert read.value[:, 0] == pytest.approx([0.8, 0.81])


def test_rows_may_leave_out_empty_cells_if_some_row_does_not(load):
    rows = "t,area1,area2\n" + "".join(f"{t},0.1\n" for t in range(500)) + "500,0.1,0.2\n"
    assert load(rows).value[0].tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("time,a,b\n1,0.0,5,6\n2,0.5,5,6\n", "line 1 has 3 names, line 2 has 4 values, and more"),
        ("time,a\n2025-03-14 00:00,49,91\n2025-03-14 00:01,49,92\n", "do not line up"),
        ("time,a,b\n0,5\n1,6\n", "--skip-lines 1 and choose the columns by number"),
        ("time\ta\tb\n0\t\t5\t\t6\n1\t\t5\t\t6\n", "tabs may be there to align"),
        ("time a wind total\n2025-03-14 00:00 5 6\n2025-03-14 00:01 5 6\n", "a space may be"),
        ("t a b\n0 5 6\n1   6\n2 5 6\n", "line 3 has 2 cells for 3 columns"),
        ("t a b\n(s) (kW)\n0 5 6\n1 5 6\n", "row of units"),
        ("t\ta\t\tb\n" + "0\t5\t\t6\n" * 500 + "1\t5\t6\n", "line 502 has a value between"),
    ],
    ids=range(8),
)
def test_what_fits_more_than_one_reading_is_refused(load, rows, cause):
    with pytest.raises(InputError, match=cause):
        load(rows, column=["a"], scale=0.01)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_labview_measurement(frequency, channels):
    def each(*cells):
        return "\t".join(cells[: 2 * channels]) + "\n"

    rows = (
        "LabVIEW Measurement\t\nSeparator\tTab\n***End_of_Header***\t\n\t\n"
        + each("Samples", "2", "", "2")
        + each("Date", "2024/06/03", "", "2024/06/03")
        + each("Time", "09:00:00.25", "", "09:00:00.25")
        + each("X_Dimension", "Time", "", "Time")
        + each("Delta_X", "0.5", "", "0.5")
        + "***End_of_Header***\t\t\n"
        + each("X_Value", "Frequency", "X_Value", "Current").replace("\n", "\tComment\n")
        + each("0.0", "50.02", "0.0", "4.1")
        + each("0.5", "50.03", "0.5", "4.2")
    )
    series = frequency(rows)
    assert series.time.tolist() == [0, 0.5]
    assert series.values[:, 0] == pytest.approx([0.02, 0.03])


def test_a_serial_monitor_without_a_header(frequency):
    series = frequency("09:00:00.250 -> 500,50.02\n09:00:01.252 -> 1500,50.03\n")
    assert series.time.tolist() == [0, 1.002]
    assert series.values[:, 0] == pytest.approx([0.02, 0.03])
