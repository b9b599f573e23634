"""The proposal for one mode of the posterior: a t distribution, seen through a `Warp`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smcpop.montecarlo.hamiltonian.margins import Margins
from smcpop.montecarlo.hamiltonian.warp import Warp, Warped
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING


@dataclass(frozen=True)
class Mode:
    """A point is `warp(centre + root @ u)`, where u is standard. `angle` is the step of a Hamiltonian move.

    The root is triangular in an order in which the `stepped` coordinates depend on no others.
    """

    centre: np.ndarray
    root: np.ndarray
    stepped: np.ndarray
    warp: Warp = field(default_factory=Warp)
    angle: float = math.pi / 8

    @property
    def steps(self) -> int:
        return min(math.ceil(math.pi / 2 / self.angle - 0.25), TUNING.most_leapfrogs)

    @property
    def freedom(self) -> float:
        """That of the t. Its tails are lighter than in plain importance sampling, since the moves reach further."""
        return 2.0 * len(self.centre)

    def draw_standard(self, count: int, rng: np.random.Generator) -> np.ndarray:
        standard = rng.standard_normal((count, len(self.centre)))
        return standard * np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))

    def located(self, standard: np.ndarray) -> Warped:
        return self.warp(standard @ self.root.T + self.centre)

    def points(self, standard: np.ndarray) -> np.ndarray:
        return self.located(standard).points

    def standard(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.solve(self.root, (self.warp.inverse(points) - self.centre).T).T

    def log_base(self, standard: np.ndarray) -> np.ndarray:
        """The density of the points before their warp."""
        freedom, half = self.freedom, (self.freedom + len(self.centre)) / 2
        constant = math.lgamma(half) - math.lgamma(freedom / 2) - len(self.centre) / 2 * math.log(freedom * math.pi)
        squares = np.einsum("nd,nd->n", standard, standard)
        return constant - np.log(self.root.diagonal()).sum() - half * np.log1p(squares / freedom)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return self.log_base(self.standard(points)) - self.warp(self.warp.inverse(points)).log_jacobian

    def refitted(self, surrogate: Surrogate, points: np.ndarray, margins: Margins) -> Mode:
        """The proposal with these `margins` that suits these posterior draws."""
        warp = Warp(margins).with_funnels(points, slopes := surrogate.gradient(points)[1])
        slopes = warp.pulled(warp(plain := warp.inverse(points)), slopes)
        ratios = (plain.std(axis=0) + 1e-12) / (self.warp.inverse(points).std(axis=0) + 1e-12)
        root = _nearest_root(plain, slopes, ratios[:, np.newaxis] * self.root, self.stepped)
        root = _widened(root, plain, np.setdiff1d(margins.places[: margins.leading], self.stepped), self.stepped)
        return replace(self, warp=warp, centre=plain.mean(axis=0), root=root)


def log_mixture(modes: Sequence[Mode], shares: np.ndarray, points: np.ndarray) -> np.ndarray:
    return np.logaddexp.reduce(
        [math.log(share) + mode.log_density(points) for mode, share in zip(modes, shares, strict=True)]
    )


def triangular(factor: np.ndarray) -> np.ndarray:
    """The Cholesky factor of `factor @ factor.T`, which may be too nearly singular to be formed."""
    upper = np.asarray(np.linalg.qr(factor.T, mode="r"))
    return upper.T * np.sign(upper.diagonal())


def _nearest_root(points: np.ndarray, slopes: np.ndarray, earlier: np.ndarray, stepped: np.ndarray) -> np.ndarray:
    """The root of the covariance of the normal that is nearest in Fisher divergence.

    That is the geometric mean of the points' covariance and of the inverse of their slopes'. It is exact for a normal
    posterior from little more than one point for each dimension. The `earlier` root counts as one point more. The
    stepped coordinates have no slopes, so they get their variances, and the rest are regressed on them.
    """
    count, smooth = len(points), np.setdiff1d(np.arange(len(earlier)), stepped)
    apart, forces = ((each - each.mean(axis=0)) / math.sqrt(count) for each in (points, slopes[:, smooth]))
    root, known = np.zeros_like(earlier), earlier[np.ix_(smooth, smooth)]
    root[stepped, stepped] = np.sqrt(np.square(apart[:, stepped]).sum(axis=0) + earlier[stepped, stepped] ** 2 / count)
    steps, forces = apart[:, stepped] / root[stepped, stepped], forces @ known
    along = np.linalg.solve(steps.T @ steps + np.eye(len(stepped)) / count, steps.T @ apart[:, smooth])
    rest, prior = np.linalg.solve(known, (apart[:, smooth] - steps @ along).T), np.eye(len(smooth)) / math.sqrt(count)
    half = triangular(np.hstack([rest, prior]))
    values, axes = np.linalg.eigh((pulled := np.vstack([forces, prior]) @ half).T @ pulled)
    root[np.ix_(smooth, smooth)] = triangular(
        known @ half @ axes / np.maximum(values, 1e-14 * values.max(initial=0)) ** 0.25
    )
    root[np.ix_(smooth, stepped)] = along.T
    return root


def _widened(root: np.ndarray, points: np.ndarray, places: np.ndarray, stepped: np.ndarray) -> np.ndarray:
    """Give these coordinates their points' whole variance, which a fit to the slopes understates on a curved ridge."""
    smooth, apart = np.setdiff1d(np.arange(len(root)), stepped), points - points.mean(axis=0)
    block, wider = np.ix_(smooth, smooth), root.copy()
    extra = np.empty((len(root), 0))
    for place in places:
        covariances = apart[:, place] @ apart / len(apart)
        lacking = covariances[place] - root[place] @ root[place] - extra[place] @ extra[place]
        if lacking > 0:
            extra = np.column_stack([extra, covariances * math.sqrt(lacking) / covariances[place]])
    wider[block] = triangular(np.hstack([root[block], extra[smooth]]))
    return wider
