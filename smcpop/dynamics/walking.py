"""Paths on their way from row to row, and what becomes of those that overflow or are abandoned."""

from __future__ import annotations

import numpy as np

from smcpop.engine.diagnosis import explain_nan, work_bound
from smcpop.engine.program import Program
from smcpop.engine.schedule import unknown_observations
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.errors import ModelError


class Walk:
    """One path for each row of `free`. Callers may write to `states`, and to the `records` of a watched formula."""

    def __init__(self, program: Program, free: np.ndarray, streams: Streams, threads: int) -> None:
        self._program, self._swarm = program, Swarm(program, len(free), streams, threads)
        self.states, self.records = np.split(self._swarm.states, [len(program.model.states)])
        self._abandoned, self._overflowed, self._ended = np.zeros((3, len(free)), dtype=bool)
        self._before = self.states.copy()
        self.in_one_task = self._swarm.in_one_task
        self.set_parameters(free)

    def set_parameters(self, free: np.ndarray) -> None:
        self._free = free
        self._swarm.set_parameters(free)

    def start(self, row: np.ndarray, states: np.ndarray | None) -> None:
        """Begin at `states`, which are shaped (states, paths), or else draw the initial state."""
        if states is None:
            self._swarm.start(row)
        else:
            self.states[:] = states

    def advance(self, row: np.ndarray) -> None:
        self._before[:] = self.states
        self._swarm.advance(row)
        self._abandoned |= (self._swarm.log_weights == -np.inf) & ~self._ended
        self._settle(self.states, row)

    def observe(self, row: np.ndarray) -> np.ndarray:
        """Draw the observed variables. That may end a path, so read its `states` afterwards."""
        values = self._swarm.observe(row)
        drawn = ~unknown_observations(self._program.model, row)
        self._settle(known := values[drawn], row)
        values[drawn] = known
        return values

    def _settle(self, values: np.ndarray, row: np.ndarray) -> None:
        if not self._abandoned.any() and np.isfinite(values).all():
            return
        # Minus infinity is the log of a population that died out, which is no fault.
        self._overflowed |= (values == np.inf).any(axis=0) & ~self._abandoned
        undefined = np.isnan(values).any(axis=0)
        self._ended |= self._abandoned | (undefined & self._overflowed)
        if (broken := undefined & ~self._ended).any():
            path = int(broken.argmax())
            raise ModelError(
                explain_nan(self._program, self._free[path], row, self.states[:, path], self._before[:, path])
            )
        if self._ended.any():
            values[:, self._ended] = self.states[:, self._ended] = np.nan

    @property
    def warnings(self) -> tuple[str, ...]:
        """The reasons to doubt the paths so far."""
        fates = [
            (self._abandoned, f"{work_bound(self._program.model)}. They are NaN from there on."),
            (self._overflowed, "overflowed to infinity. They are NaN wherever that leaves them undefined."),
        ]
        return tuple(f"{met.sum():,} of {len(met):,} paths {fate}" for met, fate in fates if met.any())
