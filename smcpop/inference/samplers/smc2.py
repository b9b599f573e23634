"""The default fit, for a series or a panel: search for the posterior, weigh it, and check the result.

`montecarlo.search` has the first step, `montecarlo.importance` the second, and `diagnostics.checks` the third.
With many parameters, the first two are in `montecarlo.hamiltonian`.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import warn
from smcpop.inference.diagnostics.checks import CHECKS, Check, Finished, doubts
from smcpop.inference.history import History
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.progress import Progress
from smcpop.inference.results import Fit
from smcpop.inference.samplers.fits import fit_of, posterior_of
from smcpop.inference.samplers.options import ForSeries, checked_particles, most_tempered, target_for, target_se_for
from smcpop.inference.samplers.replay import Replay
from smcpop.language.model import Model
from smcpop.likelihood.model_target import ModelTarget
from smcpop.montecarlo.hamiltonian.evidence import AnnealedSampling, AnnealedState
from smcpop.montecarlo.hamiltonian.search import explore
from smcpop.montecarlo.importance import ImportanceSampling
from smcpop.montecarlo.journal import Event, Journal, journal, opened, record
from smcpop.montecarlo.moves import MOVES, Moves
from smcpop.montecarlo.sample import Sample
from smcpop.montecarlo.search import CLIMBING, GRADIENTS, REGRESSION, ROUTES, Finding, Search, SearchState
from smcpop.montecarlo.sequential import RowsState
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.target import Misled, Superseded
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weighing import Weighed, Weighing

_TARGET_SE = ForSeries(0.02)


@dataclass(frozen=True)
class Smc2State:
    """`evidence` is None during the search. `events` are the fallbacks so far."""

    stage: int
    search: SearchState
    evidence: Weighed | None = None
    events: tuple[str, ...] = ()
    finished: bool = False


@dataclass(frozen=True)
class Smc2:
    """The sampler. PMMH and the ensemble sampler add their chains to it. An update has an `earlier` posterior.

    With more parameters than `most_tempered`, it follows the gradient of a surrogate, if the target has one.
    """

    target: ModelTarget
    particles: int
    target_se: float
    seed: int
    moves: Moves = MOVES
    earlier: RowsState | None = None
    most_tempered: int = TUNING.rows_dimension

    @property
    def label(self) -> str:
        return self.target.problem.model.name

    @property
    def search(self) -> Search:
        return Search(self.target, self.particles, self.moves, self.earlier)

    @functools.cached_property
    def surrogate(self) -> Surrogate | str:
        """Or the reason why there is none. With few parameters, the other routes are safer and as quick."""
        return self.target.surrogate() if self.target.dimension > self.most_tempered else ""

    def weighing(self, evidence: Weighed | None) -> Weighing[Any]:
        if isinstance(evidence, AnnealedState):
            return self._annealing
        return ImportanceSampling(self.target, self.target_se, self.target.usual_se, self.moves)

    @property
    def _annealing(self) -> AnnealedSampling:
        assert isinstance(self.surrogate, Surrogate)
        return AnnealedSampling(self.target, self.target_se, self.target.usual_se, self.surrogate)

    def start(self) -> Smc2State:
        search = self.search.start()
        return Smc2State(1, search if isinstance(self.surrogate, str) else replace(search, routes=(GRADIENTS,)))

    def step(self, state: Smc2State) -> Smc2State:
        with opened(replace(journal(), events=list(state.events))) as written:
            try:
                after = self._next(state, Streams(self.seed, state.stage))
            except Superseded as change:  # what the search has found stays, since it may be part of the truth
                annealed = GRADIENTS in state.search.routes or isinstance(state.evidence, AnnealedState)
                routes = (GRADIENTS,) if annealed else ROUTES
                after = Smc2State(state.stage, SearchState(change.effort, routes, state.search.found))
            except Misled:
                record(Event.SURROGATE_DROPPED)
                after = Smc2State(state.stage, self.search.start())
        return replace(after, stage=state.stage + 1, events=tuple(written.events))

    def _next(self, state: Smc2State, streams: Streams) -> Smc2State:
        search, evidence, weighing = state.search, state.evidence, self.weighing(state.evidence)
        if GRADIENTS in search.routes:
            return self._by_gradients(state, streams)
        if search.routes and not search.found and (rough := self._cheaper(state)):
            record(Event.MOMENTS_CHOSEN)
            return replace(state, search=SearchState(rough.effort, (*ROUTES, REGRESSION)))
        if search.routes:
            return replace(state, search=self.search.step(search, streams))
        if evidence is None:
            assert isinstance(weighing, ImportanceSampling)
            return replace(state, evidence=weighing.start(search.effort, search.found, streams))
        if isinstance(evidence, AnnealedState) and self._would_rather_temper(evidence):
            return self._without_bridges(state, evidence, streams)
        if evidence.pilots is not None or weighing.next_batch(evidence):
            return replace(state, evidence=weighing.step(evidence, streams))
        if weighing.needs_mending(evidence):
            return replace(state, evidence=weighing.mend(evidence, streams))
        return replace(state, finished=True)

    def _cheaper(self, state: Smc2State) -> ModelTarget | None:
        """A rough approximation gets one try, and none where the surrogate has had its own."""
        tried = Event.MOMENTS_CHOSEN.value in state.events or self.target.dimension > self.most_tempered
        return None if tried else self.target.at(state.search.effort).cheaper()

    def _without_bridges(self, state: Smc2State, evidence: AnnealedState, streams: Streams) -> Smc2State:
        """A surrogate with one plain mode may only be off. A search from the prior is safer, and kept if it is cheap.

        The correction needs a likelihood that can be climbed, to look for modes that the surrogate lacks.
        """
        target, draws = self.target.at(evidence.effort), state.search.found[0].particles
        plain = len(evidence.bridges.modes) == 1 and not evidence.is_rugged
        if not plain or target.cost < TUNING.costly_search or target.without_noise() is None:
            raise Misled
        search = SearchState(target.effort, (REGRESSION, CLIMBING), (Finding.of(GRADIENTS, target, draws, streams),))
        search = self.search.step(search, streams)
        record(Event.SURROGATE_CORRECTED)
        return replace(state, search=search, evidence=None)

    def _would_rather_temper(self, evidence: AnnealedState) -> bool:
        """An effect counts twice towards the limit, since without centring it makes a funnel."""
        dimension, annealing = self.target.dimension, self._annealing
        small = dimension + (annealing.surrogate.effects < dimension).sum() <= TUNING.most_tempered
        return small and (evidence.is_rugged or annealing.is_misled(evidence))

    def _by_gradients(self, state: Smc2State, streams: Streams) -> Smc2State:
        judge, annealing = self.target.at(state.search.effort).as_judge(), self._annealing
        if not (found := explore(judge, annealing.surrogate, self.particles, streams)):
            raise Misled
        posterior = annealing.posterior(found, streams)
        evidence = annealing.start(state.search.effort, found, posterior, streams)
        finding = Finding.of_draws(GRADIENTS, posterior)
        return replace(state, search=SearchState(state.search.effort, (), (finding,)), evidence=evidence)

    def progress(self, state: Smc2State) -> Progress | None:
        """Only the draws that count can be foreseen, so only they give a time left."""
        search, evidence = state.search, state.evidence
        if state.finished:
            return None
        if search.routes:
            share = 0.4 * max(1 - len(search.routes) / len(ROUTES), 0)
            row = f", row {search.sequence.rows:,}" if search.sequence else ""
            return Progress(share, f"searching by {search.routes[0]}{row}")
        if evidence is None or evidence.draws is None:
            return Progress(0.45, "preparing the evidence step")
        done, planned = len(evidence.draws), self.weighing(evidence).planned(evidence)
        steady = evidence.draws.pareto_k < TUNING.steady_tail
        return Progress(0.5 + 0.5 * done / planned, f"evidence, {done:,} draws", done, planned, steady)

    def finish(
        self,
        state: Smc2State,
        method: str,
        options: dict[str, Any],
        posterior: Sample | None = None,
        checks: Sequence[Check] = CHECKS,
    ) -> Fit:
        """Return the fit. Its draws are the weighted ones, resampled, unless chains have supplied the `posterior`."""
        assert state.evidence is not None and state.evidence.draws is not None
        target, draws, found = self.target.at(state.evidence.effort), state.evidence.draws, state.search.found
        streams = Streams(self.seed, state.stage)
        if not draws.effective_size:
            raise target.refusal(draws, streams)
        posterior = posterior or posterior_of(target, draws, streams.rng)
        rugged = isinstance(state.evidence, AnnealedState) and state.evidence.is_rugged
        rugged |= {Event.MODES_FOUND.value, Event.SURROGATE_DROPPED.value} <= set(state.events)  # tempering loses modes
        with opened(Journal()):
            obstacle = self.surrogate if isinstance(self.surrogate, str) else "its smooth approximation was no guide"
            finished = Finished(target, draws, posterior, found, self.target_se, streams, obstacle, rugged)
            warnings = doubts(finished, checks)
        common = {"method": method, "options": options, "seed": self.seed, "warnings": warnings}
        fit = fit_of(target, draws, posterior, found, streams.rng, common)
        bridges = {"bridges": len(state.evidence.bridges.powers)} if isinstance(state.evidence, AnnealedState) else {}
        return replace(fit, diagnostics={**fit.diagnostics, **bridges, "events": list(state.events)})


def fit_by_smc2(
    model: Model,
    data: Any,
    options: dict[str, Any],
    seed: int,
    threads: int | None,
    executor: Any,
    monitor: Monitor,
    earlier: Fit | None = None,
) -> Fit:
    """Fit afresh, or go on from an `earlier` fit to the first rows."""
    target = target_for(model, data, options, threads, executor)
    particles, before = checked_particles(target, options["particles"]), Replay.before(earlier)
    sampler = Smc2(
        target,
        particles,
        options["target_se"],
        seed,
        MOVES,
        before.sequence if before else None,
        most_tempered(options),
    )
    fit = monitor.drive(sampler, lambda state: sampler.finish(state, "smc2", options))
    replay = Replay.of(fit, before, threads, monitor.visible)
    return replace(fit, history=History._deferred(replay)) if replay else fit


def smc2(
    model: Model,
    data: Any,
    *,
    particles: int = 1000,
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
    """Fit a model by SMC² (Chopin, Jacob and Papaspiliopoulos 2013), and estimate its evidence.

    The sampler tunes itself. Besides taking the data row by row, it tempers them all at once and climbs to the
    posterior's peaks, so that no mode depends on one route. It ends with importance sampling (Tran et al. 2013), which
    gives the draws, the log evidence and its standard error. With more than 12 free parameters, up to a limit of 1,000,
    it follows gradients instead, and its importance draws are annealed by Hamiltonian moves (Neal 2001).

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries`, DataFrame or `Panel`. For a panel the result is a `PanelFit`.
    particles
        The number of parameter particles, of which the search takes down to a quarter where filters are costly.
        More are safer where the posterior has narrow modes.
    state_particles, max_state_particles
        The particles in each filter. By default as many as are needed, up to the limit.
    filter
        "kalman", "grid", "lookahead" or "bootstrap". By default the declaration and pilot runs decide, and
        `diagnostics["filter"]` of the result says which was used. With "bootstrap", nothing is twisted, and up to 50
        parameters nothing is approximated.
    guided
        True is `filter="lookahead"`, and False is `filter="bootstrap"`.
    target_se
        The standard error of the log evidence to aim for: by default 0.02, or 0.05 for a panel. Halving it makes
        the last step four times as long, and the posterior's summaries twice as precise.
    seed, threads, executor
        One seed gives one result, on any number of threads or on a `dask.distributed.Client`.
    progress
        Whether to show the progress, on a terminal or in a notebook.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.smc2(model, smc.datasets.load("sim-b"), particles=200, target_se=0.1, seed=1)
    >>> list(fit.summary().index), fit.log_evidence_se < 0.1
    (['alpha'], True)
    """
    options = {
        "particles": particles,
        "state_particles": state_particles,
        "max_state_particles": max_state_particles,
        "filter": filter,
        "guided": guided,
        "target_se": target_se_for(data, target_se),
    }
    fit = fit_by_smc2(model, data, options, checked_seed(seed), threads, executor, as_monitor(progress))
    warn(fit.warnings)
    return fit
