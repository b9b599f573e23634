"""The proposal for one unit's own scores e, which follows the shared values.

It rests on a quadratic fit to the unit's log-likelihood in the hierarchy's coordinates u and context c, with slope

    g + B (c - c0) - Λ (u - u0)

along u. Given the shared values, u is about a + J e, so that e is about normal with precision I + J'ΛJ = L L' and a
mean m. The proposal is e = m + L'⁻¹ ξ, where a mixture of Student t distributions for ξ takes up what is not normal.

So a unit with much data is proposed where its own data put it, whatever the shared values; and one with little data,
or in a panel with a small spread, where the shared values put it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smcpop.language.hierarchy import Hierarchy, Shared
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.mixture_fit import fit_mixture

_NEWTON_STEPS = 4  # where the coordinates are not linear in the scores
_DIFFERENCE = 0.25  # in a score, for a slope. A shorter one would see only the level steps of a discrete draw
_FARTHEST = 30.0  # of a mean score. A unit may lie far out when the spread is small, but the prior ends near 37
_WILD = 1e40  # a coordinate or a slope beyond it says nothing, and its products could overflow
_T_SCALE = 0.92  # gives a t about the least variance of weights against the standard normal
_POINTS_PER_TERM = 3  # effective draws, with fewer of which a regression fits the noise


@dataclass(frozen=True)
class Quadratic:
    """u0, c0, g, Λ and B of the module's formula."""

    centre: np.ndarray
    context: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    coupling: np.ndarray

    def scaled(self, factor: float) -> Quadratic:
        return Quadratic(
            self.centre, self.context, *(factor * each for each in (self.slope, self.curvature, self.coupling))
        )


