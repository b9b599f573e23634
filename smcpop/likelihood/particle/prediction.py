"""The distribution of each observation given the rows before it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from smcpop.engine.program import Program
from smcpop.engine.schedule import observations_in
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.likelihood.particle.smoother import Smoother
from smcpop.montecarlo.weights import effective_size, log_sum, resample

_WORN = 0.5  # start afresh when the effective share of the filters has fallen by this factor
_PASSES = 8  # over the data, that fresh starts may cost


@dataclass(frozen=True)
class Prediction:
    """Draws of one observation, NaN where the path was lost, and the log density of the observed value."""

    row: int
    column: str
    draws: np.ndarray
    log_density: float


@dataclass(frozen=True)
class _Filters:
    values: np.ndarray
    states: np.ndarray | None
    log_weights: np.ndarray

    @property
    def effective_size(self) -> float:
        return effective_size(self.log_weights)


def _started(smoother: Smoother, draws: np.ndarray, row: int, streams: Streams) -> _Filters:
    """Filter the rows before `row` at parameter values that already reflect them."""
    values = np.repeat(draws, smoother.size, axis=0)
    if not row:
        return _Filters(values, None, np.zeros(len(values)))
    batch = smoother.likelihood.estimate(values, streams.key(), smoother.setting, stop=row, keep_states=True)
    return _Filters(values, batch.states, smoother.log_shares(batch.log_likelihoods))


def _before_each_row(
    smoother: Smoother, draws_before: Callable[[int], np.ndarray], learning: bool, streams: Streams
) -> Iterator[_Filters]:
    """Yield weighted filters of the rows before each row.

    With `learning`, each row reweights the parameter draws. New filters take over once the weights are uneven.
    That costs a few passes over the data, where new draws at every row would cost one for every other row.
    """
    rows = len(smoother.likelihood.stops)
    filters, allowance = _started(smoother, draws_before(0), 0, streams), _PASSES * rows + 200
    fresh = filters.effective_size
    for row in range(rows):
        if filters.effective_size < _WORN * fresh and (allowance >= row or filters.effective_size < 0.05 * fresh):
            filters, allowance = _started(smoother, draws_before(row), row, streams), allowance - row
            fresh = filters.effective_size
        if not filters.effective_size:
            raise smoother.failure()
        yield filters
        if row < rows - 1:
            batch = smoother.step(filters.values, filters.states, row, streams)
            log_weights = filters.log_weights + batch.increments[:, 0]
            filters = _Filters(
                filters.values, batch.states, log_weights if learning else smoother.log_shares(log_weights)
            )


def predictions(
    smoother: Smoother,
    draws_before: Callable[[int], np.ndarray],
    learning: bool,
    size: int,
    streams: Streams,
    threads: int,
) -> Iterator[Prediction]:
    """Yield `size` draws of each observation. `draws_before(row)` gives the parameter values to predict a row with."""
    problem = smoother.likelihood.problem
    program = Program(problem.model, list(problem.observed.values()), own_parameters=True)
    swarm = Swarm(program, size, streams, threads)
    for index, filters in enumerate(_before_each_row(smoother, draws_before, learning, streams)):
        row = problem.rows[index]
        if np.isnan(seen := observations_in(problem.model, row)).all():
            continue
        _predict(swarm, filters, smoother, row, streams.rng)
        lost = swarm.log_weights == -np.inf
        draws = dict(zip(problem.model.observed, np.where(lost, np.nan, swarm.observe(row)), strict=True))
        for place, (column, name) in enumerate(problem.observed.items()):
            if not np.isnan(seen[place]):
                alone = row.copy()
                observations_in(problem.model, alone)[:] = np.where(np.arange(len(seen)) == place, seen, np.nan)
                yield Prediction(index, column, draws[name], _log_density(swarm, alone, lost))


def _predict(swarm: Swarm, filters: _Filters, smoother: Smoother, row: np.ndarray, rng: np.random.Generator) -> None:
    chosen = resample(filters.log_weights, swarm.size, rng)
    swarm.set_parameters(filters.values[chosen])
    if filters.states is None:
        swarm.start(row)
    else:
        swarm.states[:] = smoother.likelihood.draw_states(filters.states[chosen], rng, smoother.setting.particles)
    swarm.advance(row)


def _log_density(swarm: Swarm, row: np.ndarray, lost: np.ndarray) -> float:
    swarm.log_weights[:] = 0.0
    swarm.weigh(row)
    logs = swarm.log_weights[~lost & np.isfinite(swarm.log_weights)]  # as in the filter, the rest have no weight
    return log_sum(logs) - math.log(swarm.size) if len(logs) else -np.inf
