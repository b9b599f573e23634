"""Fit a mixture to weighted points by expectation-maximisation.

This runs on one thread between batches of filters, so each step is kept to one product of matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smcpop.likelihood.mixture import Mixture

_MAX_COMPONENTS = 10
_TRIAL_STEPS, _FURTHER_STEPS = 2, 5


class _Trial(NamedTuple):
    """`masses` share each point's weight among the components. `score` is their mean normal log density."""

    mixture: Mixture
    masses: np.ndarray
    score: float


class _Sample:
    """Points about their mean, which are worth `size` draws, with the products of their coordinates."""

    def __init__(self, points: np.ndarray, weights: np.ndarray) -> None:
        self.weights, self.size = weights, 1 / np.square(weights).sum()
        self.mean = weights @ points
        self.points = points - self.mean
        padded = np.vstack([self.points.T, np.ones(len(points))])
        self._pairs = np.triu_indices(len(padded))
        self._products = padded[self._pairs[0]] * padded[self._pairs[1]]
        self._repeats = np.where(self._pairs[0] == self._pairs[1], 1.0, 2.0)
        self._places = np.zeros((len(padded), len(padded)), dtype=int)
        self._places[self._pairs] = self._places[self._pairs[::-1]] = range(len(self._repeats))

    def settle(self, masses: np.ndarray, steps: int) -> _Trial:
        for _ in range(steps):
            trial = self._expect(self._maximise(masses))
            masses = trial.masses
        return trial

    def _maximise(self, masses: np.ndarray) -> Mixture:
        masses, dimension = masses + 1e-12 * self.weights, len(self.mean)  # no component is ever empty
        sums = masses @ self._products.T
        shares = sums[:, -1]
        moments = (sums / sums[:, -1:])[:, self._places]
        centres, squares = moments[:, -1, :-1], moments[:, :-1, :-1]
        scales = squares - centres[:, :, np.newaxis] * centres[:, np.newaxis]
        # A component that rests on few points borrows from the others, and all borrow from the diagonal.
        counts = (shares**2 / np.einsum("kn,kn->k", masses, masses))[:, np.newaxis, np.newaxis]
        pooled = np.einsum("k,kij->ij", shares, scales)
        ridge = min(1.0, (dimension / self.size) ** 3 + 1e-10) * np.abs(pooled.diagonal())
        rounding = 1e-13 * (np.einsum("kii->ki", squares) + np.einsum("k,kii->i", shares, squares))
        least = 1e-4 if self.size < 2 else 1e-26  # one point has no spread to learn from
        scales = (counts * scales + dimension * pooled) / (counts + dimension)
        np.einsum("kii->ki", scales)[:] += ridge + rounding + least
        return Mixture(shares / shares.sum(), centres, np.linalg.cholesky(scales))

    def _expect(self, mixture: Mixture) -> _Trial:
        inverses = np.linalg.inv(mixture.roots)
        standardise = np.concatenate([inverses, -inverses @ mixture.centres[:, :, np.newaxis]], axis=2)
        forms = (standardise.transpose(0, 2, 1) @ standardise)[:, *self._pairs] * (-0.5 * self._repeats)
        forms[:, -1] += np.log(mixture.shares) - np.log(np.einsum("kii->ki", mixture.roots)).sum(axis=1)
        logs = forms @ self._products
        top = logs.max(axis=0)
        densities = np.exp(np.maximum(logs - top, -100.0))  # exp is slow where it underflows
        totals = densities.sum(axis=0)
        return _Trial(mixture, densities * (self.weights / totals), float(self.weights @ (top + np.log(totals))))


def fit_mixture(points: np.ndarray, weights: np.ndarray | None = None, most: int = _MAX_COMPONENTS) -> Mixture:
    """Split components, up to the `most`, for as long as that pays for their parameters.

    Copies of a point count as one heavy point, so a collapsed sample gives a simple fit, never a singular one.
    """
    dimension = points.shape[1]
    _, first, copies = np.unique(points.sum(axis=1), return_index=True, return_inverse=True)
    weights = np.bincount(copies, weights).astype(float)
    sample = _Sample(points[first][weights > 0], weights[weights > 0] / weights.sum())
    best = sample.settle(sample.weights[np.newaxis], 1)
    price = 1.5 * (dimension + 1) * (dimension + 2) / 2 / sample.size
    while dimension and len(best.masses) < min(most, sample.size / (5 * dimension + 10) - 1):
        trials = [sample.settle(split, _TRIAL_STEPS) for split in _splits(best.mixture, sample.points, best.masses)]
        trial = sample.settle(max(trials, key=lambda each: each.score).masses, _FURTHER_STEPS)
        if trial.score < best.score + price:
            break
        best = trial
    return Mixture(best.mixture.shares, best.mixture.centres + sample.mean, best.mixture.roots)


def _splits(mixture: Mixture, points: np.ndarray, masses: np.ndarray) -> list[np.ndarray]:
    """Two ways to cut the least normal component: across its least normal direction, and across its longest."""
    found = []
    for root, centre, mass in zip(mixture.roots, mixture.centres, masses, strict=True):
        directions = np.vstack([np.eye(len(centre)), np.linalg.svd(root)[0].T[::-1]])
        along = directions @ (points - centre).T
        within = mass / (mass.sum() + 1e-300)
        along /= np.sqrt(np.square(along) @ within + 1e-300)[:, np.newaxis]
        squares = np.square(along)
        # Skew, and tails lighter than the normal's, which is how two modes look.
        oddness = np.square((squares * along) @ within) + np.square(np.minimum(np.square(squares) @ within - 3, 0)) / 4
        found.append((mass.sum() * (oddness.max() + 0.05), along[[oddness.argmax(), -1]]))
    index = max(range(len(found)), key=lambda index: found[index][0])
    others = np.delete(masses, index, axis=0)
    return [np.vstack([others, masses[index] * (cut > 0), masses[index] * (cut <= 0)]) for cut in found[index][1]]
