"""PMMH, for a series or a panel. `montecarlo.chains` has the chains themselves.

Warm-up is the search and the pilots of a default fit. They give the filter and a mixture that fits the posterior, which
are then frozen. The chains' independent proposals count towards the evidence, which the default fit then completes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import warn, whole_number
from smcpop.inference.diagnostics.convergence import length_needed, with_convergence
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.progress import Progress
from smcpop.inference.results import Fit
from smcpop.inference.samplers.options import ForSeries, most_tempered, target_for, target_se_for
from smcpop.inference.samplers.smc2 import Smc2, Smc2State
from smcpop.language.model import Model
from smcpop.montecarlo.chains import Chains, burn_in, extend
from smcpop.montecarlo.tuning import TUNING

_TARGET_SE = ForSeries(0.03)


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

    def _running(self, state: PmmhState) -> bool:
        """Independent factors, each with a posterior of its own, have no chains."""
        evidence, chains = state.inner.evidence, state.chains
        warm = evidence is not None and evidence.pilots is None and not self.smc2.target.is_factorised
        return warm and (chains is None or chains.iterations < chains.planned)

    def step(self, state: PmmhState) -> PmmhState:
        inner, chains = state.inner, state.chains
        if not self._running(state):
            inner = self.smc2.step(inner)
            kept = inner.evidence is not None and inner.evidence.pilots is None
            return PmmhState(inner, chains if kept else None)  # a new proposal or filter needs new chains
        assert (evidence := inner.evidence) is not None
        weighing = self.smc2.weighing(evidence)
        path, streams = weighing.path(evidence), Streams(self.smc2.seed, inner.stage)
        inner = replace(inner, stage=inner.stage + 1)
        if chains is None:
            return PmmhState(inner, burn_in(path, self.chains, self.iterations or TUNING.first_look, streams))
        affordable = max(int(TUNING.batch_work / weighing.cost(evidence) / self.chains), TUNING.walk_every[0])
        chains, draws = extend(
            path, chains, min(TUNING.chain_block, affordable, chains.planned - chains.iterations), streams
        )
        hopeless = path.target.variance > TUNING.hopeless_variance
        if chains.iterations == chains.planned and self.iterations is None and not hopeless:
            chains = replace(chains, planned=length_needed(chains.trace))
        return PmmhState(replace(inner, evidence=evidence.with_draws(draws)), chains)

    def progress(self, state: PmmhState) -> Progress | None:
        """Chains that run until they have converged have no time left to show."""
        if not self._running(state):
            return self.smc2.progress(state.inner)
        done, planned = (0, 1) if state.chains is None else (state.chains.iterations, state.chains.planned)
        progress = Progress(0.45 + 0.5 * done / planned, f"iteration {done:,}")
        if self.iterations is None or state.inner.evidence is None or state.inner.evidence.draws is None:
            return progress
        weighing = self.smc2.progress(state.inner) or progress
        total = max(weighing.done * planned // done, weighing.total)
        return weighing._replace(share=progress.share, doing=progress.doing, total=total)

    def finish(self, state: PmmhState, options: dict[str, Any]) -> Fit:
        if (chains := state.chains) is None:
            return self.smc2.finish(state.inner, "pmmh", options)
        fit = self.smc2.finish(state.inner, "pmmh", options, chains.end_to_end)
        return with_convergence(fit, chains.trace, acceptance=chains.accepted / len(chains.visited))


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
    target = target_for(model, data, options, threads, executor)
    warm_up = Smc2(
        target,
        TUNING.warm_up_particles,
        target_se_for(data, target_se),
        checked_seed(seed),
        most_tempered=most_tempered(options),
    )
    sampler = Pmmh(warm_up, int(chains), None if iterations is None else int(iterations))
    fit = as_monitor(progress).drive(sampler, lambda state: sampler.finish(state, options))
    warn(fit.warnings)
    return fit
