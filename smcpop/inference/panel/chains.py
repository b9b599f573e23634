"""PMMH on a panel. As for one series, warm-up finds the proposals, and then freezes them.

A chain's state is a draw of the shared parameters with its units' estimates and picks. The units' draws already hold
the variance of their product below 1, so each step renews them all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.diagnostics.convergence import length_needed, with_convergence
from smcpop.inference.panel.draws import PanelDraws, weighed
from smcpop.inference.panel.exploration import Explored
from smcpop.inference.panel.sampler import PanelSampler, PanelState, counted
from smcpop.inference.proposals.moves import random_walk, usual_step
from smcpop.inference.results import Fit
from smcpop.likelihood.weights import resample

PANEL_WARM_UP_PARTICLES = 1000  # as many as smc2 has, since the chains keep the proposals that warm-up gives
_STARTING_DRAWS = 200  # weighted ones, from which the chains' starts are resampled
_BURN_IN = 24  # iterations; the chains start from posterior draws
_BLOCK = 128  # iterations between checkpoints
_FIRST_LOOK = 750  # iterations, before which four chains cannot be worth enough draws
_WALK_EVERY = 8  # iterations; a walk's filters cannot run in large batches


@dataclass(frozen=True)
class PanelChains:
    """Each chain's present draw, and its shared and own scores since burn-in, shaped (chains, iterations, ...)."""

    now: PanelDraws
    trace: np.ndarray
    own: np.ndarray
    planned: int
    accepted: int = 0


@dataclass(frozen=True)
class PanelPmmhState:
    inner: PanelState
    chains: PanelChains | None = None


@dataclass(frozen=True)
class PanelPmmh:
    """Without `iterations`, it runs until the chains have converged. Where nothing is shared there are no chains."""

    sampler: PanelSampler
    chains: int
    iterations: int | None

    @property
    def label(self) -> str:
        return self.sampler.label

    def start(self) -> PanelPmmhState:
        return PanelPmmhState(self.sampler.start())

    def _running(self, state: PanelPmmhState) -> bool:
        begun = state.inner.explored.done and bool(self.sampler.likelihood.problem.names)
        return begun and (state.chains is None or state.chains.trace.shape[1] < state.chains.planned)

    def step(self, state: PanelPmmhState) -> PanelPmmhState:
        if not self._running(state):
            return replace(state, inner=self.sampler.step(state.inner))
        explored, chains, streams = state.inner.explored, state.chains, Streams(self.sampler.seed, state.inner.stage)
        if chains is None:
            draws = self.sampler.draw(explored, _STARTING_DRAWS, streams)
            now = draws[resample(draws.log_weights, self.chains, streams.rng)]
            trace, own = (each[:, np.newaxis][:, :0] for each in (now.normal_scores, now.own))
            chains = PanelChains(now, trace, own, self.iterations or _FIRST_LOOK)
            chains = replace(chains, now=self._extend(chains, explored, _BURN_IN, streams)[0].now)
        else:
            chains, draws = self._extend(chains, explored, min(_BLOCK, chains.planned - chains.trace.shape[1]), streams)
            if chains.trace.shape[1] == chains.planned and self.iterations is None and not explored.lost:
                chains = replace(chains, planned=length_needed(chains.trace))
        return PanelPmmhState(counted(state.inner, draws), chains)

    def _extend(
        self, chains: PanelChains, explored: Explored, length: int, streams: Streams
    ) -> tuple[PanelChains, PanelDraws]:
        """Alternate random-walk steps with independent draws, which are returned too, for the evidence."""
        now, proposal, walks = chains.now, explored.proposal, np.arange(1, length + 1) % _WALK_EVERY == 0
        assert proposal is not None
        draws, count = self.sampler.draw(explored, int((~walks).sum()) * len(now), streams), len(now)
        batches, visited, accepted = iter(np.arange(len(draws)).reshape(-1, count)), [], chains.accepted
        for walk, slack in zip(walks, streams.rng.standard_exponential((length, count)), strict=True):
            if walk:
                points, _ = random_walk(proposal, now.normal_scores, usual_step(chains.trace.shape[2]), streams.rng)
                (new,) = weighed(
                    self.sampler.likelihood, explored.by_place, points, proposal.log_density(points), streams
                )
                moves = new.log_posterior > now.log_posterior - slack
            else:
                moves = (new := draws[next(batches)]).log_weights > now.log_weights - slack
            now, accepted = now.followed_by(new)[np.arange(count) + count * moves], accepted + int(moves.sum())
            visited.append((now.normal_scores, now.own))
        trace, own = (np.stack(each, axis=1) for each in zip(*visited, strict=True))
        trace, own = np.concatenate([chains.trace, trace], axis=1), np.concatenate([chains.own, own], axis=1)
        return PanelChains(now, trace, own, chains.planned, accepted), draws

    def progress(self, state: PanelPmmhState) -> tuple[float, str] | None:
        if not self._running(state):
            return self.sampler.progress(state.inner)
        done, planned = (0, 1) if state.chains is None else (state.chains.trace.shape[1], state.chains.planned)
        return 0.55 + 0.4 * done / planned, f"iteration {done:,}"

    def finish(self, state: PanelPmmhState, options: dict[str, Any]) -> Fit:
        if (chains := state.chains) is None:
            return self.sampler.finish(state.inner, "pmmh", options)
        drawn = np.concatenate(chains.trace), np.concatenate(chains.own)
        fit = self.sampler.finish(state.inner, "pmmh", options, drawn)
        return with_convergence(fit, chains.trace, acceptance=chains.accepted / len(drawn[0]))
