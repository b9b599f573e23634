"""The Monte Carlo error of a mean over a forecast's paths."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.inference.results import Fit


@dataclass(frozen=True)
class ModelPaths:
    """One model's paths. Those in one of the `groups` share a parameter draw or a filter.

    The posterior is itself a sample, whose error is at most `reuse` times the variance that the groups show.
    """

    groups: np.ndarray
    reuse: float
    log_evidence_se: float

    @staticmethod
    def of(fit: Fit, groups: np.ndarray) -> ModelPaths:
        distinct, numbers = np.unique(groups, return_inverse=True)
        is_sample = fit.model.priors and fit.effective_sample_size > 0
        return ModelPaths(numbers, len(distinct) / fit.effective_sample_size if is_sample else 0.0, fit.log_evidence_se)


@dataclass(frozen=True)
class PathErrors:
    """Counts the paths' error, group by group; that of the fits' own draws; and that of the models' probabilities."""

    models: Sequence[ModelPaths]

    def mean(self, values: np.ndarray) -> tuple[float, float]:
        """Return the mean of a value for each path, and its standard error."""
        mean, variance = float(values.mean()), 0.0
        ends = np.cumsum([len(each.groups) for each in self.models])
        for model, own in zip(self.models, np.split(values, ends[:-1]), strict=True):
            sums = np.bincount(model.groups, own - own.mean()) / len(values)
            variance += float(np.square(sums).sum()) * (1 + model.reuse)
            if math.isfinite(model.log_evidence_se):
                variance += (len(own) / len(values) * (own.mean() - mean) * model.log_evidence_se) ** 2
        return mean, math.sqrt(variance)

    def chance(self, events: np.ndarray) -> tuple[float, float]:
        """The same for a share of the paths, or for the difference of two shares."""
        mean, se = self.mean(events.astype(float))
        # When all paths agree there is no spread to measure, and yet the chance is not known exactly.
        least = min(1 / sum(each.groups.max() + 1 for each in self.models), 0.5)
        return mean, se if events.min() < events.max() else float(least)
