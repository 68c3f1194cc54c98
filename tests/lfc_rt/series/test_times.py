"""Time stamps, zones, the order of rows, and windows."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from lfc_rt.errors import InputError

ORIGIN = datetime(2023, 3, 17, 23, 59, 58)


def table(times, header="time"):
    """A file whose deviation in mHz is the row's number from 0."""
    return f"{header};f\n" + "".join(f"{t};{50 + n / 1000:.3f}\n" for n, t in enumerate(times))


def row_numbers(series):
    return np.round(series.values[:, 0] * 1000, 6).tolist()


def spelled(spelling):
    return [(ORIGIN + timedelta(seconds=n)).strftime(spelling) for n in range(4)]


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y/%m/%d %H:%M:%S,000",
        "%Y-%m-%d_%H-%M-%S",
        "%Y%m%d%H%M%S",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S",
        "%d.%m.%y %H.%M.%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d-%b-%Y %H:%M:%S",
        "%d. März %Y %H:%M:%S",
        "%B %d, %Y, %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d.%m.%Y",
    ],
)
def test_spellings_of_a_stamp(frequency, spelling):
    series = frequency(table(spelled(spelling)))
    assert (series.time.tolist(), series.origin) == ([0, 1, 2, 3], ORIGIN)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Datum;Uhrzeit", "%d.%m.%Y;%H:%M:%S"),
        ("clock;day", "%H:%M:%S;%Y-%m-%d"),
        ("date;time", "%Y%m%d;%H%M%S"),
        ("date;time", "%Y-%m-%d;%H%M%S"),
        ("date;from;to", "%d.%m.%Y;%H:%M:%S;00:00:00"),
    ],
)
def test_date_and_time_in_separate_columns(frequency, header, spelling):
    series = frequency(table(spelled(spelling), header))
    assert (series.time.tolist(), series.origin) == ([0, 1, 2, 3], ORIGIN)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [("Z", 0), (" UTC", 0), ("+05:30", 5.5), ("-05:00", -5), (" -0800", -8), (" (CET)", 1)],
)
def test_the_origin_keeps_its_zone(frequency, zone, hours):
    origin = frequency(table(spelled("%Y-%m-%d %H:%M:%S" + zone))).origin
    assert (origin.replace(tzinfo=None), origin.utcoffset()) == (ORIGIN, timedelta(hours=hours))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
def test_unix_time(frequency, per_second):
    first = ORIGIN.replace(tzinfo=UTC)
    series = frequency(table([(int(first.timestamp()) + n) * per_second for n in range(3)]))
    assert (series.time.tolist(), series.origin) == ([0, 1, 2], first)


def test_a_spreadsheets_day_numbers_are_not_taken_for_seconds(frequency):
    rows = table([f"{45002.5 + n / 86400:.10f}" for n in range(3)])
    with pytest.raises(InputError, match=r"line 2: '45002.5.*--time-unit"):
        frequency(rows)
    series = frequency(rows, time_unit="day")
    assert (series.time.tolist(), series.origin) == ([0, 1, 2], datetime(2023, 3, 17, 12))


@pytest.mark.parametrize(
    ("header", "step"), [("t [ms]", 0.001), ("time_min", 60), ("hours", 3600), ("timeMs", 0.001)]
)
def test_the_unit_of_time_comes_from_the_header(frequency, header, step):
    assert frequency(table([7, 8], header)).time == pytest.approx([0, step])


@pytest.mark.parametrize(
    "rows",
    [
        "time frequency\n2023-03-17 10:00:00 50\n2023-03-17 10:00:15 50.001\n",
        "HDR,METER DATA\nFREQ,20230317100000,50\nFREQ,20230317100015,50.001\nFTR,2\n",
        "time,f\n07:50.5,50\n08:05.5,50.001\n",
    ],
)
def test_loggers_layouts(frequency, rows):
    series = frequency(rows)
    assert (series.time.tolist(), row_numbers(series)) == ([0, 15], [0, 1])


def test_times_of_day_run_through_midnight(frequency):
    series = frequency(table(spelled("%H:%M:%S")), start="23:59:59", end="00:00:00")
    assert (row_numbers(series), series.origin) == ([1, 2], None)


def test_a_spreadsheet_leaves_midnight_out(frequency):
    times = ["3/17/2023 23:59", "3/18/2023", "3/18/2023 0:01"]
    assert frequency(table(times)).time.tolist() == [0, 60, 120]


@pytest.mark.parametrize(("order", "days"), [("dmy", 28), ("mdy", 1)])
def test_day_or_month_first_is_asked_about(frequency, order, days):
    rows = table(["01/02/2025 00:00", "01/03/2025 00:00"])
    with pytest.raises(InputError, match=r"line 2: '01/02/2025 00:00'.*--date-order dmy or mdy"):
        frequency(rows)
    assert frequency(rows, date_order=order).time[1] == days * 86400


def test_one_late_day_settles_the_order(frequency):
    series = frequency(table(["12/02/2025 00:00", "13/02/2025 00:00"]))
    assert series.origin == datetime(2025, 2, 12)


