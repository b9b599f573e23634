"""The evidence with a standard error: importance sampling with a filter for each draw (IS², Tran et al. 2013).

    Z = mean of w,    w = L(z) p(z) / q(z),    z ~ q,    se(log Z) = sd(w) / (Z sqrt(n))

The proposal q is a heavy-tailed mixture fitted to a sampler's posterior, and refitted to the weighted draws as they
come. Each batch's proposal depends only on earlier batches, so every weight has the evidence as its mean.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.inference.evidence.missed_mass import BLINDING_VARIANCE, better_prior_draws, variance_at_edge
from smcpop.inference.transforms import log_prior, values_at
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.mixture_fit import fit_mixture
from smcpop.likelihood.particle.likelihood_bounds import sharpness
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import HOPELESS_VARIANCE, ParticleTuner, TemperedLikelihood
from smcpop.likelihood.weights import effective_size, log_mean_exp, normalised

_VARIANCE = 0.6  # 1 would be a tenth cheaper, but its weights have heavier tails and a less certain standard error
_PILOT_DRAWS = _MIN_DRAWS = 1000  # fewer show too little of the weights' tail
_MAX_PILOTS = 5  # a proposal that is still poor then will not get better
_GOOD_SHARE = 0.2  # the effective share of a pilot's draws at which the proposal is good enough to count
_MAX_BATCH = 10_000  # draws between checkpoints
_WORST_SHARE = 1 / 12  # draw no more than would reach the target with this effective share
_WORTH = 8000  # the effective draws to take where they cost next to nothing
_USUAL_SE = 0.02  # a rougher target takes fewer of them
_FIT_POINTS = 4000  # the latest draws that the proposal learns from; more would only slow its fitting
_BEST_MISSED = 5  # prior draws around which a missed mode is sought
_FREE, _CHEAP = 7000, 25_000  # steps of a blind particle, up to which a filter earns all of those draws, or half
_MAX_RECOUNTS = 2  # a proposal that is still surprised after them has met a posterior that no mixture fits
_DOMINANT = 0.03  # the share of all the weight, above which one draw shows a hole in the proposal


@dataclass(frozen=True)
class WeightedDraws:
    """Weighted draws, and for each how many of its filter's paths were abandoned or NaN."""

    normal_scores: np.ndarray
    log_proposal: np.ndarray
    log_likelihood: np.ndarray
    abandoned: np.ndarray
    invalid: np.ndarray

    def __len__(self) -> int:
        return len(self.normal_scores)

    @property
    def log_weights(self) -> np.ndarray:
        return self.log_likelihood + log_prior(self.normal_scores) - self.log_proposal

    def followed_by(self, other: WeightedDraws) -> WeightedDraws:
        return WeightedDraws(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


@dataclass(frozen=True)
class EvidenceState:
    """The state of the step. `points` and `masses` are what the proposal learns from besides the counted `draws`.

    `best_missed` is the best log-likelihood in any region that the sampler had lost. Where filters are cheap,
    the step goes on for the posterior's sake until the draws are `worth` that many.
    """

    setting: FilterSetting
    variance: float
    proposal: Mixture
    points: np.ndarray
    masses: np.ndarray
    pilots_left: int = _MAX_PILOTS
    draws: WeightedDraws | None = None
    nan: str = ""
    best_missed: float = -math.inf
    worth: float = 0.0
    recounts: int = 0

    @property
    def estimate(self) -> tuple[float, float]:
        """The log evidence and its standard error."""
        return (math.nan, math.nan) if self.draws is None else log_mean_exp(self.draws.log_weights)


def checked_target_se(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0.001 <= float(value) <= 1:
        raise SmcpopError(f"target_se must be a number from 0.001 to 1, not {value!r}.")
    return float(value)


def begin(
    likelihood: Likelihood, tuner: ParticleTuner, setting: FilterSetting, normal_scores: np.ndarray, streams: Streams
) -> EvidenceState:
    """Choose the filter and the first proposal from equally weighted posterior `normal_scores`."""
    tempered, values = TemperedLikelihood(likelihood, setting), values_at(likelihood.problem.model, normal_scores)
    found = tuner.tuned(tempered, values, streams, _VARIANCE)
    masses = np.full(len(normal_scores), 0.3)  # a sampler's particles are related, so each is worth less than a draw
    pilots = 1 if found.variance > HOPELESS_VARIANCE else _MAX_PILOTS
    cheap = found.setting.filter in ("kalman", "lookahead") and found.cost < _CHEAP
    worth = 0.0 if not cheap else _WORTH if found.cost < _FREE else _WORTH / 2
    return EvidenceState(
        found.setting, found.variance, _refit(normal_scores, masses), normal_scores, masses, pilots, worth=worth
    )


def widened(state: EvidenceState, likelihood: Likelihood, log_evidence: float, streams: Streams) -> EvidenceState:
    """Give half of the proposal to any region that proves a sampler's `log_evidence` too low."""
    normal_scores, log_likelihoods = better_prior_draws(likelihood, state.setting, log_evidence, streams)
    if not len(normal_scores):
        return state
    best = normal_scores[log_likelihoods.argsort()[-_BEST_MISSED:]]
    steps = np.geomspace(0.003, 0.3, len(state.points))[:, np.newaxis] * streams.rng.standard_normal(state.points.shape)
    points = np.concatenate([state.points, best[np.arange(len(steps)) % len(best)] + steps])
    masses = np.tile(state.masses / 10, 2)  # mere guesses, which the pilots' draws should outweigh
    return replace(
        state, proposal=_refit(points, masses), points=points, masses=masses, best_missed=float(log_likelihoods.max())
    )


def strengthened(
    state: EvidenceState, likelihood: Likelihood, tuner: ParticleTuner, normal_scores: np.ndarray, streams: Streams
) -> EvidenceState:
    """Where small observation errors are out of a blind filter's reach, steer, or give those values more particles."""

    def blinded(setting: FilterSetting) -> bool:
        points = streams.rng.permutation(normal_scores)
        return variance_at_edge(likelihood, setting, points, streams) > 0.6 * BLINDING_VARIANCE

    if state.setting.filter != "bootstrap" or likelihood.exact:
        return state
    steered = replace(state.setting, filter="lookahead")
    if steered.filter in tuner.filters and blinded(state.setting) and not blinded(steered):
        return replace(state, setting=steered)
    usual = float(np.median(sharpness(likelihood.problem, values_at(likelihood.problem.model, normal_scores))))
    if not math.isfinite(usual):
        return state
    return replace(state, setting=replace(state.setting, usual_sharpness=usual, most=tuner.most))


def draw(state: EvidenceState, likelihood: Likelihood, size: int, streams: Streams) -> tuple[WeightedDraws, str]:
    """Return a batch from the proposal, and an explanation of any NaN at its weightiest draw that met one."""
    normal_scores = state.proposal.sample(size, streams.rng)
    values = values_at(likelihood.problem.model, normal_scores)
    batch = likelihood.estimate(values, streams.key(), state.setting)
    draws = WeightedDraws(
        normal_scores, state.proposal.log_density(normal_scores), batch.log_likelihoods, batch.abandoned, batch.invalid
    )
    touched = np.where(batch.invalid > 0, draws.log_weights, -np.inf)
    return draws, likelihood.explain_nan(values, batch, int(touched.argmax())) if touched.max() > -np.inf else ""


def counted(state: EvidenceState, draws: WeightedDraws, nan: str) -> EvidenceState:
    """Add a batch to the estimate."""
    return replace(state, draws=draws if state.draws is None else state.draws.followed_by(draws), nan=state.nan or nan)


def wanted(state: EvidenceState, target_se: float) -> int:
    """How many more draws the estimate needs, or can usefully get."""
    if state.pilots_left or state.draws is None:
        return _MIN_DRAWS
    have, se = len(state.draws), state.estimate[1]
    most = max(int(1 / (_WORST_SHARE * target_se**2)), 4 * _MIN_DRAWS)
    need = have * (se / target_se) ** 2
    if need <= have:  # one heavy draw in a tail can spoil an SD and leave the evidence alone
        need = min(have * (_spread_error(state.draws) / (2 * target_se)) ** 2, most / 3)
    if state.worth and math.isfinite(se):
        worth = state.worth * min((_USUAL_SE / target_se) ** 2, 1)
        need = max(need, min(have * worth / effective_size(state.draws.log_weights), most / 2))
    # A NaN here means that every weight is zero.
    if (
        state.variance > HOPELESS_VARIANCE
        or not need < 25 * most
        and have >= 4 * _MIN_DRAWS
        or not need > have
        or have >= most
    ):
        return 0
    return min(max(int(1.05 * need) - have, 250), 2 * have, most - have, _MAX_BATCH)


def step(state: EvidenceState, likelihood: Likelihood, target_se: float, streams: Streams) -> EvidenceState:
    """Draw one batch: a pilot, which only improves the proposal, or one that counts."""
    if state.pilots_left:
        draws, _ = draw(state, likelihood, _PILOT_DRAWS, streams)
        points, masses = _pooled(state, draws)
        # The filters' noise costs this share whatever the proposal.
        good = effective_size(draws.log_weights) > _GOOD_SHARE * math.exp(-min(state.variance, 2)) * len(draws)
        left = 0 if good else state.pilots_left - 1
        return replace(state, proposal=_refit(points, masses), points=points, masses=masses, pilots_left=left)
    if state.draws is not None:
        state = replace(state, proposal=_refit(*_pooled(state, state.draws)))
    state = counted(state, *draw(state, likelihood, wanted(state, target_se), streams))
    finished_badly = not wanted(state, target_se) and state.estimate[1] > 1.5 * target_se
    return _recounted(state, likelihood, streams) if finished_badly and state.recounts < _MAX_RECOUNTS else state


def _recounted(state: EvidenceState, likelihood: Likelihood, streams: Streams) -> EvidenceState:
    """If one draw rules the estimate, and not by its filter's luck, cover that place better and count afresh."""
    assert state.draws is not None
    weights = normalised(state.draws.log_weights)
    top, (points, masses) = int(weights.argmax()), _pooled(state, state.draws)
    place = state.draws.normal_scores[[top]]
    again = likelihood.estimate(values_at(likelihood.problem.model, place.repeat(8, 0)), streams.key(), state.setting)
    luck = state.draws.log_likelihood[top] - log_mean_exp(again.log_likelihoods)[0]
    if state.variance > HOPELESS_VARIANCE or not math.log(weights[top]) - luck > math.log(_DOMINANT):
        return state
    near = place + 0.6 * state.proposal.steps(_PILOT_DRAWS // 4, streams.rng)
    points, masses = (
        np.concatenate([points, near]),
        np.append(masses, np.full(len(near), 0.1 * masses.sum() / len(near))),
    )
    fresh = replace(state, proposal=_refit(points, masses), points=points, masses=masses, draws=None)
    return replace(fresh, pilots_left=2, recounts=state.recounts + 1)


def _pooled(state: EvidenceState, draws: WeightedDraws) -> tuple[np.ndarray, np.ndarray]:
    """Pool the samples by their effective sizes, with the largest weights cut so that no one draw rules the fit."""
    latest = draws.log_weights[-_FIT_POINTS:]
    if latest.max() == -np.inf:
        return state.points, state.masses
    weights = np.minimum(normalised(latest), 1 / math.sqrt(len(latest)))
    masses = weights * weights.sum() / np.square(weights).sum()
    return np.concatenate([state.points, draws.normal_scores[-_FIT_POINTS:]]), np.concatenate([state.masses, masses])


def _refit(points: np.ndarray, masses: np.ndarray) -> Mixture:
    """Lean to the tails. On the aphid counts that takes an eighth more draws, and halves the error of an SD."""
    points, masses = points[masses > 0.01], masses[masses > 0.01]
    lean = np.hypot(1, np.minimum(distances_in_sds(points, masses), 50) / 5)
    return fit_mixture(points, masses * lean).defended()


def _squared_deviations(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    squares = np.square(points - np.average(points, axis=0, weights=weights))
    return squares / (np.average(squares, axis=0, weights=weights) + 1e-300)


def distances_in_sds(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each point's squared distance from the mean, in SDs, along the axis where that is greatest."""
    return _squared_deviations(points, weights).max(axis=1, initial=0.0)


def _spread_error(draws: WeightedDraws) -> float:
    """The largest relative standard error of a posterior SD."""
    weights = normalised(draws.log_weights)
    terms = weights[:, np.newaxis] * (_squared_deviations(draws.normal_scores, weights) - 1)
    return math.sqrt(np.square(terms).sum(axis=0).max(initial=0.0)) / 2
