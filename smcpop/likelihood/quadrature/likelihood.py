"""The grid filter and the Laplace approximation as a `Likelihood`."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.engine.filtering import Estimates
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.quadrature.grid import GridLikelihood
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood


class QuadratureLikelihood(Likelihood):
    """Both methods work around the most probable path given all the data, so their only stop is the last row."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.problem, self.filters, self.exact, self.stops = problem, (method,), True, (len(problem.rows),)
        self._integral = GridLikelihood(problem) if method == "grid" else LaplaceLikelihood(problem)

    def estimate(self, values: np.ndarray, key: int, setting: FilterSetting, **_: Any) -> Estimates:
        found = self._integral.log_likelihoods(values)
        return Estimates.exact(np.where(found < np.inf, found, -np.inf)[:, np.newaxis])

    def warnings_at(self, values: np.ndarray) -> list[str]:
        return self._integral.doubts(values)
