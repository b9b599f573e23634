"""The history of a sampler that explores with an approximation, corrected by unbiased filters.

Particles from an approximate posterior, with evidence Z~ and likelihood L~, stand for the true posterior after row t
under the weights Z~ L_t / L~, whose sum estimates that row's evidence (Vihola, Helske and Franks 2020). Their filters
are then carried on row by row, until the weights have grown uneven and a fresh start is better.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.history import Snapshot, snapshot
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import ParticleTuner, TemperedLikelihood
from smcpop.likelihood.weights import effective_size, log_sum, resample

_WORN = 0.3  # start afresh when the effective size has fallen by this factor
_COLLAPSED = 0.1  # a row that takes it below this factor is beyond the carried filters, as an outlier is
_VARIANCE = 0.6  # of a fresh filter's log-likelihood, which costs half of the draws' worth
_FULL_ROWS = 100  # a longer series uses fewer filters, down to a quarter, because it starts afresh more often


@dataclass(frozen=True)
class Approximate:
    """Weighted draws from an approximate posterior, their log-likelihoods under it, and its log evidence."""

    values: np.ndarray
    log_weights: np.ndarray
    log_likelihoods: np.ndarray
    log_evidence: float


@dataclass(frozen=True)
class HistoryFilters:
    """Filters after `rows` rows, whose weights sum to the evidence. At `since` they were worth `fresh` draws."""

    rows: int
    setting: FilterSetting
    values: np.ndarray
    states: np.ndarray
    log_weights: np.ndarray
    since: int
    fresh: float

    @property
    def worth(self) -> float:
        return effective_size(self.log_weights)


@dataclass(frozen=True)
class HistoryCorrector:
    likelihood: Likelihood
    tuner: ParticleTuner

    def started(self, source: Approximate, rows: int, setting: FilterSetting, streams: Streams) -> HistoryFilters:
        """Filter the first `rows` rows, looking ahead through all of them, at draws from `source`."""
        size = math.ceil(len(source.values) * min(max(_FULL_ROWS / len(self.likelihood.stops), 0.25), 1))
        chosen = resample(source.log_weights, size, streams.rng)
        values, whole = source.values[chosen], TemperedLikelihood(self.likelihood, setting, rows)
        setting = self.tuner.tuned(whole, values, streams, _VARIANCE).setting
        batch = replace(whole, setting=setting).estimate(values, streams, keep_states=True)
        assert batch.states is not None
        log_weights = batch.log_likelihoods - source.log_likelihoods[chosen] + source.log_evidence - math.log(size)
        return HistoryFilters(rows, setting, values, batch.states, log_weights, rows, effective_size(log_weights))

    def _carried(self, old: HistoryFilters, streams: Streams) -> HistoryFilters:
        batch = self.likelihood.estimate(
            old.values,
            streams.key(),
            old.setting,
            start=old.rows,
            stop=old.rows + 1,
            states=old.states,
            keep_states=True,
        )
        assert batch.states is not None
        return replace(old, rows=old.rows + 1, states=batch.states, log_weights=old.log_weights + batch.log_likelihoods)

    def next_row(
        self, history: list[Snapshot], old: HistoryFilters | None, source: Approximate, streams: Streams
    ) -> HistoryFilters:
        """Add one row to `history`, in place. `source` is the approximation that is nearest to its posterior."""
        rows, carried = len(history) + 1, self._carried(old, streams) if old and old.fresh else None
        best, healthy = carried, carried is not None and carried.worth > _COLLAPSED * carried.fresh
        if carried is None or carried.worth < _WORN * carried.fresh:
            best = self.started(source, rows, old.setting if old else self.tuner.smallest(), streams)
            if carried is not None and carried.worth > best.worth and healthy:
                best = replace(carried, fresh=carried.worth)
            elif carried is not None and healthy:
                # The two differ by noise that grew over many rows, and that must not pass for this row's score.
                gap = (log_sum(best.log_weights) - log_sum(carried.log_weights)) / (rows - carried.since)
                for row in range(carried.since, rows - 1):
                    share = row + 1 - carried.since
                    history[row] = replace(history[row], log_evidence=history[row].log_evidence + share * gap)
        assert best is not None
        shown = best if best.worth else source  # where every filter fails, the approximation is all there is
        log_evidence = log_sum(best.log_weights) if best.worth else source.log_evidence
        taken = snapshot(shown.values, shown.log_weights, log_evidence, len(self.likelihood.stops), streams)
        history.append(replace(taken, effective_size=best.worth))
        return best
