"""Figures 2.2 to 2.4, and table thesis-timing (section 2.6): Gillespie's algorithm against the tau leap."""

from __future__ import annotations

import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import smcpop as smc
from experiments.output import Output
from experiments.thesis.curves import least_squares
from experiments.thesis.fits import COLORS, MODELS
from smcpop.reporting.plots.style import BLUE, INK, VERMILION

STEPS = (1.0, 0.1, 0.01)
WEEKS = np.arange(1, 11)


def _model(name: str, data: str, leap: float | None) -> smc.Model:
    """The model at its least-squares estimates. Only N is used, so the observation error is arbitrary."""
    return smc.models.get(name).with_parameters(least_squares(name, data).estimates, sigma2=10, cv=0).with_leap(leap)


def _paths(model: smc.Model, times: np.ndarray, paths: int, seed: int) -> smc.Paths:
    """The long leaps are meant, and the check of their length would count in the timings."""
    return smc.simulate(model, times, paths=paths, t0=0, seed=seed, threads=1, check_step=False)


def _realisations(out: Output, steps: tuple[float, ...]) -> None:
    data = smc.datasets.load("j8")
    figure, grid = plt.subplots(len(steps), 2, figsize=(8, 6.5), sharex=True, sharey=True, squeeze=False)
    for row, step in zip(grid, steps, strict=True):
        times = np.linspace(0, 10, round(10 / step) + 1)
        for ax, name, leap, color in zip(row, ("Gillespie", "Tau leap"), (None, step), (BLUE, VERMILION), strict=True):
            ax.plot(times, _paths(_model(MODELS[1], "j8", leap), times, 5, 1)["N"].T, color=color, linewidth=0.8)
            ax.plot(data.times, data["count"], "o", color=INK)
            ax.set(title=f"{name}, step {step:g}", xlabel="week", ylabel="aphids")
            ax.label_outer()
    out.figure("thesis/2.2", figure)


def _histograms(out: Output, steps: tuple[float, ...], paths: int) -> None:
    weeks = np.array([4, 7, 10])
    exact = _paths(_model(MODELS[2], "j8", None), weeks, paths, 1)["N"]
    figure, grid = plt.subplots(len(steps), 3, figsize=(9, 6), sharex="col", squeeze=False)
    for row, step in zip(grid, steps, strict=True):
        leaped = _paths(_model(MODELS[2], "j8", step), weeks, paths, 2)["N"]
        for ax, week, first, second in zip(row, weeks, exact.T, leaped.T, strict=True):
            edges = np.arange(0, 185, 4) - 0.5
            ax.hist(first, edges, histtype="step", color=INK, label="Gillespie")
            ax.hist(second, edges, histtype="step", color=VERMILION, linestyle="--", label="tau leap")
            ax.set(title=f"Week {week}, step {step:g}", xlabel="aphids" if step == steps[-1] else "")
        row[0].set_ylabel("paths")
    grid[0, 0].legend()
    out.figure("thesis/2.3", figure)


def _quartiles(out: Output, paths: int) -> None:
    data, times = smc.datasets.load("j8"), np.linspace(0, 10, 101)
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), sharey=True)
    for ax, name in zip(axes, MODELS, strict=False):
        alive = _paths(_model(name, "j8", 0.01), times, paths, 1)["N"]
        ax.plot(times, alive.mean(axis=0), color=COLORS[name], label="mean")
        quartiles = np.quantile(alive, [0.25, 0.75], axis=0)
        ax.fill_between(times, *quartiles, color=COLORS[name], alpha=0.25, linewidth=0, label="quartiles")
        ax.plot(data.times, data["count"], "o", color=INK, label="j8")
        ax.set(title=name, xlabel="week", ylabel="aphids")
        ax.label_outer()
    axes[0].legend()
    out.figure("thesis/2.4", figure)


def _timing(data: str, steps: tuple[float, ...], paths: int) -> list[dict[str, str]]:
    """The distance is to a further exact sample, so Gillespie's own row shows what chance alone gives."""
    truth, rows, exact = _paths(_model(MODELS[1], data, None), WEEKS, paths, 0)["N"], [], 0.0
    for leap in (None, *reversed(steps)):
        model, seconds = _model(MODELS[1], data, leap), []
        for seed in range(1, 4):
            began = time.process_time()
            alive = _paths(model, WEEKS, paths, seed)["N"]
            seconds.append(time.process_time() - began)
        exact = exact or min(seconds)
        rows.append(
            {
                "Estimates of": f"`{data}`",
                "Simulator": "Gillespie" if leap is None else f"tau leap, step {leap:g}",
                "Microseconds a path": f"{1e6 * min(seconds) / paths:.1f}",
                "Speed against Gillespie": f"{exact / max(min(seconds), 1e-9):.2f}",
                "Distance from exact": f"{stats.ks_2samp(alive, truth, method='asymp').statistic.max():.3f}",
            }
        )
    return rows


@smc.plots.style()
def run(out: Output) -> None:
    steps = out.size(STEPS, STEPS[2:])
    _realisations(out, steps)
    _histograms(out, steps, out.size(10_000, 100))
    _quartiles(out, out.size(2000, 100))
    rows = [row for data in out.size(("j8", "j9"), ("j8",)) for row in _timing(data, steps, out.size(20_000, 100))]
    out.table("thesis-timing", pd.DataFrame(rows))
