"""Sequential Monte Carlo along a path of densities, base × ratio^power (Del Moral, Doucet and Jasra 2006).

The one loop, `temper`, serves every such path. From a proposal q to the posterior, the base is q and the ratio is
prior × likelihood / q (Neal 2001); with the prior as q, these are the powers of the likelihood. `sequential` has the
path from one row of the data to the next.
"""

from __future__ import annotations

import abc
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.journal import Event, journal, record
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.mixture_fit import fit_mixture
from smcpop.montecarlo.moves import Guide, Moves
from smcpop.montecarlo.sample import Sample, log_prior
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import largest_power


@dataclass(frozen=True)
class Path(abc.ABC):
    """The ratio holds the likelihood of the rows from `start` on."""

    target: Target
    start: int = 0

    @abc.abstractmethod
    def evaluate(self, points: np.ndarray, power: float, streams: Streams, needed: np.ndarray | None = None) -> Sample:
        """The points with weights of 1. A density that is certain to be below `needed` may be given as zero."""


@dataclass(frozen=True)
class Annealing(Path):
    """From the `proposal`, or from the prior if that is None, to the posterior."""

    proposal: Mixture | None = None

    def evaluate(self, points: np.ndarray, power: float, streams: Streams, needed: np.ndarray | None = None) -> Sample:
        prior = log_prior(points)
        base = prior if self.proposal is None else self.proposal.log_density(points)
        with np.errstate(over="ignore"):
            needed = None if needed is None else (needed - base) / power + base - prior
        logs, details = self.target.estimate(points, streams, needed)
        return Sample(points, base, logs + (prior - base), np.zeros(len(points)), details)

    def draw(self, size: int, streams: Streams) -> Sample:
        """Independent draws at power 0."""
        rng, dimension = streams.rng, self.target.dimension
        points = rng.standard_normal((size, dimension)) if self.proposal is None else self.proposal.sample(size, rng)
        return self.evaluate(points, 1.0, streams)


class Tempered(NamedTuple):
    """`variance` is what the weights added to that of the log evidence. The target may have been `retuned` midway."""

    target: Target
    particles: Sample
    resamplings: int
    variance: float
    retuned: bool
    stuck: bool


def temper(path: Path, particles: Sample, moves: Moves, streams: Streams, size: int | None = None) -> Tempered:
    """Take weighted particles from power 0 to power 1, by reweighting, resampling (to this `size`) and moving."""
    power, stages, variance, retuned, stuck, size = 0.0, 0, 0.0, False, False, size or len(particles)
    least, mixtures = TUNING.resample_at * size, list[Mixture]()
    while power < 1:
        rise = left = 1 - power
        if not stuck:
            rise = largest_power(particles.log_weights, particles.log_ratio, left, least)
        particles, power = particles.reweighted(rise), 1.0 if rise == left else power + rise
        if power == 1 and particles.effective_size > 1.25 * least:
            break
        journal().on_doing(f"power {power:.2g}")
        stages, variance = stages + 1, variance + 1 / particles.effective_size - 1 / size
        particles = particles.resampled(streams.rng, size)
        other = replace(path, target=path.target.retune(particles, power, path.start, streams))
        if other.target is not path.target and (fresh := exchange_filters(other, particles, power, streams)):
            path, particles, retuned = other, fresh, retuned or power < 1
        if not rejuvenate(path, particles, power, moves, streams, mixtures) or stages == TUNING.most_powers:
            stuck = True
            record(Event.STUCK)
    return Tempered(path.target, particles, stages, variance, retuned, stuck)


def anneal(target: Target, proposal: Mixture | None, size: int, moves: Moves, streams: Streams) -> Tempered:
    """Take `size` particles from the proposal, or the prior, to the posterior. If all fail, they have no weight."""
    particles = (path := Annealing(target, proposal=proposal)).draw(size, streams)
    while particles.survivors < TUNING.few_survivors * size and (
        stronger := target.strengthen_filter(particles, streams)
    ):
        particles = (path := Annealing(target := stronger, proposal=proposal)).draw(size, streams)
    if not particles.survivors:
        return Tempered(target, particles.reweighted(1), 0, 0.0, False, True)
    return temper(path, particles, moves, streams)


