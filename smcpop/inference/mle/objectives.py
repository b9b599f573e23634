"""The likelihoods without Monte Carlo error that `maximise` and `profile` climb, for a series or a panel."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.data.text import listing
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.skeleton import Skeleton
from smcpop.errors import DataError, ModelError, SmcpopError, unknown
from smcpop.inference.diagnostics.discretisation import about_halving
from smcpop.inference.mle.arguments import checked_start
from smcpop.inference.mle.failures import unexplained
from smcpop.inference.mle.scans import Batch
from smcpop.language.model import Model, as_model
from smcpop.likelihood.kalman.likelihood import KalmanLikelihood
from smcpop.likelihood.marginal.checks import about_approximation
from smcpop.likelihood.marginal.effects import Effects, in_unit
from smcpop.likelihood.marginal.likelihood import LaplaceMarginal, Marginal, Separable
from smcpop.likelihood.marginal.on_grid import OnGrid
from smcpop.likelihood.panel.problem import PanelProblem, bind_any
from smcpop.likelihood.problem import Problem

LIKELIHOODS = ("laplace", "grid", "kalman", "skeleton")
_ITERATIONS, _SCAN_ITERATIONS = 60, 20  # of Newton's method, of which a row near the top needs about ten


def _skeleton(problem: Problem) -> Skeleton:
    return Skeleton(problem.model, problem.rows, problem.observed.values())


class Objective:
    """The log-likelihood of the fixed effects, which are the free parameters of `model`.

    `asked` is the likelihood that was asked for, which the search climbs. `accurate` is the one to compare
    peaks by: the Laplace approximation has false spikes where the most probable path splits in two.
    """

    def __init__(self, model: Model, data: Any, likelihood: str, flat_start: bool = False, random: Any = ()) -> None:
        if not isinstance(likelihood, str) or likelihood not in LIKELIHOODS:
            raise SmcpopError(unknown("likelihood", likelihood, LIKELIHOODS))
        if flat_start and likelihood not in ("laplace", "grid"):
            raise SmcpopError(f'flat_start does not apply to "{likelihood}". Make the initial state a parameter.')
        self.declared = model = as_model(model, of_panel=isinstance(data, Panel))
        self.problem = problem = bind_any(model.skeleton() if likelihood == "skeleton" else model, data)
        self.likelihood, self._options = likelihood, (likelihood, flat_start, random)
        effects = Effects(problem.model, random=random).random
        if effects and likelihood != "laplace" and (likelihood != "skeleton" or _is_equation(problem.model)):
            cure = "Use smc2." if likelihood == "skeleton" else 'Use likelihood="laplace".'
            raise ModelError(
                f'The "{likelihood}" likelihood of model "{model.name}" cannot integrate out its random effects, '
                f"{listing(effects)}. {cure}"
            )
        builders: dict[str, Callable[[Problem], Any]] = {
            "kalman": functools.partial(KalmanLikelihood, threads=1),
            "skeleton": _skeleton,
        }
        self.asked: Marginal
        self.accurate: Marginal
        if effects or likelihood == "laplace":
            self.asked = self.accurate = LaplaceMarginal(problem, random, flat_start)
            if not effects and isinstance(problem, Problem):
                with contextlib.suppress(ModelError):
                    if len(model.states) == 1 and (on_grid := OnGrid(problem, flat_start)).is_smooth:
                        self.accurate = on_grid
        elif likelihood == "grid":
            self.asked = self.accurate = OnGrid(problem, flat_start)
        else:
            self.asked = self.accurate = Separable(problem, builders[likelihood])
        self.model = self.asked.model
        self._trail: dict[Any, np.ndarray] = {}

    def nearby(self, marginal: Marginal) -> Batch:
        """The log-likelihood for the rows of a finite difference, which all lie close to the first."""
        return functools.partial(marginal.log_likelihoods, near=True, trail=self._trail, iterations=_ITERATIONS)

    def rough(self, values: np.ndarray) -> np.ndarray:
        """The `asked` log-likelihood for a scan, most of whose rows are too poor to be worth finding a peak for."""
        return self.asked.log_likelihoods(values, trail=self._trail, iterations=_SCAN_ITERATIONS)

    def judge(self, values: np.ndarray) -> np.ndarray:
        """The `accurate` log-likelihood; or the `asked` one where that fails, as a grid does without process noise."""
        found = self.accurate.log_likelihoods(values)
        if self.accurate is not self.asked and (failed := ~np.isfinite(found)).any():
            found[failed] = self.asked.log_likelihoods(values[failed])
        return found

    def checked_start(self, start: Any) -> dict[str, np.ndarray]:
        """A start for a separate parameter is that of each unit. One for what a skeleton drops is left out."""
        if not hasattr(start, "keys"):
            return checked_start(self.model, start)
        effects, given = self.asked.effects, dict(start)
        for name in [name for name in given if name not in self.model.priors]:
            if name in effects.random:
                raise ModelError(f'"{name}" is a random effect, which is integrated out, so it takes no start.')
            if name in effects.separate:
                given = {**{in_unit(name, unit.name): given[name] for unit in self.asked.units}, **given}
            elif name not in self.declared.priors:
                continue
            del given[name]
        return checked_start(self.model, given)

    def unexplained(self, values: np.ndarray, start: Mapping[str, np.ndarray]) -> SmcpopError:
        """Name the cause, where no row of `values` has a likelihood."""
        if self.model is self.problem.model and isinstance(self.problem, Problem):
            return unexplained(self.problem, values, start)
        failed = [f'"{name}"' for name in self.asked.unexplained(values) if name]
        return DataError(
            f'No parameter value of model "{self.model.name}" that the search met explains the data'
            f"{f' of {listing(failed)}' * bool(failed)}. Check the data, widen the priors, or give a start that is "
            "near the data. particle_filter names the row at which given values fail."
        )

    def fitted(self, values: np.ndarray) -> Model:
        """The model with its shared fixed effects at these values."""
        named = dict(zip(self.model.priors, values.tolist(), strict=True))
        return self.problem.declared.with_parameters(
            {name: named[name] for name in self.problem.names if name in named}
        )

    def warnings_at(self, values: np.ndarray) -> Iterator[str]:
        """The reasons to doubt the likelihood itself, at one row of values."""
        problem, asked, first = self.problem, self.asked, self.asked.units[0].problem
        yield from problem.warnings
        yield from about_timing(first.model, first.rows, asked.in_first_unit(values))

        def log_likelihoods(model: Model, _: np.ndarray) -> np.ndarray:
            other = self if model is problem.model else Objective(model, problem.data, *self._options)
            return other.asked.log_likelihoods(values[np.newaxis])

        yield from about_halving(problem.model, first.rows, 1, True, log_likelihoods)
        if isinstance(asked, LaplaceMarginal):
            yield from about_approximation(asked, values)
        elif isinstance(asked, Separable) and self.likelihood == "grid":
            found = [
                each.warnings_at(row[0]) for each, row in zip(asked.likelihoods, asked.in_units(values), strict=True)
            ]
            if isinstance(problem, PanelProblem):
                yield from problem.about_units(list(zip(problem.observed_units, found, strict=True)))
            else:
                yield from found[0]


def _is_equation(model: Model) -> bool:
    return model._equations.dynamics.kind == "ode"
