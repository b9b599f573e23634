"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

A chain keeps its estimate of the likelihood until it moves, and so has the exact posterior as its target however noisy
that estimate is. Most proposals are independent draws from a frozen mixture. They do not depend on the chains, so
their filters run in large batches, and they serve as the evidence step's draws too. The rest are steps of a local move.
With many parameters every proposal is an annealed draw, whose Hamiltonian moves leave no need for local ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.moves import Guide, Move, random_walk
from smcpop.montecarlo.sample import LATENT, Sample
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tempering import Annealing
from smcpop.montecarlo.tuning import TUNING


@dataclass(frozen=True)
class Chains:
    """Each chain's present point, and the `visited` ones since burn-in, iteration by iteration."""

    now: Sample
    visited: Sample
    planned: int
    walk_every: int = TUNING.walk_every[0]
    accepted: int = 0

    @property
    def iterations(self) -> int:
        return len(self.visited) // len(self.now)

    @property
    def end_to_end(self) -> Sample:
        """The visited points, chain by chain."""
        return self.visited[np.arange(len(self.visited)).reshape(-1, len(self.now)).T.ravel()]

    @property
    def trace(self) -> np.ndarray:
        """The visited points, shaped (chains, iterations, parameters)."""
        return self.visited.points.reshape(self.iterations, *self.now.points.shape).transpose(1, 0, 2)


class Proposing(Protocol):
    """The `log_ratio` of each of its independent draws is the importance weight."""

    @property
    def target(self) -> Target: ...

    def draw(self, size: int, streams: Streams) -> Sample: ...


def _slim(sample: Sample) -> Sample:
    return replace(sample, details={name: each for name, each in sample.details.items() if name == LATENT})


def burn_in(path: Proposing, count: int, planned: int, streams: Streams) -> Chains:
    """Start `count` chains at draws from the posterior, and see how often they need to walk."""
    draws = path.draw(max(TUNING.fewest_draws // 4, count), streams).reweighted(1)
    if not draws.effective_size:
        raise path.target.refusal(draws, streams)
    now = _slim(draws.resampled(streams.rng, count))
    ran, _ = extend(path, Chains(now, now[:0], planned), TUNING.burn_in, streams)
    poor = ran.accepted < TUNING.poor_acceptance * len(ran.visited)
    return Chains(ran.now, now[:0], planned, TUNING.walk_every[poor])


def extend(
    path: Proposing, chains: Chains, length: int, streams: Streams, local: Move = random_walk
) -> tuple[Chains, Sample]:
    """Run `length` more iterations. Also return the independent draws, with their importance weights."""
    count, walks = len(chains.now), (np.arange(1, length + 1) % chains.walk_every == 0) & isinstance(path, Annealing)
    draws = path.draw(int((~walks).sum()) * count, streams).reweighted(1)
    independent = _slim(draws)
    now, visited, accepted, used = chains.now[np.arange(count)], [chains.visited], chains.accepted, 0
    for walk, slack in zip(walks, streams.rng.standard_exponential((length, count)), strict=True):
        if walk:
            assert isinstance(path, Annealing) and path.proposal is not None
            points, log_odds = local(now.points, Guide(path.target, path.proposal, draws.points), streams.rng)
            needed = now.log_density() - log_odds - slack
            moves = (proposed := path.evaluate(points, 1.0, streams, needed)).log_density() > needed
        else:  # the acceptance ratio is that of the importance weights
            proposed, used = independent[used : used + count], used + count
            moves = proposed.log_ratio > now.log_ratio - slack
        now.overwrite(moves, proposed)
        visited.append(now[np.arange(count)])
        accepted += int(moves.sum())
    return replace(chains, now=now, visited=Sample.joined(visited), accepted=accepted), draws
