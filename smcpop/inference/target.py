"""The posterior as the samplers see it.

They move on *scores*: each parameter's prior quantile, expressed as a standard normal value. The prior is then
Normal(0, 1) in every direction, whatever its family or width, and no proposal can leave a support.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.filtering import Filtered
from smcpop.engine.streams import Streams
from smcpop.language.continuous import Gamma
from smcpop.language.model import Model
from smcpop.likelihood.particle.bootstrap import ParticleLikelihood

_TABULATED, _LEAST_SHAPE = 8.0, 0.1  # the largest score, and a shape whose quantiles there do not underflow


@dataclass(frozen=True)
class Setting:
    """Which filter estimates the likelihood, and with how many particles."""

    particles: int
    guided: bool = False


def values_at(model: Model, scores: np.ndarray) -> np.ndarray:
    """The free parameters' values, one row for each row of `scores`."""
    values = np.empty(scores.shape)
    for index, prior in enumerate(model.priors.values()):
        if isinstance(prior, Gamma) and prior.args[0] >= _LEAST_SHAPE:
            values[:, index] = _gamma_values(prior, scores[:, index])
        else:
            values[:, index] = prior._from_normal(scores[:, index])
    return values


@functools.lru_cache(maxsize=64)
def _log_gamma_quantiles(shape: float) -> Callable[[np.ndarray], np.ndarray]:
    from scipy.interpolate import CubicSpline

    knots = np.linspace(-_TABULATED, _TABULATED, 513)
    return CubicSpline(knots, np.log(Gamma(shape=shape, rate=1)._from_normal(knots)), extrapolate=False)


def _gamma_values(prior: Gamma, scores: np.ndarray) -> np.ndarray:
    """From a spline that is good to 1e-8. The exact quantiles would take a tenth of an aphid fit, on one thread."""
    values = np.exp(_log_gamma_quantiles(prior.args[0])(scores)) / prior.args[1]
    if (beyond := np.isnan(values)).any():
        values[beyond] = prior._from_normal(scores[beyond])
    return values


def log_prior(scores: np.ndarray) -> np.ndarray:
    """The prior's log density at each row of `scores`."""
    return -0.5 * (np.square(scores) + math.log(2 * math.pi)).sum(axis=-1)


class Target:
    """A likelihood and its prior."""

    def __init__(self, likelihood: ParticleLikelihood) -> None:
        self.likelihood = likelihood
        self.problem = likelihood.problem
        self.dimension = len(self.problem.names)

    def values(self, scores: np.ndarray) -> np.ndarray:
        return values_at(self.problem.model, scores)

    def filter(self, values: np.ndarray, setting: Setting, streams: Streams, **options: Any) -> Filtered:
        """Run one filter for each row of `values`. The options are those of `ParticleLikelihood.run`."""
        return self.likelihood.run(values, streams.key(), setting.particles, guided=setting.guided, **options)
