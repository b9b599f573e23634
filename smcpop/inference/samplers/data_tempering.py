"""The sequential part of SMC² (Chopin, Jacob and Papaspiliopoulos 2013): reweight, resample, move, row by row.

A row that would leave too few effective particles comes in by powers of its likelihood (Duan and Fulop 2015).
Those in-between targets depend on the number of state particles, so that number changes only between rows: a row
that turns out to need more starts again.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import DataError, ModelError, SmcpopError
from smcpop.inference.history import Snapshot, snapshot
from smcpop.inference.samplers.parameter_particles import Cloud, Stage, move
from smcpop.inference.target import Setting, Target
from smcpop.inference.tuning import HOPELESS, Tuner, pilot
from smcpop.likelihood.weights import effective_size, largest_power, log_sum, resample

_KEEP = 0.4  # resample when the effective share of the particles falls to this
_NOISE, _TOO_QUIET, _TOO_NOISY, _START_AGAIN = 0.9, 0.3, 1.4, 4.0  # variances of the log-likelihood
_MAX_POWERS = 300
_MAX_STATE_VALUES = 1_000_000_000


@dataclass(frozen=True)
class Sequence:
    """The particles after `rows` rows. The log weights are normalised.

    `variance` is a rough one for `log_evidence`. `nan` explains the first NaN met, and `stuck` lists the rows at
    which the moves failed to renew the particles.
    """

    rows: int
    cloud: Cloud
    log_weights: np.ndarray
    setting: Setting
    log_evidence: float = 0.0
    variance: float = 0.0
    history: tuple[Snapshot, ...] = ()
    nan: str = ""
    stuck: tuple[int, ...] = ()


def from_prior(target: Target, tuner: Tuner, size: int, streams: Streams) -> Sequence:
    """Draw the particles. Their filters start with the first row."""
    needed = size * tuner.most * len(target.problem.model.states)
    if needed > _MAX_STATE_VALUES:
        raise SmcpopError(
            f"{size:,} particles with up to {tuner.most:,} state particles each are {needed:,} values, above the "
            f"limit of {_MAX_STATE_VALUES:,}. Lower particles, state_particles or max_state_particles."
        )
    scores = streams.rng.standard_normal((size, target.dimension))
    cloud = Cloud(scores, target.values(scores), np.zeros(size), np.zeros(size), np.empty((size, 0)))
    return Sequence(0, cloud, np.full(size, -math.log(size)), tuner.first)


def refiltered(state: Sequence, target: Target, setting: Setting, streams: Streams) -> Sequence:
    """Give every particle a fresh filter.

    A particle's filter should be a lucky one, drawn in proportion to its likelihood. One move that keeps the
    parameters goes most of the way there; exact reweighting would cost more variance than it removes bias.
    """
    if not state.rows:
        return replace(state, setting=setting)
    stage, scores = Stage(target, setting, state.rows), state.cloud.scores
    cloud = stage.cloud_at(scores.copy(), streams)
    stage.try_moves(cloud, scores, np.zeros(len(cloud)), streams)
    log_weights = np.where(stage.log_likelihood(cloud) > -np.inf, state.log_weights, -np.inf)
    if log_weights.max() == -np.inf:
        return state
    return replace(state, cloud=cloud, log_weights=log_weights - log_sum(log_weights), setting=setting)


def add_row(state: Sequence, target: Target, tuner: Tuner, streams: Streams) -> Sequence:
    """Bring in the next row of the data."""
    for attempt in range(6, -1, -1):
        outcome = _temper(_advance(state, target, streams), target, tuner, streams, may_give_up=attempt > 0)
        if isinstance(outcome, Sequence):
            break
        state = refiltered(state, target, outcome, streams)
    assert isinstance(outcome, Sequence)
    taken = snapshot(outcome.cloud.values, outcome.log_weights, outcome.log_evidence, target.likelihood.rows, streams)
    return replace(outcome, history=(*outcome.history, taken))


def _advance(state: Sequence, target: Target, streams: Streams) -> Sequence:
    old, row = state.cloud, state.rows
    batch = target.filter(
        old.values,
        state.setting,
        streams,
        start=row,
        stop=row + 1,
        states=old.states if row else None,
        keep_states=True,
    )
    assert batch.states is not None
    broken = (batch.invalid > 0) & (state.log_weights > -np.inf)
    nan = state.nan or (target.likelihood.explain_nan(old.values, batch, int(broken.argmax())) if broken.any() else "")
    cloud = Cloud(old.scores, old.values, old.earlier + old.latest, batch.increments[:, 0], batch.states)
    if (state.log_weights + cloud.latest).max() == -np.inf and broken.any():
        raise ModelError(target.likelihood.explain_nan(old.values, batch, int(broken.argmax())))
    return replace(state, rows=row + 1, cloud=cloud, nan=nan)


def _temper(state: Sequence, target: Target, tuner: Tuner, streams: Streams, may_give_up: bool) -> Sequence | Setting:
    """Raise the latest row's power from 0 to 1; or return the setting with which to start the row again."""
    size, stage = len(state.cloud), Stage(target, state.setting, state.rows, power=0.0)
    survivors = effective_size(np.where(state.cloud.latest > -np.inf, state.log_weights, -np.inf))
    if survivors < size / 20 and may_give_up and (stronger := _stronger(state.setting, tuner)):
        return stronger
    if not survivors:
        raise DataError(_unexplained(state, target))
    hurry, tunable = False, may_give_up and not target.likelihood.deterministic
    for step in range(_MAX_POWERS, -1, -1):
        left = 1 - stage.power
        more = left if hurry or not step else largest_power(state.log_weights, state.cloud.latest, left, _KEEP * size)
        stage = replace(stage, power=1.0 if more == left else stage.power + more)
        state = _reweight(state, more)
        if stage.power == 1 and effective_size(state.log_weights) > (_KEEP + 0.1) * size:
            return state
        state = _resample(state, streams)
        setting = state.setting
        if not target.likelihood.deterministic:
            found = pilot(stage, state.cloud.values, streams)
            finished = stage.power == 1 and not _TOO_QUIET < found.noise < _TOO_NOISY
            if tunable and (found.noise > _START_AGAIN or finished):
                setting = tuner.tune(stage, state.cloud.values, streams, _NOISE, found).setting
                if setting != state.setting and found.noise > _START_AGAIN:
                    return setting
                tunable = False
            hurry = found.noise > HOPELESS
        if setting != state.setting:
            state = _resample(refiltered(state, target, setting, streams), streams)
            stage = replace(stage, setting=state.setting)
        if not move(stage, state.cloud, streams) or not step:
            state, hurry = replace(state, stuck=(*state.stuck, state.rows - 1)), True
        if stage.power == 1:
            break
    return state


