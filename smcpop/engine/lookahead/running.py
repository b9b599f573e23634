"""Run a batch of look-ahead filters, one for each row of parameter values."""

from __future__ import annotations

import functools
import hashlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.cache import Kernel, load_kernel
from smcpop.engine.filtering import Estimates
from smcpop.engine.layout import TALLIES, aligned, padded
from smcpop.engine.lookahead import records as at
from smcpop.engine.lookahead.precomputation import table
from smcpop.engine.lookahead.program import LookAheadProgram
from smcpop.engine.lookahead.scales import to_scale
from smcpop.engine.workers import run_tasks

_ITERATIONS = 20  # parameter values that matter need two to six
_COMPILED = ("calling", "records", "riccati", "gauss_newton", "twisted_filter")


@functools.cache
def _driver() -> Kernel:
    code = b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _COMPILED)
    imported = "from smcpop.engine.lookahead.twisted_filter import run_lookahead as kernel"
    return load_kernel(f"{imported}  # {hashlib.sha256(code).hexdigest()}\nUNROLL = False\n")


@dataclass(frozen=True)
class LookAheadJob:
    """Filters that look ahead to row `stop`, from the initial state or from `states` before row `start`.

    With no `particles`, the result is the Laplace approximation that the plan itself yields.
    """

    program: LookAheadProgram
    thetas: np.ndarray
    key: int
    particles: int
    start: int
    stop: int
    states: np.ndarray | None = None
    keep_states: bool = False
    keep_details: bool = False
    keep_paths: bool = False
    first_stream: int = 0
    iterations: int = _ITERATIONS

    def part(self, begin: int, end: int) -> LookAheadJob:
        """Return some of the filters as a job of their own, which gives the same results."""
        states = None if self.states is None else self.states[begin:end]
        return replace(self, thetas=self.thetas[begin:end], states=states, first_stream=self.first_stream + begin)


def _origins(job: LookAheadJob) -> np.ndarray | None:
    """Where a plan that goes on from earlier particles starts: at their mean on the working scales."""
    if job.states is None:
        return None
    with np.errstate(all="ignore"):
        columns = [
            to_scale(scale, job.states[:, j, : job.particles]).mean(1) for j, scale in enumerate(job.program.scales)
        ]
    return np.column_stack(columns)


def run_lookahead(job: LookAheadJob, threads: int) -> Estimates:
    """Run `job` here. Without details there is one increment, since only the whole estimate is precise."""
    program, filters, rows, stride = job.program, len(job.thetas), job.stop - job.start, padded(job.particles)
    states, layout, of_rows, details = program.states, program.tables["layout"], program.nodes.of_rows, job.keep_details
    first = int(of_rows[job.start - 1]) + 1 if job.start else 0
    rows_of_nodes = np.full(of_rows[job.stop - 1] + 1 - first, -1)
    rows_of_nodes[of_rows[job.start : job.stop] - first] = range(rows)
    result = Estimates(
        increments=np.full((filters, rows if details else 1), -np.inf),
        tallies=np.zeros((filters, TALLIES), dtype=np.int64),
        culprits=np.zeros((filters, states)),
        states=np.empty((filters, states, stride)) if job.keep_states else None,
        sample_sizes=np.zeros((filters, rows)) if details else None,
        means=np.full((filters, rows, states), np.nan) if details else None,
        parents=None,
        paths=np.full((filters, states, rows), np.nan) if job.keep_paths else None,
    )
    columns = zip(program.model.parameters, np.ascontiguousarray(job.thetas.T), strict=True)
    inputs = {("parameter", name): column for name, column in columns}
    plan, steering = program.linearisation, program.steering if job.particles else program.linearisation
    plan_constants = table(plan.constants, inputs, filters)
    constants = table(steering.constants, inputs, filters) if job.particles else plan_constants
    approximations, lengths = np.empty((2, filters))
    group = min(WIDTH, max(filters // (2 * threads), 1)) if job.particles > 4 * WIDTH else WIDTH
    driver, arguments = _driver(), dict[str, Any](vars(result), **program.tables)
    arguments.update(linearisation=plan.kernel.address, plan_data=plan.data, plan_width=plan.data.shape[1])
    arguments.update(steering=steering.kernel.address, data=steering.data, width=steering.data.shape[1])
    arguments.update(plan_constants=plan_constants, plan_constant_count=plan_constants.shape[1])
    arguments.update(constants=constants, constant_count=constants.shape[1], iterations=job.iterations)
    arguments.update(rows_of_nodes=rows_of_nodes, first=first, nodes=len(rows_of_nodes), start=job.start, rows=rows)
    arguments.update(filters=filters, group=group, first_stream=job.first_stream, key=job.key, n=job.particles)
    arguments.update(origins=_origins(job), states_in=None if job.states is None else np.ascontiguousarray(job.states))
    arguments.update(stride=stride, states_out=result.states, approximations=approximations, lengths=lengths)
    tickets, wide = np.zeros(1, dtype=np.int64), states + int(layout[at.MOST_DRAWS]) + 2

    def work(stop: np.ndarray) -> None:
        ancestors, ends = np.zeros((2, stride + WIDTH), dtype=np.int32)
        room = {
            "records": aligned(len(rows_of_nodes) + 1, layout[at.NODE_SIZE]),
            "row_records": aligned(rows, layout[at.ROW_SIZE]),
            "work": aligned(plan_constants.shape[1] + 2 + 2 * wide * wide, WIDTH),
            "scratch": aligned(4 * states + 5, stride),
            "past": aligned(rows * job.keep_paths, states + 1, stride),
        }
        driver(**arguments, **room, ancestors=ancestors, ends=ends, tickets=tickets, stop=stop)

    run_tasks([work] * min(threads, -(-filters // group)), threads)
    if not job.particles:
        # The approximation counts on the gain of a Newton step that may not be real, so what is left counts against it.
        with np.errstate(invalid="ignore"):
            found = approximations - np.maximum(lengths - 1, 0)
        result.increments[:, 0] = np.where(np.isfinite(found), found, -np.inf)
    return result
