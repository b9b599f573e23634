"""One unit's likelihood given the shared values: importance sampling over its own parameters (Tran et al. 2013).

    L(θ) = mean of l(θ, e) p(e) / q(e | θ),    e ~ q(· | θ)

Here l is a filter's unbiased estimate, so this is unbiased too, whatever the proposal q.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.filtering import Estimates
from smcpop.engine.streams import Streams
from smcpop.language.hierarchy import Hierarchy, Shared
from smcpop.likelihood.panel.proposal import UnitProposal, fit_proposal, fit_quadratic
from smcpop.likelihood.particle.missed_paths import missed_by_steering, missed_evidence
from smcpop.likelihood.protocol import APPROXIMATION, FilterSetting, Likelihood
from smcpop.likelihood.tuning import ParticleTuner, TemperedLikelihood, pilot
from smcpop.likelihood.weights import capped, effective_size, log_ratio

ADAPTATION_ROWS = 64  # shared values: enough to show how a unit follows them, with many draws at each
_DRAWS_PER_SCORE = 1024  # in a round of adaptation. A proposal fitted to so many adds a variance of about 0.005
_MAX_ROUNDS = 40  # a unit's likelihood has come in whole by then
_KEPT_SHARE = 0.3  # of the effective draws, when the power rises
_LEAST_RISE = 1.3  # the factor on the power in a round, where a noisy filter would otherwise stall it
_FIT_POINTS = 25  # effective draws for each score, to which uneven weights are capped for a fit
_NEARLY_NORMAL = 0.6  # an effective share of the draws, above which a mixture would gain little
_NO_GUIDE = 0.1  # the approximation is given up where it is finite at less than this share of the draws
_FEW_ALIVE = 0.01  # likewise, a filter is strengthened
_TRIAL_DRAWS = 8  # for each shared row, to see a new proposal's variance
_TOLERATED = 1.4  # times the variance wanted, up to which the smallest filter stays
_GROSS_ERROR = 3.0  # in log-likelihood. A larger one, such as a failed filter's, counts as this
_REJECTED = 10.0  # in log-likelihood, by which a usable filter is hardly ever too low
_HOPELESS = 4.0  # a filter's variance, beyond which averaging more of them is of little help
_DISCOUNT = 2.5  # so that draws without weight count as they do for one series
_SATURATED = 0.9  # the relative variance that a few draws show can never pass 1


@dataclass(frozen=True)
class UnitState:
    """How a unit's likelihood is estimated: from `draws` of the `proposal`, with a filter for each.

    The proposal suits the likelihood to this `power`. `variance` is the estimate's relative one, times `draws`.
    `missed` is how far the look-ahead filter was seen to fall short.
    """

    proposal: UnitProposal
    setting: FilterSetting
    draws: int = 1
    power: float = 0.0
    variance: float = 0.0
    missed: float = 0.0


@dataclass(frozen=True)
class UnitEstimates:
    """For each shared row: the estimates and their relative variances, with a column for each power that was asked for.

    `own` is one of the draws, picked by its weight at the last power, so it is a draw of the unit's posterior.
    `abandoned` and `invalid` are the shares of the weight whose filters abandoned a path or met NaN.
    """

    log_likelihoods: np.ndarray
    variances: np.ndarray
    own: np.ndarray
    abandoned: np.ndarray
    invalid: np.ndarray
    met_nan: np.ndarray

    @staticmethod
    def joined(parts: list[UnitEstimates]) -> UnitEstimates:
        return UnitEstimates(
            *(np.concatenate([getattr(part, f.name) for part in parts]) for f in fields(UnitEstimates))
        )


@dataclass(frozen=True)
class _Draws:
    """Shaped (shared rows, draws). `log_ratios` are those of the prior to the proposal."""

    own: np.ndarray
    values: np.ndarray
    log_ratios: np.ndarray
    log_likelihoods: np.ndarray
    batch: Estimates

    def log_weights(self, power: float) -> np.ndarray:
        return self.log_ratios + max(power, 1e-300) * self.log_likelihoods  # a zero stays a zero

    def within_rows(self, power: float) -> np.ndarray:
        """Log weights whose mean is 1 in each row, unless they are all zero."""
        log_weights = self.log_weights(power)
        return log_weights - np.nan_to_num(_log_means(log_weights), neginf=0.0)[:, np.newaxis]


def _log_means(logs: np.ndarray) -> np.ndarray:
    top = np.nan_to_num(logs.max(axis=1), neginf=0.0)
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top[:, np.newaxis]).mean(axis=1))


def _relative_variances(weights: np.ndarray) -> np.ndarray:
    """Of the rows' means, which are 1. Neighbouring pairs of draws are of nearly the same stratum, so compare those."""
    size = weights.shape[1]
    if size < 2:
        return np.zeros(len(weights))
    groups = weights if size < 4 else (weights[:, : size - 1 : 2] + weights[:, 1::2]) / 2
    return np.square(np.diff(groups, axis=1)).mean(axis=1) / (2 * groups.shape[1])


