"""How much evidence a new prior may hold beyond the reach of draws that were made under the old one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.language.distribution import Distribution
from smcpop.language.lowering.priors import is_dependent

EXPLORED = 3.1  # a normal score. A sampler starts from about 1,000 prior draws, which reach this far
_EDGE_DRAWS = 40  # effective draws, which give the likelihood at the edge to about a sixth
_RIM_DRAWS = 10  # the outermost of those
# A likelihood that drops to this share from the posterior's outer half to the edge, and again to the rim, is still
# falling. The very last draws then say more of what lies past them, with a margin because they are so few.
_FALLING, _LAST_DRAWS, _MARGIN = 0.5, 3, 10
_NEGLIGIBLE = 1e-4  # a share that needs no closer look
_MOST_PARENTS = 200  # draws whose parents stand for all, where a prior depends on other parameters
_FARTHEST = 8.0  # a prior puts 1e-15 beyond this normal score
_BISECTIONS = 36  # find a normal score to 2e-10

Columns = Mapping[str, np.ndarray]


def given(prior: Distribution, values: Columns) -> Distribution:
    """The prior at each draw's values of its parents."""
    return prior.given(values) if is_dependent(prior) else prior  # type: ignore[attr-defined]


@np.errstate(all="ignore")
def normal_scores_of(prior: Distribution, values: np.ndarray, side: int = 1) -> np.ndarray:
    """Return z with Φ(z) = P(X <= value), or P(X < value) for `side` -1. Bisection needs only the quantiles."""
    low, high = np.full(values.shape, -_FARTHEST), np.full(values.shape, _FARTHEST)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        quantiles = prior._from_normal(middle)
        below = quantiles <= values if side > 0 else quantiles < values
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return np.where(low == -_FARTHEST, -np.inf, np.where(high == _FARTHEST, np.inf, low))


@dataclass(frozen=True)
class Unseen:
    """The evidence that may lie past the `end` of a parameter's draws, as a share of the evidence that they show."""

    name: str
    side: int
    end: float
    share: float


def _share_past(
    end: float, cut: float, side: int, old: Distribution, new: Distribution, values: Columns, weights: np.ndarray
) -> tuple[float, float]:
    """Return the share past the normal score `end`, and the value there, from the draws between `cut` and it."""
    from scipy.special import ndtr

    some = np.argsort(-weights)[: _MOST_PARENTS if is_dependent(old) or is_dependent(new) else 1]
    parents = {name: column[some] for name, column in values.items()}
    cuts, ends = (given(old, parents)._from_normal(np.full(len(some), score)) for score in (cut, end))
    from_cut = ndtr(-side * normal_scores_of(given(new, parents), cuts, -side))
    past_end = ndtr(-side * normal_scores_of(given(new, parents), ends, side))
    odds = past_end / np.maximum(from_cut - past_end, 1e-300)
    return float(weights.sum() * np.average(odds, weights=weights[some] + 1e-300)), float(np.median(ends))


def unseen(
    name: str, old: Distribution, new: Distribution, values: Columns, scores: np.ndarray, weights: np.ndarray, side: int
) -> Unseen:
    """Take the likelihood past one end of the draws to stay as high as it is at their edge.

        share = (new posterior's mass at the edge) × (new prior's mass past the end) / (its mass at the edge)

    The end is the old prior's bound, or as far into its tail as the sampler went. `scores` are the parameter's
    normal scores under the old prior, and `weights` the draws' normalised weights under the new priors.
    """
    order = np.argsort(-side * scores)
    end = side * max(side * scores[order[0]], EXPLORED)

    def from_outermost(count: int) -> tuple[float, float]:
        cut = scores[order[min(count, len(order)) - 1]]
        edge = side * scores >= side * cut
        if old.discrete:  # the edge holds the whole of a value's probability
            edge = side * values[name] >= side * given(old, values)._from_normal(np.full(len(scores), cut))
        return _share_past(end, cut, side, old, new, {key: each[edge] for key, each in values.items()}, weights[edge])

    masses, squares = np.cumsum(weights[order]), np.cumsum(np.square(weights[order]))

    def count_worth(size: int) -> int:
        enough = (squares > 1e-200) & (np.square(masses) >= size * squares)
        return int(enough.argmax()) + 1 if enough.any() else len(order)

    share, value = from_outermost(count_worth(_EDGE_DRAWS))
    if share > _NEGLIGIBLE:
        half, rim = (
            from_outermost(each)[0] for each in (int(np.searchsorted(masses, 0.5)) + 1, count_worth(_RIM_DRAWS))
        )
        if rim < _FALLING * share and share < _FALLING * half:
            share = min(rim, _MARGIN * from_outermost(_LAST_DRAWS)[0])
    return Unseen(name, side, value, share)
