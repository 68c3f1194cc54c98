"""Wake-up lateness, the time to start, and overruns over Modbus TCP. Needs an idle machine."""

import json
import os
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
from tests import grids
from tests.devices import Device, TcpServer, World, rig_document

SECONDS = 20
PRIORITY = 80
LAUNCHES = 5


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


def paced(spin):
    """Return the wake-up's lateness, and the share of a core that the loop's process takes."""
    study = lfc_rt.load_study("multisource", dt=0.001, duration=SECONDS)
    rig = lfc_rt.load_rig(study).with_settings(priority=PRIORITY, lock_memory=True, spin=spin)
    link = TimedLink(study)
    with tempfile.TemporaryDirectory() as folder:
        figures = lfc_rt.run(rig, "tid", link=link, out=folder).figures
    processor, wall = np.subtract(link.last, link.first)
    return figures["lateness_us"], processor / wall


class TimedLink(LocalLink):
    """Notes the processor's time and the clock's at the first write and the last."""

    first = last = None

    def write(self, *given):
        super().write(*given)
        self.last = time.process_time(), time.monotonic()
        self.first = self.first or self.last


def lateness():
    """cyclictest only sleeps, so the second row is the one with like work on both sides."""
    peer = cyclictest_p99()
    theirs = f"cyclictest, which sleeps: p99 {peer} µs"
    for spin, how in ((0.0003, "spinning for the last 300 µs"), (0.0, "sleeping only")):
        ours, share = paced(spin)
        yield (
            f"Wake-up lateness at 1 kHz, real-time priority, {how}",
            "p99 {p99:g} µs (p50 {p50:g}, max {max:g})".format_map(ours)
            + f"; {share:.0%} of a core, plant included",
            "cyclictest (Debian's rt-tests) did not run" if peer is None else theirs,
            "no worse" if spin else "",
            (peer is not None and bool(ours["p99"] <= peer)) if spin else None,
        )


def first_write():
    """Time `lfc-rt run` on the files of `init`, from its launch until a mock drive is written."""
    # An installed package has its bytecode.
    env = {key: value for key, value in os.environ.items() if key != "PYTHONDONTWRITEBYTECODE"}
    times = []
    with tempfile.TemporaryDirectory() as scratch, World() as world:
        study, gains, _ = lfc_rt.init("nonreheat", scratch)
        drives = [Device(world, f"drive{k}", frequency=0.0) for k in range(2)]
        TcpServer(world, drives, latency=0.0)
        document = rig_document([(drive, drive) for drive in drives], study=str(study))
        for area in document["area"]:
            area["bias"] = 0.425
        rig = grids.write(Path(scratch, "mocks.toml"), document)
        for number in range(LAUNCHES + 1):
            words = f"run {rig} --gains {gains} --duration 0.1 --out {scratch}/{number}".split()
            drives[0].received.clear()
            began = time.monotonic()
            subprocess.run([sys.executable, "-m", "lfc_rt", *words], capture_output=True, env=env)
            times.append(drives[0].received[0].time - began)
    # The first launch may have had to compile.
    median = float(np.median(times[1:]))
    work = "From launching a warm `run`, with a study to check, to its first write"
    return work, f"{median:.2f} s", "", "1.5 s", median <= 1.5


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
    yield from lateness()
    yield first_write()
    for hertz, limit in ((100, 0.001), (500, 0.01), (1000, 0.01), (2000, None)):
        yield overruns(hertz, limit)
    yield retuning()