@pytest.mark.parametrize(
    "times",
    [
        ["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00"],
        ["27.10.2024 02:30 CEST", "27.10.2024 02:00 CET"],
        [f"31.03.2024 {t} (CET/CEST)" for t in ("01:00", "01:30", "03:00", "03:30")],
        [
            f"27.10.2024 {t} (CET/CEST)"
            for t in ("01:30", "02:00", "02:30", "02:00", "02:30", "03:00")
        ],
    ],
)
def test_time_runs_on_through_a_clock_change(frequency, times):
    assert frequency(table(times)).time.tolist() == [1800 * n for n in range(len(times))]


def test_the_empty_rows_of_the_hour_that_spring_leaves_out(load):
    rows = "MTU (CET/CEST),area1\n" + "".join(
        f"31.03.2024 0{hour}:00 - 31.03.2024 0{hour + 1}:00,{value}\n"
        for hour, value in ((1, 0.1), (2, ""), (3, 0.2))
    )
    assert load(rows).start.tolist() == [0, 3600, 7200]


@pytest.mark.parametrize(
    "spelling", ["{}-{}", "17.03.2023 {} - {}", "2023-03-17T{}Z/2023-03-17T{}Z"]
)
def test_the_last_interval_counts_in_full(load, spelling):
    first, second = spelling.format("10:00", "10:15"), spelling.format("10:15", "10:30")
    read = load(f"time,area1\n{first},0.1\n{second},0.2\n")
    assert (read.start.tolist(), read.value[:, 0].tolist()) == ([0, 900, 1800], [0.1, 0.2, 0.2])


@pytest.mark.parametrize(
    ("rule", "time", "rows"),
    [
        ("first", [0, 1, 2], [0, 1, 3]),
        ("last", [0, 1, 2], [0, 2, 3]),
        ("mean", [0, 1, 2], [0, 1.5, 3]),
        ("spread", [0, 1, 1.5, 2], [0, 1, 2, 3]),
    ],
)
def test_a_repeated_time_is_asked_about(frequency, rule, time, rows):
    with pytest.raises(InputError, match=r"line 4: the time '1' .*--repeated-times"):
        frequency(table([0, 1, 1, 2]))
    series = frequency(table([0, 1, 1, 2]), repeated_times=rule)
    assert (series.time.tolist(), row_numbers(series)) == (time, rows)


def test_a_row_saved_twice_is_read_once(frequency):
    assert frequency("t,f\n0,50\n1,50.1\n1,50.1\n2,50\n").time.tolist() == [0, 1, 2]


def test_rows_are_sorted_only_on_request(frequency):
    with pytest.raises(InputError, match=r"line 4: .* from '2' to '1'.*--sort-times"):
        frequency(table([0, 2, 1, 3]))
    assert row_numbers(frequency(table([0, 2, 1, 3]), sort_times=True)) == [0, 2, 1, 3]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        (1, "2"),
        ("23:59:59", "00:00"),
        ("2023-03-17 23:59:58.5", "18.03.2023 00:00:00.5"),
        ("2023-03-17T22:59:59Z", datetime(2023, 3, 18)),
    ],
)
def test_a_window_in_any_spelling(frequency, start, end):
    series = frequency(table(spelled("%Y-%m-%dT%H:%M:%S+01:00")), start=start, end=end)
    assert (series.time.tolist(), row_numbers(series)) == ([0, 1], [1, 2])
    assert series.origin == datetime(2023, 3, 17, 22, 59, 59, tzinfo=UTC)


def test_seconds_are_those_of_a_file_that_counts_them(frequency):
    assert row_numbers(frequency(table([100, 101, 102]), start=101)) == [1, 2]


def test_faults_outside_the_window_do_not_matter(frequency):
    assert frequency("t,f\n0,fault\n0,50\n1,50\n2,50\n3,50\n", start=1).time.tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        ([0, 1], {"start": "12:00"}, "no time stamps"),
        ([0, 1], {"start": "noon"}, "--start takes seconds"),
        ([0, 1], {"start": 1, "end": 0}, "--end must come after"),
        ([0, 1], {"start": 5}, "the file runs '0' to '1'"),
        (["2023-03-17 10:00", "2023-03-18 14:00"], {"start": "12:00"}, "several days"),
        (["2023-03-17 10:00", "2023-03-17 14:00"], {"end": "12:00Z"}, "names no zone"),
        (["2023-02-28 10:00", "2023-02-30 10:00"], {}, "line 3: '2023-02-30 10:00' is no real"),
        (["2023-03-17 10:00Z", "2023-03-17 11:00"], {}, "line 3: .* no known zone"),
    ],
)
def test_refusals(frequency, times, options, cause):
    with pytest.raises(InputError, match=cause):
        frequency(table(times), **options)


@pytest.mark.parametrize(
    "rows", ["n,f\n0,50\n2,50\n", "a,f,b\n10:00:00,50,10:00\n10:00:02,50,10:01"]
)
def test_a_doubtful_time_column_is_asked_about(frequency, rows):
    with pytest.raises(InputError, match="--time-column"):
        frequency(rows)
    assert frequency(rows, time_column=1).time.tolist() == [0, 2]
