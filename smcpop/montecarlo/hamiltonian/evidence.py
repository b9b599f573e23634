"""The evidence step of a fit with many parameters. Pilots choose the bridges before any draw counts."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.hamiltonian.bridges import (
    CORRECTION,
    Bridges,
    Crossing,
    respaced,
    with_angle,
)
from smcpop.montecarlo.hamiltonian.mode import log_mixture
from smcpop.montecarlo.hamiltonian.search import Explored
from smcpop.montecarlo.journal import Event, record
from smcpop.montecarlo.sample import Sample, log_prior
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weighing import Weighed, Weighing
from smcpop.montecarlo.weights import effective_size, log_mean_exp, normalised

_OUT_OF_REACH = math.log(TUNING.fewest_draws)  # a log weight over the evidence that too few draws would ever have


@dataclass(frozen=True, kw_only=True)
class AnnealedState(Weighed):
    """Each mode has the gap of `Explored`, and posterior `points`. A mend raises the `fewest` bridges.

    `unreached` is the share of those points that the last pilot's bridges would hardly ever have led to, and
    `undefined` that of the proposal at which the target is high and the surrogate has no value.
    """

    bridges: Bridges
    gaps: np.ndarray
    points: tuple[np.ndarray, ...]
    fewest: int = 2
    unreached: float = 0.0
    undefined: float = 0.0

    @property
    def is_rugged(self) -> bool:
        """Whether the posterior may have parts that the proposal and its bridges miss."""
        full = len(self.bridges.modes) == TUNING.most_peaks or len(self.bridges.powers) == TUNING.most_bridges
        return full or self.undefined + self.unreached * (self.pilots is None) > TUNING.lucky_share


def _own_points(found: Sequence[Explored], shares: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Some of each mode's draws, without those that have strayed to where another proposes more."""
    modes = [each.warmed.mode for each in found]
    for (_, mode, points, _), share in zip((each.warmed for each in found), shares, strict=True):
        points = rng.permutation(points)[: TUNING.pilot_draws]
        chances = math.log(share) + mode.log_density(points) - log_mixture(modes, shares, points)
        yield points[chances >= np.minimum(-rng.standard_exponential(len(points)), chances.max())]


def _undefined_share(target: Target, found: Explored, streams: Streams) -> float:
    """No weight can show a part of the posterior that the surrogate rules out, so the target is tried there."""
    surrogate, mode, points, _ = found.warmed
    drawn = mode.points(mode.draw_standard(TUNING.pilot_draws, streams.rng))
    if not len(ruled_out := drawn[surrogate.log_likelihood(drawn) == -np.inf]):
        return 0.0
    logs = target.estimate_given(target.placed(surrogate.scores(ruled_out)), streams).log_likelihoods
    return float((logs > surrogate.log_likelihood(points[-len(drawn) :]).min() + found.gap).sum() / len(drawn))


def _unevenness(forwards: np.ndarray, backwards: np.ndarray) -> float:
    """The variance of the weights' logarithms, were they normal, which is minus the log of their effective share.

    That share is also one over the mean weight of posterior draws, whose logs over the evidence are `backwards`.
    """
    middle, high = np.quantile(np.maximum(forwards, -1e100), [0.5, 0.9])
    lost = math.log(len(forwards) / max(effective_size(forwards), 1))
    heavy = log_mean_exp(np.minimum(backwards, min(np.sort(backwards)[-2:][0], _OUT_OF_REACH)))[0]
    return max(lost, heavy, min((high - middle) / 1.28, 1e3) ** 2 * (lost > 1.5))


def correction_share(draws: Sample, variance: float) -> float:
    """The effective share that the surrogate's error alone would leave, given the filters' `variance`."""
    if not draws.effective_size:
        return 0.0
    before = effective_size(draws.log_weights - np.nan_to_num(draws.details[CORRECTION], neginf=0.0))
    return min(draws.effective_size / max(before, 1) * math.exp(min(variance, TUNING.noisy_variance)), 1.0)


