"""Look for paths that the look-ahead filter never proposes.

It steers towards one most probable path. Where the data allow another, far from that one, its estimates can agree with
each other and yet all be too low. A bootstrap filter has no such preference, and the same mean. So a parameter value
at which bootstrap filters win several times running, with ever more particles, is one where steering fails.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.likelihood.protocol import APPROXIMATION, FilterSetting, Likelihood
from smcpop.likelihood.weights import log_sum

_SUSPECTS = 48  # parameter values that enter the first round
_SCREENING_PARTICLES = 128  # for each of the many values from which the suspects are picked
_BLIND_PARTICLES, _REPLICATES = 256, 2  # of the rivals in the first round. The next have twice as many
_DOUBLINGS = 3  # beyond which more rounds tell more than larger ones would
_ROUNDS = 8  # a value at which steering works survives each at most about one time in four
_CLEAR_WIN = math.log(1.3)
_NEGLIGIBLE = 0.003  # a share of the likelihood. The rounds confirm only about a third of what is missed


def _confirmed(
    likelihood: Likelihood, setting: FilterSetting, values: np.ndarray, streams: Streams
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The places of the values at which steering loses every round, and the last bootstrap and steered estimates."""
    left, blind, steered = np.arange(len(values)), np.empty(0), np.empty(0)
    for number in range(_ROUNDS):
        if not len(left):
            break
        size = min(number, _DOUBLINGS)
        copies, rival = _REPLICATES << size, FilterSetting(_BLIND_PARTICLES << size)
        logs = likelihood.estimate(np.repeat(values[left], copies, axis=0), streams.key(), setting).log_likelihoods
        steered = np.logaddexp.reduce(logs.reshape(-1, copies), axis=1) - math.log(copies)
        blind = likelihood.estimate(values[left], streams.key(), rival, needed=steered + _CLEAR_WIN).log_likelihoods
        lost = blind > steered + _CLEAR_WIN
        left, blind, steered = left[lost], blind[lost], steered[lost]
    return left, blind, steered


def missed_by_steering(likelihood: Likelihood, setting: FilterSetting, values: np.ndarray, streams: Streams) -> float:
    """Return by how much the look-ahead's log-likelihood is too low at the posterior `values`, or 0."""
    _, blind, steered = _confirmed(
        likelihood, setting, values[streams.rng.integers(len(values), size=_SUSPECTS)], streams
    )
    return float(np.median(blind - steered)) if len(blind) > 1 else 0.0


def missed_evidence(
    likelihood: Likelihood, setting: FilterSetting, values: np.ndarray, log_weights: np.ndarray, streams: Streams
) -> float:
    """Return by how much steering leaves the log evidence too low, or 0.

    A posterior that was found by steering avoids the places where steering fails, so `values` must reach well beyond
    it. Their `log_weights` times their likelihoods would add up to 1, if nothing were missed.
    """
    planned = likelihood.estimate(values, streams.key(), APPROXIMATION).log_likelihoods
    least = np.maximum(planned, math.log(_NEGLIGIBLE / len(values)) - log_weights)
    blind = likelihood.estimate(
        values, streams.key(), FilterSetting(_SCREENING_PARTICLES), needed=least
    ).log_likelihoods
    ahead = np.flatnonzero(blind > least)
    suspects = ahead[(log_weights[ahead] + _excess(blind[ahead], planned[ahead])).argsort()[-_SUSPECTS:]]
    left, blind, steered = _confirmed(likelihood, setting, values[suspects], streams)
    log_share = log_sum(log_weights[suspects[left]] + _excess(blind, steered)) if len(left) else -math.inf
    return float(np.logaddexp(0, log_share)) if log_share > math.log(_NEGLIGIBLE) else 0.0


def _excess(larger: np.ndarray, smaller: np.ndarray) -> np.ndarray:
    """log(exp(larger) - exp(smaller))."""
    return larger + np.log(-np.expm1(smaller - larger))


def about_steering(missed: float) -> Iterator[str]:
    if missed:
        yield (
            "The data allow paths of the states that the look-ahead filter does not find, so the result is too "
            f'low, on the log scale, by about {missed:.2g} or more. Use filter="auto" or filter="bootstrap".'
        )
