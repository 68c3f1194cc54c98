import ast
import subprocess
import sys
from pathlib import Path

import pytest

import lfc_rt

ROOT = Path(__file__).parents[1]


def imports_of(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("firmware_bridge", ("lfc_rt", "sim_plant")),
        ("sim_plant", ("lfc_rt",)),
        ("lfc_rt/controllers", ("sim_plant", "time", "firmware_bridge.link", "lfc_rt.runtime")),
        ("lfc_rt/simulation", ("lfc_rt.runtime", "lfc_rt.tuning", "lfc_rt.cli")),
        ("lfc_rt/tuning", ("lfc_rt.runtime", "lfc_rt.cli")),
        ("lfc_rt/runtime/loop", ("lfc_rt.runtime.side",)),
        ("lfc_rt/runtime/side", ("lfc_rt.runtime.loop",)),
        ("lfc_rt/runtime/shared", ("lfc_rt.runtime.loop", "lfc_rt.runtime.side")),
        # Only the monotonic clock may pace a run, so that setting the date has no effect.
        ("lfc_rt/runtime", ("lfc_rt.cli", "lfc_rt.tuning", "datetime", "time.time")),
    ],
)
def test_imports_run_one_way(folder, forbidden):
    found = list(imports_of(folder))
    assert found
    assert not [name for name in found if name.startswith(forbidden)]


def test_nothing_reads_the_wall_clock_to_keep_time():
    sources = [
        p
        for name in ("lfc_rt", "sim_plant", "firmware_bridge")
        for p in (ROOT / name).rglob("*.py")
    ]
    assert not [path for path in sources if "time.time(" in path.read_text(encoding="utf-8")]


def test_every_public_name_can_be_imported():
    assert sorted(lfc_rt.__all__) == sorted(
        name for names in lfc_rt._HOMES.values() for name in names
    )
    assert all(callable(getattr(lfc_rt, name)) for name in lfc_rt.__all__)


WITHOUT_LINUX = """
import os, signal, sys
import numba, scipy.optimize
for name in ("sched_getaffinity", "sched_setaffinity", "sched_setscheduler", "memfd_create"):
    delattr(os, name)
del signal.SIGHUP, signal.SIGQUIT
sys.modules.update(dict.fromkeys(("fcntl", "termios", "resource", "tty")))
from lfc_rt.cli import main
main()
"""


def test_tuning_needs_no_linux_only_call(tmp_path):
    words = ["tune", "nonreheat", "-o", tmp_path / "gains.toml", "--evaluations", "64"]
    subprocess.run([sys.executable, "-c", WITHOUT_LINUX, *words], check=True, capture_output=True)
    assert lfc_rt.load_gains(tmp_path / "gains.toml").tuned["evaluations"] == 64
