"""The filter, PMMH and SMC² of `particles`, set up for one problem. Importing this module needs the extra."""

from __future__ import annotations

import functools
import inspect
import math
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np
import particles
from particles.distributions import StructDist
from particles.mcmc import PMMH
from particles.smc_samplers import SMC2
from particles.state_space_models import Bootstrap

from smcpop.errors import ModelError
from smcpop.interop.particles_kernels import Kernels
from smcpop.interop.particles_model import Prior, StateSpace
from smcpop.language.lowering.priors import is_dependent
from smcpop.language.model import at_values
from smcpop.likelihood.problem import Problem


class _Filter(particles.SMC):
    """Where all weights vanish, `particles` gives NaN, from which a chain never moves. This gives minus infinity."""

    def reweight_particles(self) -> None:
        with np.errstate(invalid="ignore"):
            super().reweight_particles()

    def compute_summaries(self) -> None:
        super().compute_summaries()
        if math.isnan(self.wgts.log_mean):
            self.logLt = self.loglt = -math.inf


class _Smc2(SMC2):
    def alg_instance(self, theta: dict[str, float], N: int) -> _Filter:
        return _Filter(fk=self.fk_cls(ssm=self.ssm_cls(**theta), data=self.data), N=N, **self.smc_options)


class Bridge:
    """What `to_particles` returns. It can be pickled, and so can the objects that it makes.

    Attributes
    ----------
    ssm_cls
        Called with the parameters' values by keyword, it returns a `StateSpaceModel`.
    prior
        A `StructDist` of the free parameters.
    data
        The observations: an entry for each row, or a row of entries where several columns are observed.
    """

    def __init__(self, problem: Problem) -> None:
        self._model = problem.model
        self.ssm_cls = functools.partial(StateSpace, Kernels(problem))
        self.prior = StructDist(OrderedDict((name, Prior(prior)) for name, prior in problem.model.priors.items()))
        columns = [problem.data[column] for column in problem.observed]
        self.data = np.column_stack(columns) if len(columns) > 1 else np.array(columns[0])

    def filter(self, values: Mapping[str, float] | None = None, **options: Any) -> particles.SMC:
        """Return the bootstrap filter at `values`. The options are those of `particles.SMC`."""
        state_space = self.ssm_cls(**at_values(self._model, values).fixed)
        return _Filter(fk=Bootstrap(ssm=state_space, data=self.data), **options)

    def pmmh(self, **options: Any) -> PMMH:
        """Return a chain. The options are those of `particles.mcmc.PMMH`."""
        return PMMH(**{**self._posterior(), "smc_cls": _Filter, **options})

    def smc2(self, **options: Any) -> particles.SMC:
        """Return the sampler. The options are those of `particles.smc_samplers.SMC2` and of `particles.SMC`."""
        inner = {name: options.pop(name) for name in inspect.signature(SMC2).parameters if name in options}
        return particles.SMC(fk=_Smc2(**{**self._posterior(), **inner}), **options)

    def _posterior(self) -> dict[str, Any]:
        if not self._model.priors:
            raise ModelError(f'Model "{self._model.name}" has no parameter to infer. Give one a prior, or use filter.')
        if dependent := [name for name, prior in self._model.priors.items() if is_dependent(prior)]:
            raise ModelError(
                f'The prior of "{dependent[0]}" depends on other parameters, and the bridge hands particles '
                "independent priors only. Use smc.smc2 or smc.pmmh, or fix the parameters that it depends on."
            )
        return {"ssm_cls": self.ssm_cls, "prior": self.prior, "data": self.data}

    def __repr__(self) -> str:
        return f"<Bridge to particles: model {self._model.name!r}, {len(self.data)} rows>"
