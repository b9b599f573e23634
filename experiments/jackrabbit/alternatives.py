"""The tables `jackrabbit-models` and `jackrabbit-baselines`, and the figure `jackrabbit-seasonal`."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima_process import arma_acovf

import smcpop as smc
from experiments.jackrabbit import sarma
from experiments.jackrabbit.setting import PERIOD, exact_maximum, model
from experiments.output import Output
from smcpop.montecarlo.weights import log_mean_exp

MODELS = ("beverton-holt", "ricker-k", "hassell", "beverton-holt-seasonal")
ROUNDINGS = 20_000


def as_counts(fitted: Any, counts: np.ndarray, logged: bool, rng: np.random.Generator) -> tuple[float, float]:
    """Return the log probability that a fitted SARMA series rounds to the counts, and its standard error.

    That is the mean of its density over the unit cube around them.
    """
    seen, design = np.isfinite(counts), fitted.model.exog
    polynomials = fitted.polynomial_reduced_ar, fitted.polynomial_reduced_ma
    covariance = toeplitz(arma_acovf(*polynomials, len(counts), sarma.by_name(fitted)["sigma2"]))
    normal = multivariate_normal(design[seen] @ fitted.params[: design.shape[1]], covariance[np.ix_(seen, seen)])
    points = counts[seen] + rng.uniform(-0.5, 0.5, (ROUNDINGS, seen.sum()))
    return log_mean_exp(normal.logpdf(np.log(points)) - np.log(points).sum(axis=1) if logged else normal.logpdf(points))


def baselines(data: smc.TimeSeries) -> pd.DataFrame:
    counts, rng, rows = data["count"], np.random.default_rng(1), []
    seasons = np.equal.outer(data.times % PERIOD, np.arange(1, PERIOD)).astype(float)
    cases = {
        "Counts, gaps closed (the report's)": (counts[np.isfinite(counts)], False, None),
        "Counts": (counts, False, None),
        "Log counts": (counts, True, None),
        "Counts, a mean for each season": (counts, False, seasons),
        "Log counts, a mean for each season": (counts, True, seasons),
    }
    for name, (values, logged, exog) in cases.items():
        fitted = sarma.fit(np.log(values) if logged else values, exog=exog)
        density, size = fitted.llf - logged * np.nansum(np.log(values)), len(fitted.params)
        height, se = as_counts(fitted, values, logged, rng)
        rows.append([name, size, f"{density:.2f}", f"{height:.3f} ± {se:.3f}", f"{2 * size - 2 * height:.1f}"])
    return pd.DataFrame(
        rows, columns=["SARMA(0, 1) × (1, 0) of", "Parameters", "Log density", "Log probability", "AIC"]
    )


def described(fit: smc.MaximiseResult) -> str:
    """List the estimates. Where a and b run off along the ridge, only what they leave of the curve is identified."""
    found = dict(fit.estimates)
    if found.get("a", 0) > 1e4:
        name = "a / b^c" if "c" in found else "a / b"
        found = {name: found.pop("a") / found.pop("b") ** found.get("c", 1), **found}
    return ", ".join(f"{name} = {value:.3g}" for name, value in found.items())


def run(out: Output) -> None:
    data, rows = smc.datasets.load("jackrabbit"), []
    fits = {name: exact_maximum(model(name), data, starts=out.size(8, 1)) for name in MODELS}
    for name, fit in fits.items():
        evidence = ""
        if not out.quick or name == MODELS[0]:
            sizes: dict[str, Any] = out.size({}, {"particles": 100, "target_se": 0.5})
            posterior = smc.smc2(model(name), data, seed=1, threads=1, progress=False, **sizes)
            evidence = f"{posterior.log_evidence:.2f} ± {posterior.log_evidence_se:.2f}"
        cells = described(fit), len(fit.estimates), f"{fit.log_likelihood:.2f}", f"{fit.aic:.1f}", evidence
        rows.append([f"`{name}`", *cells])
    columns = ["Model", "Estimates", "Parameters", "Log probability", "AIC", "Log evidence"]
    out.table("jackrabbit-models", pd.DataFrame(rows, columns=columns))
    out.table("jackrabbit-baselines", baselines(data))
    with smc.plots.style():
        figure, axes = plt.subplots(2, figsize=(8, 4.8), sharex=True, sharey=True)
        for ax, name in zip(axes, (MODELS[0], MODELS[-1]), strict=True):
            smc.plots.bands(smc.simulate(fits[name].model, data, paths=4000, seed=1, threads=1), data, ax=ax)
            ax.set_title(name, loc="right")
        axes[0].set_xlabel("")
        axes[1].set_xlabel("season")
        out.figure("jackrabbit-seasonal", figure)
