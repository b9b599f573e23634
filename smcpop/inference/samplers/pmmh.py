"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

Warm-up is a small SMC² run and the pilots of the evidence step. They give the starting points, the filter and a
mixture that fits the posterior, and all three are then frozen. The chains alternate random-walk steps with
independent draws from the mixture. Those draws do not depend on the chains, so their filters run in large batches,
and they serve as the evidence step's draws too.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.engine.streams import Streams
from smcpop.errors import warn, whole_number
from smcpop.inference.diagnostics.convergence import length_needed, with_convergence
from smcpop.inference.evidence import importance_sampling as evidence
from smcpop.inference.evidence.importance_sampling import EvidenceState, WeightedDraws
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.panel.chains import PANEL_WARM_UP_PARTICLES, PanelPmmh
from smcpop.inference.panel.sampler import ForSeries, make_sampler, target_se_for
from smcpop.inference.proposals.moves import usual_step
from smcpop.inference.results import Fit
from smcpop.inference.samplers.smc2 import Smc2, Smc2State, make_smc2
from smcpop.inference.transforms import log_prior, values_at
from smcpop.language.model import Model
from smcpop.likelihood.choice import chosen_filter, likelihood_for
from smcpop.likelihood.problem import bind
from smcpop.likelihood.tuning import HOPELESS_VARIANCE

WARM_UP_PARTICLES = 400  # enough to find the posterior, which the chains then describe
_TARGET_SE = ForSeries(0.03)
_BURN_IN = 100  # iterations; the chains start from posterior draws
_BLOCK = 250  # iterations between checkpoints
_FIRST_LOOK = 750  # iterations, before which four chains cannot be worth enough draws
_WALK_EVERY = 8  # iterations; a walk's filters cannot run in large batches
_WALK_OFTEN = 2  # the same, where the mixture fits badly
_POOR_ACCEPTANCE = 0.15  # below this rate it does


@dataclass(frozen=True)
class Chains:
    """Each chain's point and its filter's log-likelihood, and all points since burn-in."""

    normal_scores: np.ndarray
    log_likelihood: np.ndarray
    trace: np.ndarray
    planned: int
    walk_every: int = _WALK_EVERY
    accepted: int = 0


@dataclass(frozen=True)
class PmmhState:
    inner: Smc2State
    chains: Chains | None = None


