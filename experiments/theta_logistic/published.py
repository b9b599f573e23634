"""The table `theta-logistic-published` and the figure `theta-logistic-states`: the fit of the TMB example's series."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import norm

import smcpop as smc
from experiments.output import Output
from experiments.theta_logistic.setting import MODEL, maximise

# The logarithm of each estimate, and its standard error.
PUBLISHED = {
    "r0": (-2.60329, 0.221),
    "theta": (0.76257, 0.450),
    "K": (6.72501, 0.053),
    "Q": (-4.74960, 0.354),
    "R": (-3.18892, 0.134),
}
LAPLACE = -2.97119  # the published maximum
CELLS = 2000  # each is a twentieth of a step's standard deviation wide


def quadrature(y: np.ndarray, r0: float, theta: float, k: float, q: float, r: float) -> float:
    """The log-likelihood without smcpop, by the midpoint rule, where the first state has density 1 on (0, 10)."""
    width = 10 / CELLS
    x = (np.arange(CELLS) + 0.5) * width
    step = width * norm.pdf(x[:, np.newaxis], x + r0 * (1 - (np.exp(x) / k) ** theta), q**0.5)
    masses, total = np.full(CELLS, width), 0.0
    for value in y:
        masses = masses * norm.pdf(value, x, r**0.5)
        total += np.log(masses.sum())
        masses = step @ (masses / masses.sum())
    return total


def states(data: smc.TimeSeries, laplace: smc.IntegrationResult, grid: smc.IntegrationResult) -> Figure:
    figure, (top, bottom) = plt.subplots(2, figsize=(7, 4.4), sharex=True, height_ratios=[3, 1])
    top.plot(data.times, data["y"], ".", color="0.4", markersize=3, label="data")
    top.plot(grid.times, grid.mean, label="smoothed mean (grid)")
    top.fill_between(grid.times, grid.mean - 2 * grid.sd, grid.mean + 2 * grid.sd, alpha=0.25, lw=0, label="± 2 sd")
    top.set_ylabel("log abundance")
    top.legend()
    bottom.plot(grid.times, (laplace.mean - grid.mean) / grid.sd)
    bottom.set(xlabel="step", title="Laplace mean minus grid mean, in standard deviations")
    return figure


def run(out: Output) -> None:
    data, point = smc.datasets.load("thetalog"), {name: np.exp(log) for name, (log, _) in PUBLISHED.items()}
    fits = [maximise(data, likelihood) for likelihood in ("laplace", "grid")]
    laplace, grid = (method(MODEL, data, point, flat_start=True) for method in (smc.laplace, smc.grid_filter))
    uniform = [method(MODEL, data, point).log_likelihood for method in (smc.laplace, smc.grid_filter)]
    flat = quadrature(data["y"], *point.values())
    rows = [
        [f"log {name}", "{:.5f} ({:.3f})".format(*published), ""]
        + [f"{np.log(fit.estimates[name]):.5f} ({fit.log_standard_errors[name]:.3f})" for fit in fits]
        for name, published in PUBLISHED.items()
    ]
    heights: dict[str, list[float | None]] = {
        "Maximum log-likelihood": [LAPLACE, None, *(fit.log_likelihood for fit in fits)],
        "At the published estimates": [LAPLACE, flat, laplace.log_likelihood, grid.log_likelihood],
        "The same, first state Uniform(0, 10)": [None, flat - np.log(10), *uniform],
    }
    rows += [[name, *("" if each is None else f"{each:.5f}" for each in row)] for name, row in heights.items()]
    columns = ["", "Published (Laplace)", "Independent quadrature", "smcpop, Laplace", "smcpop, grid"]
    out.table("theta-logistic-published", pd.DataFrame(rows, columns=columns))
    with smc.plots.style():
        out.figure("theta-logistic-states", states(data, laplace, grid))
