"""Look for paths that the look-ahead filter never proposes.

It steers towards one most probable path. Where the data allow another, far from that one, its estimates can agree with
each other and yet all be too low. A bootstrap filter has no such preference, and the same mean.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.weights import log_ratio

_POINTS = 32  # posterior draws in a round
_REPLICATES = 2  # look-ahead filters for each of the two means at a draw
_BLIND_PARTICLES = 256  # in the first round, which costs about a twentieth of a fit. Each later one has twice as many
_MAX_ROUNDS = 6
_SUSPECT, _CERTAIN = 1.0, 3.5  # standard errors, for another round and for the verdict
_CAP = 10.0  # on one ratio. It can only hide a fault, and it lets a vast excess show as a steady one
_NEGLIGIBLE = 0.02  # a share of the likelihood, about the evidence's usual standard error


def missed_by_steering(likelihood: Likelihood, setting: FilterSetting, values: np.ndarray, streams: Streams) -> float:
    """Return by how much bootstrap filters beat the look-ahead's log-likelihood at the posterior `values`, or 0."""
    rounds = []
    for number in range(_MAX_ROUNDS):
        points = values[streams.rng.integers(len(values), size=_POINTS)]
        logs = likelihood.estimate(np.repeat(points, 2 * _REPLICATES, axis=0), streams.key(), setting).log_likelihoods
        # An independent estimate puts the draws on one scale. Dividing by the rival itself would add a bias.
        scale, steered = np.logaddexp.reduce(logs.reshape(_POINTS, 2, -1), axis=2).T - math.log(_REPLICATES)
        blind = likelihood.estimate(points, streams.key(), FilterSetting(_BLIND_PARTICLES << number)).log_likelihoods
        rounds.append(
            np.exp([np.minimum(log_ratio(blind, scale), math.log(_CAP)), log_ratio(steered, scale).clip(max=50)])
        )
        theirs, ours = np.concatenate(rounds[-3:], axis=1)
        excess, se = (theirs - ours).mean(), (theirs - ours).std(ddof=1) / math.sqrt(len(ours))
        if excess <= max(_SUSPECT * se, _NEGLIGIBLE * ours.mean()):
            break
        if excess > _CERTAIN * se:
            return math.log(theirs.mean() / ours.mean())
    return 0.0


def about_steering(missed: float) -> Iterator[str]:
    if missed:
        yield (
            "The data allow paths of the states that the look-ahead filter does not find, so the result is too "
            f'low, on the log scale, by about {missed:.2g} or more. Use filter="auto" or filter="bootstrap".'
        )
