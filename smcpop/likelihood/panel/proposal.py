"""The proposal for one unit's own scores e, which follows the shared values.

It rests on a quadratic fit to the unit's log-likelihood in the hierarchy's coordinates u and context c, with slope

    g + B (c - c0) - Λ (u - u0)

along u. Given the shared values, u is about a + J e, so that e is about normal with precision I + J'ΛJ = L L' and a
mean m. The proposal is e = m + L'⁻¹ ξ, where a mixture of Student t distributions for ξ takes up what is not normal.

So a unit with much data is proposed where its own data put it, whatever the shared values; and one with little data,
or in a panel with a small spread, where the shared values put it. A small share of the draws comes from the prior.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smcpop.language.hierarchy import Hierarchy, Shared
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.sample import log_prior

_NEWTON_STEPS = 20  # where the coordinates are not linear in the scores. Heavy tails need ten, and most need two
_FARTHEST = 30.0  # of a mean score. A unit may lie far out when the spread is small, but the prior ends near 37
WILD = 1e40  # a coordinate or a slope beyond it says nothing, and its products could overflow
T_SCALE = 0.92  # gives a t about the least variance of weights against the standard normal


@dataclass(frozen=True)
class Quadratic:
    """u0, c0, g, Λ and B of the module's formula. A difference c - c0 counts only up to its `reach`."""

    centre: np.ndarray
    context: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    coupling: np.ndarray
    reach: np.ndarray


@dataclass(frozen=True)
class UnitProposal:
    """Without a `quadratic`, ξ is e itself. A `prior_share` of draws from the prior bounds the weights."""

    shape: Mixture
    prior_share: float
    quadratic: Quadratic | None = None
    central: bool = False

    @staticmethod
    def of_prior(dimension: int, prior_share: float) -> UnitProposal:
        shape = Mixture(np.ones(1), np.zeros((1, dimension)), T_SCALE * np.eye(dimension)[np.newaxis])
        return UnitProposal(shape, prior_share)

    def at_its_centre(self) -> UnitProposal:
        """One that always gives its highest point, without noise. It drops B, which holds only near its own fit."""
        held = self.quadratic and replace(self.quadratic, reach=0 * self.quadratic.reach)
        return replace(self, quadratic=held, central=True)

    def draw(
        self, hierarchy: Hierarchy, unit: int, shared: Shared, size: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `size` draws for each shared row, and the log of their prior over their proposal density."""
        rows, dimension = len(shared), hierarchy.dimension
        if not dimension:
            return np.empty((rows, size, 0)), np.zeros((rows, size))
        if self.central:
            points, chance = np.tile(self.shape.centres[self.shape.log_heights.argmax()], (rows, size, 1)), 0.0
        else:
            points, chance = self.shape.stratified(rows, size, rng), self.prior_share
        fresh = np.nonzero(rng.random((rows, size)) < chance)
        own, from_prior, log_slopes = points, rng.standard_normal((len(fresh[0]), dimension)), np.zeros((1, 1))
        if self.quadratic is not None:
            means, roots = conditional(self.quadratic, hierarchy, unit, shared)
            own, log_slopes = means[:, np.newaxis] + points @ np.linalg.inv(roots), _log_determinants(roots)
            points[fresh] = np.einsum("ni,nij->nj", from_prior - means[fresh[0]], roots[fresh[0]])
        own[fresh] = from_prior
        log_odds = (
            self.shape.log_density(points.reshape(-1, dimension)).reshape(rows, size) + log_slopes - log_prior(own)
        )
        return own, -np.logaddexp(log_odds + math.log1p(-self.prior_share), math.log(self.prior_share))

    def standardised(
        self, hierarchy: Hierarchy, unit: int, shared: Shared, own: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return ξ for the scores `own`, and each row's log Jacobian."""
        if self.quadratic is None:
            return own, np.zeros((len(own), 1))
        means, roots = conditional(self.quadratic, hierarchy, unit, shared)
        return (own - means[:, np.newaxis]) @ roots, _log_determinants(roots)


def _log_determinants(roots: np.ndarray) -> np.ndarray:
    return np.log(np.einsum("nii->ni", roots)).sum(axis=1, keepdims=True)


@np.errstate(all="ignore")
def conditional(quadratic: Quadratic, hierarchy: Hierarchy, unit: int, shared: Shared) -> tuple[np.ndarray, np.ndarray]:
    """Return m and L for each shared row, by Gauss-Newton steps that are shortened until they gain."""
    identity, curvature = np.eye(dimension := hierarchy.dimension), quadratic.curvature
    moved = np.clip(hierarchy.context(shared) - quadratic.context, -quadratic.reach, quadratic.reach)
    slope = quadratic.slope + moved @ quadratic.coupling.T
    difference = 0.25 if hierarchy.linear or hierarchy.discrete else 1e-3  # a short one sees only a count's level steps
    offsets = difference * np.vstack([np.zeros(dimension), identity])

    def linearised(rows: slice | np.ndarray, at: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The log density, its precision matrix and the step to its peak."""
        found = hierarchy.coordinates(shared[rows], at[:, np.newaxis] + offsets, unit) - quadratic.centre
        found[wild := ~(np.abs(found) < WILD).all(axis=(1, 2))] = 0
        apart, slopes = (
            found[:, 0],
            (found[:, 1:] - found[:, :1]) / difference,
        )  # J', shaped (rows, scores, coordinates)
        heights = np.einsum("np,np->n", apart, slope[rows] - apart @ curvature / 2) + log_prior(at)
        precisions = slopes @ curvature @ slopes.transpose(0, 2, 1)
        precisions += identity * (1 + 1e-12 * np.einsum("nii->n", precisions)[:, np.newaxis, np.newaxis])
        pull = np.einsum("ndp,np->nd", slopes, slope[rows] - apart @ curvature) - at
        steps = np.linalg.solve(precisions, pull[..., np.newaxis])[..., 0]
        return np.where(wild, -np.inf, heights), precisions, np.clip(at + steps, -_FARTHEST, _FARTHEST) - at

    means, rows = np.zeros((len(shared), dimension)), np.arange(len(shared))
    heights, precisions, steps = linearised(slice(None), means)
    for _ in range(0 if hierarchy.linear else _NEWTON_STEPS):
        if not len(rows := rows[np.einsum("ni,nij,nj->n", steps[rows], precisions[rows], steps[rows]) > 0.01]):
            break
        found = linearised(rows, means[rows] + steps[rows])
        gained = rows[better := found[0] > heights[rows]]
        means[gained] += steps[gained]
        steps[rows] /= 3
        heights[gained], precisions[gained], steps[gained] = (each[better] for each in found)
    return means + steps, np.linalg.cholesky(precisions)
