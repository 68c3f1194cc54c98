"""Figures of run folders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lfc_rt import run_folder
from lfc_rt.simulation.simulate import simulate
from lfc_rt.tuning.tune import Tuning


def save_response(folders: Sequence[Path], target: Path) -> None:
    """Plot each folder's frequencies, with the simulation's prediction where there is one."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    for folder in folders:
        for name, style in ((run_folder.segment_name(1), "-"), (run_folder.PREDICTION, "--")):
            if (folder / name).exists():
                time, f1 = np.loadtxt(folder / name, delimiter=",", skiprows=1, usecols=(0, 1)).T
                axes.plot(time, f1, style, label=name)
    axes.set(xlabel="time (s)", ylabel="Δf1 (Hz)")
    axes.legend()
    figure.savefig(target)


def save_tuning(tuning: Tuning, folder: Path) -> None:
    """Plot the search's convergence, and the response before and after."""
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.semilogy(*zip(*tuning.history, strict=True), drawstyle="steps-post")
    axes.set(xlabel="evaluations", ylabel="objective")
    figure.savefig(folder / "convergence.png")
    compared = {"before": tuning.before, "after": tuning.gains}
    saved = [simulate(tuning.study, g).save(folder / name) for name, g in compared.items() if g]
    save_response(saved, folder / "response.png")
