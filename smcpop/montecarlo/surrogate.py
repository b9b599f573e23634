"""The prior times a smooth approximation of the likelihood, with its gradient. It proposes, and never weighs."""

from __future__ import annotations

import abc
from typing import Self

import numpy as np

from smcpop.montecarlo.centring import Centring, Effects

_FITTED = 256  # points, which show two numbers for each effect well enough


class Surrogate(abc.ABC):
    """Its points are normal scores, but for the coordinates of the `effects`, which follow its `centring`.

    The density is that of those points, so its integral is the approximation's evidence under any centring.
    """

    dimension: int
    effects: np.ndarray
    centring: Centring

    @property
    @abc.abstractmethod
    def cost(self) -> float:
        """The work of one gradient."""

    @abc.abstractmethod
    def log_density(self, points: np.ndarray) -> np.ndarray:
        """It is finite or minus infinity."""

    @abc.abstractmethod
    def gradient(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log density, and its slopes, which are finite."""

    @abc.abstractmethod
    def log_likelihood(self, points: np.ndarray) -> np.ndarray:
        """The approximation alone."""

    @abc.abstractmethod
    def scores(self, points: np.ndarray) -> np.ndarray:
        """The normal scores that give the same values of the parameters."""

    @abc.abstractmethod
    def effects_at(self, points: np.ndarray) -> Effects: ...

    @abc.abstractmethod
    def centred(self, centring: Centring) -> Self: ...

    def recentred(self, typical: np.ndarray, rng: np.random.Generator) -> Self:
        """The surrogate with the centring that suits these points."""
        if not len(self.effects):
            return self
        points = typical[rng.permutation(len(typical))[:_FITTED]]
        logs, slopes = self.gradient(points)
        if not (alive := logs > -np.inf).any():
            return self
        return self.centred(self.centring.refitted(self.effects_at(points[alive]), slopes[alive][:, self.effects]))

    def moved_to(self, other: Surrogate, points: np.ndarray) -> np.ndarray:
        """The same values of the parameters, as points of the `other` centring."""
        if other.centring is self.centring:
            return points
        moved = points.copy()
        moved[:, self.effects] = other.centring.coordinates(self.effects_at(points))
        return moved
