"""Posteriors over the box of Table 3, against each regime's true parameters."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import smcpop as smc
from experiments.budmoth.regimes import BOX, Regime, regimes
from experiments.output import Output
from experiments.published import interval, with_se

QUICK_YEARS = 6


def fitted(regime: Regime, out: Output) -> smc.Fit:
    data = regime.data
    if out.quick:
        data = replace(
            data, times=data.times[:QUICK_YEARS], columns={name: data[name][:QUICK_YEARS] for name in data.columns}
        )
    sizes: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.2})
    return smc.smc2(smc.models.get("budmoth"), data, seed=regime.seed, threads=1, **sizes)


def recovery(regime: Regime, fit: smc.Fit) -> pd.DataFrame:
    cells = []
    for name, ends in BOX.items():
        truth, (low, high) = regime.model.fixed[name], np.quantile(fit.draws[name], [0.025, 0.975])
        shown = (
            f"{truth:g}, on the edge" if truth in ends else f"{truth:g}" if low <= truth <= high else f"**{truth:g}**"
        )
        cells.append(f"{shown}: {interval(fit.draws[name])}")
    return pd.DataFrame({regime.label: cells})


def diagnostics(regime: Regime, fit: smc.Fit) -> dict[str, str]:
    means = {name: draws.mean() for name, draws in fit.draws.items()}
    truth, centre = (
        smc.particle_filter(regime.model, fit.data, values, filter="lookahead", particles=1000, runs=10, seed=seed)
        for values, seed in [({}, 20 + regime.seed), (means, 30 + regime.seed)]
    )
    return {
        "Series": regime.label,
        "Filter": fit.diagnostics["filter"],
        "State particles": f"{fit.diagnostics['state_particles']:,}",
        "Effective draws": f"{fit.effective_sample_size:,.0f}",
        "Log evidence": with_se(fit.log_evidence, fit.log_evidence_se),
        "Gain": with_se(centre.log_likelihood - truth.log_likelihood, np.hypot(centre.se, truth.se)),
        "Warnings": " ".join(fit.warnings) or "none",
    }


@smc.plots.style()
def violins(results: list[tuple[Regime, smc.Fit]]) -> Figure:
    figure, grid = plt.subplots(2, 4, figsize=(10, 4.6), sharey=True)
    for (name, (low, high)), ax in zip(BOX.items(), grid.flat, strict=True):
        for row, (regime, fit) in enumerate(results):
            shares, edges = np.histogram(fit.draws[name], bins=20)
            half = 0.42 * shares / shares.max()
            ax.stairs(row + half, edges, baseline=row - half, fill=True, color=regime.color, alpha=0.7)
            ax.plot(regime.model.fixed[name], row, "o", color="black", markersize=3, clip_on=False)
        ax.set(xlabel=name, xlim=(low, high), ylim=(len(results) - 0.5, -0.5))
        ax.set_yticks(range(len(results)), [regime.label for regime, _ in results])
    return figure


def run(out: Output) -> None:
    results = [(regime, fitted(regime, out)) for regime in regimes()]
    box = pd.DataFrame({"Parameter": [f"`{name}`" for name in BOX]})
    out.table("budmoth-posteriors", pd.concat([box, *(recovery(*each) for each in results)], axis=1))
    out.table("budmoth-fits", pd.DataFrame(diagnostics(*each) for each in results))
    out.figure("budmoth-posteriors", violins(results))
