"""Table 1 of Knape and de Valpine (2012): the marginal likelihoods of three diffusions, with their posteriors."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.output import Output
from experiments.published import with_se

PUBLISHED = {"logistic": -556.2, "exponential": -551.6, "random-walk": -547.7}


def evidences(result: smc.Comparison) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": f"`{name}`",
            "Published": str(PUBLISHED[name]),
            "smcpop": with_se(fit.log_evidence, fit.log_evidence_se),
            "Difference": f"{fit.log_evidence - PUBLISHED[name]:+z.2f}",
            "Probability": f"{share:.4f}",
            "Warnings": " ".join(fit.warnings) or "none",
        }
        for name, fit, share in zip(result.names, result.fits, result.probabilities, strict=True)
    )


def moments(result: smc.Comparison) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "Model": f"`{fit.model.name}`",
            **{f"`{name}`": f"{draws.mean():#.3g} ({draws.std():#.3g})" for name, draws in fit.draws.items()},
        }
        for fit in result.fits
    )


@smc.plots.style()
def posteriors(result: smc.Comparison) -> Figure:
    figure, axes = plt.subplots(1, 4, figsize=(10, 2.8))
    for name, ax in zip(("r", "b", "sigma", "tau"), axes, strict=True):
        for fit, color in zip(result.fits, smc.plots.PALETTE, strict=False):
            if name in fit.draws:
                draws = fit.draws[name]
                heights, edges = np.histogram(draws, 25, tuple(np.quantile(draws, [0.001, 0.999])), density=True)
                ax.stairs(heights, edges, color=color, linewidth=1.4, label=fit.model.name)
        ax.set(xlabel=name, yticks=[])
        ax.spines["left"].set_visible(False)
    figure.legend(*axes[-1].get_legend_handles_labels(), loc="outside upper left", ncols=3)
    return figure


@smc.plots.style()
def abundance(result: smc.Comparison, data: smc.TimeSeries, paths: int) -> Figure:
    figure, axes = plt.subplots(1, len(result), figsize=(10, 3), sharey=True)
    for fit, color, ax in zip(result.fits, smc.plots.PALETTE, axes, strict=False):
        smoothed = smc.smooth(fit, paths=paths)
        smc.plots.bands(replace(smoothed, states={"N": np.exp(smoothed["X"])}), data, variable="N", color=color, ax=ax)
        ax.get_legend().remove()
        ax.set(title=fit.model.name, xlabel="year", ylabel="red kangaroos")
        ax.locator_params("x", integer=True, nbins=4)
        ax.label_outer()
    return figure


def run(out: Output) -> None:
    data = smc.datasets.load("kangaroo")
    models = [smc.models.get(name) for name in out.size(list(PUBLISHED), list(PUBLISHED)[1:])]
    options: dict[str, Any] = out.size({}, {"particles": 100, "state_particles": 256, "target_se": 0.2})
    result = smc.compare(models, data, seed=1, **options)
    out.table("kangaroo-evidence", evidences(result))
    out.table("kangaroo-posteriors", moments(result))
    out.figure("kangaroo-posteriors", posteriors(result))
    out.figure("kangaroo-abundance", abundance(result, data, out.size(1000, 20)))
