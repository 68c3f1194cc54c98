import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import lfc_rt

ROOT = Path(__file__).parents[1]
PACKAGES = ("lfc_rt", "sim_plant", "firmware_bridge")


def test_the_demo_runs_from_the_wheel_and_leaves_no_process(tmp_path):
    """The dependencies come from this environment. `make check-install` fetches them afresh."""
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        shipped = set(wheel.namelist())
    files = (path for package in PACKAGES for path in (ROOT / package).rglob("*") if path.is_file())
    assert {
        path.relative_to(ROOT).as_posix() for path in files if "__pycache__" not in path.parts
    } <= shipped

    # A process that was left behind would hold the pipes open, and this would time out.
    printed = subprocess.run(
        [sys.executable, "-m", "lfc_rt", "demo", "--duration", "2", "--out", "first", "--json"],
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site"), "NUMBA_CACHE_DIR": ""},
        cwd=tmp_path,
        capture_output=True,
        check=True,
        timeout=600,
    ).stdout
    summary = json.loads(printed)
    assert list((tmp_path / "site/lfc_rt/simulation/__pycache__").glob("*.nbi")), "not the wheel's"
    assert summary["tuning"]["cost"] < 0.045
    assert summary["tuning"]["ms"] <= 1.6
    assert summary["cycles"] + summary["skipped_periods"] >= 100
    study = lfc_rt.load_study("multisource", dt=0.02, duration=2, delay=summary["latency"])
    tuned, published = (
        lfc_rt.simulate(study, gains).costs["itae"]
        for gains in (tmp_path / "first/gains.toml", "tid")
    )
    assert summary["published_itae"] == pytest.approx(published, rel=1e-6)
    # The run measures the latency again, and each period that a stall takes from it costs more.
    assert summary["predicted"]["itae"] == pytest.approx(tuned, rel=0.05)
    missed = summary["skipped_periods"] + summary["bad_samples"]
    assert summary["itae"] == pytest.approx(tuned, rel=0.1 + 0.05 * missed)
    assert (tmp_path / summary["plot"]).read_bytes().startswith(b"\x89PNG")
