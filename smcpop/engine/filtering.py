"""Run a batch of particle filters, one for each row of parameter values."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.cache import load_kernel
from smcpop.engine.layout import ABANDONED, FIRST_INVALID, INVALID, TALLIES, WORK, aligned, padded
from smcpop.engine.program import Program
from smcpop.engine.workers import run_tasks

DRIVER = "from smcpop.engine.vector.filters import run_filters as kernel\n"


@dataclass(frozen=True)
class FilterJob:
    """Filters over rows `start` up to `stop`, from the initial state or from `states`.

    A filter gives up once its running log-likelihood is below `floors`, which has a value for each filter and row.
    Its random numbers depend only on `key` and on `first_stream` plus its place in the batch.
    """

    program: Program
    rows: np.ndarray
    thetas: np.ndarray
    key: int
    particles: int
    start: int
    stop: int
    states: np.ndarray | None = None
    floors: np.ndarray | None = None
    keep_states: bool = False
    keep_details: bool = False
    first_stream: int = 0

    def part(self, begin: int, end: int) -> FilterJob:
        """Return some of the filters as a job of their own, which gives the same results."""
        arrays = {name: getattr(self, name) for name in ("thetas", "states", "floors")}
        parts: dict[str, Any] = {name: array[begin:end] for name, array in arrays.items() if array is not None}
        return replace(self, first_stream=self.first_stream + begin, **parts)


@dataclass(frozen=True)
class Estimates:
    """What a batch gave. The first axis of every array is the filter.

    `increments` are the rows' conditional log-likelihoods, and `culprits` the state of the first particle whose
    weight was NaN. `states` are the equally weighted particles after the last row, and `parents` their places
    before resampling. `paths`, shaped (filters, states, rows), has one draw of the states given all the rows.
    """

    increments: np.ndarray
    tallies: np.ndarray
    culprits: np.ndarray
    states: np.ndarray | None
    sample_sizes: np.ndarray | None
    means: np.ndarray | None
    parents: np.ndarray | None
    paths: np.ndarray | None = None

    @property
    def log_likelihoods(self) -> np.ndarray:
        return self.increments.sum(axis=1)

    @property
    def abandoned(self) -> np.ndarray:
        return self.tallies[:, ABANDONED]

    @property
    def invalid(self) -> np.ndarray:
        return self.tallies[:, INVALID]

    @property
    def first_invalid(self) -> np.ndarray:
        return self.tallies[:, FIRST_INVALID]

    @property
    def work(self) -> np.ndarray:
        return self.tallies[:, WORK]

    @staticmethod
    def exact(increments: np.ndarray, states: np.ndarray | None = None) -> Estimates:
        """What a method without particles gives."""
        nothing, tallies = np.empty((len(increments), 0)), np.zeros((len(increments), TALLIES), dtype=np.int64)
        return Estimates(increments, tallies, nothing, nothing if states is None else states, None, None, None)

    @staticmethod
    def joined(parts: list[Estimates], order: np.ndarray | slice = slice(None)) -> Estimates:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(Estimates))
        arrays: list[Any] = [None if column[0] is None else np.concatenate(column)[order] for column in columns]
        return Estimates(*arrays)


def run_filters(job: FilterJob, threads: int) -> Estimates:
    """Run `job` here. Threads take filters one at a time, so that a costly one holds up no others."""
    filters, steps, states, stride = len(job.thetas), job.stop - job.start, job.program.states, padded(job.particles)
    details = job.keep_details
    result = Estimates(
        increments=np.full((filters, steps), -np.inf),
        tallies=np.zeros((filters, TALLIES), dtype=np.int64),
        culprits=np.zeros((filters, states)),
        states=np.empty((filters, states, stride)) if job.keep_states else None,
        sample_sizes=np.zeros((filters, steps)) if details else None,
        means=np.full((filters, steps, states), np.nan) if details else None,
        parents=np.zeros((filters, job.particles)) if details and job.keep_states else None,
    )
    driver = load_kernel(DRIVER)
    arguments = {
        **{role: job.program.kernel(role).address for role in ("initial", "advance", "weigh")},
        **{field.name: getattr(result, field.name) for field in fields(result)},
        "thetas": np.ascontiguousarray(job.thetas),
        "parameters": job.thetas.shape[1],
        "filters": filters,
        "first_stream": job.first_stream,
        "key": job.key,
        "rows": job.rows,
        "row_width": job.rows.shape[1],
        "start": job.start,
        "steps": steps,
        "n": job.particles,
        "stride": stride,
        "states": states,
        "states_in": None if job.states is None else np.ascontiguousarray(job.states),
        "states_out": result.states,
        "floors": None if job.floors is None else np.ascontiguousarray(job.floors),
        "tickets": np.zeros(1, dtype=np.int64),
    }

    def work(stop: np.ndarray) -> None:
        ancestors, ends = np.zeros((2, stride + WIDTH), dtype=np.int32)
        driver(**arguments, scratch=aligned(2 * states + 1, stride), ancestors=ancestors, ends=ends, stop=stop)

    run_tasks([work] * min(threads, filters), threads)
    return result
