"""Mixtures of Student t distributions, to serve as proposals."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

_FREEDOM = 6.0
_LOGITS = np.linspace(-24, 24, 8193)  # of the probabilities at which distances are tabulated, to a relative 1e-6


@functools.cache
def _log_distances(dimension: int) -> np.ndarray:
    """The quantiles of a standard t's distance r from its centre: r² / (r² + freedom) has a beta distribution."""
    from scipy.special import betaincinv, expit

    share = betaincinv(dimension / 2, _FREEDOM / 2, expit(_LOGITS))
    rest = betaincinv(_FREEDOM / 2, dimension / 2, expit(-_LOGITS))
    return 0.5 * np.log(_FREEDOM * share / rest)


@dataclass(frozen=True)
class Mixture:
    """`roots` are the Cholesky factors of the components' scale matrices."""

    shares: np.ndarray
    centres: np.ndarray
    roots: np.ndarray

    def sample(self, size: int, rng: np.random.Generator) -> np.ndarray:
        chosen = rng.choice(len(self.shares), size, p=self.shares)
        return self.centres[chosen] + self._steps(chosen, rng) / np.sqrt(rng.chisquare(_FREEDOM, (size, 1)) / _FREEDOM)

    def stratified(self, sets: int, size: int, rng: np.random.Generator) -> np.ndarray:
        """Sets of an even number of draws, over each of which a mean is unbiased and less noisy than over `sample`.

        A set has one draw in each of `size` equally probable shells, and neighbours point in opposite directions.
        """
        dimension, ends = self.centres.shape[1], self.shares.cumsum()
        places = (np.arange(size) + rng.random((sets, size))).ravel() / size
        chosen = np.searchsorted(ends[:-1], places)
        beyond = np.clip((ends[chosen] - places) / self.shares[chosen], 1e-15, 1 - 1e-15)
        distances = np.exp(np.interp(np.log(1 / beyond - 1), _LOGITS, _log_distances(dimension)))
        directions = rng.standard_normal((len(places) // 2, 1, dimension))
        directions /= np.sqrt(np.einsum("nod,nod->no", directions, directions))[..., np.newaxis]
        steps = np.concatenate([directions, -directions], axis=1).reshape(-1, dimension) * distances[:, np.newaxis]
        steps = steps @ self.roots[0].T if len(ends) == 1 else np.einsum("nij,nj->ni", self.roots[chosen], steps)
        return (self.centres[chosen] + steps).reshape(sets, size, dimension)

    def steps(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Symmetric random-walk steps, each in the shape of a random component."""
        return self._steps(rng.choice(len(self.shares), size, p=self.shares), rng)

    def _steps(self, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.einsum("nij,nj->ni", self.roots[chosen], rng.standard_normal((len(chosen), self.centres.shape[1])))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        dimension = points.shape[1]
        half = (_FREEDOM + dimension) / 2
        constant = math.lgamma(half) - math.lgamma(_FREEDOM / 2) - dimension / 2 * math.log(_FREEDOM * math.pi)
        standard = np.linalg.inv(self.roots) @ (points.T - self.centres[:, :, np.newaxis])
        heights = np.log(self.shares) - np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        logs = heights[:, np.newaxis] - half * np.log1p(np.square(standard).sum(axis=1) / _FREEDOM)
        top = logs.max(axis=0)
        return constant + top + np.log(np.exp(logs - top).sum(axis=0))

    def defended(self, share: float = 0.15, widening: float = 1.7) -> Mixture:
        """Add a wide component over all the others, to bound the weights where the fit is too narrow."""
        centre = self.shares @ self.centres
        apart = self.centres - centre
        scales = self.roots @ self.roots.transpose(0, 2, 1) + apart[:, :, np.newaxis] * apart[:, np.newaxis]
        root = widening * np.linalg.cholesky(np.tensordot(self.shares, scales, 1))
        return Mixture(
            np.append((1 - share) * self.shares, share),
            np.concatenate([self.centres, centre[np.newaxis]]),
            np.concatenate([self.roots, root[np.newaxis]]),
        )
