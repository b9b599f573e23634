"""Exact posteriors of two parameters with uniform priors. Nothing here uses the package's likelihoods."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import interpolate, special, stats

import smcpop as smc
from experiments.calibration.linear import kalman

_NEGLIGIBLE = 16.0  # below the peak of the log-likelihood


@dataclass(frozen=True)
class Posterior:
    """The log prior mass times likelihood of each cell between the `edges`."""

    edges: dict[str, np.ndarray]
    log_weights: np.ndarray

    @property
    def log_evidence(self) -> float:
        return float(special.logsumexp(self.log_weights))

    def draw(self, rng: np.random.Generator) -> dict[str, float]:
        weights = special.softmax(self.log_weights)
        cell = np.unravel_index(rng.choice(weights.size, p=weights.ravel()), weights.shape)
        return {name: rng.uniform(*each[i : i + 2]) for (name, each), i in zip(self.edges.items(), cell, strict=True)}


def _on_cells(model: smc.Model, box: dict, points: int, log_likelihood: Callable[..., np.ndarray]) -> Posterior:
    edges = {name: np.linspace(*ends, points + 1) for name, ends in box.items()}
    middles = np.meshgrid(*((each[1:] + each[:-1]) / 2 for each in edges.values()), indexing="ij")
    mass = sum(np.log((each[1] - each[0]) / np.ptp(model.priors[name].support)) for name, each in edges.items())
    return Posterior(edges, mass + log_likelihood(**dict(zip(edges, middles, strict=True))))


def of_linear(model: smc.Model, data: smc.TimeSeries) -> Posterior:
    """For a variant of LINEAR, by the midpoint rule on a box that closes in on the posterior."""
    box = {name: prior.support for name, prior in model.priors.items()}
    for points in (50, 50, 50, 120):
        found = _on_cells(model, box, points, lambda **values: kalman(data["y"], **model.fixed, **values))
        cells = np.nonzero(found.log_weights > found.log_weights.max() - _NEGLIGIBLE)
        for (name, edges), kept in zip(found.edges.items(), cells, strict=True):
            box[name] = edges[max(kept.min() - 1, 0)], edges[min(kept.max() + 2, points)]
    return found


def ricker_log_likelihoods(counts: np.ndarray, r: float, sigma: float, phi: float, spacing: float = 0.2) -> np.ndarray:
    """The forward recursion for each column of `counts`, from N = 1 at the first row, on a grid of x = log N.

    The grid is even in u = x + N, so that it is finer where the map is steep.
    """
    u = np.arange(-45, 10 + (counts.max() + 6 * np.sqrt(counts.max() + 1)) / phi, spacing)
    n = special.lambertw(np.exp(u)).real
    x, widths = u - n, spacing / (1 + n)
    # A path that falls off the low end needs more rows to come back than any run of zeros here has.
    means = np.maximum(np.log(r) + x - n, x[0] + 5)
    moves = stats.norm.pdf(x[:, np.newaxis], means, sigma) * widths[:, np.newaxis]
    moves[moves < 1e-100] = 0
    densities = stats.poisson.pmf(np.arange(counts.max() + 1), phi * n[:, np.newaxis])
    total, chances = (
        stats.poisson.logpmf(counts[0], phi),
        (stats.norm.pdf(x, np.log(r) - 1, sigma) * widths)[:, np.newaxis],
    )
    for row in counts[1:]:
        joint = chances * densities[:, row]
        sums = joint.sum(axis=0) + 1e-200
        total, chances = total + np.log(sums), moves @ np.where(joint > 1e-100 * sums, joint / sums, 0)
    return total


def of_ricker(model: smc.Model, series: Sequence[smc.TimeSeries], nodes: int = 24) -> list[Posterior]:
    """The series share each transition matrix. Their log-likelihoods are interpolated between Chebyshev nodes."""
    counts, box = np.column_stack([each["count"] for each in series]).astype(int), {}
    for name in ("r", "sigma"):
        box[name] = model.priors[name].support
    shares = (1 - np.cos(np.linspace(0, np.pi, nodes))) / 2
    rs, sigmas = (np.log(low) + shares * np.log(high / low) for low, high in box.values())
    logs = np.array([[ricker_log_likelihoods(counts, *np.exp([r, s]), model.fixed["phi"]) for s in sigmas] for r in rs])
    splines = [interpolate.RectBivariateSpline(rs, sigmas, each, kx=5, ky=5) for each in np.moveaxis(logs, 2, 0)]
    return [_on_cells(model, box, 150, lambda r, sigma, s=s: s.ev(np.log(r), np.log(sigma))) for s in splines]
