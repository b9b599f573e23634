"""The table and the figure `theta-logistic-posterior`: the Bayesian fit of the TMB example's series.

`smc.smc2` and the simulation study's own importance sampler check each other.
"""

from __future__ import annotations

import time
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.output import Output
from experiments.published import warnings_of
from experiments.theta_logistic.importance import Sample, posteriors
from experiments.theta_logistic.setting import (
    INVERSE_GAMMA,
    LABELS,
    MODEL,
    PRIORS,
    UNIFORM_SD,
    maximise,
    reported,
    with_sds,
)


def row(prior: str, method: str, seconds: float, sample: Sample, errors: np.ndarray) -> dict[str, str]:
    means = {
        label: f"{mean:.0f} ± {se:.0f}" if label == "K" else f"{mean:.3f} ± {se:.3f}"
        for label, mean, se in zip(LABELS, sample.mean(), errors, strict=True)
    }
    return {"Priors": prior, "Sampler": method, **means, "Seconds": f"{seconds:.0f}"}


def by_smc2(prior: str, data: smc.TimeSeries, out: Output) -> tuple[smc.Fit, Sample]:
    if prior == "uniform sd":
        model = with_sds(smc.Uniform(0, 10), UNIFORM_SD, UNIFORM_SD)
    else:
        model = MODEL.with_parameters(Q=INVERSE_GAMMA, R=INVERSE_GAMMA)
    sizes: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.5})
    fit = smc.smc2(model, data, seed=1, threads=1, progress=False, **sizes)
    variances = {name: fit.draws[f"s{name}"] ** 2 for name in "QR" if name not in fit.draws}
    draws = reported({**fit.draws, **variances})
    return fit, Sample(draws, np.zeros(draws.shape[1]))


def draw(samples: dict[str, Sample], check: Sample, estimates: np.ndarray) -> Figure:
    figure, axes = plt.subplots(2, 3, figsize=(9, 5))
    ranges = check.quantiles(0.001, 0.999).T
    ranges[LABELS.index("K")] = 550, 1400
    for index, ax in enumerate(axes.flat[:-1]):
        edges = np.linspace(ranges[index, 0], ranges[index, 1], 31)
        for name, sample in {"uniform sd, by importance sampling": check, **samples}.items():
            heights = np.histogram(sample.draws[index], edges, weights=sample.weights)[0] / np.diff(edges)
            look = {"fill": True, "color": "0.85"} if sample is check else {"linewidth": 1.4}
            ax.stairs(heights, edges, label=name, **look)
        ax.axvline(estimates[index], color="black", linestyle=":", label="maximum likelihood")
        ax.set(xlabel=LABELS[index], yticks=[])
    axes[1, 2].plot(*samples["uniform sd"].draws[1::-1], ".", color="0.5", markersize=2)
    axes[1, 2].plot(*estimates[1::-1], "k+", markersize=10)
    axes[1, 2].set(xlabel=LABELS[1], ylabel=LABELS[0])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    return figure


def run(out: Output) -> None:
    data, rows, fits, samples = smc.datasets.load("thetalog"), [], {}, {}
    for prior in out.size(PRIORS, PRIORS[1:]):
        began = time.process_time()
        fits[prior], samples[prior] = by_smc2(prior, data, out)
        errors = samples[prior].draws.std(axis=1) / np.sqrt(fits[prior].effective_sample_size)
        rows.append(row(prior, "`smc2`", time.process_time() - began, samples[prior], errors))

    best, began = maximise(data, "laplace").estimates, time.process_time()
    checks = posteriors(data, best, out.size(5000, 100), np.random.default_rng(1))
    took = time.process_time() - began
    rows += [row(prior, "importance sampling", took, sample, sample.mean_se()) for prior, sample in checks.items()]

    out.table("theta-logistic-posterior", pd.DataFrame(rows).sort_values("Priors", kind="stable"))
    out.table("theta-logistic-warnings", warnings_of(fits))
    with smc.plots.style():
        out.figure("theta-logistic-posterior", draw(samples, checks["uniform sd"], reported(best)))
