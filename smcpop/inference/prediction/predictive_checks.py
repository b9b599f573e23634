"""Posterior predictive checks: could the fitted model have made these data?"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.dynamics.paths import Paths, check_size, draw_paths
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import warn, whole_number
from smcpop.inference.display import as_html, as_text, finite_or_none
from smcpop.inference.prediction.posterior_draws import CHECK, as_fit, seed_after, some_draws
from smcpop.inference.results import Fit
from smcpop.likelihood.problem import Problem, bind

if TYPE_CHECKING:
    import pandas as pd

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


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck:
    """What `predictive_check` returns.

    Attributes
    ----------
    paths
        Fresh series at the data's times, each from the initial state with a posterior draw of the parameters.
    warnings
        The statistics with a tail probability below 0.01, and any paths that were lost.
    """

    paths: Paths
    warnings: tuple[str, ...]
    _rows: tuple[dict[str, Any], ...] = field(default=())

    def summary(self) -> pd.DataFrame:
        """Return a row for each column and statistic: `observed`, `q025`, `median`, `q975` and `tail_probability`."""
        import pandas as pd

        return pd.DataFrame(list(self._rows)).set_index(["column", "statistic"])

    def to_dict(self) -> dict[str, Any]:
        """Return the summary and the warnings as strict JSON."""
        return finite_or_none({"statistics": self._rows, "warnings": self.warnings})

    def _headline(self) -> str:
        return f"The data against {len(self.paths):,} series from the fitted model"

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format=lambda value: f"{value:.4g}")
        return as_text(self._headline(), self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self.summary())


def _compared(problem: Problem, paths: Paths) -> list[dict[str, Any]]:
    rows = []
    for column, name in problem.observed.items():
        seen = ~np.isnan(problem.data[column])
        if seen.any():
            series = np.vstack([problem.data[column][seen], paths.observations[name][:, seen]])
            found = _statistics(series, problem.data.times[seen], problem.distribution_of(column).discrete)
            rows += [
                {"column": column, "statistic": key, **against(float(each[0]), each[1:])} for key, each in found.items()
            ]
    return rows


def predictive_check(
    fit: Fit, *, paths: int = 1000, seed: int | None = None, threads: int | None = None
) -> PredictiveCheck:
    """Compare statistics of the data with those of fresh series from the fitted model (Gelman, Meng and Stern 1996).

    The data have also chosen the parameters, so the check is lenient: a small tail probability is a real misfit, but
    a large one proves little.

    Parameters
    ----------
    fit
        A `Fit` from any sampler.
    paths
        How many series. A tail probability is never below 2 / (paths + 1), so at least 200 are needed for a warning.
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.sis(model, smc.datasets.load("sim-b"), seed=1)
    >>> list(smc.predictive_check(fit).summary().columns)
    ['observed', 'q025', 'median', 'q975', 'tail_probability']
    """
    fit, paths = as_fit(fit, "predictive_check"), whole_number("paths", paths)
    problem, streams = bind(fit.model, fit.data), Streams(seed_after(fit, seed), CHECK)
    check_size(problem.model, paths, len(problem.rows))
    free = some_draws(fit.draws, fit, paths, streams)
    fresh = draw_paths(problem.model, free, problem.rows, streams, checked_threads(threads))
    rows = _compared(problem, fresh)
    misfits = [
        f'The model does not reproduce the {row["statistic"]} of "{row["column"]}": the data have '
        f"{row['observed']:.4g}, and 95% of its series have {row['q025']:.4g} to {row['q975']:.4g}."
        for row in rows
        if row["tail_probability"] < SURPRISING
    ]
    result = PredictiveCheck(replace(fresh, covariates=problem.covariates), (*misfits, *fresh.warnings), tuple(rows))
    warn(result.warnings)
    return result
