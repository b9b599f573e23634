"""The statistics that a predictive check compares, and how far out a value lies among draws of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from smcpop.dynamics.paths import Paths
from smcpop.likelihood.problem import Problem

SURPRISING = 0.01  # a two-sided tail probability


def against(observed: float, draws: np.ndarray) -> dict[str, float]:
    """Place a value among draws of it, of which NaN are left out.

    Ties count in both tails, and the value counts as a draw, so the probability is never too small by construction.
    """
    draws = np.sort(draws[~np.isnan(draws)])
    if not len(draws):
        return {"observed": observed, **dict.fromkeys(("q025", "median", "q975", "tail_probability"), np.nan)}
    low, median, high = draws[np.ceil(np.array([0.025, 0.5, 0.975]) * len(draws)).astype(int) - 1].tolist()
    tail = min(int((draws <= observed).sum()), int((draws >= observed).sum()))
    chance = min(2 * (tail + 1) / (len(draws) + 1), 1.0)
    return {"observed": observed, "q025": low, "median": median, "q975": high, "tail_probability": chance}


def _statistics(series: np.ndarray, times: np.ndarray, counts: bool) -> dict[str, np.ndarray]:
    """Each row's statistics. They are NaN for a series that was lost."""
    with np.errstate(all="ignore"):
        found = {"mean": series.mean(axis=1), "maximum": series.max(axis=1)}
        if len(times) > 2:
            centred = series - found["mean"][:, np.newaxis]
            squares = np.square(centred).sum(axis=1)
            products = (centred[:, 1:] * centred[:, :-1]).sum(axis=1)
            found |= {
                "time of maximum": times[series.argmax(axis=1)],
                "standard deviation": np.sqrt(squares / (len(times) - 1)),
                "mean absolute change": np.abs(np.diff(series)).mean(axis=1),
                "lag-1 autocorrelation": np.where(squares == 0, 0.0, products / squares),
            }
    if counts:
        found["zeros"] = (series == 0).sum(axis=1)
    return {name: np.where(np.isnan(series).any(axis=1), np.nan, values) for name, values in found.items()}


def statistics_of(problem: Problem, paths: Paths) -> dict[tuple[str, str], np.ndarray]:
    """For each column and statistic, its value in the data and then in each path."""
    found: dict[tuple[str, str], np.ndarray] = {}
    for column, name in problem.observed.items():
        if (seen := ~np.isnan(problem.data[column])).any():
            series = np.vstack([problem.data[column][seen], paths.observations[name][:, seen]])
            own = _statistics(series, problem.data.times[seen], problem.distribution_of(column).discrete)
            found |= {(column, statistic): values for statistic, values in own.items()}
    return found


def misfit(row: Mapping[str, Any]) -> str:
    """The warning for a statistic that failed."""
    return (
        f'The model does not reproduce the {row["statistic"]} of "{row["column"]}": the data have '
        f"{row['observed']:.4g}, and 95% of its series have {row['q025']:.4g} to {row['q975']:.4g}."
    )
