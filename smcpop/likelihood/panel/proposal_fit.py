"""Fit a unit's proposal to weighted draws of its own scores."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from smcpop.language.hierarchy import Hierarchy, Shared
from smcpop.likelihood.panel.proposal import T_SCALE, WILD, Quadratic, UnitProposal, conditional
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.mixture_fit import fit_mixture
from smcpop.montecarlo.weights import capped, effective_size

_POINTS_PER_TERM = 3  # effective draws, with fewer of which a regression fits the noise
_FIT_POINTS = 25  # effective draws for each score, to which uneven weights are capped for a fit
_NEARLY_NORMAL = 0.6  # an effective share of the draws, above which a mixture would gain little
_REACH = 8.0  # SDs of the shared values, beyond which a straight line through them says nothing
_PINNED = 1e6  # times the draws' precision: a curvature so great that the shared values have no say


def fit_proposal(
    old: UnitProposal,
    hierarchy: Hierarchy,
    unit: int,
    shared: Shared,
    own: np.ndarray,
    log_weights: np.ndarray,
    log_likelihoods: np.ndarray,
) -> UnitProposal:
    """Return the candidate that gives the draws, which came from the `old` proposal, the highest weighted density.

    One candidate follows a regression on the log-likelihood. That means little where the unit has several modes or
    sharp edges, so another is centred: it holds the unit's parameters where they are, whatever the shared values.
    """
    nearly_normal = effective_size(log_weights.ravel()) > _NEARLY_NORMAL * (log_weights > -np.inf).sum()
    weights = np.exp(capped(log_weights.ravel(), _FIT_POINTS * hierarchy.dimension)).reshape(log_weights.shape)
    kept, quadratics = weights > 1e-9, list[Quadratic | None]([None])
    if shared.scores.shape[1]:
        coordinates, context = hierarchy.coordinates(shared, own, unit), hierarchy.context(shared)
        # The roots of the weights keep more of the draws in the fit, and still shut out the hopeless ones.
        quadratics = [fit_quadratic(coordinates, context, log_likelihoods, weights**0.5)]
        if not nearly_normal or len(old.shape.shares) > 1:
            quadratics.append(_pinning(coordinates[kept], weights[kept], context.shape[1]))
    earlier = None
    if len(old.shape.shares) > 1:
        earlier = old.shape.memberships(old.standardised(hierarchy, unit, shared, own)[0][kept])
    candidates = []
    for quadratic in quadratics:
        points, log_slopes = replace(old, quadratic=quadratic).standardised(hierarchy, unit, shared, own)
        shapes = [
            (each := fit_mixture(points[kept], weights[kept], splits=0), replace(each, roots=T_SCALE * each.roots))
        ]
        if not nearly_normal or earlier is not None:
            each = fit_mixture(points[kept], weights[kept], start=earlier, splits=3)
            shapes += [(each, each.with_defensive_component())] * (len(each.shares) > 1 or not nearly_normal)
        fitted, shape = shapes[-1]
        logs = fitted.log_density(points[kept]) + np.broadcast_to(log_slopes, kept.shape)[kept]
        candidates.append((weights[kept] @ logs, replace(old, shape=shape, quadratic=quadratic)))
    return max(candidates, key=lambda each: each[0])[1]


def centred_proposal(old: UnitProposal, hierarchy: Hierarchy, unit: int, row: Shared, found: Mixture) -> UnitProposal:
    """The proposal that is `found` at one shared `row`, and holds the unit's parameters there at any other."""
    if not row.scores.shape[1]:
        return replace(old, shape=found.with_defensive_component(), quadratic=None)
    spokes = found.centres[:, np.newaxis] + np.concatenate([found.roots, -found.roots], axis=2).transpose(0, 2, 1)
    coordinates = hierarchy.coordinates(row, np.concatenate(spokes)[np.newaxis], unit)[0]
    quadratic = _pinning(coordinates, np.repeat(found.shares, spokes.shape[1]), hierarchy.context(row).shape[1])
    if quadratic is None:
        return replace(old, shape=found.with_defensive_component(), quadratic=None)
    (mean,), (root,) = conditional(quadratic, hierarchy, unit, row)
    triangles = np.linalg.qr(found.roots.transpose(0, 2, 1) @ root)[1].transpose(0, 2, 1)
    roots = triangles * np.sign(np.einsum("kii->ki", triangles))[:, np.newaxis]
    return replace(
        old,
        shape=Mixture(found.shares, (found.centres - mean) @ root, roots).with_defensive_component(),
        quadratic=quadratic,
    )


def _pinning(coordinates: np.ndarray, weights: np.ndarray, contexts: int) -> Quadratic | None:
    """A quadratic that peaks sharply at the weighted mean of the `coordinates`."""
    if not (tame := (np.abs(coordinates) < WILD).all(axis=1)).any():
        return None
    coordinates, weights = coordinates[tame], weights[tame] / weights[tame].sum()
    centre = weights @ coordinates
    whitening, size = _whitening(coordinates - centre, weights), len(centre)
    curvature, none = _PINNED * whitening @ whitening.T, np.zeros(contexts)
    return Quadratic(centre, none, np.zeros(size), curvature, np.zeros((size, contexts)), none)


def fit_quadratic(
    coordinates: np.ndarray, context: np.ndarray, log_likelihoods: np.ndarray, weights: np.ndarray
) -> Quadratic | None:
    """Fit by weighted least squares (as in Richard and Zhang 2007), or return None if there are too few points.

    Each shared row has an intercept of its own, so what depends on the shared values alone need not be quadratic.
    """
    size, weights = coordinates.shape[2], np.where((np.abs(coordinates) < WILD).all(axis=2), weights, 0)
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
    if not (np.abs(products) < WILD).all():
        return None
    found = np.linalg.solve(
        products[:, :-1] + 1e-9 * (products.trace() + 1e-9) * np.eye(len(products)), products[:, -1]
    )
    halves = np.zeros((size, size))
    halves[first, second] = found[size : size + len(first)]
    heights, axes = np.linalg.eigh(-halves - halves.T)
    axes, coupling = whitening @ axes, found[size + len(first) :].reshape(size, len(widths)) / widths
    curvature = axes * np.maximum(heights, 0) @ axes.T  # where the likelihood curves upwards, the prior must do
    return Quadratic(centre, middle, whitening @ found[:size], curvature, whitening @ coupling, _REACH * widths)


def _whitening(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix that makes centred points uncorrelated, and drops the directions in which they do not vary."""
    covariance = points.T * weights @ points
    sds = np.sqrt(covariance.diagonal())
    scales = np.where(sds > 1e-10, 1 / np.maximum(sds, 1e-10), 0)
    variances, axes = np.linalg.eigh(covariance * np.outer(scales, scales))
    return scales[:, np.newaxis] * axes * np.where(variances > 1e-10, np.maximum(variances, 1e-10) ** -0.5, 0)
