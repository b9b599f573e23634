"""The table `jackrabbit-likelihood`, and the figures `jackrabbit-simulations` and `jackrabbit-slices`."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.jackrabbit.setting import POINT, model
from experiments.output import Output
from smcpop.montecarlo.weights import log_mean_exp

SLICES = {"a": (55, 65), "b": (1.7, 2.1), "sigma": (0.5, 0.65)}
PARTICLES, PATHS = 5000, 10_000


def direct(data: smc.TimeSeries, seed: int) -> float:
    """Estimate the likelihood by the mean, over whole simulated paths, of the probability of the counts."""
    paths = smc.simulate(model(), data, POINT, paths=PATHS, seed=seed, threads=1)
    logs = smc.observation_density(model(), {"count": data["count"]}, {"N": paths["N"]})
    return log_mean_exp(logs.sum(axis=1))[0]


def simulations(data: smc.TimeSeries) -> Figure:
    series = [data["count"], *smc.simulate(model(), data, POINT, paths=3, seed=1, threads=1)["count"]]
    figure, axes = plt.subplots(2, 2, figsize=(8, 3.8), sharex=True, sharey=True)
    for index, (ax, counts) in enumerate(zip(axes.flat, series, strict=True)):
        ax.plot(data.times, counts, linewidth=1, color="C0" if index else "black")
        ax.set_title(f"simulation {index}" if index else "data")
    figure.supxlabel("season", fontsize="medium")
    figure.supylabel("count", fontsize="medium")
    return figure


def slices(data: smc.TimeSeries, points: int) -> Figure:
    figure, axes = plt.subplots(1, 3, figsize=(9, 2.9), sharey=True)
    for seed, (ax, (name, ends)) in enumerate(zip(axes, SLICES.items(), strict=True), start=1):
        grid = np.linspace(*ends, points)
        found = smc.likelihood_slice(
            model(), data, name, grid, POINT, particles=PARTICLES, runs=3, seed=seed, threads=1
        )
        exact = [smc.grid_filter(model(), data, {**POINT, name: value}).log_likelihood for value in grid]
        ax.plot(found["log_likelihood"], ".", label="mean of 3 filters")
        ax.plot(grid, exact, label="grid filter")
        ax.set_xlabel(name)
    axes[0].set_ylabel("log-likelihood")
    axes[0].legend()
    return figure


def run(out: Output) -> None:
    data, repeats, runs = smc.datasets.load("jackrabbit"), out.size(20, 2), out.size(400, 4)
    directs = np.array([direct(data, seed) for seed in range(repeats)])
    ten, many = (
        smc.particle_filter(model(), data, POINT, particles=PARTICLES, runs=count, seed=seed, threads=1)
        for seed, count in [(1, 10), (2, runs)]
    )
    singles = many.log_likelihoods
    rows = [
        [f"Direct Monte Carlo, {PATHS:,} paths", "-716.9 ± 23.1", _spread(directs, 1)],
        [f"One filter of {PARTICLES:,} particles", "-375.25 (sd 0.26 over 10)", _spread(singles, 2)],
        ["Mean likelihood of 10 such filters", "-375.22 ± 0.08", f"{ten.log_likelihood:.2f} ± {ten.se:.2f}"],
        [f"Mean likelihood of {runs} such filters", "", f"{many.log_likelihood:.3f} ± {many.se:.3f}"],
        ["Grid filter", "", f"{smc.grid_filter(model(), data, POINT).log_likelihood:.3f}"],
    ]
    out.table("jackrabbit-likelihood", pd.DataFrame(rows, columns=["Log-likelihood by", "Published", "smcpop"]))
    with smc.plots.style():
        out.figure("jackrabbit-simulations", simulations(data))
        out.figure("jackrabbit-slices", slices(data, out.size(40, 3)))


def _spread(estimates: np.ndarray, digits: int) -> str:
    return f"{estimates.mean():.{digits}f} (sd {estimates.std(ddof=1):.{digits}f} over {len(estimates)})"