@dataclass(frozen=True)
class UnitProposal:
    """Without a `quadratic`, ξ is e itself."""

    shape: Mixture
    quadratic: Quadratic | None = None

    @staticmethod
    def of_prior(dimension: int) -> UnitProposal:
        return UnitProposal(Mixture(np.ones(1), np.zeros((1, dimension)), _T_SCALE * np.eye(dimension)[np.newaxis]))

    def draw(
        self, hierarchy: Hierarchy, unit: int, shared: Shared, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `size` draws for each shared row, and the log of their prior over their proposal density."""
        rows, dimension = len(shared), hierarchy.dimension
        if not dimension:
            return np.empty((rows, size, 0)), np.zeros((rows, size))
        own = self.shape.stratified(rows, size, rng)
        log_proposal = self.shape.log_density(own.reshape(-1, dimension)).reshape(rows, size)
        if self.quadratic is not None:
            means, roots = _conditional(self.quadratic, hierarchy, unit, shared)
            own = means[:, np.newaxis] + own @ np.linalg.inv(roots)
            log_proposal += np.log(np.einsum("nii->ni", roots)).sum(axis=1, keepdims=True)
        log_prior = -0.5 * (np.einsum("nmd,nmd->nm", own, own) + dimension * math.log(2 * math.pi))
        return own, log_prior - log_proposal


def _conditional(
    quadratic: Quadratic, hierarchy: Hierarchy, unit: int, shared: Shared
) -> tuple[np.ndarray, np.ndarray]:
    """Return m and L for each shared row."""
    dimension, identity = hierarchy.dimension, np.eye(hierarchy.dimension)
    slope = quadratic.slope + (hierarchy.context(shared) - quadratic.context) @ quadratic.coupling.T
    means, offsets = np.zeros((len(shared), dimension)), _DIFFERENCE * np.vstack([np.zeros(dimension), identity])
    expected = None
    with np.errstate(all="ignore"):
        for _ in range(1 if hierarchy.linear else _NEWTON_STEPS):
            found = hierarchy.coordinates(shared, means[:, np.newaxis] + offsets, unit) - quadratic.centre
            found[~(np.abs(found) < _WILD).all(axis=(1, 2))] = 0
            if expected is not None and np.allclose(found[:, 0], expected):
                break
            slopes = (found[:, 1:] - found[:, :1]) / _DIFFERENCE  # J', shaped (rows, scores, coordinates)
            precisions = slopes @ quadratic.curvature @ slopes.transpose(0, 2, 1)
            precisions += identity * (1 + 1e-12 * np.einsum("nii->n", precisions)[:, np.newaxis, np.newaxis])
            pull = np.einsum("ndp,np->nd", slopes, slope - found[:, 0] @ quadratic.curvature) - means
            steps = np.linalg.solve(precisions, pull[..., np.newaxis])[..., 0]
            means = np.clip(means + steps, -_FARTHEST, _FARTHEST)
            expected = found[:, 0] + np.einsum("ndp,nd->np", slopes, steps)
    return means, np.linalg.cholesky(precisions)


def fit_quadratic(
    coordinates: np.ndarray, context: np.ndarray, log_likelihoods: np.ndarray, weights: np.ndarray
) -> Quadratic | None:
    """Fit by weighted least squares (as in Richard and Zhang 2007), or return None if there are too few points.

    Each shared row has an intercept of its own, so what depends on the shared values alone need not be quadratic.
    """
    size, weights = coordinates.shape[2], np.where((np.abs(coordinates) < _WILD).all(axis=2), weights, 0)
    if not weights.any():
        return None
    coordinates, log_likelihoods = (
        np.where(weights[..., np.newaxis] > 0, coordinates, 0),
        np.where(weights > 0, log_likelihoods, 0),
    )
    weights = weights / weights.sum()
    masses = weights.sum(axis=1)
    centre, middle = np.einsum("nm,nmp->p", weights, coordinates), masses @ context
    apart, context = coordinates - centre, context - middle
    whitening = _whitening(apart.reshape(-1, size), weights.ravel())
    widths = np.sqrt(masses @ np.square(context)) + 1e-12
    white, (first, second) = apart @ whitening, np.triu_indices(size)
    crossed = (white[..., np.newaxis] * (context / widths)[:, np.newaxis, np.newaxis]).reshape(*weights.shape, -1)
    terms = np.concatenate(
        [white, white[..., first] * white[..., second], crossed, log_likelihoods[..., np.newaxis]], 2
    )
    within = weights / np.maximum(masses, 1e-300)[:, np.newaxis]
    if (1 / np.maximum(np.square(within[masses > 0]).sum(axis=1), 1e-300) - 1).sum() < _POINTS_PER_TERM * terms.shape[
        2
    ]:
        return None
    terms -= np.einsum("nm,nmk->nk", within, terms)[:, np.newaxis]
    terms = (terms * np.sqrt(weights)[..., np.newaxis]).reshape(-1, terms.shape[2])
    products = terms[:, :-1].T @ terms
    if not (np.abs(products) < _WILD).all():
        return None
    found = np.linalg.solve(
        products[:, :-1] + 1e-9 * (products.trace() + 1e-9) * np.eye(len(products)), products[:, -1]
    )
    halves = np.zeros((size, size))
    halves[first, second] = found[size : size + len(first)]
    heights, axes = np.linalg.eigh(-halves - halves.T)
    axes, coupling = whitening @ axes, found[size + len(first) :].reshape(size, len(widths)) / widths
    curvature = axes * np.maximum(heights, 0) @ axes.T  # where the likelihood curves upwards, the prior must do
    return Quadratic(centre, middle, whitening @ found[:size], curvature, whitening @ coupling)


def _whitening(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that makes centred points uncorrelated, and drops the directions in which they do not vary."""
    covariance = points.T * weights @ points
    sds = np.sqrt(covariance.diagonal())
    scales = np.where(sds > 1e-10, 1 / np.maximum(sds, 1e-10), 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
    return scales[:, np.newaxis] * axes * np.where(variances > 1e-10, np.maximum(variances, 1e-10) ** -0.5, 0)


def fit_proposal(
    quadratic: Quadratic | None,
    hierarchy: Hierarchy,
    unit: int,
    shared: Shared,
    own: np.ndarray,
    weights: np.ndarray,
    nearly_normal: bool,
) -> UnitProposal:
    """Fit the shape to weighted draws of the unit's scores: one t if they are `nearly_normal`, or else a mixture."""
    if quadratic is not None:
        means, roots = _conditional(quadratic, hierarchy, unit, shared)
        own = (own - means[:, np.newaxis]) @ roots
    points, weights = own[weights > 0], weights[weights > 0]
    if not nearly_normal:
        return UnitProposal(fit_mixture(points, weights).defended(), quadratic)
    shape = fit_mixture(points, weights, most=1)
    return UnitProposal(Mixture(shape.shares, shape.centres, _T_SCALE * shape.roots), quadratic)
