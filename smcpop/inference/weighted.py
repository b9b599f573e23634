"""The weighted draws behind a fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcpop.language.model import Model


@dataclass(frozen=True, eq=False)
class WeightedSample:
    """Importance draws whose mean weight is the evidence.

    The scores and weights are under the priors of `model`, or under the fit's own if that is None. A reweighted fit
    keeps the original sample, so that no change of priors loses what a later one needs.
    """

    normal_scores: np.ndarray
    log_weights: np.ndarray
    model: Model | None = None
