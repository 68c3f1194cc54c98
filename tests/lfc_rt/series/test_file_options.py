"""The flags reach the reader as its options."""

import dataclasses
import subprocess
import sys

import typer
from typer.testing import CliRunner

from lfc_rt.cli.file_options import FileOptions
from lfc_rt.cli.options import with_groups
from lfc_rt.series.reading import ReadOptions


def given(flags):
    app, found = typer.Typer(), []

    @app.command()
    @with_groups
    def command(reading: FileOptions):
        found.append(reading.given())

    assert CliRunner().invoke(app, flags.split()).exit_code == 0
    return found[0]


def test_only_what_was_given_is_passed_on():
    assert given("") == {}
    assert given("--column a --column 3 --generation --skip-lines 0 --start 12:00") == {
        "column": ["a", "3"],
        "generation": True,
        "skip_lines": 0,
        "start": "12:00",
    }


def test_every_option_has_a_flag():
    flags = {field.name for field in dataclasses.fields(FileOptions)}
    assert flags == set(ReadOptions.__annotations__) - {"tell"}


def test_the_flags_import_nothing_heavy():
    script = "import sys, lfc_rt.cli.file_options; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
