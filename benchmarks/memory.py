"""Resident memory over long runs, and while tuning."""

import subprocess
import sys
import tempfile

import psutil

import lfc_rt
from benchmarks.local_link import LocalLink
from firmware_bridge.transports import make_link

FLAT_MB = 5
WARM_UP, LOOK_EVERY = 5000, 1000
TUNE = """
import re, sys, lfc_rt
lfc_rt.tune("multisource", evaluations=256, duration=float(sys.argv[1]))
# Not getrusage, whose peak is inherited from the parent.
print(int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1000)
"""


def growth(work, study, link, cycles):
    """Watch the loop and every process that it has started, in lockstep with recording on."""
    seen, write, ourselves = [], link.write, psutil.Process()

    def watched_write(commands, heartbeat, deadline):
        if heartbeat >= WARM_UP and heartbeat % LOOK_EVERY == 0:
            seen.append(sum(p.memory_info().rss for p in (ourselves, *ourselves.children())) / 1e6)
        write(commands, heartbeat, deadline)

    link.write = watched_write
    rig = lfc_rt.load_rig(study).with_settings(max_mb=100.0)
    with tempfile.TemporaryDirectory() as folder:
        length = cycles * study.scenario.dt
        result = lfc_rt.run(rig, "tid", link=link, lockstep=True, duration=length, out=folder)
    assert (result.failure, result.figures["cycles"]) == (None, cycles)
    spread = max(seen) - min(seen)
    ours = f"varies by {spread:.1f} MB, from {seen[0]:.0f} MB"
    return f"{cycles:,} cycles {work}", ours, "", f"{FLAT_MB} MB", spread < FLAT_MB


def run():
    # Compiles, if need be, so that neither peak is the compiler's.
    lfc_rt.simulate("multisource")
    short, long = (
        float(subprocess.check_output([sys.executable, "-c", TUNE, seconds]))
        for seconds in ("60", "6000")
    )
    flat = long < min(short + FLAT_MB, 500)
    yield (
        "Tuning on 6000 s",
        f"{long:.0f} MB at peak",
        f"60 s: {short:.0f} MB",
        "flat, 500 MB",
        flat,
    )
    study = lfc_rt.load_study("multisource")
    yield growth("in process", study, LocalLink(study), 1_000_000)
    with lfc_rt.EmulatorProcess(study, lockstep=True) as plant:
        link = make_link(plant.url, lfc_rt.load_rig(study).signals)
        yield growth("over Modbus TCP", study, link, 100_000)
