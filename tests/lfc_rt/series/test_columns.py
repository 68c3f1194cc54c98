"""Several columns of one table, on one time axis."""

import numpy as np
import pytest

from lfc_rt.errors import InputError
from lfc_rt.series.reading import column_names, read_columns

LOG = "t (ms);f1 (Hz);u1 (kW);tie (%);note\n0;50,01;100;1;a\n500;49,98;;2;b\n1000;50;300;3;c\n"


def test_frequencies_come_in_hertz_and_powers_in_pu(saved, notes):
    read = read_columns(saved(LOG), ["f1"], ["tie", 3], base=2, end=0.7, tell=notes.append)
    assert (read.time.tolist(), read.lines.tolist()) == ([0, 0.5], [2, 3])
    np.testing.assert_allclose(read.frequencies, [[0.01], [-0.02]])
    np.testing.assert_allclose(read.powers, [[0.01, 0.05], [0.02, np.nan]])


def test_the_names_can_be_listed_first(saved):
    assert column_names(saved(LOG)) == ["t (ms)", "f1 (Hz)", "u1 (kW)", "tie (%)", "note"]


@pytest.mark.parametrize(
    ("power", "cause"),
    [("u2", "fits none"), (1, "is the time"), ("u1", "give --base"), ("f1", "not a power")],
)
def test_refusals(saved, notes, power, cause):
    with pytest.raises(InputError, match=f"data.csv: .*{cause}"):
        read_columns(saved(LOG), ["f1"], [power], tell=notes.append)


def test_an_unclear_nominal_names_only_options_that_identify_has(saved):
    with pytest.raises(InputError, match="give --nominal, and convert the column if"):
        read_columns(saved("t,f,u\n0,1500,0\n1,1501,0.1\n"), ["f"], ["u"])
