"""The sequential part of SMC² (Chopin, Jacob and Papaspiliopoulos 2013): reweight, resample, move, row by row.

A row that would leave too few effective particles comes in by powers of its likelihood (Duan and Fulop 2015).
Those in-between targets depend on the number of state particles, so that number changes only between rows: a row
that turns out to need more starts again.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import DataError, ModelError, SmcpopError
from smcpop.inference.diagnostics.warnings import about_nan
from smcpop.inference.history import Snapshot, snapshot
from smcpop.inference.monitor import announce
from smcpop.inference.proposals.moves import Moves
from smcpop.inference.samplers.corrected_history import HistoryFilters
from smcpop.inference.samplers.mode_jumps import shortfalls
from smcpop.inference.samplers.parameter_particles import (
    ParameterParticles,
    filtered_at,
    metropolis_hastings,
    rejuvenate,
)
from smcpop.inference.transforms import values_at
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import HOPELESS_VARIANCE, ParticleTuner, TemperedLikelihood, pilot
from smcpop.likelihood.weights import effective_size, largest_power, log_sum, resample

_RESAMPLE_AT = 0.4  # the effective share of the particles
_VARIANCE = 0.9  # of a log-likelihood; near 1 is the most efficient (Doucet, Pitt, Deligiannidis and Kohn 2015)
_TOLERATED = 0.3, 1.4  # variances between which new filters for all particles would cost more than they save
_START_AGAIN = 4.0  # a variance at which moves are hardly ever accepted
_MANY_PARTICLES = 1024  # a filter that needs more is slow enough for the user to want to know why
_ROUGH_HISTORY = 5  # effective draws, with which a row's log evidence may be off by 1
_LONG_WAY = 3  # powers on the way to a row's full likelihood, over which the posterior may have changed its mode
_FAR_SHORT = 0.5  # of a log evidence in the history, beyond what its noise could explain
_MAX_POWERS = 300  # for one row, after which the rest comes in at once
_MAX_STATE_VALUES = 1_000_000_000  # 8 GB


@dataclass(frozen=True)
class SequentialState:
    """The particles after `rows` rows. The log weights are normalised.

    `variance` is a rough one for `log_evidence`. `nan` explains the first NaN met, and `stuck` lists the rows at
    which the moves failed to renew the particles. `late` is the first row at which they reached a mode that had
    mattered before. The last three fields are those of `exploration`.
    """

    rows: int
    particles: ParameterParticles
    log_weights: np.ndarray
    setting: FilterSetting
    log_evidence: float = 0.0
    variance: float = 0.0
    history: tuple[Snapshot, ...] = ()
    nan: str = ""
    stuck: tuple[int, ...] = ()
    late: int | None = None
    block: int = 1
    history_filters: HistoryFilters | None = None
    explored: bool = False

    def normal_scores(self, size: int, rng: np.random.Generator) -> np.ndarray:
        """Equally weighted draws."""
        return self.particles.normal_scores[resample(self.log_weights, size, rng)]


@dataclass(frozen=True)
class DataTempering:
    """Takes a `SequentialState` from one of the likelihood's stops to the next."""

    likelihood: Likelihood
    tuner: ParticleTuner
    moves: Moves

    def at(self, normal_scores: np.ndarray) -> SequentialState:
        """Equally weighted particles whose filters have not started."""
        model, size, most = self.likelihood.problem.model, len(normal_scores), self.tuner.most
        if (needed := size * most * len(model.states)) > _MAX_STATE_VALUES:
            raise SmcpopError(
                f"{size:,} particles with up to {most:,} state particles each are {needed:,} values, above the "
                f"limit of {_MAX_STATE_VALUES:,}. Lower particles, state_particles or max_state_particles."
            )
        values, setting = values_at(model, normal_scores), self.tuner.smallest()
        particles = ParameterParticles(normal_scores, values, np.zeros(size), np.zeros(size), np.empty((size, 0)))
        return SequentialState(0, particles, np.full(size, -math.log(size)), setting)

    def refiltered(self, state: SequentialState, tempered: TemperedLikelihood, streams: Streams) -> SequentialState:
        """Give every particle a fresh filter.

        A particle's filter should be a lucky one, drawn in proportion to its likelihood. One move that keeps the
        parameters goes most of the way there; exact reweighting would cost more variance than it removes bias.
        """
        if not state.rows:
            return replace(state, setting=tempered.setting)
        points = state.particles.normal_scores
        particles = filtered_at(tempered, points.copy(), streams)
        if tempered.setting.particles and not self.likelihood.exact:
            metropolis_hastings(tempered, particles, points, np.zeros(len(points)), streams)
        log_weights = np.where(particles.log_likelihoods(1) > -np.inf, state.log_weights, -np.inf)
        if log_weights.max() == -np.inf:
            return state
        log_weights -= log_sum(log_weights)
        return replace(state, particles=particles, log_weights=log_weights, setting=tempered.setting)

    def step(self, state: SequentialState, streams: Streams) -> SequentialState:
        """Bring in the data up to the next stop. If the look-ahead filter is needed, only set that instead."""
        for attempt in range(6, -1, -1):
            advanced = self._advance(state, streams)
            tempered = TemperedLikelihood(self.likelihood, state.setting, advanced.rows, 0.0)
            if isinstance(done := self.temper(advanced, tempered, streams, attempt > 0), SequentialState):
                break
            if done.filter == "lookahead":
                return replace(state, setting=done)
            state = self.refiltered(state, TemperedLikelihood(self.likelihood, done, state.rows), streams)
        assert isinstance(done, SequentialState)
        return self.recorded(done, streams)

    def recorded(self, state: SequentialState, streams: Streams) -> SequentialState:
        """Add the particles to the history."""
        rows = len(self.likelihood.stops)
        taken = snapshot(state.particles.values, state.log_weights, state.log_evidence, rows, streams)
        return replace(state, history=(*state.history, taken))

    def _advance(self, state: SequentialState, streams: Streams) -> SequentialState:
        likelihood, old, start = self.likelihood, state.particles, state.rows
        stop, states = likelihood.stops[bisect.bisect(likelihood.stops, start)], old.states if start else None
        batch = likelihood.estimate(
            old.values, streams.key(), state.setting, start=start, stop=stop, states=states, keep_states=True
        )
        assert batch.states is not None
        new = replace(old, earlier=old.log_likelihoods(1), latest=batch.increments[:, 0], states=batch.states)
        broken, dead = (batch.invalid > 0) & (state.log_weights > -np.inf), state.log_weights + new.latest == -np.inf
        if broken.any() and (dead.all() or not state.nan):
            state = replace(state, nan=likelihood.explain_nan(old.values, batch, int(broken.argmax())))
            if dead.all():
                raise ModelError(state.nan)
        return replace(state, rows=stop, particles=new)

    def temper(
        self,
        state: SequentialState,
        tempered: TemperedLikelihood,
        streams: Streams,
        may_give_up: bool = False,
        least: float = _RESAMPLE_AT,
    ) -> SequentialState | FilterSetting:
        """Raise the latest increment's power from 0 to 1; or return the setting with which to start it again.

        The particles are resampled and moved whenever their effective share falls to `least`.
        """
        size = len(state.particles)
        survivors = effective_size(np.where(state.particles.latest > -np.inf, state.log_weights, -np.inf))
        if survivors < size / 20 and may_give_up and (stronger := self._stronger(state.setting)):
            return stronger
        if not survivors:
            problem, what = self.likelihood.problem, self._describe(state.rows)
            raise DataError(
                f'No parameter value of model "{problem.model.name}" explains {what}: the likelihood '
                f"was zero at all {size:,} values tried. Check the data, widen the priors, or allow more observation "
                "error."
            )
        hurry, tunable, before = False, may_give_up and not self.likelihood.exact, state.log_evidence
        for steps_left in range(_MAX_POWERS, -1, -1):
            more = left = 1 - tempered.power
            if steps_left and not hurry:
                more = largest_power(state.log_weights, state.particles.latest, left, least * size)
            tempered, state = (
                replace(tempered, power=1.0 if more == left else tempered.power + more),
                _reweight(state, more),
            )
            if tempered.power == 1 and effective_size(state.log_weights) > 1.25 * least * size:
                break
            state = _resample(state, streams)
            found, setting = pilot(tempered, state.particles.values, streams), state.setting
            mistuned = tempered.power == 1 and not _TOLERATED[0] < found.variance < _TOLERATED[1]
            if tunable and (found.variance > _START_AGAIN or mistuned):
                setting = self.tuner.tune(tempered, state.particles.values, streams, _VARIANCE, found).setting
                if setting != state.setting and (found.variance > _START_AGAIN or setting.filter == "lookahead"):
                    return setting
                tunable = False
            if found.variance > _START_AGAIN or setting.particles > _MANY_PARTICLES >= self.tuner.fewest:
                self._announce(state.rows)
            hurry = found.variance > HOPELESS_VARIANCE
            if setting != state.setting:
                state = _resample(self.refiltered(state, replace(tempered, setting=setting), streams), streams)
                tempered = replace(tempered, setting=state.setting)
            if not rejuvenate(tempered, state.particles, self.moves, streams) or not steps_left:
                state, hurry = replace(state, stuck=(*state.stuck, state.rows - 1)), True
                self._announce(state.rows)
            if tempered.power == 1:
                break
        free = self.likelihood.exact or not state.setting.particles
        far = (
            _MAX_POWERS - steps_left >= (_LONG_WAY - 1 if free else _LONG_WAY) and state.rows > self.likelihood.stops[0]
        )
        return self._recounted(state, tempered, before, streams) if far and not hurry else state

    def _recounted(
        self, state: SequentialState, tempered: TemperedLikelihood, before: float, streams: Streams
    ) -> SequentialState:
        points = state.normal_scores(len(state.particles), streams.rng)
        short = shortfalls(tempered, points, (before, state.log_evidence), state.variance, streams)
        late = state.rows - 1 if state.late is None and short.now and short.before > _FAR_SHORT else state.late
        return replace(state, log_evidence=state.log_evidence + short.now, late=late)

    def _stronger(self, setting: FilterSetting) -> FilterSetting | None:
        """The next thing to try when nearly every filter fails."""
        if setting.filter == "bootstrap" and "lookahead" in self.tuner.filters:
            return replace(setting, filter="lookahead")
        more = min(8 * setting.particles, self.tuner.most)
        return replace(setting, particles=more) if more > setting.particles else None

    def _announce(self, stop: int) -> None:
        name = self.likelihood.problem.model.name
        announce(f'Model "{name}" has trouble explaining {self._describe(stop)}, so this fit may be slow or warn.')

    def _describe(self, stop: int) -> str:
        whole = len(self.likelihood.stops) < len(self.likelihood.problem.rows)
        return "the data" if whole else f"the observation at {self.likelihood.problem.describe_row(stop - 1)}"

    def warnings(self, state: SequentialState, final: float, se: float, shows_history: bool) -> Iterator[str]:
        """Check the last state, whose evidence is a second opinion on the `final` one."""
        yield from about_nan(state.nan)
        if state.stuck:
            yield (
                f"The particles could not be renewed at {self._describe(state.stuck[0] + 1)}, so the posterior may "
                "rest on too few values. Look for an outlier, or allow more error."
                + (
                    " Or raise max_state_particles."
                    if state.setting.filter == "bootstrap" and not self.likelihood.exact
                    else ""
                )
            )
        if shows_history and state.late is not None:
            yield (
                f"The sampler found the main mode only at {self._describe(state.late + 1)}, so do not rely on the "
                "history before that. The final posterior and evidence are not affected."
            )
        rough = [row for row, each in enumerate(state.history) if each.effective_size < _ROUGH_HISTORY]
        if shows_history and rough:
            yield (
                f"The history rests on too few draws at {len(rough):,} of its rows, first at "
                f"{self._describe(rough[0] + 1)}. That does not affect the final posterior and evidence. For a better "
                "history, use more particles."
            )
        # The variance counts the weights alone. Imperfect moves add about three times as much again.
        if abs(state.log_evidence - final) > 0.3 + 4 * math.sqrt(4 * state.variance + se**2):
            yield (
                f"The sequential estimate of the log evidence, {state.log_evidence:.2f}, disagrees with the final one, "
                f"{final:.2f}. One of them, most often the first, has missed part of the posterior"
                f"{', so do not rely on the history' * shows_history}. Narrow the priors, or run smc2 with more "
                "particles."
            )


def _reweight(state: SequentialState, power: float) -> SequentialState:
    """w <- w L^power, whose sum multiplies the evidence."""
    log_weights = state.log_weights + power * state.particles.latest
    gain = log_sum(log_weights)
    return replace(state, log_weights=log_weights - gain, log_evidence=state.log_evidence + gain)


def _resample(state: SequentialState, streams: Streams) -> SequentialState:
    size = len(state.particles)
    return replace(
        state,
        particles=state.particles.take(resample(state.log_weights, size, streams.rng)),
        log_weights=np.full(size, -math.log(size)),
        variance=state.variance + 1 / effective_size(state.log_weights) - 1 / size,
    )
