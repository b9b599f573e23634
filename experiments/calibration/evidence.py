"""The table of the error bars' coverage, and the figure and table of the model probabilities' calibration.

Both come from the same comparisons, on data from two rival models whose evidences are known.
"""

from __future__ import annotations

import itertools
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import special, stats

import smcpop as smc
from experiments.calibration.linear import LINEAR, exact, simulated
from experiments.calibration.parallel import side_by_side
from experiments.output import Output

RIVALS = [
    LINEAR.with_parameters(a=smc.Uniform(0, 1), q=smc.Uniform(0.1, 1.5)).with_name("memory"),
    LINEAR.with_parameters(a=0, q=smc.Uniform(0.1, 1.5), level=smc.Uniform(0, 2)).with_name("none"),
]


def one_comparison(index: int, method: str = "smc2", **options: Any) -> dict[str, Any]:
    """Simulate from each rival in turn. "z" holds each log evidence's error, in its reported standard errors."""
    data = simulated(RIVALS[index % 2], 20, seed=index)
    result = smc.compare(RIVALS, data, method=method, seed=index, threads=1, **options)
    known = np.array([exact(model, data, points=120).log_evidence for model in RIVALS])
    return {
        "z": [(fit.log_evidence - each) / fit.log_evidence_se for fit, each in zip(result.fits, known, strict=True)],
        "factor_z": (result.log_bayes_factors[1] - (known[1] - known[0])) / result.log_bayes_factor_ses[1],
        "probability": result.probabilities[0],
        "exact": special.softmax(known)[0],
        "true": index % 2 == 0,
    }


def _at_defaults(task: tuple[int, str]) -> dict[str, Any]:
    return one_comparison(*task)


def _coverage(name: str, z: np.ndarray) -> dict[str, Any]:
    return {
        "Estimate": name,
        "Runs": len(z),
        "Within two standard errors": f"{(np.abs(z) < 2).mean():.1%}",
        "Mean error, in standard errors": f"{z.mean():+.2f}",
        "SD of that": f"{z.std(ddof=1):.2f}",
    }


def _reliability(results: pd.DataFrame) -> pd.DataFrame:
    groups = results.groupby(pd.cut(results.probability, np.linspace(0, 1, 6), include_lowest=True), observed=True)
    table = groups.agg(
        sets=("true", "size"), said=("probability", "mean"), exact=("exact", "mean"), true=("true", "mean")
    )
    low, high = stats.binom.interval(0.95, table.sets, table.said)
    return table.assign(low=low / table.sets, high=high / table.sets)


def _figure(z: np.ndarray, bins: pd.DataFrame) -> Any:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4))
    grid = np.linspace(-4, 4, 200)
    left.hist(z, np.linspace(-4, 4, 25), density=True, alpha=0.6, label="smc2")
    left.plot(grid, stats.norm.pdf(grid), color="black", label="standard normal")
    left.set(xlabel="Error of the log evidence, in reported standard errors", ylabel="Density")
    right.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    right.vlines(bins.said, bins.low, bins.high, color="0.8", linewidth=5, label="95% range if calibrated")
    right.plot(bins.said, bins.true, "o", label="smc2")
    right.set(xlabel="Reported probability of the first model", ylabel="Share of data sets that it made")
    left.legend()
    right.legend()
    return figure


def run(out: Output) -> None:
    results, rows = {}, []
    for method, count in {"smc2": out.size(200, 4), "pmmh": out.size(100, 2)}.items():
        results[method] = found = pd.DataFrame(side_by_side(_at_defaults, itertools.product(range(count), [method])))
        rows.append(_coverage(f"{method}, log evidence", np.concatenate(found.z)))
        rows.append(_coverage(f"{method}, log Bayes factor", found.factor_z.to_numpy()))
    out.table("calibration-coverage", pd.DataFrame(rows))
    bins = _reliability(results["smc2"])
    shown = {
        "Data sets": bins.sets,
        "Mean reported probability": bins.said.round(3),
        "Mean exact probability": bins.exact.round(3),
        "Share that the model made": bins.true.round(2),
        "95% range of that share": [f"{low:.2f} to {high:.2f}" for low, high in zip(bins.low, bins.high, strict=True)],
    }
    out.table("calibration-probabilities", pd.DataFrame(shown))
    with smc.plots.style():
        out.figure("calibration-evidence", _figure(np.concatenate(results["smc2"].z), bins))
