"""Parameter particles with their filters, and the Metropolis-Hastings sweeps that rejuvenate them."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.proposals.moves import Moves, usual_step
from smcpop.inference.transforms import log_prior, values_at
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.mixture_fit import fit_mixture
from smcpop.likelihood.tuning import TemperedLikelihood

_MAX_SWEEPS = 24  # particles that this many do not renew are stuck
_REFIT_EVERY = 4  # sweeps; fitting the mixtures costs about as much as a sweep of cheap filters
_MAX_CORRELATION = 0.35  # sweep until no parameter is more correlated than this with where it began
_STILL_RISING = 3.5  # standard errors. Particles whose likelihoods rise faster have yet to reach the posterior
_WALK_ACCEPTANCE = 0.15  # the best rate for a random walk on a noisy likelihood lies between 0.07 and 0.23


@dataclass(frozen=True)
class ParameterParticles:
    """`earlier` is each filter's log-likelihood of all increments but the latest, and `latest` that of the latest."""

    normal_scores: np.ndarray
    values: np.ndarray
    earlier: np.ndarray
    latest: np.ndarray
    states: np.ndarray

    def __len__(self) -> int:
        return len(self.values)

    def log_likelihoods(self, power: float) -> np.ndarray:
        return self.earlier + power * self.latest

    def take(self, chosen: np.ndarray) -> ParameterParticles:
        return ParameterParticles(*(getattr(self, field.name)[chosen] for field in fields(self)))


def filtered_at(
    tempered: TemperedLikelihood, normal_scores: np.ndarray, streams: Streams, needed: np.ndarray | None = None
) -> ParameterParticles:
    """Run a fresh filter at each row of `normal_scores`."""
    values = values_at(tempered.likelihood.problem.model, normal_scores)
    batch = tempered.estimate(values, streams, needed=needed, keep_states=True)
    assert batch.states is not None
    earlier, latest = batch.increments[:, :-1].sum(axis=1), batch.increments[:, -1]
    return ParameterParticles(normal_scores, values, earlier, latest, batch.states)


def metropolis_hastings(
    tempered: TemperedLikelihood, old: ParameterParticles, proposed: np.ndarray, log_ratio: np.ndarray, streams: Streams
) -> np.ndarray:
    """Accept each proposal z' with probability min(1, L(z') p(z') q(z | z') / (L(z) p(z) q(z' | z))).

    `log_ratio` is that of the two q. The particles change in place, because their states are large.
    """
    odds = log_prior(proposed) - log_prior(old.normal_scores) + log_ratio
    needed = old.log_likelihoods(tempered.power) - odds - streams.rng.standard_exponential(len(old))
    new = filtered_at(tempered, proposed, streams, needed)
    accepted = new.log_likelihoods(tempered.power) > needed
    for field in fields(old):
        getattr(old, field.name)[accepted] = getattr(new, field.name)[accepted]
    return accepted


def rejuvenate(tempered: TemperedLikelihood, particles: ParameterParticles, moves: Moves, streams: Streams) -> bool:
    """Sweep over equally weighted particles, in place, until they have settled and forgotten their copies.

    Return whether they have. The local move takes over from the global one to the extent that it travels further.
    """
    now, moved = particles.normal_scores, np.zeros(len(particles), dtype=bool)
    start, walking, step, rising = now.copy(), 0.1, usual_step(now.shape[1]), False
    for sweep in range(_MAX_SWEEPS):
        if sweep % _REFIT_EVERY == 0 or rising:
            mixtures = [fit_mixture(half) for half in np.array_split(now, 2)]
        before, walks = now.copy(), streams.rng.random(len(now)) < walking
        log_likelihoods, proposals = particles.log_likelihoods(tempered.power), (before, mixtures, walks, step)
        accepted = metropolis_hastings(tempered, particles, *_propose(moves, *proposals, streams.rng), streams)
        moved |= accepted
        gains = particles.log_likelihoods(tempered.power) - log_likelihoods
        rising = bool(gains.sum() > _STILL_RISING * math.sqrt(np.square(gains).sum()))
        if not rising and moved.mean() > 1 - _MAX_CORRELATION and _rank_correlation(start, now) < _MAX_CORRELATION:
            return True
        if sweep >= 2 and moved.mean() < 0.02 * sweep:
            break
        travelled = np.square((now - before) / (now.std(axis=0) + 1e-300)).sum(axis=1)
        by_walk, by_draw = (travelled[kind].sum() / max(kind.sum(), 1) + 1e-9 for kind in (walks, ~walks))
        walking = min(max(by_walk / (by_walk + by_draw), 0.1), 0.9)
        acceptance = (accepted[walks].sum() + _WALK_ACCEPTANCE) / (walks.sum() + 1)
        step *= math.exp(min(3 * (acceptance - _WALK_ACCEPTANCE), 0.4))
    return bool(moved.mean() > 0.5)


def _propose(
    moves: Moves, points: np.ndarray, mixtures: list[Mixture], walks: np.ndarray, step: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each half draws from the other half's mixture. One that had seen a point would let it go too easily."""
    proposed, log_ratios = [], []
    for mixture, own, walk in zip(mixtures[::-1], np.array_split(points, 2), np.array_split(walks, 2), strict=True):
        (far, far_ratio), (near, near_ratio) = (move(mixture, own, step, rng) for move in moves)
        proposed.append(np.where(walk[:, np.newaxis], near, far))
        log_ratios.append(np.where(walk, near_ratio, far_ratio))
    return np.concatenate(proposed), np.concatenate(log_ratios)


def _rank_correlation(start: np.ndarray, now: np.ndarray) -> float:
    """The largest over the parameters. A plain one would be ruled by a few stragglers, which the next rows remove."""
    first, second = (each.argsort(axis=0).argsort(axis=0) - (len(each) - 1) / 2 for each in (start, now))
    return float(((first * second).sum(axis=0) / np.square(first).sum(axis=0)).max(initial=0.0))
