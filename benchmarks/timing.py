"""Wake-up lateness beside cyclictest's, and overruns over Modbus TCP. Needs an idle machine."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

import lfc_rt
from benchmarks.local_link import LocalLink

SECONDS = 20
PRIORITY = 80


def cyclictest_p99():
    """Return its 99th percentile in µs, or None if it is absent or may not take the priority."""
    if not shutil.which("cyclictest"):
        return None
    options = f"-q -m -t1 -p{PRIORITY} -i1000 -l{SECONDS * 1000} -h20000"
    printed = subprocess.run(
        ["cyclictest", *options.split()], capture_output=True, text=True
    ).stdout
    bins = np.array(re.findall(r"^(\d+)\s+(\d+)\s*$", printed, re.M), dtype=int)
    if not len(bins):
        return None
    return bins[min(np.searchsorted(bins[:, 1].cumsum(), 0.99 * SECONDS * 1000), len(bins) - 1), 0]


def lateness():
    study = lfc_rt.load_study("multisource", dt=0.001, duration=SECONDS)
    rig = lfc_rt.load_rig(study).with_settings(priority=PRIORITY, lock_memory=True)
    with tempfile.TemporaryDirectory() as folder:
        ours = lfc_rt.run(rig, "tid", link=LocalLink(study), out=folder).figures["lateness_us"]
    peer = cyclictest_p99()
    return (
        "Wake-up lateness at 1 kHz, real-time priority",
        "p99 {p99:g} µs (p50 {p50:g}, max {max:g})".format_map(ours),
        "cyclictest (Debian's rt-tests) did not run"
        if peer is None
        else f"cyclictest: p99 {peer} µs",
        "no worse",
        peer is not None and bool(ours["p99"] <= peer),
    )


def command(hertz, folder):
    options = f"--gains tid --dt {1 / hertz} --duration {SECONDS} --json --out"
    return [sys.executable, "-m", "lfc_rt", "run", "multisource", *options.split(), folder]


def overruns(hertz, limit):
    with tempfile.TemporaryDirectory() as folder:
        run = json.loads(subprocess.run(command(hertz, folder), capture_output=True).stdout)
    share, error = run["overruns"] / run["cycles"], run["itae"] / run["predicted"]["itae"] - 1
    ours = f"{share:.3%} overruns, {run['link_errors'] / run['cycles']:.3%} link errors"
    work = f"{hertz} Hz over Modbus TCP"
    peer = f"ITAE {error:+.1%} from `simulate`"
    return work, ours, peer, f"under {limit:.1%}" if limit else "", limit and share < limit


def retuning():
    """Change the law as fast as `ctl` allows, and see whether those cycles are late."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, files = Path(scratch, "run"), [Path(scratch, f"{k}.toml") for k in ("pid", "tid")]
        for file in files:
            lfc_rt.tune("multisource", controller=file.stem, evaluations=640).gains.save(file)
        with subprocess.Popen(
            command(100, folder), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as run:
            changes = 0
            while run.poll() is None:
                time.sleep(0.2)
                with suppress(lfc_rt.InputError, lfc_rt.LinkError):
                    changes = lfc_rt.control(folder, "gains", files[changes % 2])["gains"] - 1
            summary = json.loads(run.stdout.read())
    ours = f"{summary['overruns']} overruns in {summary['cycles']} cycles"
    return (
        f"{changes} changes of law at 100 Hz",
        ours,
        "",
        "none",
        changes > 0 and not summary["overruns"],
    )


def run():
    yield lateness()
    for hertz, limit in ((100, 0.001), (500, 0.01), (1000, None), (2000, None)):
        yield overruns(hertz, limit)
    yield retuning()
