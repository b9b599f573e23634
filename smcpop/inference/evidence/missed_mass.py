"""Look for posterior mass that leaves no trace in the weights, because no particle gets there."""

from __future__ import annotations

import math

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.transforms import log_prior, values_at
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.particle.likelihood_bounds import likelihood_bounds
from smcpop.likelihood.particle.missed_paths import missed_evidence
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import TemperedLikelihood, pilot

_PRIOR_DRAWS = 1000  # finds a mode that holds 0.3% of the prior nineteen times in twenty
_CHEAP_PARTICLES = 128  # a filter need only show that a draw is far better than the evidence
# A likelihood's mean over the prior is the evidence. So by Markov's inequality, the chance that any of the draws
# passes a right log evidence by this much is under 0.1%.
PRIOR_DRAW_MARGIN = math.log(_PRIOR_DRAWS) + 7
_EDGE = 0.02  # the share of the posterior that counts as its edge
_MUCH = 0.02  # a share of the posterior whose loss would show against the evidence's error
BLINDING_VARIANCE = 12.0  # of a log-likelihood: such a filter is nearly always far too low


def better_prior_draws(
    likelihood: Likelihood, setting: FilterSetting, log_evidence: float, streams: Streams
) -> tuple[np.ndarray, np.ndarray]:
    """Try fresh prior draws on all the data, since early rows can rule out a mode that later ones favour.

    Return the normal_scores and log-likelihoods of those that are too good for `log_evidence` to be right.
    """
    points, bar = (
        streams.rng.standard_normal((_PRIOR_DRAWS, len(likelihood.problem.names))),
        log_evidence + PRIOR_DRAW_MARGIN,
    )
    values, cheap = values_at(likelihood.problem.model, points), FilterSetting(min(setting.particles, _CHEAP_PARTICLES))
    found = likelihood.estimate(values, streams.key(), cheap, needed=np.full(_PRIOR_DRAWS, bar)).log_likelihoods
    return points[found > bar], found[found > bar]


def unsteered_mass(
    likelihood: Likelihood, setting: FilterSetting, near: Mixture, log_evidence: float, cheap: bool, streams: Streams
) -> float:
    """By how much `log_evidence` is too low because the look-ahead filter fails, `near` the posterior or elsewhere."""
    wide, size = near.defended(0.5, 2.0), _PRIOR_DRAWS if cheap else _PRIOR_DRAWS // 4
    points = np.concatenate(
        [wide.sample(size, streams.rng), streams.rng.standard_normal((size // 4, wide.centres.shape[1]))]
    )
    log_density = np.logaddexp(wide.log_density(points) + math.log(size), log_prior(points) + math.log(size // 4))
    values = values_at(likelihood.problem.model, points)
    return missed_evidence(likelihood, setting, values, log_prior(points) - log_density - log_evidence, streams)


def variance_at_edge(likelihood: Likelihood, setting: FilterSetting, values: np.ndarray, streams: Streams) -> float:
    """The filter's noise where the posterior `values` end on the side of small observation error.

    At `BLINDING_VARIANCE`, the posterior may end there only because the filter fails. It is 0 where that would not
    matter, because a level likelihood past the edge would add little mass.
    """
    problem = likelihood.problem
    if likelihood.exact or not problem.names:
        return 0.0
    values = values[:_PRIOR_DRAWS]
    ours = likelihood_bounds(problem, values).sum(axis=1)  # a perfect path's, which grows as the error shrinks
    if not np.isfinite(ours).all():
        return 0.0
    fresh = values_at(problem.model, streams.rng.standard_normal((_PRIOR_DRAWS, len(problem.names))))
    priors = likelihood_bounds(problem, fresh).sum(axis=1)
    edge = np.quantile(ours, 1 - _EDGE)
    beyond = (priors > ours.max()).sum()
    if not _EDGE * beyond > _MUCH * max((priors >= edge).sum() - beyond, _EDGE * _PRIOR_DRAWS):
        return 0.0
    return pilot(TemperedLikelihood(likelihood, setting), values[ours >= edge], streams).variance