def _reweight(state: Sequence, power: float) -> Sequence:
    log_weights = state.log_weights + power * state.cloud.latest
    gain = log_sum(log_weights)
    return replace(state, log_weights=log_weights - gain, log_evidence=state.log_evidence + gain)


def _resample(state: Sequence, streams: Streams) -> Sequence:
    size = len(state.cloud)
    return replace(
        state,
        cloud=state.cloud.take(resample(state.log_weights, size, streams.rng)),
        log_weights=np.full(size, -math.log(size)),
        variance=state.variance + 1 / effective_size(state.log_weights) - 1 / size,
    )


def _stronger(setting: Setting, tuner: Tuner) -> Setting | None:
    """The next thing to try when nearly every filter fails."""
    if not setting.guided and True in tuner.filters:
        return replace(setting, guided=True)
    return (
        replace(setting, particles=min(8 * setting.particles, tuner.most)) if setting.particles < tuner.most else None
    )


def _unexplained(state: Sequence, target: Target) -> str:
    problem = target.problem
    whole = target.likelihood.rows < len(problem.rows)
    what = "the data" if whole else f"the observation at {problem.describe_row(state.rows - 1)}"
    return (
        f'No parameter value of model "{problem.model.name}" explains {what}: the likelihood was zero at all '
        f"{len(state.cloud):,} values tried. Check the data, widen the priors, or allow more observation error."
    )
