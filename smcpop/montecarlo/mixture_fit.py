"""Fit a mixture to weighted points by expectation-maximisation (as in Cappé, Douc, Guillin, Marin and Robert 2008)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from smcpop.montecarlo.mixture import Mixture

_MAX_COMPONENTS = 10  # that splitting makes. A start may have more


class _Trial(NamedTuple):
    """`masses` share each point's weight among the components. `score` is their mean log density, less their price."""

    mixture: Mixture
    scales: np.ndarray
    masses: np.ndarray
    score: float


def _shrunk(found: np.ndarray, earlier: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Shrink covariances towards multiples of earlier ones, as far as noise explains the gap (Ledoit and Wolf 2004)."""
    dimension, relative, counts = found.shape[1], np.linalg.solve(earlier, found), counts[:, 0]
    multiple = np.einsum("kii->k", relative) / dimension
    gap = np.einsum("kij,kji->k", relative, relative) / (dimension * multiple**2 + 1e-300) - 1
    share = np.minimum((dimension + 1) / counts / np.maximum(gap, 1e-9), 1)
    share = np.maximum(share, np.maximum(1 - counts / (2 * dimension), 0))[:, np.newaxis, np.newaxis]
    multiple = (counts * multiple + 1) / (counts + 1)
    return share * multiple[:, np.newaxis, np.newaxis] * earlier + (1 - share) * found


class _Points:
    """Weighted points, one to a column, which are worth `size` draws."""

    def __init__(self, points: np.ndarray, weights: np.ndarray) -> None:
        self.columns, self.weights, self.size = np.ascontiguousarray(points.T), weights, 1 / (weights @ weights)
        self.dimension = len(self.columns)
        self.price = 1.5 * (self.dimension + 1) * (self.dimension + 2) / 2 / self.size

    def settled(self, masses: np.ndarray, scales: np.ndarray | None, steps: int) -> _Trial:
        """A component that rests on few points borrows from its earlier `scales`, or else from its diagonal."""
        dimension = self.dimension
        for _ in range(steps):
            shares = masses.sum(axis=1)
            if (kept := shares > 1e-7).sum() < len(kept):
                masses, shares, scales = masses[kept], shares[kept], None if scales is None else scales[kept]
            within = masses / shares[:, np.newaxis]
            centres, counts = within @ self.columns.T, 1 / np.einsum("kn,kn->k", within, within)[:, np.newaxis]
            apart = self.columns - centres[:, :, np.newaxis]
            found = (apart * within[:, np.newaxis]) @ apart.transpose(0, 2, 1)
            diagonal = np.einsum("kii->ki", scales := found if scales is None else _shrunk(found, scales, counts))
            ridge = np.minimum((dimension / counts) ** 3, 1) if scales is found else 0.0
            diagonal += diagonal * (ridge + 1e-11) + 1e-26 * (1 + np.square(centres))
            diagonal += 1e-4 * (self.size < 2)  # one point has no spread to learn from
            mixture = Mixture(shares / shares.sum(), centres, np.linalg.cholesky(scales))
            logs = mixture.log_heights[:, np.newaxis] - mixture.squared_distances(apart) / 2
            top = logs.max(axis=0)
            densities = np.exp(np.maximum(logs - top, -100.0))  # exp is slow where it underflows
            totals = densities.sum(axis=0)
            masses = densities * (self.weights / totals)
        assert scales is not None
        return _Trial(mixture, scales, masses, self.weights @ (top + np.log(totals)) - self.price * len(masses))

    def splits(self, fit: _Trial) -> list[_Trial]:
        """Two ways to cut the least normal component: across its least normal direction, and across its longest."""
        axes = np.linalg.eigh(fit.scales)[1].transpose(0, 2, 1)
        apart, shares = self.columns - fit.mixture.centres[:, :, np.newaxis], fit.masses.sum(axis=1)
        along, within = np.concatenate([apart, axes @ apart], axis=1), (fit.masses.T / (shares + 1e-300)).T[..., None]
        along /= np.sqrt(np.square(along) @ within + 1e-200)
        squares = np.square(np.clip(along, -1e50, 1e50, out=along))
        # Skew, and tails lighter than the normal's, which is how two modes look.
        skew, tails = (squares * along) @ within, np.minimum(np.square(squares) @ within - 3, 0)
        oddness = (np.square(skew) + np.square(tails) / 4)[..., 0]
        index = int((shares * (oddness.max(axis=1) + 0.05)).argmax())
        if oddness[index].max() * shares[index] < self.price:
            return []
        scales, others = np.concatenate([fit.scales, fit.scales[[index]]]), fit.masses.copy()
        trials = []
        for cut in along[index, [oddness[index].argmax(), -1]]:
            others[index] = fit.masses[index] * (cut > 0)
            trials.append(self.settled(np.vstack([others, fit.masses[index] * (cut <= 0)]), scales, 2))
        return trials


def fit_mixture(
    points: np.ndarray,
    weights: np.ndarray | None = None,
    *,
    start: Mixture | np.ndarray | None = None,
    splits: int = _MAX_COMPONENTS,
) -> Mixture:
    """Begin with one component or those of `start`, and make up to so many `splits` while they pay for themselves.

    `start` may also be the points' `memberships` of some components. Copies of a point count as one heavy point,
    so a collapsed sample gives a simple fit, never a singular one.
    """
    dimension = points.shape[1]
    if not dimension:
        return Mixture(np.ones(1), np.empty((1, 0)), np.empty((1, 0, 0)))
    _, first, copies = np.unique(points.sum(axis=1), return_index=True, return_inverse=True)
    weights = np.bincount(copies, weights).astype(float)
    first = first[kept := weights > 1e-12 * weights.max()]
    sample = _Points(points[first], weights[kept] / weights.sum())
    if isinstance(start, Mixture):
        masses = start.memberships(points[first]) if len(start.shares) > 1 else np.ones((1, 1))
        best = sample.settled(masses * sample.weights, start.roots @ start.roots.swapaxes(1, 2), min(len(masses), 2))
    else:
        masses = np.ones((1, 1)) if start is None else start[:, first]
        best = sample.settled(masses * sample.weights, None, min(len(masses), 2))
    best = _merged(sample, best)
    for _ in range(splits):
        room = len(best.masses) < min(_MAX_COMPONENTS, sample.size / (5 * dimension + 10) - 1)
        if not room or sample.price > 1 or not (trials := sample.splits(best)):
            break
        trial = max(trials, key=lambda each: each.score)
        if (trial := sample.settled(trial.masses, trial.scales, 4)).score < best.score:
            break
        best = trial
    return best.mixture


def _merged(sample: _Points, fit: _Trial) -> _Trial:
    """Join the two components that overlap most, for as long as that pays."""
    while len(fit.masses) > 1:
        roots = np.sqrt(fit.masses / (fit.masses.sum(axis=1, keepdims=True) + 1e-300))
        pair = np.unravel_index(np.triu(roots @ roots.T + 1, 1).argmax(), (len(roots),) * 2)
        second, first = sorted(pair, key=lambda index: fit.masses[index].sum())
        masses = fit.masses.copy()
        masses[first] += masses[second]
        trial = sample.settled(np.delete(masses, second, 0), np.delete(fit.scales, second, 0), 1)
        if trial.score < fit.score:
            break
        fit = trial
    return fit
