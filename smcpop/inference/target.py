"""The posterior as the samplers see it, on the normal scores of `transforms`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.filtering import Filtered
from smcpop.engine.streams import Streams
from smcpop.inference.transforms import values_at
from smcpop.likelihood.particle.bootstrap import ParticleLikelihood


@dataclass(frozen=True)
class Setting:
    """Which filter estimates the likelihood, and with how many particles."""

    particles: int
    guided: bool = False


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
