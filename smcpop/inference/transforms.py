"""The scales on which parameters are moved.

Samplers move on *normal scores*: each parameter's prior quantile, expressed as a standard normal value. The prior is
then Normal(0, 1) in every direction, whatever its family or width, and no proposal can leave a support.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from smcpop.language.continuous import Gamma
from smcpop.language.model import Model

_LARGEST_TABULATED_SCORE = 8.0  # the prior puts 1e-15 beyond it
_LEAST_TABULATED_SHAPE = 0.1  # below it, a gamma's quantiles underflow within the table


def values_at(model: Model, normal_scores: np.ndarray) -> np.ndarray:
    """Return the free parameters' values, F⁻¹(Φ(z)), one row for each row z of `normal_scores`."""
    values = np.empty(normal_scores.shape)
    for index, prior in enumerate(model.priors.values()):
        if isinstance(prior, Gamma) and prior.args[0] >= _LEAST_TABULATED_SHAPE:
            values[:, index] = _gamma_values(prior, normal_scores[:, index])
        else:
            values[:, index] = prior._from_normal(normal_scores[:, index])
    return values


def log_prior(normal_scores: np.ndarray) -> np.ndarray:
    """Return the prior's log density, -Σ (z² + log 2π) / 2, at each row z of `normal_scores`."""
    return -0.5 * (np.square(normal_scores) + math.log(2 * math.pi)).sum(axis=-1)


@functools.lru_cache(maxsize=64)
def _log_gamma_quantiles(shape: float) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline

    knots = np.linspace(-_LARGEST_TABULATED_SCORE, _LARGEST_TABULATED_SCORE, 513)
    return CubicSpline(knots, np.log(Gamma(shape=shape, rate=1)._from_normal(knots)), extrapolate=False)


def _gamma_values(prior: Gamma, normal_scores: np.ndarray) -> np.ndarray:
    """From a spline that is good to 1e-8. The exact quantiles would take a tenth of an aphid fit, on one thread."""
    values = np.exp(_log_gamma_quantiles(prior.args[0])(normal_scores)) / prior.args[1]
    if (beyond := np.isnan(values)).any():
        values[beyond] = prior._from_normal(normal_scores[beyond])
    return values
