"""The cache of machine code: never stale, and never in the way."""

import logging
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from firmware_bridge.compiling import cached

HELPER = """
import enum, numpy
from lfc_rt.controllers import inline
import deeper

GAIN, TABLE = 1.0, numpy.array([1.0])

class Mode(enum.Enum):
    ON = 1

@inline
def shaped(x):
    return 1.0 * deeper.deepest(x)
"""
DEEPER = """
import numba

@numba.njit
def deepest(x):
    return x + 0.0
"""
CALLER = """
import helper
from helper import GAIN, Mode, shaped

def work(x):
    return GAIN * helper.TABLE[0] * Mode.ON.value * shaped(x)
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch, caplog):
    """Import and call `work` as a new process would. Return its result, and whether it compiled."""
    for name, text in {"helper": HELPER, "deeper": DEEPER, "caller": CALLER}.items():
        (tmp_path / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    logger = logging.getLogger("firmware_bridge.compiling")
    monkeypatch.setattr(logger, "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, logger.name)

    def call(after_import=lambda: None):
        caplog.clear()
        try:
            work = __import__("caller").work
            after_import()
            return cached(numba.njit, work)(1.0), "compiling" in caplog.text
        finally:
            for name in ("helper", "deeper", "caller"):
                del sys.modules[name]

    assert call() == (1.0, True)
    return call


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_any_edit_that_the_code_depends_on_takes_effect(fresh, tmp_path):
    assert fresh() == (1.0, False)
    for doublings, (name, old, new) in enumerate(
        [
            ("helper.py", "1.0 * deeper", "2.0 * deeper"),
            ("deeper.py", "x + 0.0", "x + 1.0"),
            ("helper.py", "= 1.0, numpy", "= 2.0, numpy"),
            ("helper.py", "[1.0]", "[2.0]"),
            ("helper.py", "ON = 1", "ON = 2"),
        ],
        1,
    ):
        edit(tmp_path / name, old, new)
        assert fresh() == (2.0**doublings, True), new


def test_a_constant_from_a_file_with_no_function_counts_too(fresh, tmp_path):
    edit(tmp_path / "caller.py", " * shaped(x)", "")
    assert fresh() == (1.0, True)
    for old, new, result in [("= 1.0,", "= 2.0,", 2), ("[1.0]", "[2.0]", 4), ("N = 1", "N = 2", 8)]:
        edit(tmp_path / "helper.py", old, new)
        assert fresh() == (result, True)


def test_an_edit_between_import_and_compile_does_not_leave_old_code_behind(fresh, tmp_path):
    assert fresh(lambda: edit(tmp_path / "deeper.py", "0.0", "1.0"))[0] == 1.0
    assert fresh() == (2.0, True)


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(fresh, tmp_path, ending):
    for damage in (
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: bytes(len(data)),
        lambda data: data.replace(b"\x7fELF", bytes(4)) if ending == "nbc" else data[:-1],
    ):
        (path,) = tmp_path.glob(f"__pycache__/*.{ending}")
        path.write_bytes(damage(path.read_bytes()))
        assert fresh() == (1.0, True)
        assert fresh() == (1.0, False)


def test_a_cache_that_cannot_be_read_or_written_is_done_without(fresh, tmp_path):
    (path,) = tmp_path.glob("__pycache__/*.nbi")
    path.unlink()
    path.mkdir()
    assert fresh() == (1.0, True)


LAW = """
from lfc_rt.controllers import Controller, Parameter, integrate_and_limit
from shaping import shaped

class Shaped(Controller):
    kind = "shaped"
    parameters = (Parameter("ki", "integral gain"),)

    @staticmethod
    def law(c, lanes):
        for lane in range(lanes):
            integrate_and_limit(c, lane, 0.0, -c.ki[lane] * shaped(c.ace[lane]))
"""
GAINS = """
format = 1
controller = "shaped"
dt = 0.1
channel = [{ area = "area1", ki = 0.1 }, { area = "area2", ki = 0.1 }]
"""


def test_a_command_runs_a_laws_edited_helper_and_says_once_that_it_compiles(tmp_path, monkeypatch):
    folder = tmp_path / "laws"
    folder.mkdir()
    (folder / "law.py").write_text(LAW)
    (tmp_path / "gains.toml").write_text(GAINS)
    monkeypatch.setenv("LFC_RT_LAWS", str(folder / "law.py"))
    program = Path(sys.executable).with_name("lfc-rt")
    printed = []
    for shape in ("x", "2 * x"):
        helper = f"from lfc_rt.controllers import inline\nshaped = inline(lambda x: {shape})"
        (folder / "shaping.py").write_text(helper)
        command = [program, "simulate", "nonreheat", "--gains", "gains.toml", "--json"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert done.stderr.count("compiling") == 1
        printed.append(done.stdout)
    assert printed[0] != printed[1]
