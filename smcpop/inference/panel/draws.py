"""Weighted draws of a panel's shared parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.transforms import log_prior
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.panel.likelihood import PanelLikelihood
from smcpop.likelihood.panel.unit import UnitState
from smcpop.likelihood.weights import log_mean_exp, normalised


@dataclass(frozen=True)
class PanelDraws:
    """The first axis is the draw. From `log_likelihoods` on, the second is the unit, as in `UnitEstimates`.

    `side` is the side data's log-likelihood.
    """

    normal_scores: np.ndarray
    log_proposal: np.ndarray
    side: np.ndarray
    log_likelihoods: np.ndarray
    variances: np.ndarray
    own: np.ndarray
    abandoned: np.ndarray
    invalid: np.ndarray
    met_nan: np.ndarray

    def __len__(self) -> int:
        return len(self.normal_scores)

    def __getitem__(self, rows: np.ndarray) -> PanelDraws:
        return PanelDraws(*(getattr(self, f.name)[rows] for f in fields(self)))

    @property
    def log_posterior(self) -> np.ndarray:
        return log_prior(self.normal_scores) + self.side + self.log_likelihoods.sum(axis=1)

    @property
    def log_weights(self) -> np.ndarray:
        return self.log_posterior - self.log_proposal

    @property
    def separate(self) -> bool:
        """Whether nothing is shared. Each unit is then a fit of its own, with weights of its own."""
        return not self.normal_scores.shape[1]

    @property
    def unit_weights(self) -> np.ndarray:
        """The draws' normalised weights for each unit."""
        if self.separate:
            return np.column_stack([normalised(each) for each in self.log_likelihoods.T])
        return np.broadcast_to(normalised(self.log_weights)[:, np.newaxis], self.log_likelihoods.shape)

    @property
    def estimate(self) -> tuple[float, float]:
        """The log evidence and its standard error."""
        if not self.separate:
            return log_mean_exp(self.log_weights)
        logs, errors = np.array([log_mean_exp(each) for each in self.log_likelihoods.T]).T
        return float(self.side[0] + logs.sum()), math.sqrt(np.square(errors).sum())

    def followed_by(self, other: PanelDraws) -> PanelDraws:
        return PanelDraws(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


def proposed(
    proposal: Mixture | None, size: int, dimension: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return draws and their log density. No `proposal` means the prior."""
    if proposal is None:
        return (points := rng.standard_normal((size, dimension))), log_prior(points)
    return (points := proposal.sample(size, rng)), proposal.log_density(points)


def weighed(
    likelihood: PanelLikelihood,
    units: Mapping[int, UnitState],
    points: np.ndarray,
    log_proposal: np.ndarray,
    streams: Streams,
    powers: tuple[float, ...] = (1.0,),
) -> list[PanelDraws]:
    """Weigh the shared `points` by these units' likelihoods, and the side data's, to each of the `powers`."""
    shared = likelihood.problem.hierarchy.shared(points)
    found, side = (
        likelihood.estimate(units, shared, streams, powers),
        likelihood.problem.side_log_likelihood(shared.values),
    )
    logs, variances, *rest = (np.stack([getattr(each, f.name) for each in found], axis=1) for f in fields(found[0]))
    return [
        PanelDraws(points, log_proposal, power * side, logs[..., column], variances[..., column], *rest)
        for column, power in enumerate(powers)
    ]
