"""The grid (hidden Markov) filter: the likelihood of a model with one continuous state, by quadrature."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from smcpop.errors import SmcpopError, warn, whole_number
from smcpop.language.model import Model, at_values
from smcpop.likelihood.problem import Problem, bind
from smcpop.likelihood.quadrature.forward_backward import Passes
from smcpop.likelihood.quadrature.grid_layout import MAX_POINTS, Layout, lay_out
from smcpop.likelihood.quadrature.idle_noise import NoProcessNoise, has_one_path
from smcpop.likelihood.quadrature.likelihood import (
    IntegrationResult,
    Quadrature,
    along_the_only_path,
    in_parts,
    moments,
)
from smcpop.likelihood.quadrature.markov_chain import Chain
from smcpop.likelihood.quadrature.mode import find_mode, other_modes

_TOLERANCE = 0.005  # of the log-likelihood: well below the Monte Carlo error of any evidence
_MISSED = 0.05  # of the log-likelihood, in peaks that a fit leaves out: a twentieth of the mass
_UNDERFLOW_GAP = 2.0  # a sum this far below the Laplace approximation has probably lost paths to underflow
_KERNEL_VALUES = 120_000  # transition matrices of this size together stay in the processor's cache


class GridLikelihood(Quadrature):
    """The sum over all paths on a grid. Each row of values gets a grid that suits it."""

    def __init__(
        self,
        problem: Problem,
        *,
        flat_start: bool = False,
        points: int | None = None,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        self.chain = Chain(problem, flat_start)
        super().__init__(problem, "grid", self.chain.nodes)
        self._points = None if points is None else whole_number("points", points, low=4, high=MAX_POINTS)
        self._bounds = None if bounds is None else self._on_scale(bounds)
        self._options: dict[str, Any] = {"flat_start": flat_start, "points": points, "bounds": bounds}

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial(GridLikelihood, **self._options), (self.problem,)

    def on(self, problem: Problem) -> GridLikelihood:
        return GridLikelihood(problem, **self._options)

    def _on_scale(self, bounds: Any) -> tuple[float, float]:
        scale = self.chain.scale
        try:
            with np.errstate(all="ignore"):
                low, high = (float(scale.from_state(np.float64(end))) for end in bounds)
        except (TypeError, ValueError):
            low = high = np.nan
        if not -np.inf < low < high < np.inf:
            inside = {"identity": "", "log": ", both above 0", "logit": ", both between 0 and 1"}[scale.name]
            raise SmcpopError(f"bounds must be the state's lowest and highest value{inside}, not {bounds!r}.")
        return low, high

    def _plan(self, values: np.ndarray, thorough: bool) -> tuple[Layout, np.ndarray]:
        """Return the grids, and the log-likelihoods at or below which underflow is suspected.

        A `thorough` plan, which is for one row, looks for more than one peak.
        """
        mode = find_mode(self.chain, values)
        suspect = np.where(mode.converged, mode.log_likelihood - _UNDERFLOW_GAP, -np.inf)
        others = other_modes(self.chain, values, mode) if thorough and self._bounds is None else None
        return lay_out(self.chain, values, mode, self._points, self._bounds, others), suspect

    def _run(self, values: np.ndarray, layout: Layout, suspect: np.ndarray) -> np.ndarray:
        result = np.empty(len(values))
        for points, shared in set(zip(layout.points, layout.shared, strict=True)):
            alike = np.flatnonzero((layout.points == points) & (layout.shared == shared))
            size = _KERNEL_VALUES // points**2
            for rows in in_parts(alike, size):
                result[rows] = Passes(self.chain, values[rows], layout.take(rows)).by_products()
            for rows in in_parts(alike[result[alike] <= suspect[alike]], size):
                result[rows] = Passes(self.chain, values[rows], layout.take(rows)).on_log_scale()
        return result

    def _evaluate(self, batch: np.ndarray) -> np.ndarray:
        return self._run(batch, *self._plan(batch, thorough=not self.problem.names and len(batch) == 1))

    def over_all_peaks(self, batch: np.ndarray) -> float:
        """Return the log-likelihood, without the side data's, at one row of values."""
        return float(self._run(batch, *self._plan(batch, thorough=True))[0])

    def warnings_at(self, values: np.ndarray) -> list[str]:
        batch = self.checked([values])
        layout, suspect = self._plan(batch, thorough=True)
        found, finer, wider = (self._run(batch, each, suspect)[0] for each in (layout, layout.finer(), layout.wider()))
        if found == -np.inf:
            return [
                "No path on the grid explains the data, so the log-likelihood is minus infinity. The values may be "
                "impossible, or the grid may need other bounds or more points."
            ]
        low, high = self.chain.scale.to_state(np.array([layout.low.min(), layout.high.max()]))
        trials = [(finer, "coarse", "finer", "more points"), (wider, "narrow", "wider", "wider bounds")]
        missed = found - self._evaluate(batch)[0]
        several_peaks = (
            f"The data leave the state separate ranges, of which a fit's grid covers one. That makes the "
            f"log-likelihood {missed:.2g} too low here. Use the particle filter: mle or smc2."
        )
        return [several_peaks] * bool(missed > _MISSED) + [
            f"The grid of {layout.points[0]} points between {low:.4g} and {high:.4g} is too {fault}: a {other} one "
            f"moves the log-likelihood by {value - found:.2g}. Give grid_filter {cure}."
            for value, fault, other, cure in trials
            if abs(value - found) > _TOLERANCE
        ]

    def smooth(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the state's mean and standard deviation at each row of the data, for one row of values."""
        chain, batch = self.chain, self.checked([values])
        passes = Passes(chain, batch, self._plan(batch, thorough=True)[0])
        weights = passes.smoothed()
        found = [moments(chain.scale.to_state(passes.points(node)[0]), weights[node][0]) for node in chain.row_nodes]
        mean, sd = np.array(found).T
        return mean, sd


def grid_filter(
    model: Model,
    data: Any,
    values: Mapping[str, float] | None = None,
    *,
    flat_start: bool = False,
    points: int | None = None,
    bounds: tuple[float, float] | None = None,
) -> IntegrationResult:
    """Integrate out one continuous state on a grid: the hidden Markov method of Pedersen et al. (2011).

    The grid is placed around the most probable path, and any other peak that a search finds. The result is checked
    against a finer grid and a wider one.

    Parameters
    ----------
    model, data
        A `Model` with one continuous state and a transition density, and a `TimeSeries` or DataFrame.
    values
        A value for every parameter that has a prior.
    flat_start
        Give the state at the first row the improper density 1, in place of the model's initial state.
    points, bounds
        The number of points, and the state's lowest and highest value, to overrule the automatic grid.

    Examples
    --------
    >>> import smcpop as smc
    >>> data = smc.TimeSeries([1, 2, 3], {"count": [11, 21, 16]})
    >>> values = {"a": 60, "b": 2, "sigma": 0.55, "N0": 100}
    >>> smc.grid_filter(smc.models.get("beverton-holt"), data, values).sd.shape
    (3,)
    """
    problem = bind(at_values(model, values), data)
    try:
        likelihood, none = GridLikelihood(problem, flat_start=flat_start, points=points, bounds=bounds), np.empty(0)
    except NoProcessNoise:
        if flat_start or not has_one_path(problem.model):
            raise
        result = along_the_only_path(problem)
    else:
        found, warnings = (
            float(likelihood.log_likelihoods([none])[0]),
            (*likelihood.warnings_at(none), *problem.warnings),
        )
        result = IntegrationResult(
            found, problem.model.states[0], problem.data.times, *likelihood.smooth(none), warnings
        )
    warn(result.warnings)
    return result
