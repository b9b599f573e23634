"""Particles that each have parameter values of their own, stepped from Python one row at a time."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from smcpop.engine.layout import ABANDONED, TALLIES, aligned, padded
from smcpop.engine.program import Program
from smcpop.engine.schedule import unknown_observations
from smcpop.engine.streams import Streams
from smcpop.engine.workers import Result, run_tasks

_CHUNK = 2048  # fixed, because a chunk's number is its random stream


class Swarm:
    """`size` particles in one vector kernel. `states` and `log_weights` are views that callers may write to."""

    def __init__(self, program: Program, size: int, streams: Streams, threads: int) -> None:
        self._program, self._streams, self._threads = program, streams, threads
        self.size, self._stride = size, padded(size)
        self._x = aligned(program.states, self._stride)
        self._theta = aligned(len(program.model.parameters), self._stride)
        self._log_weights = aligned(1, self._stride)
        self.states, self.log_weights = self._x[:, :size], self._log_weights[0, :size]
        self.abandoned = 0
        self._stop: np.ndarray | None = None

    def set_parameters(self, free: np.ndarray) -> None:
        """Give each particle its row of the free parameters' values."""
        self._theta[:, : self.size] = self._program.thetas(free).T

    def start(self, row: np.ndarray) -> None:
        """Draw the initial states."""
        self._run("initial", row, self._log_weights)

    def advance(self, row: np.ndarray) -> None:
        """Move to the row's time. The log weights become 0, or minus infinity for an abandoned path."""
        self._run("advance", row, self._log_weights)

    def weigh(self, row: np.ndarray) -> None:
        """Add the log density of the row's observations to the log weights."""
        self._run("weigh", row, self._log_weights)

    def observe(self, row: np.ndarray) -> np.ndarray:
        """Draw each observed variable for each particle. One that lacks a covariate in this row is NaN."""
        values = aligned(len(self._program.model.observed), self._stride)
        self._run("observe", row, values)
        values[unknown_observations(self._program.model, row)] = np.nan
        return values[:, : self.size]

    def in_one_task(self, steps: Callable[[], Result]) -> Result:
        """Call `steps` on one worker thread, and run there each step of this swarm that it takes.

        For a few particles, handing a step to a thread takes many times as long as the step does.
        """

        def task(stop: np.ndarray) -> Result:
            self._stop = stop
            try:
                return steps()
            finally:
                self._stop = None

        return run_tasks([task], 1)[0]

    def _run(self, role: str, row: np.ndarray, out: np.ndarray) -> None:
        if self._stop is not None and self._stop[0]:
            raise KeyboardInterrupt  # the caller's thread has had one, and has left this task to end by itself
        kernel, key = self._program.kernel(role), self._streams.key()

        def run(begin: int, stop: np.ndarray) -> int:
            tally = np.zeros(TALLIES, dtype=np.int64)
            arrays = {"x": self._x[:, begin:], "out": out[:, begin:], "theta": self._theta[:, begin:]}
            n = min(_CHUNK, self.size - begin)
            kernel(**arrays, n=n, stride=self._stride, row=row, key=key, stream=begin, tally=tally, stop=stop)
            return int(tally[ABANDONED])

        chunks = [functools.partial(run, begin) for begin in range(0, self.size, _CHUNK)]
        found = run_tasks(chunks, self._threads) if self._stop is None else [chunk(self._stop) for chunk in chunks]
        self.abandoned += sum(found)
