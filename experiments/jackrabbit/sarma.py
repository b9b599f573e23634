"""The tables `jackrabbit-aic` and `jackrabbit-sarma`, and the figure `jackrabbit-residuals`."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import probplot
from statsmodels.tsa.arima.model import ARIMA

import smcpop as smc
from experiments.jackrabbit.exploration import draw_autocorrelation
from experiments.jackrabbit.setting import PERIOD
from experiments.output import Output

PUBLISHED_AIC = [
    [745.19, 742.27, 744.12, 745.97, 747.56, 748.91],
    [743.03, 744.16, 742.59, 744.56, 749.31, 749.69],
    [743.97, 745.70, 747.70, 746.31, 748.01, 747.55],
    [745.91, 747.70, 749.63, 746.96, 749.05, 750.28],
    [746.47, 748.43, 750.34, 744.78, 746.54, 751.18],
]
PUBLISHED = ["0.2521 (0.1075)", "0.5084 (0.0897)", "29.5571 (3.8362)", "221", "-367.14", "742.27"]
COEFFICIENTS = {"ma.L1": "MA(1)", f"ar.S.L{PERIOD}": "Seasonal AR(1)", "const": "Mean"}


def fit(values: np.ndarray, ar: int = 0, ma: int = 1, *, exog: Any = None, start: dict | None = None) -> Any:
    """Fit SARMA(ar, ma) × (1, 0) by exact maximum likelihood. Coefficients that `start` leaves out start at 0."""
    # By default statsmodels refuses lag 4 in both autoregressive factors, which the report's last row has.
    model = ARIMA(values, exog, order=(ar, 0, ma), seasonal_order=(1, 0, 0, PERIOD), validate_specification=ar < PERIOD)
    first = None if start is None else [start.get(name, 0.0) for name in model.param_names]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Non-(stationary|invertible) starting")
        return model.fit(first, method_kwargs={"maxiter": 500, "pgtol": 1e-7, "factr": 1e5}, cov_type="approx")


def by_name(fitted: Any, values: np.ndarray | None = None) -> dict[str, float]:
    return dict(zip(fitted.param_names, fitted.params if values is None else values, strict=True))


def aic_table(values: np.ndarray, rows: int, columns: int) -> pd.DataFrame:
    """Each model also starts from the best one nested in it, so that no larger model fits worse than a smaller."""
    fits: dict[tuple[int, int], Any] = {}
    table = pd.DataFrame({"": [f"AR{ar}" for ar in range(rows)]})
    for ar, ma in itertools.product(range(rows), range(columns)):
        tries = [fit(values, ar, ma)]
        if nested := [fits[key] for key in [(ar - 1, ma), (ar, ma - 1)] if key in fits]:
            tries.append(fit(values, ar, ma, start=by_name(max(nested, key=lambda each: each.llf))))
        fits[ar, ma] = max(tries, key=lambda each: each.llf)
        table.loc[ar, f"MA{ma}"] = f"{fits[ar, ma].aic:.2f} ({PUBLISHED_AIC[ar][ma]:.2f})"
    return table


def described(fitted: Any) -> list[str]:
    estimates, errors = by_name(fitted), by_name(fitted, fitted.bse)
    cells = [f"{estimates[name]:.4f} ({errors[name]:.4f})" for name in COEFFICIENTS]
    return [*cells, f"{estimates['sigma2']:.0f}", f"{fitted.llf:.2f}", f"{fitted.aic:.2f}"]


def run(out: Output) -> None:
    counts = smc.datasets.load("jackrabbit")["count"]
    closed = counts[np.isfinite(counts)]
    out.table("jackrabbit-aic", aic_table(closed, *out.size((5, 6), (2, 2))))
    chosen = fit(closed)
    table = {
        "": [*COEFFICIENTS.values(), "Noise variance", "Log-likelihood", "AIC"],
        "Published": PUBLISHED,
        "Refitted, gaps closed": described(chosen),
        "Refitted, gaps kept": described(fit(counts)),
    }
    out.table("jackrabbit-sarma", pd.DataFrame(table))
    residuals = chosen.standardized_forecasts_error[0]
    with smc.plots.style():
        figure, axes = plt.subplots(1, 3, figsize=(9, 2.7))
        axes[0].plot(residuals, linewidth=1)
        axes[0].set(xlabel="observation", ylabel="standardised residual")
        draw_autocorrelation(axes[1], residuals)
        axes[2].plot(*probplot(residuals, fit=False), ".")
        axes[2].axline((0, 0), slope=1, color="black", linestyle=":")
        axes[2].set(xlabel="normal quantile", ylabel="standardised residual")
        out.figure("jackrabbit-residuals", figure)
