"""The sequential part of SMC² for a model that the look-ahead filter steers.

The filter's plan yields a Laplace approximation to the likelihood, which has no noise and costs a fraction of a filter.
The particles explore with that, and take the rows in blocks that grow for as long as their weights stay even, so that
the time grows with the rows and not with their square. At the end they pass from the approximation to the unbiased
filter, by tempering if the two differ much. `corrected_history` does the same for the rows on the way.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.samplers.corrected_history import Approximate, HistoryCorrector
from smcpop.inference.samplers.data_tempering import DataTempering, SequentialState
from smcpop.inference.samplers.parameter_particles import rejuvenate
from smcpop.likelihood.protocol import APPROXIMATION, FilterSetting
from smcpop.likelihood.tuning import TemperedLikelihood
from smcpop.likelihood.weights import effective_size, log_ratio, log_sum, resample

_SHORTER_BLOCK = 0.25  # an effective share of the particles, below which a block is halved
_FEW_SURVIVORS = 0.01  # a share. If the approximation fails at the rest, it is no guide
_CORRECTED_SHARE = 0.12  # the particles need only start the evidence step, so fewer will do at the end
# Times the root of the rows: a fall in the log evidence which shows that the approximation led astray. It takes counts
# for real numbers, so it can keep alive a population that would nearly always die out.
_FALSE_MODE = 3.0
_VARIANCE = 0.6  # of the unbiased filter's log-likelihood, as in the evidence step


def _approximate(state: SequentialState) -> Approximate:
    particles = state.particles
    return Approximate(particles.values, state.log_weights, particles.log_likelihoods(1), state.log_evidence)


@dataclass(frozen=True)
class Exploration:
    """Its steps return None where the approximation breaks down."""

    tempering: DataTempering
    keeps_history: bool

    def _approximation(self, rows: int) -> TemperedLikelihood:
        return TemperedLikelihood(self.tempering.likelihood, APPROXIMATION, rows)

    @property
    def _corrector(self) -> HistoryCorrector:
        return HistoryCorrector(self.tempering.likelihood, self.tempering.tuner)

    def step(self, state: SequentialState, streams: Streams) -> SequentialState | None:
        """Bring in the next block of rows."""
        if state.setting != APPROXIMATION:
            return self._entered(state, streams)
        size, rows = len(state.particles), self.tempering.likelihood.stops[-1]
        block = min(state.block, rows - state.rows)
        while True:
            tempered = replace(self._approximation(state.rows + block), power=0.0)
            ahead = self._reweighable(state, tempered, streams)
            share = effective_size(ahead.log_weights + ahead.particles.latest) / size
            if block == 1 or share > _SHORTER_BLOCK:
                break
            block //= 2
        if effective_size(np.where(ahead.particles.latest > -np.inf, state.log_weights, -np.inf)) < max(
            _FEW_SURVIVORS * size, 3
        ):
            return None
        base = self._approximation(state.rows)
        after = self.tempering.temper(ahead, replace(tempered, base=base), streams, least=0.4 if block == 1 else 0.3)
        if not isinstance(after, SequentialState) or after.stuck != state.stuck:
            return None
        after = replace(after, block=min(math.ceil(block * (2 if share > 0.4 else 1.3)), after.rows))
        if self.keeps_history:
            history, filters = list(state.history), state.history_filters
            for row in range(state.rows + 1, min(after.rows + 1, rows)):
                nearest = after if row - state.rows > 2 * (after.rows - row) else state
                filters = self._corrector.next_row(history, filters, _approximate(nearest), streams)
            after = replace(after, history=tuple(history), history_filters=filters)
        return after if after.rows < rows else self._corrected(after, streams)

    def _reweighable(self, state: SequentialState, goal: TemperedLikelihood, streams: Streams) -> SequentialState:
        """Make the latest increment the whole way from the particles' present likelihood to `goal`."""
        old = state.particles
        batch, now = goal.estimate(old.values, streams), old.log_likelihoods(1)
        new = replace(old, earlier=now, latest=log_ratio(batch.log_likelihoods, now), states=np.empty((len(old), 0)))
        if not state.nan and (broken := (batch.invalid > 0) & (state.log_weights > -np.inf)).any():
            state = replace(state, nan=goal.likelihood.explain_nan(old.values, batch, int(broken.argmax())))
        return replace(state, rows=goal.stop or 0, particles=new, setting=goal.setting)

    def _entered(self, state: SequentialState, streams: Streams) -> SequentialState | None:
        """Go over from the true posterior of the rows so far to the approximate one."""
        if not state.rows:
            return replace(state, setting=APPROXIMATION)
        now, size = self._approximation(state.rows), len(state.particles)
        entered = self.tempering.refiltered(state, replace(now, base=now), streams)
        if entered is state or effective_size(entered.log_weights) < 0.5 * effective_size(state.log_weights):
            return None
        particles = entered.particles.take(resample(entered.log_weights, size, streams.rng))
        rejuvenate(replace(now, base=now), particles, self.tempering.moves, streams)
        entered = replace(entered, particles=particles, log_weights=np.full(size, -math.log(size)))
        # The approximation's own evidence is the one at which the unbiased filters give back the true one.
        filters = self._corrector.started(_approximate(entered), state.rows, state.setting, streams)
        if not filters.worth:
            return None
        excess = log_sum(filters.log_weights) - state.log_evidence
        filters = replace(filters, log_weights=filters.log_weights - excess)
        return replace(entered, log_evidence=state.log_evidence - excess, history_filters=filters)

    def _corrected(self, state: SequentialState, streams: Streams) -> SequentialState | None:
        """Pass from the approximation to the unbiased filter."""
        tuner, filters = self.tempering.tuner, state.history_filters
        whole = TemperedLikelihood(
            self.tempering.likelihood, filters.setting if filters else tuner.smallest(), state.rows
        )
        typical = state.particles.values[resample(state.log_weights, len(state.particles), streams.rng)]
        done: SequentialState | FilterSetting = tuner.tuned(whole, typical, streams, _VARIANCE).setting
        for attempt in range(3, -1, -1):
            assert isinstance(done, FilterSetting)
            goal = replace(whole, setting=done, power=0.0)
            ahead = self._reweighable(state, goal, streams)
            if (ahead.log_weights + ahead.particles.latest).max() == -np.inf:
                return None
            bridge = replace(goal, base=self._approximation(state.rows))
            done = self.tempering.temper(ahead, bridge, streams, attempt > 0, _CORRECTED_SHARE)
            if isinstance(done, SequentialState):
                break
        assert isinstance(done, SequentialState)
        if done.log_evidence < state.log_evidence - _FALSE_MODE * math.sqrt(state.rows):
            return None
        return self.tempering.recorded(replace(done, history_filters=None, explored=True), streams)
