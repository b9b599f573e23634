"""How much of its prior a posterior still is."""

from __future__ import annotations

import numpy as np

from smcpop.inference.results import Fit
from smcpop.language.lowering.priors import draw_from_priors

# As much as a normal posterior has whose SD is 0.73 of its prior's, or whose mean has moved by 0.38 of an SD.
REPEATS_PRIOR = 0.85
_BINS, _PRIOR_DRAWS = 10, 10_000  # noise then takes about 0.03 from the overlap of two equal distributions


def overlaps(fit: Fit) -> dict[str, float]:
    """For each parameter, the area that its marginal prior and posterior share, in bins of equal prior probability."""
    priors, found = {name: fit.model.priors[name] for name in fit.draws}, {}
    sample = draw_from_priors(priors, _PRIOR_DRAWS, np.random.default_rng(0))
    for name, before in zip(priors, sample.T, strict=True):
        edges = np.unique(np.quantile(before, np.arange(1, _BINS) / _BINS, method="inverted_cdf"))
        shares = [
            np.bincount(np.searchsorted(edges, each), minlength=len(edges) + 1) / len(each)
            for each in (before, fit.draws[name])
        ]
        found[name] = float(np.minimum(*shares).sum())
    return found