def measured(state: UnitState, variance: float) -> UnitState:
    """Take in the mean relative variance that the unit's estimates showed."""
    if state.draws < 2:
        return state
    return replace(state, variance=state.draws * variance / (1 - min(variance, _SATURATED)))


def total_variance(states: Iterable[UnitState]) -> float:
    """The variance of the log of these units' product, if each estimate is log-normal."""
    return sum(math.log1p(state.variance / state.draws) for state in states)


@dataclass(frozen=True)
class Unit:
    """The unit at this `place` of the hierarchy, whose series has this `likelihood`."""

    hierarchy: Hierarchy
    place: int
    likelihood: Likelihood

    def _draw(self, state: UnitState, shared: Shared, size: int, streams: Streams) -> _Draws:
        own, log_ratios = state.proposal.draw(self.hierarchy, self.place, shared, size, streams.rng)
        values = self.hierarchy.values(shared, own, self.place).reshape(len(shared) * size, -1)
        batch = self.likelihood.estimate(values, streams.key(), state.setting)
        return _Draws(own, values, log_ratios, batch.log_likelihoods.reshape(len(shared), size), batch)

    def estimate(self, streams: Streams, state: UnitState, shared: Shared, powers: tuple[float, ...]) -> UnitEstimates:
        """Estimate the mean of l to each of the `powers`."""
        draws, rows = self._draw(state, shared, state.draws, streams), np.arange(len(shared))
        logs, variances = np.empty((2, len(shared), len(powers)))
        for column, power in enumerate(powers):
            log_weights = draws.log_weights(power)
            logs[:, column] = _log_means(log_weights)
            weights = np.exp(log_weights - np.nan_to_num(logs[:, [column]], neginf=0.0))
            variances[:, column] = _relative_variances(weights)
        picked = (weights.cumsum(axis=1) < state.draws * streams.rng.random((len(shared), 1))).sum(axis=1) % state.draws
        abandoned, invalid = (
            (each > 0).reshape(weights.shape) for each in (draws.batch.abandoned, draws.batch.invalid)
        )
        # A draw that lost every path has no weight, so also count, at a discount, those in the heart of the proposal.
        central = draws.log_ratios <= np.median(draws.log_ratios, axis=1, keepdims=True) if abandoned.any() else False
        lost = np.maximum((weights * abandoned).mean(axis=1), (central & abandoned).mean(axis=1) / _DISCOUNT)
        return UnitEstimates(
            logs, variances, draws.own[rows, picked], lost, (weights * invalid).mean(axis=1), invalid.sum(axis=1) > 0
        )

    def explain_nan(self, streams: Streams, state: UnitState, shared: Shared) -> str:
        """Say where a filter meets NaN at these shared values, if one does."""
        draws = self._draw(state, shared, max(state.draws, math.ceil(_DRAWS_PER_SCORE / len(shared))), streams)
        broken = draws.batch.invalid > 0
        return self.likelihood.explain_nan(draws.values, draws.batch, int(broken.argmax())) if broken.any() else ""

    def adapted(
        self, streams: Streams, state: UnitState, shared: Shared, power: float, tuner: ParticleTuner, wanted: float
    ) -> UnitState:
        """Suit the proposal to the likelihood to this `power`, at equally weighted `shared` rows; and then tune."""
        if self.hierarchy.dimension:
            state = self._tempered(streams, state, shared, power, tuner)
        return self.tuned(streams, state, shared, power, tuner, wanted)

    def tuned(
        self, streams: Streams, state: UnitState, shared: Shared, power: float, tuner: ParticleTuner, wanted: float
    ) -> UnitState:
        """Tune the filter to the variance `wanted`, unless it is the approximation, and measure the unit's variance."""
        state, wanted = replace(state, power=power), wanted / power**2
        if state.missed and "bootstrap" in tuner.filters:
            tuner = replace(tuner, filters=("bootstrap",))
        if state.setting != APPROXIMATION and not self.likelihood.exact:
            values, whole = (
                self.typical_values(streams, state, shared),
                TemperedLikelihood(self.likelihood, state.setting),
            )
            found = pilot(whole, values, streams)
            if found.variance > _TOLERATED * wanted or state.setting != self.smallest(tuner):
                found = tuner.tune(whole, values, streams, wanted, found)
            variance = math.expm1(min(found.variance * power**2, _HOPELESS))
            state = replace(state, setting=found.setting, variance=variance)
        if not self.hierarchy.dimension:
            return state
        state = replace(state, draws=_TRIAL_DRAWS)
        return measured(state, float(self.estimate(streams, state, shared, (power,)).variances.mean()))

    def smallest(self, tuner: ParticleTuner) -> FilterSetting:
        """The filter to try first. Where several are averaged anyway, one vector of particles will often do."""
        setting = tuner.smallest()
        fewer = min(setting.particles, max(WIDTH, tuner.fewest))
        return replace(setting, particles=fewer) if self.hierarchy.dimension else setting

    def approximation_error(self, streams: Streams, state: UnitState, shared: Shared, tuner: ParticleTuner) -> float:
        """The variance, over the posterior that it gave, of the approximation's error in the log-likelihood.

        The errors that two independent filters show have that as their covariance, free of the filters' noise.
        """
        values = self.typical_values(streams, state, shared)
        settings = APPROXIMATION, *[tuner.smallest()] * 2
        ours, *theirs = (self.likelihood.estimate(values, streams.key(), each).log_likelihoods for each in settings)
        errors = log_ratio(np.array(theirs), ours)
        errors = np.clip(errors - np.nan_to_num(np.median(errors), neginf=0.0), -_GROSS_ERROR, _GROSS_ERROR)
        return float(np.cov(errors)[0, 1])

    def typical_values(self, streams: Streams, state: UnitState, shared: Shared) -> np.ndarray:
        """The unit's parameter values at a draw of their posterior for each shared row."""
        own = np.empty((len(shared), 0))
        if self.hierarchy.dimension:
            own = self.estimate(streams, replace(state, draws=_TRIAL_DRAWS // 2), shared, (state.power,)).own
        return self.hierarchy.values(shared, own[:, np.newaxis], self.place)[:, 0]

    def checked(self, streams: Streams, state: UnitState, shared: Shared) -> UnitState:
        """Look for paths that the look-ahead filter does not find."""
        if state.setting.filter != "lookahead" or state.missed:
            return state
        values = self.typical_values(streams, state, shared)
        missed = missed_by_steering(self.likelihood, state.setting, values, streams)
        if not missed and self.hierarchy.dimension:  # the proposal's tails reach beyond the posterior
            draws = self._draw(state, shared, _TRIAL_DRAWS, streams)
            totals = _log_means(draws.log_weights(1.0))[:, np.newaxis] + math.log(draws.log_ratios.size)
            log_weights = log_ratio(draws.log_ratios, totals).ravel()
            missed = missed_evidence(self.likelihood, state.setting, draws.values, log_weights, streams)
        return replace(state, missed=missed)

    def has_false_modes(self, streams: Streams, state: UnitState, shared: Shared, tuner: ParticleTuner) -> bool:
        """Whether the filter rejects many of the draws that the approximation likes best.

        A plan takes counts for real numbers, so it can keep alive a population that would nearly always die out.
        """
        draws = self._draw(state, shared, state.draws, streams)
        best = np.argsort(logs := draws.log_likelihoods.ravel())[-ADAPTATION_ROWS:]
        found = self.likelihood.estimate(draws.values[best], streams.key(), tuner.smallest()).log_likelihoods
        return bool((~(found > logs[best] - _REJECTED)).mean() > _NO_GUIDE)

    def _tempered(
        self, streams: Streams, state: UnitState, shared: Shared, goal: float, tuner: ParticleTuner
    ) -> UnitState:
        shared = shared if shared.scores.shape[1] else shared[:1]
        size = 2 * math.ceil(_DRAWS_PER_SCORE * self.hierarchy.dimension / len(shared) / 2)
        for left in range(_MAX_ROUNDS, -1, -1):
            draws = self._draw(state, shared, size, streams)
            alive = (draws.log_likelihoods > -np.inf).mean()
            if alive < (_NO_GUIDE if state.setting == APPROXIMATION else _FEW_ALIVE) and (
                stronger := strengthened(state, tuner)
            ):
                state = stronger
                continue
            if not alive:
                break
            state = self._refitted(state, shared, draws, _next_power(draws, state.power, goal) if left else goal)
            if state.power == goal:
                break
        return state

    def _refitted(self, state: UnitState, shared: Shared, draws: _Draws, power: float) -> UnitState:
        hierarchy, log_weights = self.hierarchy, draws.within_rows(power)
        share = effective_size(log_weights.ravel()) / (log_weights > -np.inf).sum()
        evened = capped(log_weights.ravel(), _FIT_POINTS * hierarchy.dimension)
        weights, quadratic = np.exp(evened).reshape(log_weights.shape), None
        if shared.scores.shape[1]:
            # The roots of the weights keep more of the draws in the fit, and still shut out the hopeless ones.
            coordinates = hierarchy.coordinates(shared, draws.own, self.place)
            quadratic = fit_quadratic(
                coordinates, hierarchy.context(shared), power * draws.log_likelihoods, weights**0.5
            )
            if quadratic is None and state.proposal.quadratic is not None:
                quadratic = state.proposal.quadratic.scaled(power / state.power)
        proposal = fit_proposal(quadratic, hierarchy, self.place, shared, draws.own, weights, share > _NEARLY_NORMAL)
        return replace(state, proposal=proposal, power=power)


def _next_power(draws: _Draws, now: float, goal: float) -> float:
    """The highest power, up to `goal`, at which the draws keep enough of their effective number."""

    def size(power: float) -> float:
        return effective_size(draws.within_rows(power).ravel())

    least, low, high = _KEPT_SHARE * size(now), min(max(now * _LEAST_RISE, 1e-12), goal), goal
    if low == goal or size(goal) >= least:
        return goal
    while high > 1.2 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if size(middle) >= least else (low, middle)
    return low


def strengthened(state: UnitState, tuner: ParticleTuner) -> UnitState | None:
    """The next thing to try when nearly every filter fails, if there is one."""
    setting = state.setting
    if setting == APPROXIMATION:
        return replace(state, setting=tuner.smallest())
    if setting.particles < tuner.most:
        name = "lookahead" if "lookahead" in tuner.filters and not state.missed else setting.filter
        return replace(state, setting=FilterSetting(min(8 * setting.particles, tuner.most), name))
    return None
