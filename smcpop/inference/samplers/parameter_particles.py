"""Parameter particles with their filters, and the Metropolis-Hastings moves that renew them."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.proposals.mixture import Mixture
from smcpop.inference.proposals.mixture_fit import fit_mixture
from smcpop.inference.target import Setting, Target
from smcpop.inference.transforms import log_prior

_MAX_SWEEPS = 24
_REFIT_EVERY = 4
_MEMORY = 0.35  # sweep until no parameter is more correlated than this with where it began
_CLIMB = 3.5  # standard errors. A cloud whose likelihoods rise faster has yet to reach the posterior


@dataclass(frozen=True)
class Cloud:
    """`earlier` is each filter's log-likelihood of all rows but the latest, and `latest` that of the latest."""

    scores: np.ndarray
    values: np.ndarray
    earlier: np.ndarray
    latest: np.ndarray
    states: np.ndarray

    def __len__(self) -> int:
        return len(self.scores)

    def take(self, chosen: np.ndarray) -> Cloud:
        return Cloud(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def accept(self, other: Cloud, accepted: np.ndarray) -> None:
        """Overwrite some particles with those of `other`. In place, because the states are large."""
        for field in fields(self):
            getattr(self, field.name)[accepted] = getattr(other, field.name)[accepted]


@dataclass(frozen=True)
class Stage:
    """A posterior on the way: that of the first `rows` rows, with the last one's likelihood raised to `power`."""

    target: Target
    setting: Setting
    rows: int
    power: float = 1.0

    def log_likelihood(self, cloud: Cloud) -> np.ndarray:
        return cloud.earlier + self.power * cloud.latest

    def cloud_at(self, scores: np.ndarray, streams: Streams, needed: np.ndarray | None = None) -> Cloud:
        """Run a fresh filter at each row of `scores`."""
        values = self.target.values(scores)
        batch = self.target.filter(
            values, self.setting, streams, stop=self.rows, needed=needed, last_share=self.power, keep_states=True
        )
        assert batch.states is not None
        return Cloud(scores, values, batch.increments[:, :-1].sum(axis=1), batch.increments[:, -1], batch.states)

    def try_moves(self, cloud: Cloud, proposed: np.ndarray, log_ratio: np.ndarray, streams: Streams) -> np.ndarray:
        """Accept or reject each proposal, in place. `log_ratio` is the proposal's part of the acceptance ratio."""
        odds = log_prior(proposed) - log_prior(cloud.scores) + log_ratio
        needed = self.log_likelihood(cloud) - odds - streams.rng.standard_exponential(len(cloud))
        candidates = self.cloud_at(proposed, streams, needed)
        accepted = self.log_likelihood(candidates) > needed
        cloud.accept(candidates, accepted)
        return accepted


def move(stage: Stage, cloud: Cloud, streams: Streams) -> bool:
    """Sweep over an equally weighted cloud, in place, until it has settled and forgotten its copies. Say if it has.

    Most proposals are independent draws from a mixture fitted to the cloud. Random-walk steps take over to the
    extent that they travel further.
    """
    start, moved = cloud.scores.copy(), np.zeros(len(cloud), dtype=bool)
    walking, step, climbing = 0.1, 1.5 / math.sqrt(max(stage.target.dimension, 1)), False
    for sweep in range(_MAX_SWEEPS):
        if sweep % _REFIT_EVERY == 0 or climbing:
            mixtures = [fit_mixture(half) for half in np.array_split(cloud.scores, 2)]
        before, walks = cloud.scores.copy(), streams.rng.random(len(cloud)) < walking
        heights = stage.log_likelihood(cloud)
        accepted = stage.try_moves(cloud, *_propose(before, mixtures, walks, step, streams.rng), streams)
        moved |= accepted
        gains = stage.log_likelihood(cloud) - heights
        climbing = bool(gains.sum() > _CLIMB * math.sqrt(np.square(gains).sum()))
        if not climbing and moved.mean() > 1 - _MEMORY and _memory(start, cloud.scores) < _MEMORY:
            return True
        if sweep >= 2 and moved.mean() < 0.02 * sweep:
            break
        travelled = np.square((cloud.scores - before) / (cloud.scores.std(axis=0) + 1e-300)).sum(axis=1)
        by_walk, by_draw = (travelled[kind].sum() / max(kind.sum(), 1) + 1e-9 for kind in (walks, ~walks))
        walking = min(max(by_walk / (by_walk + by_draw), 0.1), 0.9)
        step *= math.exp(min(3 * ((accepted[walks].sum() + 0.15) / (walks.sum() + 1) - 0.15), 0.4))
    return bool(moved.mean() > 0.5)


def _propose(
    scores: np.ndarray, mixtures: list[Mixture], walks: np.ndarray, step: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each half draws from the other half's mixture. One that had seen a point would let it go too easily."""
    proposed, log_ratios = [], []
    for mixture, own, walk in zip(mixtures[::-1], np.array_split(scores, 2), np.array_split(walks, 2), strict=True):
        drawn = mixture.sample(len(own), rng)
        proposed.append(np.where(walk[:, np.newaxis], own + step * mixture.steps(len(own), rng), drawn))
        log_ratios.append(np.where(walk, 0.0, mixture.log_density(own) - mixture.log_density(drawn)))
    return np.concatenate(proposed), np.concatenate(log_ratios)


def _memory(start: np.ndarray, now: np.ndarray) -> float:
    """The largest rank correlation. A plain one would be ruled by a few stragglers, which the next rows remove."""
    first, second = (each.argsort(axis=0).argsort(axis=0) - (len(each) - 1) / 2 for each in (start, now))
    return float(((first * second).sum(axis=0) / np.square(first).sum(axis=0)).max(initial=0.0))
