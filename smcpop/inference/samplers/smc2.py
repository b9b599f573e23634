"""SMC²: the sequential sampler of `data_tempering`, finished by the importance sampling of `evidence`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import warn, whole_number
from smcpop.inference.diagnostics import warnings as checks
from smcpop.inference.diagnostics.discretisation import about_steps
from smcpop.inference.evidence import importance_sampling as evidence
from smcpop.inference.evidence.importance_sampling import EvidenceState, checked_target_se
from smcpop.inference.evidence.missed_mass import unsteered_mass
from smcpop.inference.history import join_snapshots
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.panel.sampler import ForSeries, make_sampler, target_se_for
from smcpop.inference.proposals.moves import Moves
from smcpop.inference.results import Fit
from smcpop.inference.samplers.data_tempering import DataTempering, SequentialState
from smcpop.inference.samplers.exploration import Exploration
from smcpop.inference.transforms import values_at
from smcpop.inference.weighted import WeightedSample
from smcpop.language.model import Model
from smcpop.likelihood.choice import chosen_filter, likelihood_for
from smcpop.likelihood.particle.missed_paths import about_steering
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import ParticleTuner, TemperedLikelihood, make_tuner, pilot, starved_row
from smcpop.likelihood.weights import effective_size, normalised, pareto_k, resample

_TARGET_SE = ForSeries(0.02)
_DRAWS = 4000  # that a fit holds, or twice as many where the evidence step's are worth far more
_PRECISE_ENOUGH = 1.5  # the variance of a blind filter's log-likelihood, with as many particles as it may have
_TOO_FEW = 100  # effective draws, below which the sequential particles describe the posterior better


@dataclass(frozen=True)
class Smc2State:
    """A `blind` sequential part has given up exploring, and after `steering_failed` the evidence step is blind too.

    `missed` is how far steering fell short, where there is no other filter to turn to.
    """

    stage: int
    sequence: SequentialState
    evidence: EvidenceState | None = None
    blind: bool = False
    steering_failed: bool = False
    missed: float = 0.0


@dataclass(frozen=True)
class Smc2:
    """The sampler. PMMH and the ensemble sampler use a small one to find the posterior."""

    likelihood: Likelihood
    tuner: ParticleTuner
    particles: int
    target_se: float
    seed: int
    moves: Moves = Moves()
    keeps_history: bool = False

    @property
    def tempering(self) -> DataTempering:
        return DataTempering(self.likelihood, self.tuner, self.moves)

    @property
    def label(self) -> str:
        return self.likelihood.problem.model.name

    def start(self) -> Smc2State:
        shape = self.particles, len(self.likelihood.problem.names)
        return Smc2State(1, self.tempering.at(Streams(self.seed).rng.standard_normal(shape)))

    def step(self, state: Smc2State) -> Smc2State:
        streams, sequence = Streams(self.seed, state.stage), state.sequence
        state = replace(state, stage=state.stage + 1)
        if state.evidence is not None:
            state = replace(state, evidence=evidence.step(state.evidence, self.likelihood, self.target_se, streams))
            return self._without_steering(state) if self._steered_badly(state, streams) else state
        if sequence.rows == self.likelihood.stops[-1]:
            return self._begin_evidence(state, streams)
        if sequence.setting.filter != "lookahead":
            return replace(state, sequence=(self._blind if state.blind else self).tempering.step(sequence, streams))
        explored = Exploration(self.tempering, self.keeps_history).step(sequence, streams)
        return self._restarted(state) if explored is None else replace(state, sequence=explored)

    @property
    def _blind(self) -> Smc2:
        return replace(self, tuner=replace(self.tuner, filters=("bootstrap",)))

    def _restarted(self, state: Smc2State) -> Smc2State:
        return replace(state, sequence=self._blind.start().sequence, blind=True)

    def _without_steering(self, state: Smc2State) -> Smc2State:
        state = replace(state, evidence=None, steering_failed=True)
        return self._restarted(state) if state.sequence.explored else state

    def _steered_badly(self, state: Smc2State, streams: Streams) -> bool:
        """Whether a few steered filters rule the finished evidence step, where blind ones would be precise enough."""
        final = state.evidence
        assert final is not None
        if final.draws is None or final.setting.filter != "lookahead" or "bootstrap" not in self.tuner.filters:
            return False
        if evidence.wanted(final, self.target_se) or not pareto_k(final.draws.log_weights) > checks.HEAVY_TAIL:
            return False
        points = final.draws.normal_scores[resample(final.draws.log_weights, self.particles, streams.rng)]
        blind, values = FilterSetting(self.tuner.most), values_at(self.likelihood.problem.model, points)
        if starved_row(self.likelihood, blind, values, streams) is not None:
            return False
        return pilot(TemperedLikelihood(self.likelihood, blind), values, streams).variance < _PRECISE_ENOUGH

    def _begin_evidence(self, state: Smc2State, streams: Streams) -> Smc2State:
        likelihood, sequence = self.likelihood, state.sequence
        tuner = self._blind.tuner if state.steering_failed else self.tuner
        points = sequence.normal_scores(self.particles, streams.rng)
        setting = sequence.setting if sequence.setting.filter in tuner.filters else tuner.smallest()
        begun = evidence.begin(likelihood, tuner, setting, points, streams)
        begun = evidence.widened(begun, likelihood, sequence.log_evidence, streams)
        begun = evidence.strengthened(begun, likelihood, tuner, points, streams)
        if begun.setting.filter == "lookahead":
            missed = unsteered_mass(
                likelihood, begun.setting, begun.proposal, sequence.log_evidence, begun.worth > 0, streams
            )
            if missed and "bootstrap" in tuner.filters:
                return self._without_steering(state)
            state = replace(state, missed=missed)
        spent = replace(sequence, particles=replace(sequence.particles, states=np.empty((self.particles, 0))))
        return replace(state, sequence=spent, evidence=begun)

    def progress(self, state: Smc2State) -> tuple[float, str] | None:
        done, rows = state.sequence.rows, self.likelihood.stops[-1]
        if state.evidence is None:
            return 0.7 * done / rows, f"row {min(done + 1, rows)} of {rows}"
        if not evidence.wanted(state.evidence, self.target_se):
            return None
        se = state.evidence.estimate[1]
        return 0.7 + 0.3 * min((self.target_se / se) ** 2, 1) if se > 0 else 0.7, "evidence"

    def finish(
        self, state: Smc2State, method: str, options: dict[str, Any], normal_scores: np.ndarray | None = None
    ) -> Fit:
        """Return the fit. Its draws are the weighted ones, resampled, unless chains have supplied `normal_scores`."""
        sequence, final, problem = state.sequence, state.evidence, self.likelihood.problem
        assert final is not None and final.draws is not None
        streams = Streams(self.seed, state.stage)
        log_weights, rng = final.draws.log_weights, streams.rng
        size, shape = effective_size(log_weights), pareto_k(log_weights)
        if normal_scores is None and size > _TOO_FEW:
            # In this order, systematic resampling gives the tails their exact share.
            order = evidence.distances_in_sds(final.draws.normal_scores, normalised(log_weights)).argsort()
            chosen = resample(log_weights[order], 2 * _DRAWS if size > 1.5 * _DRAWS else _DRAWS, rng)
            normal_scores = final.draws.normal_scores[order[rng.permutation(chosen)]]
        elif normal_scores is None:
            normal_scores = rng.permutation(sequence.normal_scores(_DRAWS, rng))
        draws = dict(zip(problem.names, values_at(problem.model, normal_scores).T, strict=True))
        log_evidence, se = final.estimate
        return Fit(
            model=problem.model,
            data=problem.data,
            method=method,
            options=options,
            seed=self.seed,
            draws=draws,
            log_evidence=sequence.log_evidence if math.isnan(se) else log_evidence,
            log_evidence_se=se,
            effective_sample_size=size,
            history=join_snapshots(sequence.history, problem.data.times, problem.names) if method == "smc2" else None,
            diagnostics={
                "state_particles": final.setting.particles,
                "filter": final.setting.filter,
                "guided": final.setting.filter == "lookahead",
                "explored_by_approximation": sequence.explored,
                "log_likelihood_variance": final.variance,
                "evidence_draws": len(final.draws),
                "pareto_k": shape,
                "sequential_log_evidence": sequence.log_evidence,
                "abandoned": int(final.draws.abandoned.sum()),
            },
            warnings=(
                *problem.warnings,
                *checks.about_evidence(final, shape, self.likelihood, self.target_se),
                *about_steering(state.missed),
                *self.tempering.warnings(sequence, log_evidence, se, method == "smc2"),
                *checks.about_missed_mass(final, self.likelihood, normal_scores, streams),
                *checks.about_priors(problem.model, normal_scores),
                *about_steps(self.likelihood, final.setting, values_at(problem.model, normal_scores), streams),
            ),
            _scores=normal_scores,
            _weighted=WeightedSample(final.draws.normal_scores, log_weights),
        )


def make_smc2(likelihood: Likelihood, options: dict[str, Any], particles: Any, seed: int | None) -> Smc2:
    """Check the options that the samplers share."""
    tuner = make_tuner(likelihood, options.get("state_particles"), options.get("max_state_particles", 1))
    particles = whole_number("particles", particles, low=50, high=1_000_000)
    if not likelihood.problem.names:  # with nothing to learn, the particles are mere replicates
        particles = min(particles, 100)
    return Smc2(likelihood, tuner, particles, checked_target_se(options["target_se"]), checked_seed(seed))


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

    The sampler tunes itself. It ends with importance sampling (Tran et al. 2013), which gives the draws, the log
    evidence and its standard error.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries`, DataFrame or `Panel`. For a panel the result is a `PanelFit`.
    particles
        The number of parameter particles. More are safer where the posterior has several modes.
    state_particles, max_state_particles
        The particles in each filter. By default as many as are needed, up to the limit.
    filter
        "kalman", "lookahead" or "bootstrap". By default the declaration and pilot runs decide, and
        `diagnostics["filter"]` of the result says which was used. With "bootstrap" this is the textbook sampler.
    guided
        True is `filter="lookahead"`, and False is `filter="bootstrap"`.
    target_se
        The standard error of the log evidence to aim for: by default 0.02, or 0.05 for a panel. Halving it makes
        the last step four times as long, and the posterior's summaries twice as precise.
    seed, threads, executor
        One seed gives one result, on any number of threads or on a `dask.distributed.Client`.
    progress
        Whether to show a progress bar on a terminal.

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
    if isinstance(data, Panel):
        of_panel = make_sampler(model, data, options, particles, seed, threads, executor)
        panel_fit = of_panel.finish(as_monitor(progress).drive(of_panel), "smc2", options)
        warn(panel_fit.warnings)
        return panel_fit
    likelihood = likelihood_for(bind(model, data), chosen_filter(filter, guided), threads, executor)
    sampler = replace(make_smc2(likelihood, options, particles, seed), keeps_history=True)
    fit = sampler.finish(as_monitor(progress).drive(sampler), "smc2", options)
    warn(fit.warnings)
    return fit
