"""A model and its priors as the classes that `particles` expects. Importing this module needs the extra."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from particles.distributions import ProbDist
from particles.state_space_models import StateSpaceModel

from smcpop.errors import ModelError, unknown
from smcpop.interop.particles_kernels import Kernels
from smcpop.language.distribution import Distribution


class Prior(ProbDist):
    """One parameter's prior.

    The samplers of `particles` move only real numbers. So a whole number's probability is spread evenly over the
    numbers that round to it, and the model rounds them back. That leaves the posterior and the evidence as they are.
    """

    def __init__(self, prior: Distribution) -> None:
        if prior._mixed:
            raise ModelError(f"The samplers of `particles` need a prior with a density, not {prior!r}. Use smc.smc2.")
        self._prior = prior

    def rvs(self, size: int | None = None) -> Any:
        values = self._prior._from_normal(np.random.standard_normal(size))
        return values + np.random.uniform(-0.5, 0.5, size) if self._prior.discrete else values

    def logpdf(self, x: Any) -> Any:
        return self._prior.log_density(np.round(x) if self._prior.discrete else x)


class _Law(ProbDist):
    """The distribution of a state, which can be drawn from but has no density, or of a row of data."""

    def __init__(self, dim: int, draw: Callable[[int], np.ndarray], weigh: Callable[..., Any] | None = None) -> None:
        self.dim, self._draw, self._weigh = dim, draw, weigh

    def rvs(self, size: int | None = None) -> np.ndarray:
        return self._draw(1 if size is None else size)

    def logpdf(self, x: Any) -> np.ndarray:
        return self._refuse("density") if self._weigh is None else self._weigh(x)

    def ppf(self, u: Any) -> NoReturn:
        self._refuse("quantile function")

    def _refuse(self, what: str) -> NoReturn:
        raise ModelError(
            f"This algorithm needs the {what} of the process, which the bridge can only simulate. "
            "Use the bootstrap filter without qmc, and smooth by following its ancestors."
        )


def _repeated(cloud: np.ndarray, size: int) -> np.ndarray:
    return cloud if size in (1, len(cloud)) else np.broadcast_to(cloud, (size, *cloud.shape[1:]))


class StateSpace(StateSpaceModel):
    """The model at one set of values. Step `t` of `particles` is row `t` of the data, whatever its time.

    The values' ranges are not checked, because SMC² builds a model for proposals that the prior then rules out.
    """

    def __init__(self, kernels: Kernels, /, **values: float) -> None:
        model = kernels.problem.model
        parameters = {**model.parameters, **values}
        if len(parameters) > len(model.parameters):
            stray = next(name for name in values if name not in model.parameters)
            raise ModelError(f'Model "{model.name}": {unknown("parameter", stray, model.parameters)}')
        for name, prior in model.priors.items():
            if name not in values:
                raise ModelError(f'Model "{model.name}" needs a value for {name}.')
            if prior.discrete:
                parameters[name] = np.round(values[name])
        self._kernels, self._theta = kernels, np.array(list(parameters.values()), dtype=float)

    def PX0(self) -> ProbDist:
        return _Law(self._kernels.program.states, functools.partial(self._kernels.start, self._theta))

    def PX(self, t: int, xp: np.ndarray) -> ProbDist:
        kernels = self._kernels
        return _Law(kernels.program.states, lambda size: kernels.advance(self._theta, t, _repeated(xp, size)))

    def PY(self, t: int, xp: np.ndarray | None, x: np.ndarray) -> ProbDist:
        kernels = self._kernels
        weigh = functools.partial(kernels.weigh, self._theta, t, x)
        return _Law(kernels.columns, lambda size: kernels.observe(self._theta, t, _repeated(x, size)), weigh)

    def __deepcopy__(self, memo: dict[int, Any]) -> StateSpace:
        return self  # SMC² copies every filter at every move, and nothing here changes
