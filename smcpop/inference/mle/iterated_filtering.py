"""Batches of iterated-filtering climbs: what IF2 sees of a model."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from smcpop.engine.program import Program
from smcpop.engine.searching import SearchJob, run_searches
from smcpop.errors import SmcpopError
from smcpop.inference.mle.transform import Scale
from smcpop.language.expression import symbols
from smcpop.likelihood.particle.likelihood import ParticleLikelihood

_EDGE = 1e-6  # a start on a prior's bound moves this far in, since no random walk comes back from infinity


def climb(
    likelihood: ParticleLikelihood,
    starts: np.ndarray,
    walks: Mapping[str, float],
    coolings: np.ndarray,
    particles: int,
    key: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return, for each row of `starts`: the values and the perturbed log-likelihood by iteration, and two estimates.

    The swarm drifts by chance, so the estimates are its mean over the last half and the last tenth of the iterations.

    Only the parameters in `walks` move. Its entries are the standard deviations over one whole pass through the
    data, on the log or logit scale that a prior's bounds imply, or else in units of the prior's spread.
    """
    problem, model = likelihood.problem, likelihood.problem.model
    priors, columns = [model.priors[name] for name in walks], [problem.names.index(name) for name in walks]
    scale, equations = Scale(priors), model._equations
    later = {each.name for each in symbols([*equations.dynamics.terms, *equations.observation_arguments], "parameter")}
    sds = np.empty((len(priors), 2))
    for index, (name, prior) in enumerate(zip(walks, priors, strict=True)):
        if prior.discrete:
            raise SmcpopError(f'IF2 cannot move the whole-number parameter "{name}". Fix it (--set {name}=VALUE).')
        unit = np.subtract(*prior.quantile([0.69, 0.31])) if np.isinf(prior.support).all() else 1.0
        # A parameter of the initial state alone acts once, so it takes its whole step then.
        sds[index] = unit * walks[name] * np.array([1 / math.sqrt(len(problem.rows))] * 2 if name in later else [1, 0])
    free = scale.to_free(starts[:, columns])
    at_bound = (starts[:, columns] == scale.low) | (starts[:, columns] == scale.high)
    program = Program(model, list(problem.observed.values()), own_parameters=True)
    job = SearchJob(
        program,
        problem.rows,
        program.thetas(starts),
        np.where(at_bound, np.clip(free, math.log(_EDGE), -math.log(_EDGE)), free),
        np.array([list(model.parameters).index(name) for name in walks]),
        scale.low,
        scale.high,
        sds,
        coolings,
        key,
        particles,
    )
    cluster = likelihood.cluster
    parts = [run_searches(job, likelihood.threads)] if cluster is None else cluster.run(run_searches, job, len(starts))
    means, log_likelihoods = (np.concatenate(each) for each in zip(*parts, strict=True))
    averages = [means[:, -math.ceil(len(coolings) / part) :].mean(axis=1, keepdims=True) for part in (2, 10)]
    values = np.repeat(starts[:, np.newaxis], len(coolings) + 2, axis=1)
    values[:, :, columns] = scale.from_free(np.concatenate([means, *averages], axis=1))
    return values[:, :-2], log_likelihoods, values[:, -2:]
