"""The posterior under both sets of priors, from one adaptive importance sample.

On (r0, theta, K) the posterior is a long curved ridge that ends in a funnel. But the data fix the growth rate at a low
and at a high abundance whatever theta is, so the sample is drawn with those two rates in place of r0 and K. The
coordinates are: the two rates, the normal score of theta under its prior, log Q and log R.

The Laplace likelihood is cheap, but has false spikes at large theta. So it only shapes the proposal and thins the draws
of small weight. Those that are kept are weighed by the grid likelihood, over their chance of being kept.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import ndtr

import smcpop as smc
from experiments.theta_logistic.setting import INVERSE_GAMMA, MODEL, NAMES, PRIORS, UNIFORM_SD, reported
from smcpop.likelihood.problem import bind
from smcpop.likelihood.quadrature.laplace import LaplaceLikelihood
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.mixture_fit import fit_mixture
from smcpop.montecarlo.weights import effective_size, normalised

PILOTS, PILOT_DRAWS, BATCH = 3, 500, 600
MOST_DRAWS = 20  # for each effective draw that is wanted
LEAST_CHANCE = 0.02


@dataclass(frozen=True)
class Sample:
    """Draws on the reported scale, a row for each parameter, with their log weights."""

    draws: np.ndarray
    log_weights: np.ndarray

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_weights)

    @property
    def weights(self) -> np.ndarray:
        return normalised(self.log_weights)

    def mean(self) -> np.ndarray:
        return self.draws @ self.weights

    def mean_se(self) -> np.ndarray:
        return np.sqrt(np.square(self.draws - self.mean()[:, np.newaxis]) @ np.square(self.weights))

    def quantiles(self, *levels: float) -> np.ndarray:
        """Return a row for each level."""
        order = self.draws.argsort(axis=1)
        pairs = zip(self.weights[order].cumsum(axis=1), np.take_along_axis(self.draws, order, 1), strict=True)
        return np.array([np.interp(levels, shares, values) for shares, values in pairs]).T

    def mode(self) -> np.ndarray:
        """Return the peak of each marginal density.

        K's tail can hold so much that no one bandwidth suits it. Its density is that of log K over K, so it is
        smoothed on the log scale with the weights divided by K.
        """
        peaks, index = self._peaks(), NAMES.index("K")
        logs = np.log(self.draws[[index]])
        peaks[index] = np.exp(Sample(logs, self.log_weights - logs[0])._peaks()[0])
        return peaks

    def _peaks(self) -> np.ndarray:
        """Use kernel density estimates with Silverman's bandwidth, reflected at the ends."""
        peaks = []
        for values, (low, lower, upper, high) in zip(self.draws, self.quantiles(0, 0.25, 0.75, 1).T, strict=True):
            spread = upper - lower
            span = max(low, lower - 4 * spread), min(high, upper + 4 * spread)
            heights, edges = np.histogram(values, 1024, span, weights=self.weights)
            width, step = 0.9 * spread / 1.34 * self.effective_size**-0.2, edges[1] - edges[0]
            peaks.append(edges[gaussian_filter1d(heights, width / step).argmax()] + step / 2)
        return np.array(peaks)


@dataclass(frozen=True)
class Batch:
    """Coordinates, their parameters, a row of log(prior / proposal) for each set of priors, and the log-likelihoods."""

    points: np.ndarray
    values: np.ndarray
    log_ratios: np.ndarray
    laplace: np.ndarray

    def shares(self) -> np.ndarray:
        """Return the weights under both posteriors at once, with the largest cut so that no one draw rules."""
        weights = np.mean([normalised(each + self.laplace) for each in self.log_ratios], axis=0)
        cut = np.minimum(weights, np.sort(weights)[-5])
        return cut / cut.sum()

    def next_proposal(self) -> Mixture:
        return fit_mixture(self.points, self.shares()).with_defensive_component()