@dataclass(frozen=True)
class Pmmh:
    """The sampler. Without `iterations`, it runs until the chains have converged."""

    smc2: Smc2
    chains: int
    iterations: int | None

    @property
    def label(self) -> str:
        return self.smc2.label

    def start(self) -> PmmhState:
        return PmmhState(self.smc2.start())

    def step(self, state: PmmhState) -> PmmhState:
        inner, chains, tuned = state.inner, state.chains, state.inner.evidence
        if tuned is None or tuned.pilots_left or (chains is not None and chains.trace.shape[1] >= chains.planned):
            inner = self.smc2.step(inner)
            return PmmhState(inner, chains if inner.evidence else None)  # which a change of filter makes void
        streams = Streams(self.smc2.seed, inner.stage)
        if chains is None:
            return PmmhState(replace(inner, stage=inner.stage + 1), self._burn_in(inner, tuned, streams))
        chains, draws, nan = self._extend(chains, tuned, min(_BLOCK, chains.planned - chains.trace.shape[1]), streams)
        if chains.trace.shape[1] == chains.planned and self.iterations is None and tuned.variance <= HOPELESS_VARIANCE:
            chains = replace(chains, planned=length_needed(chains.trace))
        return PmmhState(replace(inner, stage=inner.stage + 1, evidence=evidence.counted(tuned, draws, nan)), chains)

    def progress(self, state: PmmhState) -> tuple[float, str] | None:
        inner = self.smc2.progress(state.inner)
        if state.chains is None:
            return (inner[0] / 2, f"warm-up, {inner[1]}") if inner else (0.35, "warm-up")
        done, planned = state.chains.trace.shape[1], state.chains.planned
        return (0.35 + 0.35 * done / planned, f"iteration {done:,}") if done < planned else inner

    def _burn_in(self, inner: Smc2State, tuned: EvidenceState, streams: Streams) -> Chains:
        rng, likelihood = streams.rng, self.smc2.likelihood
        starts = rng.permutation(inner.sequence.normal_scores(self.chains, rng))
        found = likelihood.estimate(values_at(likelihood.problem.model, starts), streams.key(), tuned.setting)
        trace = np.empty((self.chains, 0, starts.shape[1]))
        fresh = Chains(starts, found.log_likelihoods, trace, self.iterations or _FIRST_LOOK)
        ran = self._extend(fresh, tuned, _BURN_IN, streams)[0]
        poor = ran.accepted < _POOR_ACCEPTANCE * _BURN_IN * self.chains
        return replace(ran, trace=fresh.trace, accepted=0, walk_every=_WALK_OFTEN if poor else _WALK_EVERY)

    def _extend(
        self, chains: Chains, tuned: EvidenceState, length: int, streams: Streams
    ) -> tuple[Chains, WeightedDraws, str]:
        likelihood, proposal, (count, dimension) = self.smc2.likelihood, tuned.proposal, chains.normal_scores.shape
        walks = np.arange(1, length + 1) % chains.walk_every == 0
        draws, nan = evidence.draw(tuned, likelihood, int((~walks).sum()) * count, streams)
        batches, gains = (slice(begin, begin + count) for begin in range(0, len(draws), count)), draws.log_weights
        now, log_likelihood = chains.normal_scores.copy(), chains.log_likelihood.copy()
        log_ratio = log_prior(now) - proposal.log_density(now)
        trace, accepted = np.empty((count, length, dimension)), chains.accepted
        for iteration, slack in enumerate(streams.rng.standard_exponential((length, count))):
            if walks[iteration]:
                proposed, odds = self.smc2.moves.near(proposal, now, usual_step(dimension), streams.rng)
                needed = log_likelihood + log_prior(now) - log_prior(proposed) - odds - slack
                values = values_at(likelihood.problem.model, proposed)
                found = likelihood.estimate(values, streams.key(), tuned.setting, needed=needed).log_likelihoods
                moves, log_proposal = found > needed, proposal.log_density(proposed)
            else:
                batch = next(batches)
                proposed, found = draws.normal_scores[batch], draws.log_likelihood[batch]
                moves, log_proposal = gains[batch] > log_likelihood + log_ratio - slack, draws.log_proposal[batch]
            now[moves], log_likelihood[moves] = proposed[moves], found[moves]
            log_ratio[moves] = (log_prior(proposed) - log_proposal)[moves]
            trace[:, iteration], accepted = now, accepted + int(moves.sum())
        trace = np.concatenate([chains.trace, trace], axis=1)
        return Chains(now, log_likelihood, trace, chains.planned, chains.walk_every, accepted), draws, nan

    def finish(self, state: PmmhState, options: dict[str, Any]) -> Fit:
        assert state.chains is not None
        trace = state.chains.trace
        size = trace.shape[0] * trace.shape[1]
        fit = self.smc2.finish(state.inner, "pmmh", options, trace.reshape(size, trace.shape[2]))
        return with_convergence(fit, trace, acceptance=state.chains.accepted / size)


def pmmh(
    model: Model,
    data: Any,
    *,
    chains: int = 4,
    iterations: int | None = None,
    state_particles: int | None = None,
    max_state_particles: int = 4096,
    filter: str = "auto",
    guided: bool | None = None,
    target_se: float = _TARGET_SE,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool | Monitor = True,
) -> Fit:
    """Fit a model by particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010).

    Warm-up finds the start, the proposal and the number of state particles, and then freezes them. The evidence
    comes from the same importance sampling step as in `smc2`.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries`, DataFrame or `Panel`.
    chains
        The number of chains, which run side by side.
    iterations
        The length of each chain after warm-up. By default they run until every parameter has an R-hat below 1.01
        and 1,000 effective draws, or for 10,000 iterations.
    state_particles, max_state_particles, filter, guided, target_se, seed, threads, executor, progress
        As in `smc2`, but `target_se` for one series is 0.03 by default.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.pmmh(model, smc.datasets.load("sim-b"), iterations=500, target_se=0.1, seed=1)
    >>> bool(fit.summary().loc["alpha", "r_hat"] < 1.05)
    True
    """
    options = {
        "chains": whole_number("chains", chains, high=1000),
        "iterations": None if iterations is None else whole_number("iterations", iterations, low=20, high=1_000_000),
        "state_particles": state_particles,
        "max_state_particles": max_state_particles,
        "filter": filter,
        "guided": guided,
        "target_se": target_se_for(data, target_se),
    }
    if isinstance(data, Panel):
        warm_up = make_sampler(model, data, options, PANEL_WARM_UP_PARTICLES, seed, threads, executor)
        of_panel = PanelPmmh(warm_up, int(chains), None if iterations is None else int(iterations))
        panel_fit = of_panel.finish(as_monitor(progress).drive(of_panel), options)
        warn(panel_fit.warnings)
        return panel_fit
    likelihood = likelihood_for(bind(model, data), chosen_filter(filter, guided), threads, executor)
    inner = make_smc2(likelihood, options, WARM_UP_PARTICLES, seed)
    sampler = Pmmh(inner, int(chains), None if iterations is None else int(iterations))
    fit = sampler.finish(as_monitor(progress).drive(sampler), options)
    warn(fit.warnings)
    return fit
