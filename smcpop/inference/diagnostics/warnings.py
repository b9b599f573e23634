"""The warnings that every sampler can give, since they need no likelihood."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smcpop.inference.transforms import values_at
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, substitute, walk
from smcpop.language.model import Model

_FALSE_ALARMS = 0.006  # the chance that any of many parameters is as far out in its tail as is warned of
_NEAR_BOUND = 0.08  # a share of the prior


def about_nan(explanation: str) -> Iterator[str]:
    if explanation:
        yield f"{explanation} Such paths were given no weight."


def about_priors(model: Model, normal_scores: np.ndarray) -> Iterator[str]:
    """Find posteriors that are pressed against a prior's bound, or lie far out in its tail."""
    from scipy.special import ndtr, ndtri

    far = max(3.5, -ndtri(_FALSE_ALARMS / 2 / max(len(model.priors), 1)))
    for (name, prior), own in zip(model.priors.items(), normal_scores.T, strict=True):
        if prior.discrete:
            continue
        # As shares of the prior, the draws' density is the likelihood.
        shares = dict(zip(prior.support, (ndtr(own), ndtr(-own)), strict=True))
        # Zero, and one for a proportion, are nature's bounds and not the prior's.
        chosen = [end for end in shares if math.isfinite(end) and end != 0 and end != prior._range[1]]
        pressed = [end for end in chosen if shares[end].mean() < _NEAR_BOUND and _piled_up(shares[end])]
        if pressed := [end for end in pressed if _can_pass(model, normal_scores, name, end)]:
            yield (
                f'The posterior of "{name}" is pressed against its prior\'s bound at {pressed[0]:g}. The data would '
                "take it further: widen the prior."
            )
        elif math.isinf(np.ptp(prior.support)) and abs(own.mean()) > far:
            centre = np.median(values_at(model, normal_scores)[:, list(model.priors).index(name)])
            yield f'The posterior of "{name}", near {centre:.3g}, is far in the tail of its prior, {prior!r}.'


def _can_pass(model: Model, normal_scores: np.ndarray, name: str, end: float) -> bool:
    """Whether the model's distributions still have possible arguments just past the `end` of a prior."""
    values = dict(zip(model.priors, np.median(values_at(model, normal_scores), axis=0), strict=True))
    values[name] = end + math.copysign(
        1e-6 * abs(end), end - sum(np.clip(model.priors[name].support, -1e300, 1e300)) / 2
    )
    known = {("parameter", key): np.float64(value) for key, value in {**model.fixed, **values}.items()}
    equations = model._equations
    roots = [*equations.terms, *equations.observations.values(), *(each for each, _ in equations.side_data)]
    with np.errstate(all="ignore"):
        met = [node for node in walk(substitute(roots, known)) if isinstance(node, Distribution)]
        return all(isinstance(holds, Expr) or holds for each in met for holds, _ in each._rules(*each._values))


def _piled_up(distances: np.ndarray) -> bool:
    """Whether distances from a bound are nearer exponential than half normal, as when the likelihood rises there.

    Mean over SD is 1 for the first and 1.32 for the second. The quartiles' ratio, 4.8 or 3.6, rules out a mere tail.
    """
    lower, upper = np.quantile(distances, [0.25, 0.75])
    return bool(distances.mean() < 1.22 * distances.std() and upper > 3.7 * lower)
