"""A likelihood without noise, behind the same interface as the particle filters."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from smcpop.engine.filtering import Filtered
from smcpop.engine.layout import TALLIES
from smcpop.likelihood.particle.bootstrap import ParticleLikelihood
from smcpop.likelihood.problem import Problem


class ExactLikelihood(ParticleLikelihood):
    """Looks like a filter with no states over one row, which stands for all the data."""

    def __init__(self, problem: Problem, log_likelihoods: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(problem)
        self.rows, self.deterministic, self.can_guide = 1, True, False
        self._log_likelihoods = log_likelihoods

    def run(self, values: np.ndarray, key: int, particles: int, **_: Any) -> Filtered:
        found, nothing = self._log_likelihoods(values), np.empty((len(values), 0))
        increments = np.where(found < np.inf, found, -np.inf)[:, np.newaxis]
        tallies = np.zeros((len(values), TALLIES), dtype=np.int64)
        return Filtered(increments, tallies, nothing, nothing, None, None, None)