@dataclass(frozen=True)
class AnnealedSampling(Weighing[AnnealedState]):
    surrogate: Surrogate

    def path(self, state: AnnealedState) -> Crossing:
        return Crossing(self.target.at(state.effort), self.surrogate.centred(state.bridges.centring), state.bridges)

    def cost(self, state: AnnealedState) -> float:
        return self.target.at(state.effort).cost + self._bridge_cost(state.bridges) * (len(state.bridges.powers) + 1)

    def _bridge_cost(self, bridges: Bridges) -> float:
        return bridges.gradients * self.surrogate.cost

    @property
    def least_size(self) -> float:
        return TUNING.fewest_draws * min((self.usual_se / self.target_se) ** 2, 1)

    def posterior(self, found: Sequence[Explored], streams: Streams) -> Sample:
        """The heaviest mode's draws as normal scores, with the surrogate's density and evidence."""
        warmed, log_evidence, gap = max(found, key=lambda each: each.log_evidence)
        points = streams.rng.permutation(warmed.points)[: 2 * TUNING.pilot_draws]
        placed, logs = (
            self.target.as_judge().placed(warmed.surrogate.scores(points)),
            warmed.surrogate.log_likelihood(points),
        )
        return replace(placed, log_base=log_prior(placed.points), log_ratio=logs).scaled(log_evidence - gap)

    def start(self, effort: Any, found: Sequence[Explored], posterior: Sample, streams: Streams) -> AnnealedState:
        """The first pilot has as many bridges as would do if the moves forgot at once."""
        modes, surrogate = tuple(each.warmed.mode for each in found), found[0].warmed.surrogate
        spread = max(
            float(np.var(surrogate.log_density(points) - mode.log_density(points)))
            for _, mode, points, _ in (each.warmed for each in found)
        )
        count = int(np.clip(spread / TUNING.bridged_variance, 2, 32))
        shares = _shares(normalised(np.array([each.log_evidence for each in found])))
        bridges = Bridges(surrogate.centring, modes, shares, np.linspace(0, 1, count + 2)[1:-1])
        target = self.target.at(effort).correcting(posterior, count * self._bridge_cost(bridges), streams)
        gaps, points = np.array([each.gap for each in found]), tuple(_own_points(found, shares, streams.rng))
        undefined = _undefined_share(target, max(found, key=lambda each: each.log_evidence), streams)
        return AnnealedState(target.effort, bridges=bridges, gaps=gaps, points=points, undefined=undefined)

    def step(self, state: AnnealedState, streams: Streams) -> AnnealedState:
        if state.pilots is not None:
            return self._pilot(state, state.pilots + 1, streams)
        return state.with_draws(self.path(state).draw(self.next_batch(state), streams).reweighted(1))

    def _pilot(self, state: AnnealedState, number: int, streams: Streams) -> AnnealedState:
        """It needs no filter. The bridges will do once a pilot had at least half of those that it asks for."""
        path, bridges = self.path(state), state.bridges
        counts = np.maximum(TUNING.pilot_draws * bridges.shares, TUNING.pilot_draws / 2).astype(int)
        crossed = path.by_mode(counts, streams.rng)
        means = np.array([log_mean_exp(each.log_weights)[0] for each in crossed])
        if not (means > -np.inf).all():
            return replace(state, pilots=None, unreached=1.0)
        backwards = [each - mean for each, mean in zip(path.backwards(state.points, streams.rng), means, strict=True)]
        masses = normalised(means + np.log(bridges.shares) + state.gaps)
        variance = masses @ list(map(_unevenness, (each.log_weights for each in crossed), backwards))
        wanted = max(self._best_count(state, variance * (len(bridges.powers) + 1)), state.fewest)
        modes = map(with_angle, bridges.modes, crossed)
        ready = wanted <= 2 * len(bridges.powers) or number == TUNING.most_pilots
        count = wanted if ready else min(wanted, 4 * len(bridges.powers) + 4)
        powers = respaced(bridges.powers, crossed[int(masses.argmax())].ratios, count)
        unreached = float(masses @ [(each > _OUT_OF_REACH).mean() for each in backwards])
        bridges = Bridges(bridges.centring, tuple(modes), _shares(masses), powers)
        return replace(state, bridges=bridges, pilots=None if ready else number, unreached=unreached)

    def _best_count(self, state: AnnealedState, variance: float) -> int:
        """K bridges divide this `variance` by K + 1. It counts more than once, for the sake of the weights' tail."""
        counts, filters = np.arange(TUNING.most_bridges + 1), self.target.at(state.effort).cost
        work = np.log(filters + self._bridge_cost(state.bridges) * (counts + 1))
        return int(np.argmin(work + variance / (counts + 1) / TUNING.bridged_variance))

    def is_misled(self, state: AnnealedState) -> bool:
        """Whether the draws so far show that the surrogate is too far from the target to help."""
        variance = self.target.at(state.effort).variance
        return state.draws is not None and correction_share(state.draws, variance) < TUNING.poor_share

    def _may_mend(self, state: AnnealedState) -> bool:
        """More bridges would only lead more exactly to the wrong place."""
        return super()._may_mend(state) and not (self.is_misled(state) or state.is_rugged)

    def mend(self, state: AnnealedState, streams: Streams) -> AnnealedState:
        """Take more bridges, let the target mend its filters, and count afresh."""
        assert state.draws is not None
        record(Event.REWEIGHED)
        target = self.target.at(state.effort).mend(
            state.draws.resampled(streams.rng, TUNING.fewest_draws // 2), streams
        )
        fewest = min(3 * len(state.bridges.powers) + 3, TUNING.most_bridges)
        return replace(
            state, effort=target.effort, pilots=TUNING.most_pilots - 1, draws=None, mends=state.mends + 1, fewest=fewest
        )


def _shares(masses: np.ndarray) -> np.ndarray:
    """A mode's mass is known only roughly, so each keeps a share that is enough to weigh it."""
    return 0.8 * masses + 0.2 / len(masses)
