"""A model's kernels as plain functions of arrays, in the layout and with the random numbers of `particles`.

There, a cloud has the shape (particles,) for one state and (particles, states) for several.
"""

from __future__ import annotations

import numpy as np

from smcpop.engine.diagnosis import explain_nan, work_bound
from smcpop.engine.layout import ABANDONED, TALLIES, aligned, padded
from smcpop.engine.program import Program
from smcpop.engine.schedule import observations_in
from smcpop.errors import DataError, warn
from smcpop.likelihood.problem import Problem


def _as_cloud(lanes: np.ndarray, size: int) -> np.ndarray:
    return lanes[0, :size] if len(lanes) == 1 else lanes[:, :size].T


def _as_lanes(cloud: np.ndarray, states: int) -> np.ndarray:
    """Always a copy: `particles` keeps the clouds that it passes in."""
    lanes = aligned(states, padded(len(cloud)))
    lanes[:, : len(cloud)] = cloud.T
    return lanes


class Kernels:
    """`theta` holds a value for every parameter, and `t` is a row of the data.

    A particle has nowhere to carry a weight from a move to the next observation. So an abandoned path's state
    becomes NaN, and a state that is NaN has weight zero.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.program = Program(problem.model, list(problem.observed.values()))
        self.columns = len(problem.observed)
        self._warned: set[str] = set()

    def start(self, theta: np.ndarray, size: int) -> np.ndarray:
        """Draw the states at the first row, which may lie after t0."""
        x = aligned(self.program.states, padded(size))
        self._call("initial", theta, self._row(0), x, size)
        return self._move(theta, 0, x, size, np.zeros(size))

    def advance(self, theta: np.ndarray, t: int, cloud: np.ndarray) -> np.ndarray:
        """Draw the states at row `t`, given those at the row before."""
        return self._move(theta, t, _as_lanes(cloud, self.program.states), len(cloud), cloud)

    def weigh(self, theta: np.ndarray, t: int, cloud: np.ndarray, observed: np.ndarray) -> np.ndarray:
        """Return each particle's log density of the `observed` values, of which NaN ones are missing."""
        row = self._row(t).copy()
        observations_in(self.problem.model, row)[:] = observed
        x = _as_lanes(cloud, self.program.states)
        log_weights = self._call("weigh", theta, row, x, len(cloud))[0][0, : len(cloud)]
        if (invalid := np.isnan(log_weights)).any():
            self._report_nan(theta, row, x, invalid, cloud)
            log_weights[invalid] = -np.inf
        if t == 0 and (model := self.problem.model)._equations.side_data:
            log_weights += self.problem.side_log_likelihood(
                theta[np.newaxis, [name in model.priors for name in model.parameters]]
            )
        return log_weights

    def observe(self, theta: np.ndarray, t: int, cloud: np.ndarray) -> np.ndarray:
        """Draw a row of data for each particle."""
        x, names = _as_lanes(cloud, self.program.states), self.problem.model.observed
        # A variable with replicate counts has several columns, and each needs a draw of its own.
        repeats = [self.program.observed[:place].count(name) for place, name in enumerate(self.program.observed)]
        draws = [self._call("observe", theta, self._row(t), x, len(cloud), len(names))[0] for _ in set(repeats)]
        columns = [
            draws[repeat][names.index(name)] for repeat, name in zip(repeats, self.program.observed, strict=True)
        ]
        return _as_cloud(np.array(columns), len(cloud))

    def _row(self, t: int) -> np.ndarray:
        if t >= len(self.problem.rows):
            raise DataError(
                f"The bridge knows the times of {len(self.problem.rows)} rows, but was asked for row {t + 1}. "
                "To go further, give to_particles data with more rows, whose values may be missing."
            )
        return self.problem.rows[t]

    def _move(self, theta: np.ndarray, t: int, x: np.ndarray, size: int, before: np.ndarray) -> np.ndarray:
        row = self._row(t)
        log_weights, abandoned = self._call("advance", theta, row, x, size)
        if abandoned or np.isnan(x).any():
            lost = log_weights[0] == -np.inf
            self._report_nan(theta, row, x, (np.isnan(x).any(axis=0) & ~lost)[:size], before)
            x[:, lost] = np.nan
        if abandoned:
            self._warn_once("abandoned", f"Some paths {work_bound(self.problem.model)}.")
        return _as_cloud(x, size)

    def _call(
        self, role: str, theta: np.ndarray, row: np.ndarray, x: np.ndarray, size: int, outputs: int = 1
    ) -> tuple[np.ndarray, int]:
        stride, key = x.shape[1], np.random.randint(2**63, dtype=np.int64)
        out, (tally, stop) = aligned(outputs, stride), np.zeros((2, TALLIES), dtype=np.int64)
        self.program.kernel(role)(
            x=x, out=out, n=size, stride=stride, theta=theta, row=row, key=key, stream=0, tally=tally, stop=stop
        )
        return out, tally[ABANDONED]

    def _report_nan(
        self, theta: np.ndarray, row: np.ndarray, x: np.ndarray, invalid: np.ndarray, before: np.ndarray
    ) -> None:
        """Explain the first NaN that did not come from a state that was NaN `before`."""
        fresh = invalid & ~np.isnan(before).reshape(len(before), -1).any(axis=1)
        if "nan" not in self._warned and fresh.any():
            model = self.problem.model
            fixed = model._with(_parameters=dict(zip(model.parameters, theta.tolist(), strict=True)))
            program = Program(fixed, self.program.observed)
            self._warn_once("nan", explain_nan(program, np.empty(0), row, x[:, fresh.argmax()]))

    def _warn_once(self, kind: str, message: str) -> None:
        if kind not in self._warned:
            self._warned.add(kind)
            warn([f"{message} Such particles get weight zero, and this bridge will not warn of them again."])
