"""The weighted draws behind a fit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.language.model import Model
from smcpop.montecarlo.weights import normalised


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Importance draws whose mean weight is the evidence.

    The scores and weights are under the priors of `model`, or under the fit's own if that is None. A reweighted fit
    keeps the original sample, so that no change of priors loses what a later one needs. For a panel, each draw has
    the `unit_values` of the varying parameters and the `unit_log_likelihoods`, all shaped (draws, units).
    """

    normal_scores: np.ndarray
    log_weights: np.ndarray
    model: Model | None = None
    unit_values: Mapping[str, np.ndarray] | None = None
    unit_log_likelihoods: np.ndarray | None = None

    def unit_shares(self, log_weights: np.ndarray) -> np.ndarray:
        """The posterior mean of each unit's log-likelihood."""
        assert self.unit_log_likelihoods is not None
        weights = normalised(log_weights)
        return weights[weights > 0] @ self.unit_log_likelihoods[weights > 0]
