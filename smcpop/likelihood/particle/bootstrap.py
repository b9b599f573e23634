"""Batches of particle-filter likelihoods: all that a sampler sees of a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.engine.diagnosis import explain_nan, work_bound
from smcpop.engine.filtering import Filtered, FilterJob, run_filters
from smcpop.engine.program import GUIDED_WORK, Program
from smcpop.engine.workers import checked_threads
from smcpop.errors import whole_number
from smcpop.likelihood.particle.likelihood_bounds import ceilings
from smcpop.likelihood.problem import Problem

MAX_PARTICLES = 10_000_000


def checked_particles(particles: Any, name: str = "particles", low: int = 1) -> int:
    """Return a number of particles, or refuse it."""
    return whole_number(name, particles, low=low, high=MAX_PARTICLES)


class ParticleLikelihood:
    """Unbiased estimates of one problem's likelihood, for many parameter values at once."""

    def __init__(self, problem: Problem, threads: int | None = None, executor: Any = None) -> None:
        self.problem = problem
        self.threads = checked_threads(threads)
        self.rows = len(problem.rows)
        self.deterministic = problem.model._equations.deterministic
        self.cluster = None
        if executor is not None:
            from smcpop.engine.cluster import Cluster  # with asyncio, which every command would otherwise wait for

            self.cluster = Cluster(executor, self.threads)
        observed = list(problem.observed.values())
        self._program = Program(problem.model, observed)
        self.can_guide = self._program.can_guide
        self._guided = Program(problem.model, observed, guided=True) if self.can_guide else self._program

    def check_guide(self) -> None:
        """Refuse, with the reason, a model that has no guided filter."""
        self._program.check_guide()

    def run(
        self,
        values: np.ndarray,
        key: int,
        particles: int,
        *,
        guided: bool = False,
        start: int = 0,
        stop: int | None = None,
        states: np.ndarray | None = None,
        needed: np.ndarray | None = None,
        last_share: float = 1.0,
        keep_states: bool = False,
        keep_details: bool = False,
    ) -> Filtered:
        """Filter rows `start` up to `stop` once for each row of the free parameters' `values`.

        A filter may give up, with minus infinity, once it is certain to end below its entry in `needed`. In that
        total the last row counts `last_share` times.
        """
        stop = self.rows if stop is None else stop
        job = FilterJob(
            self._guided if guided else self._program,
            self.problem.rows,
            self._program.thetas(values),
            key,
            particles,
            start,
            stop,
            states,
            # A guided particle's weight has no upper bound.
            None if needed is None or guided else self._floors(values, needed, start, stop, last_share),
            keep_states=keep_states,
            keep_details=keep_details,
        )
        # Carrying filters on by one row costs less than sending their states anywhere.
        if self.cluster is None or states is not None:
            return run_filters(job, self.threads)
        return Filtered.joined(self.cluster.run(run_filters, job, len(values)))

    def _floors(self, values: np.ndarray, needed: np.ndarray, start: int, stop: int, last_share: float) -> np.ndarray:
        most = ceilings(self.problem, values)[:, start:stop]
        most[:, -1] *= last_share
        floors = np.full(most.shape, -np.inf)
        with np.errstate(invalid="ignore"):  # a NaN floor stops nothing
            floors[:, :-1] = needed[:, np.newaxis] - most[:, :0:-1].cumsum(axis=1)[:, ::-1]
        return floors

    def sharpness(self, values: np.ndarray) -> np.ndarray:
        """The log-likelihood of a perfect path at each row of `values`. It grows as observation error shrinks."""
        return ceilings(self.problem, values).sum(axis=1)

    def cost(self, batch: Filtered, guided: bool) -> float:
        """The counted work of a batch of a jump model, in units that the two filters share."""
        return float(batch.work.sum() + 1) * (GUIDED_WORK if guided else 1)

    def explain_nan(self, values: np.ndarray, batch: Filtered, index: int) -> str:
        """Say where filter `index` of a batch first met NaN."""
        row = self.problem.rows[batch.first_invalid[index]]
        return explain_nan(self._program, values[index], row, batch.culprits[index])

    @property
    def work_bound(self) -> str:
        """What happened to abandoned paths, as the end of a sentence."""
        return work_bound(self.problem.model)
