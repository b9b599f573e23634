"""SMC²: the sequential sampler of `sequence`, finished by the importance sampling of `evidence`."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import warn, whole_number
from smcpop.inference.diagnostics import warnings as doubts
from smcpop.inference.evidence import importance_sampling as evidence
from smcpop.inference.evidence.importance_sampling import Evidence, checked_target_se
from smcpop.inference.history import join_snapshots
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.results import Fit
from smcpop.inference.samplers.data_tempering import Sequence, add_row, from_prior
from smcpop.inference.target import Target
from smcpop.inference.tuning import Tuner, make_tuner
from smcpop.language.model import Model
from smcpop.likelihood.particle.bootstrap import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.weights import effective_size, normalised, pareto_k, resample

_DRAWS = 4000
_TOO_FEW = 100  # effective draws, below which the sequential particles describe the posterior better


@dataclass(frozen=True)
class Smc2State:
    stage: int
    sequence: Sequence
    evidence: Evidence | None = None


@dataclass(frozen=True)
class Smc2:
    """The sampler. PMMH and the ensemble sampler use a small one to find the posterior."""

    target: Target
    tuner: Tuner
    particles: int
    target_se: float
    seed: int

    @property
    def label(self) -> str:
        return self.target.problem.model.name

    def start(self) -> Smc2State:
        return Smc2State(1, from_prior(self.target, self.tuner, self.particles, Streams(self.seed)))

    def step(self, state: Smc2State) -> Smc2State:
        streams, sequence = Streams(self.seed, state.stage), state.sequence
        state = replace(state, stage=state.stage + 1)
        if sequence.rows < self.target.likelihood.rows:
            return replace(state, sequence=add_row(sequence, self.target, self.tuner, streams))
        if state.evidence is not None:
            return replace(state, evidence=evidence.step(state.evidence, self.target, self.target_se, streams))
        scores = sequence.cloud.scores[resample(sequence.log_weights, self.particles, streams.rng)]
        spent = replace(sequence, cloud=replace(sequence.cloud, states=np.empty((self.particles, 0))))
        begun = evidence.begin(self.target, self.tuner, sequence.setting, scores, streams)
        begun = evidence.widened(begun, self.target, sequence.log_evidence, streams)
        return Smc2State(state.stage, spent, evidence.strengthened(begun, self.target, self.tuner, scores, streams))

    def progress(self, state: Smc2State) -> tuple[float, str] | None:
        done, rows = state.sequence.rows, self.target.likelihood.rows
        if state.evidence is None:
            return 0.7 * done / rows, f"row {min(done + 1, rows)} of {rows}"
        if not evidence.wanted(state.evidence, self.target_se):
            return None
        se = state.evidence.estimate[1]
        return 0.7 + 0.3 * min((self.target_se / se) ** 2, 1) if se > 0 else 0.7, "evidence"

    def finish(self, state: Smc2State, method: str, options: dict[str, Any], scores: np.ndarray | None = None) -> Fit:
        """Return the fit. Its draws are the weighted ones, resampled, unless chains have supplied `scores`."""
        sequence, final, problem = state.sequence, state.evidence, self.target.problem
        assert final is not None and final.draws is not None
        streams = Streams(self.seed, state.stage)
        log_weights, rng = final.draws.log_weights, streams.rng
        size, shape = effective_size(log_weights), pareto_k(log_weights)
        if scores is None and size > _TOO_FEW:
            # In this order, systematic resampling gives the tails their exact share.
            order = evidence.remoteness(final.draws.scores, normalised(log_weights)).argsort()
            scores = final.draws.scores[order[rng.permutation(resample(log_weights[order], _DRAWS, rng))]]
        elif scores is None:
            scores = sequence.cloud.scores[rng.permutation(resample(sequence.log_weights, _DRAWS, rng))]
        draws = dict(zip(problem.names, self.target.values(scores).T, strict=True))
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
                "guided": final.setting.guided,
                "log_likelihood_variance": final.noise,
                "evidence_draws": len(final.draws),
                "pareto_k": shape,
                "sequential_log_evidence": sequence.log_evidence,
                "abandoned": int(final.draws.abandoned.sum()),
            },
            warnings=(
                *doubts.about_evidence(final, shape, self.target, self.target_se),
                *doubts.about_sequence(sequence, final, self.target),
                *doubts.about_blind_spots(final, self.target, scores, streams),
                *doubts.about_priors(problem.model, scores),
            ),
            _scores=scores,
        )


def make_smc2(likelihood: ParticleLikelihood, options: dict[str, Any], particles: Any, seed: int | None) -> Smc2:
    """Check the options that `smc2` and `pmmh` share."""
    target = Target(likelihood)
    tuner = make_tuner(target, options["state_particles"], options["max_state_particles"], options["guided"])
    particles = whole_number("particles", particles, low=50, high=1_000_000)
    if not target.dimension:  # with nothing to learn, the particles are mere replicates
        particles = min(particles, 100)
    return Smc2(target, tuner, particles, checked_target_se(options["target_se"]), checked_seed(seed))


def smc2(
    model: Model,
    data: Any,
    *,
    particles: int = 1000,
    state_particles: int | None = None,
    max_state_particles: int = 4096,
    guided: bool | None = None,
    target_se: float = 0.02,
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
        A `Model`, and a `TimeSeries` or DataFrame.
    particles
        The number of parameter particles. More are safer where the posterior has several modes.
    state_particles, max_state_particles
        The particles in each filter. By default as many as are needed, up to the limit.
    guided
        Whether to use the guided filter of a jump model. By default a pilot run decides.
    target_se
        The standard error of the log evidence to aim for. Halving it makes the last step four times as long, and
        the posterior's summaries twice as precise.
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
        "guided": guided,
        "target_se": target_se,
    }
    sampler = make_smc2(ParticleLikelihood(bind(model, data), threads, executor), options, particles, seed)
    fit = sampler.finish(as_monitor(progress).drive(sampler), "smc2", options)
    warn(fit.warnings)
    return fit
