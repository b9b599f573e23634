"""Paths on their way, and what a scenario does to them between rows."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from smcpop.dynamics.walking import Walk
from smcpop.engine.array_draws import drawn_values
from smcpop.engine.evaluation import Formulas
from smcpop.engine.layout import COVARIATES, END
from smcpop.engine.program import Program
from smcpop.engine.streams import Streams
from smcpop.errors import ModelError
from smcpop.inference.forecasts.intervention import Intervention
from smcpop.inference.forecasts.state_check import StateCheck
from smcpop.language.expression import Term, symbols


class ManagedWalk(Walk):
    """Each path has its own `values` of all the parameters. The same `streams` give it the same luck under any plan."""

    def __init__(
        self,
        plan: Intervention,
        values: Mapping[str, np.ndarray],
        size: int,
        watched: Term,
        streams: Streams,
        threads: int,
    ) -> None:
        model, self.size = plan.model, size
        self._plan, self._streams, self._check = plan, streams, StateCheck(model)
        self._rule, self._has_acted = Formulas(plan.rule.values()), False
        self._places = {name: place for place, name in enumerate(model.priors)}
        free = np.zeros((self.size, len(self._places)))
        for name, place in self._places.items():
            free[:, place] = values.get(name, 0.0)
        program = Program(model, own_parameters=True, paired=True, watched=watched)
        for role in ("advance", "observe"):  # compiled on the caller's thread, where Ctrl-C can stop that
            program.kernel(role)
        super().__init__(program, free, streams, threads)
        self._inputs: dict[tuple[str, str], Term] = {("parameter", name): each for name, each in values.items()}
        self._inputs |= {("state", name): each for name, each in zip(model.states, self.states, strict=True)}

    @property
    def warnings(self) -> tuple[str, ...]:
        doubts = *super().warnings, *self._check.doubts.values()
        if self._has_acted or not symbols(self._plan.action.values(), "time"):
            return doubts
        return (
            *doubts,
            "The action changed no path. It is taken only when t is the last observation or one of the forecast's "
            "times, the last of which is too late to matter.",
        )

    @property
    def ruled(self) -> list[np.ndarray]:
        """The present values of the covariates that the rule sets."""
        return self.evaluate(self._rule)

    def arrive(self, row: np.ndarray, at: int) -> None:
        """Take the time and the covariates from the row's `BEGIN` or `END`."""
        names = self._plan.model._scheduled
        typed = float(f"{row[at]:.10g}")  # so that `t == 0.8` holds at eight steps of 0.1
        self._inputs["time", "t"] = np.float64(typed) if math.isclose(typed, row[at], rel_tol=1e-13) else row[at]
        for place, name in enumerate(names, COVARIATES + len(names) * (at == END)):
            self._inputs["covariate", name] = row[place]

    def pass_unobserved(self) -> None:
        """Spend the random numbers of `observe`, so that a path does not depend on which times are reported."""
        self._streams.key()

    def evaluate(self, formulas: Formulas) -> list[np.ndarray]:
        """The formulas' present values, which are NaN on a path that was lost."""
        return [self._unless_lost(each) for each in formulas(self._inputs)]

    def _unless_lost(self, values: Term) -> np.ndarray:
        found = np.full(self.size, values, dtype=float)
        found[self._ended] = np.nan
        return found

    def _drawn(self, terms: Mapping[str, Term]) -> dict[str, np.ndarray]:
        found = drawn_values(list(terms.values()), self._inputs, self.size, self._streams.rng) if terms else []
        return dict(zip(terms, map(self._unless_lost, found), strict=True))

    def apply_rule(self) -> None:
        for name, values in self._drawn(self._plan.held).items():
            if (broken := ~np.isfinite(values) & np.isfinite(self.states).all(axis=0)).any():
                covariate, time = name.partition("#")[0], self._inputs["time", "t"]
                raise ModelError(
                    f'At time {time:.10g} the rule makes "{covariate}" {values[broken.argmax()]:g} in '
                    f"{broken.sum():,} of {self.size:,} paths. A covariate must be a finite number."
                )
            self._inputs["parameter", name] = self._free[:, self._places[name]] = values
        if self._plan.held:
            self.set_parameters(self._free)

    def act(self) -> None:
        for name, values in self._drawn(self._plan.action).items():
            state = self._inputs["state", name]
            self._has_acted |= not np.array_equal(state, values, equal_nan=True)
            state[:] = self._check.checked(name, state, values, self._inputs["time", "t"])
