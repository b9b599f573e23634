"""Single paths, each with parameter values of its own, weighed against the data row by row."""

from __future__ import annotations

import numpy as np

from smcpop.engine.diagnosis import explain_nan, work_bound
from smcpop.engine.program import Program
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.likelihood.problem import Problem


class PathWeights:
    """What SIR and SIS see of a model. `nan` explains the first NaN met, which counts as a weight of zero."""

    def __init__(self, problem: Problem, values: np.ndarray, streams: Streams, threads: int) -> None:
        self._problem, self._rows = problem, problem.rows
        self._program = Program(problem.model, list(problem.observed.values()), own_parameters=True)
        self._swarm = Swarm(self._program, len(values), streams, threads)
        self._values = values
        self._swarm.set_parameters(values)
        self._swarm.start(self._rows[0])
        self.nan = ""
        self.work_bound = work_bound(problem.model)

    @property
    def abandoned(self) -> int:
        return self._swarm.abandoned

    def step(self, row: int) -> np.ndarray:
        """Move every path on to a row, and return the log density of its observations. Side data join the first."""
        self._swarm.advance(self._rows[row])
        lost = self._swarm.log_weights == -np.inf
        self._swarm.weigh(self._rows[row])
        broken = ~(self._swarm.log_weights < np.inf)
        if not self.nan and (broken & ~lost).any():
            path = int((broken & ~lost).argmax())
            self.nan = explain_nan(self._program, self._values[path], self._rows[row], self._swarm.states[:, path])
        side = 0.0 if row else self._problem.side_log_likelihood(self._values)
        return np.where(broken, -np.inf, self._swarm.log_weights) + side

    def replace(self, ancestors: np.ndarray, values: np.ndarray) -> None:
        """Continue from the states of `ancestors`, with new parameter values."""
        self._swarm.states[:] = self._swarm.states[:, ancestors]
        self._values = values
        self._swarm.set_parameters(values)
