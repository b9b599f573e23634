"""The Laplace approximation to the likelihood of a model with one continuous state."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from smcpop.errors import warn
from smcpop.language.model import Model, at_values
from smcpop.likelihood.problem import Problem, bind
from smcpop.likelihood.quadrature.grid import GridLikelihood
from smcpop.likelihood.quadrature.likelihood import IntegrationResult, Quadrature, integrate, moments
from smcpop.likelihood.quadrature.mode import approximate, find_mode, log_share_inside

_TOLERANCE = 0.5  # the error in the log-likelihood that earns a warning
_LEAST_SHARE_INSIDE = 0.9  # of the normal curve within a bounded first state's ends, beyond which its tail decides


class LaplaceLikelihood(Quadrature):
    """The integral of the normal curve that matches the paths' density at its peak."""

    def __init__(self, problem: Problem, *, flat_start: bool = False) -> None:
        self.grid = GridLikelihood(problem, flat_start=flat_start)
        super().__init__(self.grid.chain, "laplace")
        self._flat_start = flat_start

    def on(self, problem: Problem) -> LaplaceLikelihood:
        return LaplaceLikelihood(problem, flat_start=self._flat_start)

    def _evaluate(self, batch: np.ndarray) -> np.ndarray:
        return approximate(self.chain, batch, find_mode(self.chain, batch))

    def warnings_at(self, values: np.ndarray) -> list[str]:
        batch = self.chain.checked([values])
        mode, found = find_mode(self.chain, batch), []
        if (value := approximate(self.chain, batch, mode)[0]) == -np.inf:
            return [
                "The Laplace approximation found no path of the state with a positive density, so the log-likelihood "
                "is minus infinity. The values may be impossible: particle_filter names the row and the cause."
            ]
        if not mode.converged[0]:
            found.append("Newton's method did not converge on a most probable path of the state")
        if not self.chain.smooth:
            found.append("The density of the process noise has an edge")
        if abs(error := value - self.grid.over_all_peaks(batch)) > _TOLERANCE:
            found.append(
                f"The log-likelihood is {abs(error):.2g} {'above' if error > 0 else 'below'} the grid filter's"
            )
        if log_share_inside(self.chain, batch, mode)[0] < math.log(_LEAST_SHARE_INSIDE):
            found.append("The data put the first state at or beyond an end of its distribution")
        return [f"{cause}, so the Laplace approximation may be poor. Use the grid filter." for cause in found]

    def smooth(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        chain = self.chain
        mode = find_mode(chain, chain.checked([values]))
        sd = np.sqrt(np.abs(mode.variances()[0])) if mode.log_density[0] > -np.inf else np.full(chain.nodes, np.nan)
        sd[0] *= chain.initial is not None
        scores, weights = np.polynomial.hermite_e.hermegauss(40)
        points = mode.path[0, chain.row_nodes, np.newaxis] + sd[chain.row_nodes, np.newaxis] * scores
        return moments(chain.scale.to_state(points), weights)


def laplace(
    model: Model, data: Any, values: Mapping[str, float] | None = None, *, flat_start: bool = False
) -> IntegrationResult:
    """Integrate out one continuous state by the Laplace approximation, as in Pedersen et al. (2011).

    The joint density of the whole path is replaced by a normal curve at its peak. That is exact for a model that is
    linear and normal. A state with multiplicative noise is approximated on the log scale, a proportion on the logit.
    The result is checked against `grid_filter`.

    Parameters
    ----------
    model, data
        A `Model` with one continuous state and a transition density, and a `TimeSeries` or DataFrame.
    values
        A value for every parameter that has a prior.
    flat_start
        Give the state at the first row the improper density 1, in place of the model's initial state.

    Examples
    --------
    >>> import smcpop as smc
    >>> data = smc.TimeSeries([1, 2, 3], {"count": [95, 120, 104]})
    >>> values = {"r": 0.5, "K": 100, "sigma": 0.1, "tau": 0.1, "N0": 100}
    >>> smc.laplace(smc.models.get("gompertz"), data, values).mean.shape
    (3,)
    """
    result = integrate(LaplaceLikelihood, bind(at_values(model, values), data), flat_start)
    warn(result.warnings)
    return result
