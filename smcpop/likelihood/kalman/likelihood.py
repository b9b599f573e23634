"""The exact likelihood of a linear, normal model, for many parameter values at once."""

from __future__ import annotations

import copy
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.engine.diagnosis import explain_nan
from smcpop.engine.filtering import Estimates
from smcpop.engine.kalman import KalmanJob, LinearSystem, run_kalman
from smcpop.engine.program import Program
from smcpop.engine.workers import checked_threads
from smcpop.errors import ModelError
from smcpop.language.model import Model
from smcpop.likelihood.kalman import smoothing
from smcpop.likelihood.kalman.forms import NotLinear
from smcpop.likelihood.kalman.linear_model import LinearModel
from smcpop.likelihood.kalman.smoothing import Normals
from smcpop.likelihood.kalman.timing import kalman_schedule
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting, Likelihood

_MODELS_KEPT = 16  # a large model takes a second to read, and is asked about before it is filtered
_NUMBERS_HELD = 20_000_000  # by one pass over the rows; larger batches go in parts


@functools.lru_cache(_MODELS_KEPT)
def _recognised(model: Model, observed: tuple[str, ...]) -> LinearModel | str:
    try:
        return LinearModel(model, observed)
    except NotLinear as obstacle:
        return str(obstacle)


def kalman_obstacle(problem: Problem) -> str | None:
    """Return why the model has no Kalman filter, as a clause that can follow "because", or None if it has one."""
    found = _recognised(problem.model, tuple(problem.observed.values()))
    return found if isinstance(found, str) else None


class KalmanLikelihood(Likelihood):
    """The `states` that it keeps are the filtered means and the factors of their covariances."""

    def __init__(self, problem: Problem, threads: int | None = None, executor: Any = None) -> None:
        linear = _recognised(problem.model, tuple(problem.observed.values()))
        if isinstance(linear, str):
            raise ModelError(
                f'Model "{problem.model.name}" has no Kalman filter, because {linear}. Use a particle filter.'
            )
        self.problem, self.threads = problem, checked_threads(threads)
        self.filters, self.exact, self.stops = ("kalman",), True, range(1, len(problem.rows) + 1)
        self._linear, self._system = linear, linear.system()
        self._rows, self._begins = kalman_schedule(problem, linear.refreshes)
        self._cluster = None
        if executor is not None:
            from smcpop.engine.cluster import Cluster  # with asyncio, which every command would otherwise wait for

            self._cluster = Cluster(executor, self.threads)

    def on(self, problem: Problem) -> KalmanLikelihood:
        other = copy.copy(self)
        other.problem, other.stops = problem, range(1, len(problem.rows) + 1)
        other._rows, other._begins = kalman_schedule(problem, self._linear.refreshes)
        return other

    def _job(
        self, system: LinearSystem, values: np.ndarray, start: int, stop: int, states: np.ndarray | None
    ) -> KalmanJob:
        rows = self._rows[self._begins[start] : self._begins[stop]]
        return KalmanJob(system, rows, values, start, stop, states, keep_states=True)

    def estimate(
        self,
        values: np.ndarray,
        key: int = 0,
        setting: FilterSetting | None = None,
        *,
        start: int = 0,
        stop: int | None = None,
        states: np.ndarray | None = None,
        keep_states: bool = False,
        keep_details: bool = False,
        keep_paths: bool = False,
        **_: Any,
    ) -> Estimates:
        stop = len(self.stops) if stop is None else stop
        job = replace(self._job(self._system, values, start, stop, states), keep_states=keep_states)
        # Carrying filters on by one row costs less than sending their states anywhere.
        if self._cluster is None or states is not None:
            batch = run_kalman(job, self.threads)
        else:
            batch = Estimates.joined(self._cluster.run(run_kalman, job, len(values)))
        if start == 0:
            batch.increments[:, 0] += self.problem.side_log_likelihood(values)
        if keep_paths:
            batch = replace(batch, paths=self.draw_paths(values, np.random.default_rng(key)).swapaxes(0, 1))
        if not keep_details:
            return batch
        alive, means = batch.increments > -np.inf, self._filtered_means(values, start, stop, states)
        sizes = alive * float(setting.particles if setting else 1)  # as if every particle had the same weight
        return replace(batch, sample_sizes=sizes, means=np.where(alive[..., np.newaxis], means, np.nan))

    def log_likelihoods(self, values: np.ndarray) -> np.ndarray:
        """Return the log-likelihood for each row of the free parameters' `values`."""
        return np.concatenate([self.estimate(part).log_likelihoods for part in self._parts(np.atleast_2d(values), 1)])

    def cost(self, setting: FilterSetting | None, batch: Estimates | None = None) -> float:
        return len(self._rows) * float(self._linear.size) ** 2

    def explain_nan(self, values: np.ndarray, batch: Estimates, index: int) -> str:
        program = Program(self.problem.model, list(self.problem.observed.values()))
        row, state = self.problem.rows[batch.first_invalid[index]], self._linear.natural(batch.culprits[index])
        return explain_nan(program, values[index], row, state)

    def _parts(self, values: np.ndarray, per_row: int) -> list[np.ndarray]:
        size = max(1, _NUMBERS_HELD // (per_row * len(self.stops)))
        return np.split(np.asarray(values, dtype=float), range(size, len(values), size))

    def _through(self, system: LinearSystem, values: np.ndarray, row: int, states: np.ndarray | None) -> np.ndarray:
        """The states after one more row, which are NaN where the row is impossible."""
        batch = run_kalman(self._job(system, values, row, row + 1, states), self.threads)
        assert batch.states is not None
        batch.states[batch.increments[:, 0] == -np.inf] = np.nan
        return batch.states

    def _filtered_means(self, values: np.ndarray, start: int, stop: int, states: np.ndarray | None) -> np.ndarray:
        means = []
        for row in range(start, stop):
            filtered = Normals.of(states := self._through(self._system, values, row, states))
            means.append(self._linear.moments(filtered.mean, filtered.covariance().diagonal(0, 1, 2))[0])
        return np.stack(means, axis=1)

    @functools.cached_property
    def _joint_system(self) -> LinearSystem:
        return self._linear.system(constants=self._linear.size)

    def _passes(self, values: np.ndarray) -> tuple[np.ndarray, smoothing.Advance, int]:
        advance = functools.partial(self._through, self._joint_system, values)
        return self._through(self._system, values, 0, None), advance, len(self.stops)

    def smooth(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the states' means and standard deviations given all the data, for one row of values.

        Each has a row for each row of the data, and a column for each state.
        """
        means, variances = smoothing.smoothed_moments(*self._passes(np.array([values], dtype=float)))
        return self._linear.moments(means[0], variances[0])

    def draw_paths(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw one path given all the data for each row of `values`, shaped (states, draws, rows).

        A path is NaN where its likelihood is zero.
        """
        joint = 2 * self._linear.size
        paths = [smoothing.draw_paths(*self._passes(part), rng) for part in self._parts(values, joint * (joint + 2))]
        return np.moveaxis(self._linear.natural(np.concatenate(paths)), 2, 0)

    def draw_states(self, states: np.ndarray, rng: np.random.Generator, particles: int = 1) -> np.ndarray:
        filtered = Normals.of(states)
        return self._linear.natural(filtered.at(filtered.coordinates(rng))).T
