"""Climb to the peaks of a posterior whose likelihood has no noise: BFGS from many starts, side by side."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.sample import log_prior
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tuning import TUNING

_LENGTHS = 4.0 ** np.arange(1, -7, -1)  # the multiples of a step that the line search tries, all at once
_STRATA = 8  # parts of a parameter's prior, each of which may supply a start


class Peak(NamedTuple):
    """`log_mass` is Laplace's approximation, from the rough `covariance` that BFGS has learnt on its way."""

    point: np.ndarray
    log_density: float
    log_mass: float
    covariance: np.ndarray

    def log_density_under(self, mixture: Mixture) -> float:
        return float(mixture.log_density(self.point[np.newaxis])[0])


def _log_posterior(target: Target, points: np.ndarray, streams: Streams) -> np.ndarray:
    flat = points.reshape(-1, target.dimension)
    return (target.estimate(flat, streams).log_likelihoods + log_prior(flat)).reshape(points.shape[:-1])


def _other_hills(
    target: Target, bases: np.ndarray, axes: np.ndarray, size: int, proposal: Mixture, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    """Sweep one parameter of each base over its prior, and find the tops of the hills that the base is not on.

    For each base and each part of the range, return the top that the `proposal` does least justice to, and the log of
    its importance weight. That is minus infinity where there is none.
    """
    from scipy.special import ndtri

    lines, size = np.arange(len(axes)), _STRATA * max(size // _STRATA, 2)
    scan, places = bases[:, np.newaxis].repeat(size, axis=1), ndtri((np.arange(size) + streams.rng.random()) / size)
    scan[lines, :, axes] = places
    heights = _log_posterior(target, scan, streams)
    padded = np.pad(heights, ((0, 0), (1, 1)), constant_values=-np.inf)
    tops = (heights > padded[:, :-2]) & (heights >= padded[:, 2:])
    tops[lines, np.where(tops, np.abs(places - bases[lines, axes, np.newaxis]), np.inf).argmin(axis=1)] = False
    weights = np.full(heights.shape, -np.inf)
    weights[tops] = heights[tops] - proposal.log_density(scan[tops])
    best = weights.reshape(len(axes), _STRATA, -1).argmax(axis=2) + np.arange(0, size, size // _STRATA)
    return scan[lines[:, np.newaxis], best], weights[lines[:, np.newaxis], best]


def starting_points(target: Target, known: np.ndarray, proposal: Mixture, work: float, streams: Streams) -> np.ndarray:
    """A `known` posterior point, the prior's centre, and then in turn the best of a scan and of the prior's draws.

    The scan takes one parameter at a time. One that shows a second hill may hide narrower ones, and is scanned again
    more finely.
    """
    rng, dimension = streams.rng, target.dimension
    size = int(np.clip(work / target.cost / (dimension + 1), 2 * _STRATA, TUNING.finest_scan))
    bases = known[rng.integers(len(known), size=dimension)]
    tops, weights = _other_hills(target, bases, np.arange(dimension), size, proposal, streams)
    rugged = np.flatnonzero(weights.max(axis=1) > -np.inf)
    if len(rugged) and (finer := TUNING.closer_look // len(rugged)) > 2 * size:
        tops[rugged], weights[rugged] = _other_hills(target, bases[rugged], rugged, finer, proposal, streams)
    scanned = tops[weights > -np.inf][np.argsort(-weights[weights > -np.inf])]
    drawn = rng.standard_normal((size, dimension))
    drawn = drawn[np.argsort(-_log_posterior(target, drawn, streams))]
    turns = np.argsort([*range(len(scanned)), *range(0, 3 * size, 3)], kind="stable")
    climbs = int(np.clip(work / target.cost / (60 * dimension + 200), 3, TUNING.most_climbs))
    return np.vstack([bases[0], np.zeros(dimension), np.vstack([scanned, drawn])[turns[: climbs - 1]]])


@np.errstate(all="ignore")
def climb(target: Target, starts: np.ndarray, streams: Streams) -> list[Peak]:
    """Return the peaks that the `starts` lead to, with the heaviest first."""
    heights, dimension = _log_posterior(target, starts, streams), target.dimension
    points, heights = starts[heights > -np.inf], heights[heights > -np.inf]
    if not len(points):
        return []

    def slopes_at(rows: np.ndarray) -> np.ndarray:
        widths = 0.01 * np.sqrt(np.abs(np.einsum("nii->ni", covariances[rows]))) + 1e-13
        return target.gradient(points[rows], widths, streams) - points[rows]

    covariances, rows = _first_covariances(target, points, heights, streams), np.arange(len(points))
    slopes = slopes_at(rows)
    for _ in range(30 + 2 * dimension):
        steps = np.nan_to_num(np.einsum("nij,nj->ni", covariances[rows], slopes))
        steps /= np.maximum(np.abs(steps).max(axis=1, keepdims=True), 1)
        tried = _log_posterior(
            target, points[rows, np.newaxis] + _LENGTHS[:, np.newaxis] * steps[:, np.newaxis], streams
        )
        steps *= _LENGTHS[tried.argmax(axis=1), np.newaxis]
        going = tried.max(axis=1) > heights[rows] + 0.01
        rows, steps, before = rows[going], steps[going], slopes[going]
        if not len(rows):
            break
        points[rows], heights[rows] = points[rows] + steps, tried.max(axis=1)[going]
        slopes = slopes_at(rows)
        covariances[rows] = _bfgs_update(covariances[rows], steps, before - slopes)
    return sorted(map(_peak, points, heights, covariances), key=lambda peak: -peak.log_mass)


def _first_covariances(target: Target, points: np.ndarray, heights: np.ndarray, streams: Streams) -> np.ndarray:
    """Diagonal ones, from second differences. None is wider than the prior."""
    steps = 1e-4 * np.eye(target.dimension)
    above, below = _log_posterior(target, points[:, np.newaxis] + np.stack([steps, -steps])[:, np.newaxis], streams)
    curvatures = np.nan_to_num(np.abs(above + below - 2 * heights[:, np.newaxis]) / 1e-8, posinf=1.0)
    return np.eye(target.dimension) / np.clip(curvatures, 1, 1e20)[:, np.newaxis]


def _bfgs_update(covariances: np.ndarray, steps: np.ndarray, falls: np.ndarray) -> np.ndarray:
    """Each slope fell by `falls` over its step. Where it rose, the posterior is not concave and nothing is learnt."""
    bends = np.einsum("ni,ni->n", steps, falls)[:, np.newaxis, np.newaxis]
    left = np.eye(steps.shape[1]) - steps[:, :, np.newaxis] * falls[:, np.newaxis] / bends
    updated = left @ covariances @ left.transpose(0, 2, 1) + steps[:, :, np.newaxis] * steps[:, np.newaxis] / bends
    return np.where((bends > 0) & np.isfinite(updated).all(axis=(1, 2), keepdims=True), updated, covariances)


def _within_prior(covariance: np.ndarray) -> np.ndarray:
    """The nearest covariance that is nowhere wider than the prior's, nor singular."""
    variances, axes = np.linalg.eigh(covariance)
    variances = np.minimum(np.abs(variances), 1)
    return axes * np.maximum(variances, 1e-13 * variances.max() + 1e-30) @ axes.T


def _peak(point: np.ndarray, height: float, covariance: np.ndarray) -> Peak:
    covariance = _within_prior(covariance)
    return Peak(point, height, height + np.linalg.slogdet(2 * math.pi * covariance)[1] / 2, covariance)


def laplace_proposal(target: Target, peak: Peak, streams: Streams) -> Mixture:
    """A proposal with the peak's curvature, from differences of the gradient over about a standard deviation."""
    root = np.linalg.cholesky(peak.covariance)
    around = peak.point + np.concatenate([root.T, -root.T]) / 2
    widths = np.broadcast_to(0.1 / np.sqrt(np.linalg.inv(peak.covariance).diagonal()), around.shape)
    above, below = np.split(target.gradient(around, widths, streams) - around, 2)
    curvature = (below - above) @ root
    heights, axes = np.linalg.eigh(np.clip(curvature + curvature.T, -1e12, 1e12) / 2)
    axes = root @ axes
    covariance = _within_prior(axes / np.where(heights > 0, heights + 1e-6, 1) @ axes.T)
    return Mixture(
        np.ones(1), peak.point[np.newaxis], np.linalg.cholesky(covariance)[np.newaxis]
    ).with_defensive_component()
