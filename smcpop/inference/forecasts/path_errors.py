"""The Monte Carlo error of a mean over a forecast's paths."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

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

    def _split(self, values: np.ndarray) -> Iterator[tuple[ModelPaths, np.ndarray]]:
        ends = np.cumsum([len(each.groups) for each in self.models])
        return zip(self.models, np.split(values, ends[:-1]), strict=True)

    def _combined(self, means: Sequence[Any], squares: Sequence[Any]) -> tuple[Any, Any]:
        """From each model's own mean, and the sum over its groups of their squared total departures from that."""
        sizes = [len(each.groups) for each in self.models]
        mean, variance = sum(size * own for size, own in zip(sizes, means, strict=True)) / sum(sizes), 0.0
        for model, size, own, square in zip(self.models, sizes, means, squares, strict=True):
            variance += np.maximum(square, 0) * (1 + model.reuse)
            if math.isfinite(model.log_evidence_se):
                variance += (size * (own - mean) * model.log_evidence_se) ** 2
        return mean, np.sqrt(variance) / sum(sizes)

    @property
    def _least(self) -> float:
        """When all paths agree there is no spread to measure, and yet a chance is not known exactly."""
        return float(min(1 / sum(each.groups.max() + 1 for each in self.models), 0.5))

    def mean(self, values: np.ndarray) -> tuple[float, float]:
        """Return the mean of a value for each path, and its standard error."""
        parts = [(own.mean(), np.bincount(model.groups, own - own.mean())) for model, own in self._split(values)]
        mean, se = self._combined([each for each, _ in parts], [sums @ sums for _, sums in parts])
        return float(mean), float(se)

    def chance(self, events: np.ndarray) -> tuple[float, float]:
        """The same for a share of the paths, or for the difference of two shares."""
        se = self.mean(events.astype(float))[1]
        return float(events.mean()), se if events.min() < events.max() else self._least

    def chances_by(self, events: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `chance` does for each of `times`, given the time of each path's event, in one pass over the paths."""
        means, squares, count = [], [], 0
        for model, own in self._split(np.searchsorted(times, events)):
            order, sizes = np.lexsort((own, model.groups)), np.bincount(model.groups)
            groups = model.groups[order]
            earlier = np.arange(len(own)) - np.searchsorted(groups, groups)
            # The sums over the groups of their counts of events, of those squared, and of those times their sizes.
            counts, squared, sized = (
                np.bincount(own[order], weights, len(times) + 1)[:-1].cumsum()
                for weights in (None, 2 * earlier + 1, sizes[groups])
            )
            means.append(share := counts / len(own))
            squares.append(squared - 2 * share * sized + share**2 * (sizes @ sizes))
            count += counts
        chances = np.divide(count, len(events))
        return chances, np.where((chances > 0) & (chances < 1), self._combined(means, squares)[1], self._least)