def exchange_filters(path: Path, particles: Sample, power: float, streams: Streams) -> Sample | None:
    """Give every particle a fresh estimate and resample, or return None if all of those are zero.

    A particle's estimate should be a lucky one, drawn in proportion to its size. One move that keeps the point goes
    most of the way there. The exact exchange of Chopin et al. (2013) would cost more variance than it removes bias.
    """
    fresh = path.evaluate(particles.points.copy(), power, streams)
    if path.target.carries_filters and path.target.is_noisy:
        metropolis_hastings(path, fresh, power, particles.points, np.zeros(len(fresh)), streams)
    fresh = replace(fresh, log_weights=np.where(fresh.log_density(power) > -np.inf, particles.log_weights, -np.inf))
    if not fresh.effective_size:
        return None
    return replace(fresh.resampled(streams.rng), log_weights=np.full(len(fresh), particles.log_evidence))


def metropolis_hastings(
    path: Path, particles: Sample, power: float, proposed: np.ndarray, log_odds: np.ndarray, streams: Streams
) -> np.ndarray:
    """Accept each z', in place, with probability min(1, π(z') q(z | z') / (π(z) q(z' | z))), and say which were."""
    needed = particles.log_density(power) - log_odds - streams.rng.standard_exponential(len(particles))
    new = path.evaluate(proposed, power, streams, needed)
    particles.overwrite(accepted := new.log_density(power) > needed, new)
    return accepted


def rejuvenate(
    path: Path, particles: Sample, power: float, moves: Moves, streams: Streams, mixtures: list[Mixture]
) -> bool:
    """Sweep over equally weighted particles, in place, until they have settled and forgotten their copies.

    Return whether they have. Each half of them is guided by the other half, since a mixture that had seen a point
    would let it go too easily. `mixtures` holds the halves' latest fits, from which the next ones start.
    """
    now, rng, size = particles.points, streams.rng, len(particles)
    halves, moved, rising = np.array_split(np.arange(size), 2), np.zeros(size, dtype=bool), False
    low, middle, high = np.quantile(now[:: max(size // 200, 1)], [0.25, 0.5, 0.75], axis=0)

    def standardised() -> np.ndarray:  # and clipped, so that a few stragglers do not rule a correlation
        clipped = np.clip((now - middle) / (high - low + 1e-300), -1, 1)
        return clipped - clipped.mean(axis=0)

    start = after = standardised()
    travelled = np.eye(len(moves.kinds))[0]
    for sweep in range(TUNING.most_sweeps):
        if sweep % 4 == 0 or rising:
            mixtures[:] = [
                fit_mixture(now[half], start=mixtures[index] if mixtures else None, splits=1 if mixtures else 3)
                for index, half in enumerate(halves)
            ]
        shares = (
            TUNING.least_move_share + (1 - len(moves.kinds) * TUNING.least_move_share) * travelled / travelled.sum()
        )
        kinds, proposed, log_odds = rng.choice(len(moves.kinds), size, p=shares), np.empty_like(now), np.empty(size)
        for half, other, mixture in zip(halves, halves[::-1], mixtures[::-1], strict=True):
            guide = Guide(path.target, mixture, now[other])
            for kind, move in enumerate(moves.kinds):
                chosen = half[kinds[half] == kind]
                proposed[chosen], log_odds[chosen] = move(now[chosen], guide, rng)
        before, heights = after, particles.log_density(power)
        moved |= metropolis_hastings(path, particles, power, proposed, log_odds, streams)
        gains, after = particles.log_density(power) - heights, standardised()
        rising = bool(gains.sum() > TUNING.still_rising * math.sqrt(gains @ gains))
        memory = np.einsum("nd,nd->d", start, after) / (np.einsum("nd,nd->d", start, start) + 1e-300)
        if not rising and max(memory.max(initial=0.0), 1 - moved.mean()) < TUNING.forgotten:
            return True
        if sweep >= 2 and moved.mean() < TUNING.least_moved * sweep:
            break
        if sweep + 1 >= moves.sweeps and not rising:
            return True
        distances = np.bincount(kinds, np.square(after - before).sum(axis=1), len(moves.kinds))
        travelled = distances / np.maximum(np.bincount(kinds, minlength=len(moves.kinds)), 1) + 1e-9
    return bool(moved.mean() > 0.5)
