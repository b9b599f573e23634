"""Batches of particle filters as a `Likelihood`."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.engine.diagnosis import explain_nan
from smcpop.engine.filtering import Estimates, FilterJob, run_filters
from smcpop.engine.program import GUIDED_WORK, Program
from smcpop.engine.workers import checked_threads
from smcpop.likelihood.particle.likelihood_bounds import abandonment_levels
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting, Likelihood


class ParticleLikelihood(Likelihood):
    """The product of the rows' mean weights, which is unbiased for any number of particles (Del Moral 2004)."""

    def __init__(
        self, problem: Problem, method: str = "auto", threads: int | None = None, executor: Any = None
    ) -> None:
        self.problem, self.threads, self.cluster = problem, checked_threads(threads), None
        self.exact, self.stops = problem.model._equations.deterministic, range(1, len(problem.rows) + 1)
        if executor is not None:
            from smcpop.engine.cluster import Cluster  # with asyncio, which every command would otherwise wait for

            self.cluster = Cluster(executor, self.threads)
        observed = list(problem.observed.values())
        self._program, self._guided = (Program(problem.model, observed, guided=each) for each in (False, True))
        if method == "guided":
            self._program.check_guide()
        self.filters = (method,) if method != "auto" else ("bootstrap", "guided")[: 1 + self._program.can_guide]

    def estimate(
        self,
        values: np.ndarray,
        key: int,
        setting: FilterSetting,
        *,
        start: int = 0,
        stop: int | None = None,
        states: np.ndarray | None = None,
        needed: np.ndarray | None = None,
        power: float = 1.0,
        keep_states: bool = False,
        keep_details: bool = False,
    ) -> Estimates:
        stop, guided, floors = self.stops[-1] if stop is None else stop, setting.filter == "guided", None
        side = self.problem.side_log_likelihood(values) if start == 0 else 0.0
        if needed is not None and not guided:  # a guided particle's weight has no upper bound
            with np.errstate(invalid="ignore"):
                floors = abandonment_levels(self.problem, values, needed - side, slice(start, stop), power)
        program, thetas = self._guided if guided else self._program, self._program.thetas(values)
        extras = states, floors, keep_states, keep_details
        job = FilterJob(program, self.problem.rows, thetas, key, setting.particles, start, stop, *extras)
        # Carrying filters on by one row costs less than sending their states anywhere.
        if self.cluster is None or states is not None:
            batch = run_filters(job, self.threads)
        else:
            batch = Estimates.joined(self.cluster.run(run_filters, job, len(values)))
        batch.increments[:, 0] += side
        return batch

    def cost(self, batch: Estimates, setting: FilterSetting) -> float:
        return float(batch.work.sum() + 1) * (GUIDED_WORK if setting.filter == "guided" else 1)

    def explain_nan(self, values: np.ndarray, batch: Estimates, index: int) -> str:
        row = self.problem.rows[batch.first_invalid[index]]
        return explain_nan(self._program, values[index], row, batch.culprits[index])
