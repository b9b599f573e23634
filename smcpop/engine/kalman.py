"""Run a batch of Kalman filters, one for each row of parameter values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.cache import load_kernel
from smcpop.engine.filtering import Estimates
from smcpop.engine.instructions import Assembler, Key
from smcpop.engine.layout import FIRST_INVALID, INVALID, TALLIES, aligned
from smcpop.engine.vector.kalman_layout import HEADING, MAPS, OBSERVE, STEPS, TRIANGLE
from smcpop.engine.workers import run_tasks
from smcpop.language.expression import Term

DRIVER = "from smcpop.engine.vector.kalman import run_kalman as kernel\n"
_SMALL_JOB = 4000  # vector operations on a covariance's cells: fewer are done sooner than handed to a thread


@dataclass(frozen=True, eq=False)
class Affine:
    """A constant plus multiples of numbered inputs: the states, and after them independent standard normal noises."""

    constant: Term = 0.0
    slopes: Mapping[int, Term] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LinearMap:
    """Affine `outputs`, whose formulas read the schedule's `columns`. Observations also have error `variances`."""

    outputs: Sequence[Affine]
    columns: Mapping[Key, int]
    variances: Sequence[Term] = ()


class LinearSystem:
    """The maps of `smcpop.engine.vector.kalman_layout`, as tables of numbers. Workers need nothing else.

    A formula may read one of the named `states` only if that state has no variance.
    """

    def __init__(self, parameters: Sequence[str], states: Sequence[str], maps: Sequence[LinearMap]) -> None:
        self.size = len(maps[0].outputs)
        assembler, tables = Assembler(parameters, states), [0] * (MAPS * HEADING)
        for number, linear in enumerate(maps):
            tables[number * HEADING : (number + 1) * HEADING] = self._add(linear, number == OBSERVE, assembler, tables)
        self.tables = np.array(tables, dtype=np.int64)
        self.source, self.code, self.once, self.numbers = assembler.finish()

    def _add(self, linear: LinearMap, observed: bool, assembler: Assembler, tables: list[int]) -> list[int]:
        """Add a map to the end of `tables`, and return its heading."""
        entries = [(target, source) for target, output in enumerate(linear.outputs) for source in output.slopes]
        constants = [output.constant for output in linear.outputs]
        if observed:
            constants = [term for pair in zip(constants, linear.variances, strict=True) for term in pair]
            keys, groups = [target for target, _ in entries], len(linear.outputs)
        else:
            entries.sort(key=lambda entry: entry[1])
            keys = [source for _, source in entries]
            groups = max(self.size, max(keys, default=0) + 1)
        slopes = [linear.outputs[target].slopes[source] for target, source in entries]
        registers, bounds = assembler.add([*constants, *slopes], linear.columns)
        heading = [*bounds, len(tables), len(tables) + len(constants), groups]
        tables += registers[: len(constants)]
        tables += (len(tables) + groups + 1 + 3 * np.searchsorted(keys, range(groups + 1))).tolist()
        for (target, source), register in zip(entries, registers[len(constants) :], strict=True):
            tables += [WIDTH * target, WIDTH * source, register]
        return heading


@dataclass(frozen=True)
class KalmanJob:
    """Filters through `rows` of a schedule, which complete the data's rows `start` up to `stop`.

    They begin at the initial state, or at the normal distributions in `states`.
    """

    system: LinearSystem
    rows: np.ndarray
    values: np.ndarray
    start: int
    stop: int
    states: np.ndarray | None = None
    keep_states: bool = False

    def part(self, begin: int, end: int) -> KalmanJob:
        """Return some of the filters as a job of their own, which gives the same results."""
        states = None if self.states is None else self.states[begin:end]
        return replace(self, values=self.values[begin:end], states=states)


def run_kalman(job: KalmanJob, threads: int) -> Estimates:
    """Run `job` here. A filter's `culprits` are its states' means, on their linear scales, where it met NaN."""
    system, filters, n = job.system, len(job.values), job.system.size
    increments, culprits = np.empty((filters, job.stop - job.start)), np.zeros((filters, n))
    states = np.empty((filters, n + TRIANGLE, n)) if job.keep_states else None
    first_invalid = np.full(filters, -1.0)
    arguments = {
        "formulas": load_kernel(system.source).address,
        "code": system.code,
        "once_begin": system.once[0],
        "once_end": system.once[1],
        "numbers": system.numbers,
        "register_count": len(system.numbers),
        "tables": system.tables,
        "n": n,
        "values": np.ascontiguousarray(job.values, dtype=float),
        "parameters": job.values.shape[1],
        "filters": filters,
        "rows": job.rows,
        "row_count": len(job.rows),
        "row_width": job.rows.shape[1],
        "start": job.start,
        "steps": job.stop - job.start,
        "states_in": None if job.states is None else np.ascontiguousarray(job.states),
        "states_out": states,
        "increments": increments,
        "first_invalid": first_invalid,
        "culprits": culprits,
        "tickets": np.zeros(1, dtype=np.int64),
    }
    driver, vectors = load_kernel(DRIVER), -(-filters // WIDTH)

    def work(stop: np.ndarray) -> None:
        driver(**arguments, scratch=aligned(2 * n * (n + TRIANGLE) + n + len(system.numbers), WIDTH), stop=stop)

    if vectors * n * n * (job.rows[:, STEPS].sum() + len(job.rows)) < _SMALL_JOB:
        work(np.zeros(1, dtype=np.int64))
    else:
        run_tasks([work] * min(threads, vectors), threads)
    tallies = np.zeros((filters, TALLIES), dtype=np.int64)
    tallies[:, INVALID], tallies[:, FIRST_INVALID] = first_invalid >= 0, np.maximum(first_invalid, 0)
    return Estimates(increments, tallies, culprits, states, None, None, None)
