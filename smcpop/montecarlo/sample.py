"""The weighted sample that every method passes around."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smcpop.montecarlo.weights import effective_size, log_mean_exp, pareto_k, resample

Details = Mapping[str, np.ndarray]
FACTORS = "factors"
"""The detail, shaped (draws, factors), of a target without parameters whose estimate has independent factors."""
LATENT = "latent"
"""The detail that holds one posterior draw of whatever the target's estimate integrates out."""


def log_prior(points: np.ndarray) -> np.ndarray:
    """Return the prior's log density, -Σ (z² + log 2π) / 2, at each row z of the normal scores `points`."""
    return -0.5 * (np.einsum("...d,...d->...", points, points) + points.shape[-1] * math.log(2 * math.pi))


@dataclass(frozen=True)
class Sample:
    """Points on a path of densities, base × ratio^power, with weights whose mean is the evidence.

    For importance draws the base is the proposal, and the ratio is the weight. `details` are whatever else the target
    said of each point, such as its filter's particles.
    """

    points: np.ndarray
    log_base: np.ndarray
    log_ratio: np.ndarray
    log_weights: np.ndarray
    details: Details = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: np.ndarray | slice) -> Sample:
        details = {name: each[rows] for name, each in self.details.items()}
        return Sample(self.points[rows], self.log_base[rows], self.log_ratio[rows], self.log_weights[rows], details)

    @staticmethod
    def of(points: np.ndarray, details: Details | None = None) -> Sample:
        """Equally weighted points whose densities are not known."""
        return Sample(points, np.zeros(len(points)), np.zeros(len(points)), np.zeros(len(points)), details or {})

    @staticmethod
    def joined(parts: Sequence[Sample]) -> Sample:
        names = "points", "log_base", "log_ratio", "log_weights"
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        details = {name: np.concatenate([part.details[name] for part in parts]) for name in parts[0].details}
        return Sample(**columns, details=details)

    def overwrite(self, chosen: np.ndarray, other: Sample) -> None:
        """Take the `chosen` points of `other`, but keep the weights. It is in place, since details can be large."""
        pairs = [(self.points, other.points), (self.log_base, other.log_base), (self.log_ratio, other.log_ratio)]
        for ours, theirs in [*pairs, *((each, other.details[name]) for name, each in self.details.items())]:
            ours[chosen] = theirs[chosen]

    def log_density(self, power: float = 1.0) -> np.ndarray:
        """At power 1, this is the prior times the likelihood."""
        return self.log_base + power * self.log_ratio

    def reweighted(self, power: float) -> Sample:
        return replace(self, log_weights=self.log_weights + power * self.log_ratio)

    def scaled(self, log_factor: float) -> Sample:
        return replace(self, log_weights=self.log_weights + log_factor)

    def resampled(self, rng: np.random.Generator, size: int | None = None) -> Sample:
        """Equally weighted copies, with the same evidence."""
        chosen = resample(self.log_weights, size or len(self), rng)
        return replace(self[chosen], log_weights=np.full(len(chosen), self.log_evidence))

    @property
    def factors(self) -> np.ndarray:
        """The log weights, in a row for each factor of the evidence that can be averaged by itself. Mostly one."""
        return self.details[FACTORS].T if FACTORS in self.details else self.log_weights[np.newaxis]

    @property
    def log_evidence(self) -> float:
        return sum(log_mean_exp(each)[0] for each in self.factors)

    @property
    def standard_error(self) -> float:
        """That of `log_evidence`, if the draws are independent."""
        return math.hypot(*(log_mean_exp(each)[1] for each in self.factors))

    @property
    def effective_size(self) -> float:
        return min(map(effective_size, self.factors))

    @property
    def pareto_k(self) -> float:
        return pareto_k(min(self.factors, key=effective_size))

    @property
    def survivors(self) -> float:
        """The effective size that would be left if only the zeros among the ratios counted."""
        if FACTORS in self.details:
            return float((self.factors > -np.inf).sum(axis=1).min())
        return effective_size(np.where(self.log_ratio > -np.inf, self.log_weights, -np.inf))
