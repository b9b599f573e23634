"""A model's kernels, generated and compiled when first needed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smcpop.engine.cache import Kernel, load_kernel
from smcpop.engine.codegen import kernels
from smcpop.engine.codegen.extremes import RECORDS
from smcpop.engine.codegen.writer import Names
from smcpop.language.expression import Term
from smcpop.language.model import Model


class Program:
    """The compiled side of a model. It pickles as the model's formulas, for workers to compile themselves.

    `observed` names the variable in each observation column of the schedule. With `own_parameters` every particle
    has parameter values of its own; otherwise all particles of a call share them. A `paired` program draws common
    random numbers, as `Writer` says. One with a `watched` formula has the `RECORDS` after the model's states.
    """

    def __init__(
        self,
        model: Model,
        observed: Sequence[str] = (),
        *,
        own_parameters: bool = False,
        paired: bool = False,
        watched: Term = None,
    ) -> None:
        self.model = model
        self.observed = tuple(observed)
        self.own_parameters, self.paired, self.watched = own_parameters, paired, watched
        self.states = len(model.states) + len(RECORDS) * (watched is not None)
        self._loaded: dict[str, Kernel] = {}

    def source(self, role: str) -> str:
        """Return the code of "initial", "advance", "weigh" or "observe"."""
        records = RECORDS if role == "advance" and self.watched is not None else ()
        names = Names((*self.model.states, *records), tuple(self.model.parameters), self.model._scheduled)
        extras = {"weigh": (self.observed,), "advance": (self.paired, self.watched), "observe": (self.paired,)}
        write = getattr(kernels, f"{role}_source")
        return write(self.model._equations, names, self.own_parameters, *extras.get(role, ()))

    def kernel(self, role: str) -> Kernel:
        if role not in self._loaded:
            self._loaded[role] = load_kernel(self.source(role))
        return self._loaded[role]

    def thetas(self, free: np.ndarray) -> np.ndarray:
        """Add the fixed values to rows of the free parameters' values. Changing a value compiles nothing."""
        parameters, priors = self.model.parameters, self.model.priors
        if len(priors) == len(parameters):
            return np.array(free, dtype=float, order="C")
        full = np.empty((len(free), len(parameters)))
        full[:] = [np.nan if name in priors else value for name, value in parameters.items()]
        full[:, [name in priors for name in parameters]] = free
        return full

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_loaded": {}}
