"""Carry a model's posterior through a future by importance weights.

    p(old, new) = p(old) × mean of p(new | old, θ),    θ ~ p(θ | old)

A Kalman filter goes on from where it stopped. Any other model has a bootstrap filter, which starts from a draw of the
present states, so that the old rows are never filtered again. New `ByTime` values are noise that the draws must follow,
so with those the draws are resampled between surveys, as particles are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.layout import padded
from smcpop.engine.streams import Streams
from smcpop.inference.power.draws import Draws, copies_of, draw_count, draws_of, present_states, unfitted
from smcpop.inference.power.evidence import IMPOSSIBLE, Evidence
from smcpop.inference.power.futures import Futures
from smcpop.inference.power.surveys import Design, Future
from smcpop.inference.power.thresholds import THRESHOLDS
from smcpop.language.extension import covering
from smcpop.language.hierarchy import Hierarchy
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.kalman.likelihood import kalman_obstacle
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import effective_size, log_mean_exp, normalised, resample


def ceiling(log_weights: np.ndarray) -> float:
    """A bound on the log of the weights' true mean, where a few of them dominate and their own mean is too low.

    It is that of a log-normal distribution with a somewhat wider upper half. A likelihood that is bounded above,
    as nearly all are, has a shorter tail than that, and so a lower mean.
    """
    from scipy.special import ndtri

    alive = log_weights[log_weights > -np.inf]
    if len(alive) < THRESHOLDS.collapsed:
        return math.inf
    middle, top = float(np.median(alive)), float(alive.max())
    sd = THRESHOLDS.widening * (top - middle) / float(ndtri(1 - 1 / len(alive)))
    return max(middle + sd * sd / 2, top) + THRESHOLDS.margin


@dataclass(frozen=True)
class _Stage:
    """The surveys up to `ahead`, which are the first to need the `fresh` values of `ByTime` parameters."""

    ahead: float
    fresh: tuple[str, ...]


def _stages(design: Design, aheads: Sequence[float]) -> list[_Stage]:
    fit, hierarchy = design.fit, design.hierarchy
    if not (waiting := unfitted(hierarchy, fit)):
        return [_Stage(ahead, ()) for ahead in aheads]
    offsets = [each.gap * np.arange(1, each.count(aheads[-1]) + 1) for each in design.surveys]
    model, stages = fit.model, []
    for ahead in np.union1d(np.concatenate(offsets).clip(max=aheads[-1]), aheads).tolist():
        model = covering(model, max(s.onward.data.times[s.start + s.count(ahead) - 1] for s in design.surveys))
        needed = {*model.priors, *Hierarchy(model, hierarchy.traits).varying}
        stages.append(_Stage(ahead, tuple(name for name in waiting if name in needed)))
        waiting = [name for name in waiting if name not in needed]
    return stages


@dataclass(frozen=True)
class Carrier:
    """One model's `draws`, with each unit's likelihood and its `states` at the last observation.

    A future first meets `size` of them, with filters of so many `particles`. `copies` is as `copies_of` gives it.
    """

    design: Design
    aheads: Sequence[float]
    stages: Sequence[_Stage]
    draws: Draws
    copies: np.ndarray
    likelihoods: Sequence[Likelihood]
    states: Sequence[np.ndarray]
    warnings: tuple[str, ...]
    size: int = THRESHOLDS.draws
    particles: int = 1

    @staticmethod
    def of(design: Design, aheads: Sequence[float], own: Futures, streams: Streams, threads: int) -> Carrier:
        """`aheads` are in order. The model's `own` futures tune its filters."""
        problems = [each.onward for each in design.surveys]
        is_linear = not problems[0].model._equations.deterministic and not any(map(kalman_obstacle, problems))
        patterns = {tuple(each.observed.values()): each for each in problems}
        filters = {k: likelihood_for(v, "kalman" if is_linear else "bootstrap", threads) for k, v in patterns.items()}
        likelihoods = [filters[tuple(each.observed.values())].on(each) for each in problems]
        draws, warnings = draws_of(design, _affordable(design, is_linear), streams.rng), tuple[str, ...]()
        if is_linear:
            states: list = [
                each.estimate(draws.of_unit(s.place), 0, FilterSetting(), stop=s.start, keep_states=True).states
                for each, s in zip(likelihoods, design.surveys, strict=True)
            ]
        else:
            draws, states, warnings = present_states(design, draws, streams, threads)
        stages, copies = _stages(design, aheads), copies_of(design.fit)
        carrier = Carrier(design, aheads, stages, draws, copies, likelihoods, states, warnings)
        return carrier if likelihoods[0].exact else carrier._tuned(own, streams)

    def _tuned(self, own: Futures, streams: Streams) -> Carrier:
        """Divide the same work between draws and particles, in the way that leaves the narrowest bounds."""

        def vagueness(carrier: Carrier) -> float:
            pilots = range(min(len(own), THRESHOLDS.pilot_futures))
            return float(np.median([carrier.carry(own[at], own.sources[at], streams)[-1].width for at in pilots]))

        work = self.size * THRESHOLDS.particles[0]
        return min((replace(self, size=work // each, particles=each) for each in THRESHOLDS.particles), key=vagueness)

    def stronger(self) -> Carrier:
        """About eight times the work, which is still far less than a fit."""
        if self.likelihoods[0].exact:
            return replace(self, size=8 * self.size)
        return replace(self, size=4 * self.size, particles=2 * self.particles)

    def _chosen(self, source: int | None, rng: np.random.Generator) -> np.ndarray:
        """The draw that made a future would explain it too well, so it is left out with its copies."""
        rows = rng.permutation(len(self.draws))
        if source is not None and len(self.copies):
            others = rows[self.copies[self.draws.sources[rows]] != self.copies[source]]
            rows = others if len(others) else rows
        return rows[: self.size]

    def _started(self, states: np.ndarray) -> np.ndarray:
        """Every particle of a draw's filter starts at the draw's present states."""
        return states if states.ndim > 2 else np.repeat(states[..., np.newaxis], padded(self.particles), axis=2)

    def carry(self, future: Future, source: int | None, streams: Streams) -> list[Evidence]:
        """Return the evidence at each horizon. `source` is the draw that made the future, if it is the model's own."""
        surveys, rng, setting = self.design.surveys, streams.rng, FilterSetting(self.particles)
        possible = [values[each.possible(values)] for each, values in zip(surveys, future, strict=True)]
        likelihoods = [
            each.on(bind(s.onward.model, s.series(values)))
            for each, s, values in zip(self.likelihoods, surveys, possible, strict=True)
        ]
        rows = self._chosen(source, rng)
        draws, states = self.draws[rows], [self._started(each[rows]) for each in self.states]
        ancestors, log_weights, done, found = np.arange(len(rows)), np.zeros(len(rows)), 0.0, list[Evidence]()
        resampled = False
        for stage in self.stages:
            if any(each.count(stage.ahead) > len(values) for each, values in zip(surveys, possible, strict=True)):
                break
            if stage.fresh and 0 < effective_size(log_weights) < TUNING.resample_at * len(draws):
                kept, resampled = resample(log_weights, len(draws), rng), True
                draws, states, ancestors = draws[kept], [each[kept] for each in states], ancestors[kept]
                log_weights = np.full(len(kept), log_mean_exp(log_weights)[0])
            draws = draws.redrawn(stage.fresh, rng) if stage.fresh else draws
            for unit, (each, likelihood) in enumerate(zip(surveys, likelihoods, strict=True)):
                if (start := each.start + each.count(done)) < (stop := each.start + each.count(stage.ahead)):
                    values, key = draws.of_unit(each.place), streams.key()
                    batch = likelihood.estimate(
                        values, key, setting, start=start, stop=stop, states=states[unit], keep_states=True
                    )
                    assert batch.states is not None
                    alive = (log_weights > -np.inf) & (batch.log_likelihoods > -np.inf)
                    log_weights = np.where(alive, log_weights + batch.log_likelihoods, -np.inf)
                    states[unit][alive] = batch.states[alive]  # a failed filter leaves its states undefined
            if (done := stage.ahead) in self.aheads:
                found.append(self._evidence(log_weights, ancestors, rows, resampled))
        return found + [IMPOSSIBLE] * (len(self.aheads) - len(found))

    def _variance(self, shares: np.ndarray, rows: np.ndarray) -> float:
        """That of the log evidence, from the `shares` of the weight that descend from `rows` (Chan and Lai 2013).

        Copies of a draw err together, and the draws of a chain are worth less than even their copies show.
        """
        variance = float(np.square(shares - 1 / len(rows)).sum())
        if not len(self.copies):
            return variance
        copies = self.copies[self.draws.sources[rows]]
        before, after = np.bincount(copies) / len(rows), np.bincount(copies, shares)
        overstated = 1 / np.square(before).sum() / self.design.fit.effective_sample_size
        return max(variance, float(np.square(after - before).sum() * max(overstated, 1.0)))

    def _evidence(self, log_weights: np.ndarray, ancestors: np.ndarray, rows: np.ndarray, resampled: bool) -> Evidence:
        """Resampling hides the weights' tail, so that collapsed ones then have no upper bound."""
        present = self.design.fit.log_evidence
        if (value := present + log_mean_exp(log_weights)[0]) == -math.inf:
            return Evidence(value, value, math.inf)
        variance = self._variance(np.bincount(ancestors, normalised(log_weights), len(rows)), rows)
        if variance + 1 / len(rows) < 1 / THRESHOLDS.collapsed:
            return Evidence.with_error(value, math.sqrt(variance))
        return Evidence(value, value - THRESHOLDS.margin, math.inf if resampled else present + ceiling(log_weights))


def _affordable(design: Design, is_linear: bool) -> int:
    """How many draws to hold. Each has its parameters and increments, and each unit's covariance or particles."""
    hierarchy, states = design.hierarchy, len(design.hierarchy.unit_model.states)
    for_unit = states * (states + 3 if is_linear else 2 * THRESHOLDS.particles[-1]) + len(hierarchy.varying)
    rows = max(len(each.onward.rows) for each in design.surveys)
    room = THRESHOLDS.most_values // (2 * len(hierarchy.model.priors) + rows + len(design.surveys) * for_unit)
    most = THRESHOLDS.most_draws[not is_linear]
    if is_linear:  # without a state to draw, more than the fit's own would be copies
        most = min(most, max(draw_count(design.fit), THRESHOLDS.draws))
    return max(min(most, room), 2 * int(THRESHOLDS.collapsed))
