"""Look for posterior mass that leaves no trace in the weights, because no particle gets there."""

from __future__ import annotations

import math

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.samplers.parameter_particles import Stage
from smcpop.inference.target import Setting, Target
from smcpop.inference.tuning import pilot

_SCOUTS, _SCOUT_PARTICLES = 1000, 128
# A likelihood's mean over the prior is the evidence. So by Markov's inequality, the chance that any scout passes a
# right log evidence by this much is under 0.1%.
SCOUT_MARGIN = math.log(_SCOUTS) + 7
_EDGE, _MUCH = 0.02, 0.04  # shares of the posterior
BLINDING = 12.0  # a variance of the log-likelihood


def scout(target: Target, setting: Setting, log_evidence: float, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
    """Try fresh prior draws on all the data, since early rows can rule out a mode that later ones favour.

    Return the scores and log-likelihoods of those that are too good for `log_evidence` to be right.
    """
    scores, bar = streams.rng.standard_normal((_SCOUTS, target.dimension)), log_evidence + SCOUT_MARGIN
    cheap = Setting(min(setting.particles, _SCOUT_PARTICLES))
    found = target.filter(target.values(scores), cheap, streams, needed=np.full(_SCOUTS, bar)).log_likelihoods
    return scores[found > bar], found[found > bar]


def noise_at_edge(target: Target, setting: Setting, scores: np.ndarray, streams: Streams) -> float:
    """The filter's noise where the posterior ends on the side of small observation error.

    If that is `BLINDING`, the posterior may end there only because the filter fails. It is 0 where that would not
    matter, because a level likelihood past the edge would add little mass.
    """
    if target.likelihood.deterministic or not target.dimension:
        return 0.0
    values = target.values(scores[:_SCOUTS])
    ours = target.likelihood.sharpness(values)
    if not np.isfinite(ours).all():
        return 0.0
    priors = target.likelihood.sharpness(target.values(streams.rng.standard_normal((_SCOUTS, target.dimension))))
    edge = np.quantile(ours, 1 - _EDGE)
    beyond = (priors > ours.max()).sum()
    if not _EDGE * beyond > _MUCH * max((priors >= edge).sum() - beyond, _EDGE * _SCOUTS):
        return 0.0
    stage = Stage(target, setting, target.likelihood.rows)
    return pilot(stage, values[ours >= edge], streams).noise
