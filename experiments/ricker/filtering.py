"""Section 10.5: the particle filter's diagnostics, and the log-likelihoods published for the Ricker series."""

from __future__ import annotations

import math

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.output import Output
from experiments.published import quoted, with_se
from experiments.ricker.example import ALTERED, RICKER, series

FLOOR = math.log(1e-17)  # what pomp 1 put in place of any smaller conditional log-likelihood
MAXIMUM = {"r": 45.2, "sigma": 0.227, "phi": 10.1}


@smc.plots.style()
def diagnostics(data: smc.TimeSeries) -> Figure:
    figure, (counts, sizes, terms) = plt.subplots(3, figsize=(8, 6), sharex=True)
    counts.plot(data.times, *data.columns.values(), ".-", color="black", linewidth=0.8)
    for label, values in {"true parameters": {}, "r = 39, sigma = 1, N0 = 0.5": ALTERED}.items():
        result = smc.particle_filter(RICKER, data, values, particles=1000, seed=1)
        sizes.plot(result.times, result.effective_sample_size, ".-", linewidth=1)
        terms.plot(result.times, result.conditional_log_likelihood, ".-", linewidth=1, label=label)
    terms.axhline(FLOOR, color="grey", linestyle="--", linewidth=1, label="pomp 1's floor")
    counts.set(title=f"data ({data.name})", ylabel="count")
    sizes.set(ylabel="effective sample size", yscale="log")
    terms.set_yscale("symlog", linthresh=10, linscale=2)
    terms.set_yticks(ticks := [-100, -30, -10, -5, 0], [f"{tick}".replace("-", "−") for tick in ticks])
    terms.set(xlabel="time", ylabel="conditional\nlog-likelihood", ylim=(-200, 0.5))
    terms.legend(loc="lower right", ncols=3)
    figure.align_ylabels()
    return figure


def likelihoods(data: smc.TimeSeries, particles: int, runs: int) -> pd.DataFrame:
    truth, best, altered = (
        smc.particle_filter(RICKER, data, values, particles=particles, runs=runs, seed=seed)
        for seed, values in enumerate([{}, MAXIMUM, ALTERED], 1)
    )
    floored = np.maximum(altered.conditional_log_likelihood, FLOOR).sum()
    rows = [
        ("The true parameters", quoted(-139.0, data), with_se(truth.log_likelihood, truth.se)),
        ("r = 45.2, sigma = 0.227, phi = 10.1", quoted(-137.4, data), with_se(best.log_likelihood, best.se)),
        ("r = 39, sigma = 1, N0 = 0.5", "", with_se(altered.log_likelihood, altered.se)),
        ("The same, with pomp 1's floor", quoted("-200.5 and -200.7", data), with_se(floored, altered.se)),
    ]
    return pd.DataFrame(rows, columns=[f"Log-likelihood of the series ({data.name}) at", "Published", "smcpop"])


def run(out: Output) -> None:
    data = series()
    out.figure("ricker-filter", diagnostics(data))
    out.table("ricker-likelihoods", likelihoods(data, *out.size((100_000, 40), (5000, 4))))
