"""Say why a search found no values that explain the data."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smcpop.engine.diagnosis import work_bound
from smcpop.errors import DataError, ModelError, SmcpopError
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting

_TRIED = 64  # values, and particles for each: enough to see where the filters fail


def unexplained(problem: Problem, values: np.ndarray, start: Mapping[str, np.ndarray]) -> SmcpopError:
    """Filter at rows of `values`, at none of which the likelihood was positive, and name the cause."""
    likelihood, values = ParticleLikelihood(problem, "bootstrap"), values[:: -(-len(values) // _TRIED)]
    batch, model = likelihood.estimate(values, 0, FilterSetting(_TRIED)), problem.model
    if (batch.invalid > 0).mean() > 0.5:
        return ModelError(likelihood.explain_nan(values, batch, int(np.flatnonzero(batch.invalid)[len(values) // 4])))
    if start.keys() >= set(problem.names):
        opening, cure = f'Model "{model.name}" cannot explain the data at the given start', "Give another start."
    else:
        opening = f'No parameter value of model "{model.name}" that the search met explains the data'
        cure = "Check the data, widen the priors, or allow more observation error."
    if likelihood.exact and any(each.op == "Exact" for each in model._equations.observations.values()):
        cure = "A path without noise cannot meet exact counts. Fit the model with its noise, or give them an error."
    reached = (batch.increments.cumsum(axis=1) > -np.inf).sum(axis=1).max()
    if reached == len(problem.rows):
        return DataError(f"{opening}, although a particle filter does. Use mle, or give a start that is near the data.")
    if (batch.abandoned > 0).mean() > 0.5:
        return ModelError(f"{opening}: most paths {work_bound(model)}.")
    return DataError(f"{opening}: the likelihood is zero from {problem.describe_row(reached)} on. {cure}")
