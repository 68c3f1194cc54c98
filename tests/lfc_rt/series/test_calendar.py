"""Times in several columns, counted hours and periods, clock changes, and no times at all."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from lfc_rt.errors import InputError


def table(header, times):
    return f"{header},f\n" + "".join(f"{t},{50 + n / 1000:.3f}\n" for n, t in enumerate(times))


def steps(series):
    assert np.isfinite(series.values).all()
    return set(np.diff(series.time).tolist())


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Year,Month,Day,Hour,Minute", "%Y,%-m,%-d,%-H,%-M"),
        ("YY,MM,DD,hh,mm,ss", "%y,%m,%d,%H,%M,%S"),
        ("day,month,year,hour", "%d,%b,%Y,%H"),
        ("YEAR,MO,DY,Time", "%Y,%m,%d,%H:%M"),
        ("Date,Hour", "%Y-%m-%d,%-H"),
        ("Date,Hour,Minute", "%Y-%m-%d 00:00:00,%H,%M"),
        ("date,time", "%Y%m%d,%H%M"),
        ("time", "%Y%m%d:%H%M"),
        ("MESS_DATUM", "%Y%m%d%H"),
        ("period", "%Y-%m-%dT%H"),
        ("time", "%Y%m%d%H%M%S000"),
        ("time", "%Y%m%d-%H:%M:%S"),
    ],
)
def test_spellings_across_new_year(frequency, header, spelling):
    first = datetime(2023, 12, 31, 22)
    times = [(first + timedelta(hours=n)).strftime(spelling) for n in range(4)]
    series = frequency(table(header, times))
    assert (steps(series), series.origin) == ({3600}, first)


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("Date,Hour", ["2024-06-03,23", "2024-06-03,24", "2024-06-04,1"]),
        ("OperDay,HourEnding", ["2024-06-03,23:00", "2024-06-03,24:00", "2024-06-04,01:00"]),
        ("Hour Ending", ["2024-06-03 23:00", "2024-06-03 24:00", "2024-06-04 01:00"]),
        ("Date,HE", ["2024-06-03,23", "2024-06-03,24", "2024-06-04,1"]),
    ],
)
def test_an_hour_that_is_named_by_its_end_stands_at_its_start(frequency, load, header, times):
    assert frequency(table(header, times)).origin == datetime(2024, 6, 3, 22)
    read = load(table(header, times), column=["f"], nominal=50)
    assert read.start.tolist() == [0, 3600, 7200, 10800]


@pytest.mark.parametrize("times", [["2,28,0", "3,1,0"], ["2,28,0", "2,29,0", "3,1,0"]])
def test_a_typical_year_has_no_number(frequency, times):
    assert steps(frequency(table("Month,Day,Hour", times))) == {86400}


def test_midnight_as_24(frequency):
    series = frequency(table("date,time", ["2024-06-03,24:00", "2024-06-04,00:15"]))
    assert (steps(series), series.origin) == ({900}, datetime(2024, 6, 4))


def days(*counts, first=datetime(2024, 10, 26)):
    return [
        f"{first + timedelta(day):%Y-%m-%d},{n + 1}"
        for day, count in enumerate(counts)
        for n in range(count)
    ]


@pytest.mark.parametrize(
    ("header", "times", "options", "step"),
    [
        ("SETTLEMENT_DATE,SETTLEMENT_PERIOD", days(3), {}, 1800),
        ("Date,Period", days(96, 2), {}, 900),
        ("Date,Period", days(3), {"sample_period": 300}, 300),
        ("Date,Hour,Interval", [f"{d},{n}" for d in days(24, 1) for n in (1, 2, 3, 4)], {}, 900),
        ("Date,SP", days(48, 50, 48), {"timezone": "Europe/London"}, 1800),
        ("Date,SP", days(46, 48, first=datetime(2024, 3, 31)), {"timezone": "Europe/London"}, 1800),
        ("Fecha,Hora", days(24, 25, 24), {"timezone": "Europe/Madrid"}, 3600),
        ("Fecha,Hora", days(23, 24, first=datetime(2024, 3, 31)), {"timezone": "CET"}, 3600),
    ],
    ids=range(8),
)
def test_periods_of_a_day(frequency, header, times, options, step):
    series = frequency(table(header, times), **options)
    assert (steps(series), series.origin.time()) == ({step}, datetime.min.time())


AUTUMN = [f"2024-11-03 {t}" for t in ("00:30", "01:00", "01:30", "01:00", "01:30", "02:00")]
SPRING = [f"2024-03-10 {t}" for t in ("01:00", "01:30", "03:00", "03:30")]


@pytest.mark.parametrize("times", [AUTUMN, AUTUMN[::-1], SPRING])
def test_a_timezone_carries_local_stamps_through_a_clock_change(frequency, times):
    assert steps(frequency(table("time", times), timezone="America/New_York")) == {1800}


@pytest.mark.parametrize(
    ("header", "times", "step"),
    [
        (
            "Hour Ending",
            [f"2024-11-03 {t}" for t in ("01:00", "02:00", "02:00 DST", "03:00")],
            3600,
        ),
        ("time,DSTFlag", [f"{t},{mark}" for t, mark in zip(AUTUMN, "NNNYYN", strict=True)], 1800),
        ("time,DST", [f"{t},{mark}" for t, mark in zip(AUTUMN, "111000", strict=True)], 1800),
        ("time", [t + " DST" * (n > 1) for n, t in enumerate(SPRING)], 1800),
        ("time,Time Zone", [f"{t},E{'DS'[n > 2]}T" for n, t in enumerate(AUTUMN)], 1800),
    ],
)
@pytest.mark.parametrize("timezone", [None, "America/New_York"])
def test_so_does_a_mark(frequency, header, times, step, timezone):
    assert steps(frequency(table(header, times), timezone=timezone)) == {step}


@pytest.mark.parametrize(("header", "zone"), [("time", "Z"), ("time_utc", "")])
def test_the_window_is_in_the_timezone_even_if_the_file_is_not(frequency, header, zone):
    rows = table(header, [f"2024-06-03 {hour}:00{zone}" for hour in (10, 11, 12)])
    series = frequency(rows, timezone="Europe/Paris", start="13:00")
    assert series.origin == datetime(2024, 6, 3, 11, tzinfo=UTC)


@pytest.mark.parametrize(
    "rows",
    [
        "50.02\n50.03\n50.04\n",
        "Meter 7\nfrequency\n50,02\n50,03\n50,04\nEnd\n",
        "volts,f\n230,50.02\n231,50.03\n229,50.04\nMean,50.03\n",
        "meter;f\nwest;50,02\nwest;50,03\nwest;50,04\n",
        "X_Value\tFrequency\tComment\n\t50.02\n\t50.03\n\t50.04\n",
    ],
)
def test_rows_without_times(frequency, rows):
    with pytest.raises(InputError, match="--sample-period"):
        frequency(rows.replace("50,", "50."))
    series = frequency(rows, sample_period=0.02)
    assert series.time.tolist() == [0, 0.02, 0.04]
    assert series.values[:, 0] == pytest.approx([0.02, 0.03, 0.04])


def test_a_gap_among_rows_without_times_keeps_its_place(frequency):
    series = frequency('f\nNaN\n50.1\n  \n""\n50.2\n', sample_period=1)
    np.testing.assert_allclose(series.values[:, 0], [np.nan, 0.1, np.nan, 0.2])


def test_a_column_may_count_samples(frequency):
    series = frequency(table("n", [0, 1, 3]), time_column="n", sample_period=0.5)
    assert series.time.tolist() == [0, 0.5, 1.5]


def test_an_oscilloscope_states_its_period(frequency):
    rows = "X,CH1,Start,Increment,\nSequence,Volt,-1e-2,5e-04\n0,0.02,\n1,0.03,\n"
    series = frequency(rows)
    assert (series.time.tolist(), series.values[:, 0].tolist()) == ([0, 0.0005], [0.02, 0.03])


@pytest.mark.parametrize(
    ("rows", "options", "cause"),
    [
        (table("time", AUTUMN), {}, "line 5: the time goes back .* give --timezone"),
        (table("Date,SP", days(48, 50, 48)), {}, "line 100: the time goes back .* --timezone"),
        (table("time", AUTUMN), {"timezone": "new york"}, "such as America/New_York"),
        (table("time", AUTUMN), {"timezone": "../x"}, "not a known zone"),
        (table("time", [0, 1]), {"timezone": "UTC"}, "needs times with dates"),
        (
            table("time", [f"2024-03-10 0{hour}:00" for hour in (1, 2, 3)]),
            {"timezone": "America/New_York"},
            "line 3: .* not a time that the zone's clocks show",
        ),
        (table("Date,Period", days(3)), {}, "up to 3, .* --sample-period"),
        (table("year,month,day,hour", ["2023,2,28,0", "2023,2,30,0"]), {}, "line 3: .* no real"),
        ("50,02\n50,03\n", {"sample_period": 1}, "line 1: '50,02' could be one number or two"),
        (table("latency (ms)", [1, 2]), {}, "no column could be the time"),
        ("50\n50\n", {"sample_period": 0}, "--sample-period must"),
        (table("time", ["14~03~25", "15~03~25"]), {}, "no rows .* line 2 .* '14~03~25' is neither"),
    ],
    ids=range(12),
)
def test_refusals(frequency, rows, options, cause):
    with pytest.raises(InputError, match=cause):
        frequency(rows, **options)
