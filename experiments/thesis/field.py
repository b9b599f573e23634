"""The field counts j8 and j9 under the four aphid models.

Tables aphid-factors, aphid-posteriors and aphid-no-cv; the figures under aphids/.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

import smcpop as smc
from experiments.output import Output
from experiments.thesis.fits import COLORS, MODELS, PARAMETERS, Run, doubts, fitted, with_sd

Runs = Mapping[str, list[Run]]


def draw_smoothed(ax: Axes, fit: smc.Fit, paths: int) -> None:
    """Draw N given all the counts. Empty rows between the counts add detail, and leave the posterior as it is."""
    times, counts = np.arange(1, 51) / 5, np.full(50, np.nan)
    counts[np.searchsorted(times, fit.data.times)] = fit.data["count"]
    dense = replace(fit, data=smc.TimeSeries(times, {"count": counts}, t0=0))
    smoothed = smc.smooth(dense, paths=paths, threads=1)
    smc.plots.bands(smoothed, fit.data, variable="N", color=COLORS[fit.model.name], ax=ax)
    ax.set(xlabel="week", ylabel="aphids", xticks=range(0, 11, 2), xlim=(0, 10.3))


def _factors(runs: Runs) -> pd.DataFrame:
    rows = []
    for data, made in runs.items():
        summary = smc.compare([fit for fit, _ in made]).summary()
        for (fit, seconds), each in zip(made, summary.itertuples(), strict=True):
            factor = f"{each.log_bayes_factor:+.2f} ({each.log_bayes_factor_se:.2f})"
            rows.append(
                {
                    "Data": f"`{data}`",
                    "Model": f"`{fit.model.name}`",
                    "Log evidence (SE)": f"{fit.log_evidence:.2f} ({fit.log_evidence_se:.2f})",
                    "Log Bayes factor (SE)": factor if each.log_bayes_factor_se else "0",
                    "Probability": f"{each.probability:.2g}",
                    "Seconds": f"{seconds:.0f}",
                    "Warnings": doubts([fit]),
                }
            )
    return pd.DataFrame(rows)


def _posteriors(runs: Runs) -> pd.DataFrame:
    rows = [
        {
            "Data": f"`{data}`",
            "Model": f"`{fit.model.name}`",
            **{
                f"`{name}`": with_sd(fit.draws[name].mean(), fit.draws[name].std())
                for name in PARAMETERS
                if name in fit.draws
            },
        }
        for data, made in runs.items()
        for fit, _ in made
    ]
    return pd.DataFrame(rows)


@smc.plots.style()
def _figures(out: Output, runs: Runs) -> None:
    figure, grid = plt.subplots(len(runs), 4, figsize=(10, 5), sharex=True, sharey="row", squeeze=False)
    for row, (data, made) in zip(grid, runs.items(), strict=True):
        for ax, (fit, _) in zip(row, made, strict=False):
            draw_smoothed(ax, fit, out.size(500, 20))
            ax.get_legend().remove()
            ax.set_title(f"{data}, {fit.model.name}")
            ax.label_outer()
    out.figure("aphids/fits", figure)
    figure, grid = plt.subplots(len(runs), 6, figsize=(11, 4.2), squeeze=False)
    for row, (data, made) in zip(grid, runs.items(), strict=True):
        smc.plots.prior_posterior(made[0].fit, parameters=PARAMETERS, axes=row)
        row[0].set_ylabel(data)
        row[0].get_legend().remove()
    out.figure("aphids/posteriors", figure)


def run(out: Output) -> None:
    names, models = out.size(("j8", "j9"), ("j8",)), out.size(MODELS, MODELS[:2])
    runs = {data: [fitted(out, model, data) for model in models] for data in names}
    out.table("aphid-factors", _factors(runs))
    out.table("aphid-posteriors", _posteriors(runs))
    _figures(out, runs)
    without = {data: [fitted(out, model, data, changes={"cv": 0}) for model in models] for data in names}
    out.table("aphid-no-cv", _factors(without))