class Target:
    """The posterior densities of the coordinates."""

    def __init__(self, data: smc.TimeSeries) -> None:
        self.laplace = LaplaceLikelihood(bind(MODEL, data))
        self.high = float(np.median(data["y"]))
        self.low = (float(data["y"].min()) + self.high) / 2

    def first_proposal(self, near: Mapping[str, float]) -> Mixture:
        rates = near["r0"] * (1 - (np.exp([self.low, self.high]) / near["K"]) ** near["theta"])
        centre = [*rates, 0.0, np.log(near["Q"]), np.log(near["R"])]
        spread = np.sqrt(near["Q"]) * np.array([0.2, 0.1])  # the errors of the mean of 25 steps, and of 100
        return Mixture(np.ones(1), np.array([centre]), np.diag([*spread, 1.0, 0.4, 0.15])[np.newaxis])

    @np.errstate(all="ignore")
    def weigh(self, points: np.ndarray, proposal: Mixture) -> Batch:
        """Weigh draws from `proposal`. A point that stands for no parameters within the priors weighs nothing."""
        at_low, at_high, score, log_q, log_r = points.T
        theta = MODEL.priors["theta"].quantile(ndtr(score))
        crowding = (at_low - at_high) / -np.expm1(theta * (self.low - self.high))
        r0 = at_high + crowding
        capacity = np.exp(self.high + np.log(r0 / crowding) / theta)
        values = np.column_stack([r0, theta, capacity, np.exp(log_q), np.exp(log_r)])
        log_jacobian = np.log(capacity / (theta * (at_low - at_high)))  # of (r0, K) by the two rates
        logs = MODEL.priors["r0"].log_density(r0) + MODEL.priors["K"].log_density(capacity) + log_jacobian
        logs += smc.Normal(0, 1).log_density(score) - proposal.log_density(points)
        possible = np.isfinite(logs)
        laplace = np.full(len(points), -np.inf)
        laplace[possible] = self.laplace.log_likelihoods(values[possible])
        variances, sds = values[:, 3:], np.sqrt(values[:, 3:])
        priors = INVERSE_GAMMA.log_density(variances) + np.log(variances), UNIFORM_SD.log_density(sds) + np.log(sds / 2)
        return Batch(points, values, np.where(possible, logs + np.sum(priors, axis=2), -np.inf), laplace)

    def by_grid(self, batch: Batch, rng: np.random.Generator) -> np.ndarray:
        """Return the log of an unbiased estimate of each draw's grid likelihood."""
        chances = np.clip(batch.shares() * len(batch.values), LEAST_CHANCE, 1)
        kept = (rng.random(len(chances)) < chances) & np.isfinite(batch.log_ratios).all(axis=0)
        logs = np.full(len(chances), -np.inf)
        logs[kept] = self.laplace.grid.log_likelihoods(batch.values[kept]) - np.log(chances[kept])
        return logs


def posteriors(
    data: smc.TimeSeries, near: Mapping[str, float], effective: int, rng: np.random.Generator
) -> dict[str, Sample]:
    """Start `near` a good fit, and draw until each posterior has `effective` draws or the batches run out."""
    target = Target(data)
    proposal = target.first_proposal(near)
    for _ in range(PILOTS):
        proposal = target.weigh(proposal.sample(PILOT_DRAWS, rng), proposal).next_proposal()
    values, logs = np.empty((0, len(NAMES))), np.empty((len(PRIORS), 0))
    for _ in range(0, MOST_DRAWS * effective, BATCH):
        batch = target.weigh(proposal.sample(BATCH, rng), proposal)
        heights = target.by_grid(batch, rng)
        values, logs = np.vstack([values, batch.values]), np.hstack([logs, batch.log_ratios + heights])
        if min(map(effective_size, logs)) >= effective:
            break
        proposal = batch.next_proposal()
    kept = np.isfinite(logs).all(axis=0)
    draws = reported(dict(zip(NAMES, values[kept].T, strict=True)))
    return {name: Sample(draws, each[kept]) for name, each in zip(PRIORS, logs, strict=True)}
