"""Mend the sequential evidence after a row that moves the posterior to another mode.

Tempering finds such a mode late, when a move happens on it, and the weights never count the mass that it had by then.
The particles are right afterwards, but the evidence is too low. Importance sampling around them needs no path from
the earlier posterior. It is unbiased, so an estimate well above the sequential one proves that one wrong.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.samplers.parameter_particles import filtered_at
from smcpop.inference.transforms import log_prior
from smcpop.likelihood.mixture_fit import fit_mixture
from smcpop.likelihood.tuning import TemperedLikelihood
from smcpop.likelihood.weights import log_mean_exp

_SURE = 3.0  # standard errors


class Shortfalls(NamedTuple):
    """By how much the log evidence was too low `before` the latest rows, and is `now`. Each is 0 if unproved."""

    before: float
    now: float


def shortfalls(
    tempered: TemperedLikelihood,
    normal_scores: np.ndarray,
    log_evidences: tuple[float, float],
    variance: float,
    streams: Streams,
) -> Shortfalls:
    """Check the two sequential `log_evidences`, of about this `variance`, near equally weighted `normal_scores`."""
    proposal = fit_mixture(normal_scores).defended()
    points = proposal.sample(len(normal_scores), streams.rng)
    drawn = filtered_at(replace(tempered, power=0.0), points, streams)
    odds, found = log_prior(points) - proposal.log_density(points), []
    for logs, claimed in zip((drawn.earlier, drawn.log_likelihoods(1)), log_evidences, strict=True):
        estimate, se = log_mean_exp(logs + odds)
        found.append(estimate - claimed if estimate - claimed > _SURE * math.sqrt(se**2 + variance) else 0.0)
    return Shortfalls(*found)
