"""However a table is saved, it reads as the clean one does, or is refused with its cause."""

import codecs
import contextlib

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lfc_rt.errors import InputError
from lfc_rt.series import containers, recording, text
from lfc_rt.series.reading import read_load

HEADER = "time,area1,area2\n"
ROWS = "0,0.01,0\n0.5,0.015,-0.002\n1,0.02,0.004\n"
CLEAN = HEADER + ROWS

FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "aligned with spaces": "# " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": HEADER + '0,"0,01",0\n"0,5","0,015","-0,002"\n1,"0,02","0,004"',
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "code page": ("Málaga\n" + CLEAN).encode("cp1252"),
    "windows line ends": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac line ends": CLEAN.replace("\n", "\r"),
    "titles": "sep=,\nFeeder 7, north bay\nExported,2025-01-31 10:00\nRange,0,1\n\n" + CLEAN,
    "padded titles": "Feeder 7,,\nRate,2,\n,,\n" + CLEAN,
    "footers": CLEAN + "\nTotal,0.045,0.002\n,0.015,0.001\n3\nEnd of export, with, four, commas\n",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comment": CLEAN.replace("0.5,", "# paused, 3, 4\n0.5,"),
    "repeated header": CLEAN.replace("0.5,", HEADER + "0.5,"),
    "header case and units": " Time (s) ,AREA 1 [p.u.],Area2_pu\n" + ROWS,
    "row of units": HEADER + "ms,%,pu\n0,1,0\n500,1.5,-0.002\n1000,2,0.004\n",
    "row of groups": "Clock,Load,Load\n" + CLEAN,
    "no header": ROWS,
    "time last": "area2,area1,t\n0,0.01,0\n-0.002,0.015,0.5\n0.004,0.02,1\n",
    "index column": "," + HEADER + "0,0,0.01,0\n1,0.5,0.015,-0.002\n2,1,0.02,0.004\n",
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "line break in a text": CLEAN.replace("\n", ',"a,\nb"\n'),
    "newest first": HEADER + "".join(reversed(ROWS.splitlines(keepends=True))),
    "exponents": CLEAN.replace("0.015", "1.5E-02"),
    "typographic minus": CLEAN.replace("-", "−"),
    "accountant's minus": CLEAN.replace("-0.002", "(0.002)"),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_reads_as_the_clean_file(load, form):
    read = load(FORMS[form])
    assert read.start.tolist() == [0, 0.5, 1]
    np.testing.assert_allclose(read.value, [[0.01, 0], [0.015, -0.002], [0.02, 0.004]])


def test_a_clean_file_needs_no_notes(load, notes):
    load(CLEAN)
    assert notes == []


def test_what_is_skipped_is_reported(load, notes):
    load("Feeder 7\n" + CLEAN + "Total,0.045,0.002\n")
    assert "data.csv: skipped 1 line above the table, from 'Feeder 7'" in notes[0]
    assert "line 6: 'Total 0.045 0.002'" in notes[1]


def test_notes_are_warnings_by_default(saved):
    with pytest.warns(UserWarning, match="above the table"):
        read_load(saved("Feeder 7\n" + CLEAN), ["area1", "area2"])


@pytest.mark.parametrize(
    "rows",
    [
        "t;P (MW)\n0;1.234\n1;2.000,5",
        "t;P (MW)\n0;1 234\n1;2\u00a0000,5",
        't,P (MW)\n0,"1,234"\n1,"2,000.5"',
        "t;P (MW);x\n0;1.234;0,25\n1;2.000,50;1",
    ],
)
def test_thousands_may_be_grouped(load, rows):
    assert load(rows, column=[2], base=10_000).value[:, 0] == pytest.approx([0.1234, 0.20005])


@pytest.mark.parametrize(("decimal", "first"), [("point", 1.234e-3), ("comma", 1.234)])
def test_a_mark_that_could_be_either_is_asked_about(load, decimal, first):
    rows = "t;P (MW)\n0;1.234\n1;987\n"
    with pytest.raises(InputError, match=r"data.csv: line 2: '1.234' .* --decimal"):
        load(rows, base=1000)
    assert load(rows, base=1000, decimal=decimal).value[0, 0] == pytest.approx(first)


def test_a_code_page_can_be_named(load):
    rows = "t;Север;Юг\n0;0;0,1\n1;0;0,2\n".encode("cp1251")
    assert load(rows, ["север", "юг"], encoding="cp1251").value.tolist() == [[0, 0.1], [0, 0.2]]


def test_a_long_preamble_can_be_skipped(load):
    rows = "note\n" * 500 + CLEAN
    with pytest.raises(InputError, match="--skip-lines"):
        load(rows)
    assert load(rows, skip_lines=500).start.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (HEADER, "no rows"),
        (HEADER + "0,0.01,0\n", "only one time"),
        (b"PK\x03\x04....", "workbook"),
        (codecs.BOM_UTF16_LE + b"t\x00\x00\xd8", "not utf-16"),
        (CLEAN.replace("0.015", "about 0.015"), "line 3: 'about 0.015' in column 'area1'"),
        (CLEAN.replace("0.015", "0_015"), "line 3: '0_015'"),
        (CLEAN.replace("0,0.01,", "zero,0.01,"), "line 2: 'zero' is not a whole time"),
        (CLEAN.replace("0.015", "0,015"), "line 3 has more cells"),
        (CLEAN.replace("0.015", '"0,015"'), "line 3: '0,015' .* another decimal mark"),
        ('t,area1,note\n0,0,a\n1,0,"b\n2,0,c\n3,0,d\n', "line 3 opens a quote"),
        ("t,area1\n0,NaN\n1,null\n", "'area1' has no values"),
        (CLEAN + "x" * 70_000, "line 5 is longer than the limit"),
        ("0," * 1001, "limit of 1,000 columns"),
    ],
    ids=lambda value: repr(value)[-30:],
)
def test_a_refusal_names_the_file_and_the_cause(load, content, cause):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        load(content)


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [
        (containers, "MAX_BYTES", "MB"),
        (text, "MAX_LINES", "lines"),
        (recording, "MAX_VALUES", "values"),
    ],
)
def test_sizes_are_limited(load, monkeypatch, module, limit, cause):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(InputError, match=f"limit of .* {cause}"):
        load(CLEAN)


def test_an_absent_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        read_load(tmp_path / "absent.csv", ["area1"])


PIECES = [*',;\t\n" -:.#0159', "NaN", "1e308", "time", "area1", "12:00", "2025-04-28 ", "(MW)"]


@settings(deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, len(CLEAN)), st.sampled_from(PIECES)), max_size=6))
def test_a_damaged_file_gives_a_sound_profile_or_a_refusal(load, damage):
    content = CLEAN
    for place, piece in damage:
        content = content[:place] + piece + content[place + 1 :]
    with contextlib.suppress(InputError):
        read = load(content)
        assert read.start[0] == 0
        assert (np.diff(read.start) > 0).all()
        assert np.isfinite([read.value, read.slope]).all()
