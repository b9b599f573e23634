"""A problem with one continuous state, as a chain of nodes with a density on each link and each observation.

There is a node for the initial state and one after every step of the process, observed or not. All densities are
those of the state on its working scale, and NaN stands for minus infinity. Arrays have a row for each set of parameter
values and a column for each node.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.evaluation import Formulas, Inputs
from smcpop.engine.layout import BEGIN, COVARIATES, END, STEPS
from smcpop.engine.schedule import unfolded
from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, is_random, remove_noise
from smcpop.language.expression import Symbol, Term, substitute
from smcpop.likelihood.densities.inversion import (
    Solved,
    draws,
    has_constant_coefficients,
    lean_log_density,
    one_step,
    replace_node,
    solve_for_draws,
)
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.quadrature.idle_noise import NoProcessNoise, check_observation_errors, without_idle_noise
from smcpop.likelihood.quadrature.joint_density import check_steps, joint_density, lacking
from smcpop.likelihood.quadrature.path_integral import over_states
from smcpop.likelihood.quadrature.transitions import BOUNDED, is_smooth
from smcpop.likelihood.quadrature.working_scale import working_scale

HERE, NEXT, VALUE = ("here", "u"), ("next", "u"), ("value", "y")
_HERE, _NEXT, _VALUE = Symbol(*HERE), Symbol(*NEXT), Symbol(*VALUE)


@dataclass(frozen=True, eq=False)
class Column:
    """One observed column: the nodes at which it has values, and its inputs there."""

    nodes: np.ndarray
    inputs: Inputs
    density: Formulas


class Chain:
    """The joint density of states and data. With `flat_start` the state at the first row has density 1.

    `initial` is None for a fixed first state. It ignores the ends of a bounded draw, which `first_state` gives.
    """

    def __init__(self, problem: Problem, flat_start: bool = False) -> None:
        self.problem, model = problem, problem.model
        self._lacks = lacking(model, "grid filter")
        step = self._checked_step()
        self.scale = working_scale(model, step)
        self._on_scale = {("state", model.states[0]): self.scale.to_state(_HERE)}
        moved = self._solve(substitute([step], self._on_scale)[0], _NEXT)
        self.transition = Formulas([moved.log_density])
        self.smooth = is_smooth(moved.draw, self.scale)
        self._lay_out_nodes(flat_start)
        self._set_start(flat_start)
        self.columns = [
            self._column(problem.data[column], model._equations.observations[name])
            for column, name in problem.observed.items()
            if not np.isnan(problem.data[column]).all()
        ]
        self.paths = over_states(problem, joint_density(model, flat_start, True))

    def _checked_step(self) -> Term:
        model = self.problem.model
        steps = one_step(model._equations.dynamics, self._lacks)
        if len(steps) > 1:
            raise ModelError(f"{self._lacks}: it has {len(steps)} states ({', '.join(steps)}), not one.")
        if model._equations.accumulators:
            raise ModelError(f"{self._lacks}: its state is an accumulator.")
        if is_random(model._equations.observation_arguments):
            raise ModelError(f"{self._lacks}: an observation's distribution has a random draw among its arguments.")
        if solve_for_draws(steps, "next", self._lacks)[0].draw.discrete:
            raise ModelError(f"{self._lacks}: its state is not continuous.")
        if not is_random(without_idle_noise(model, steps.values())):
            raise NoProcessNoise(f"{self._lacks}: its fixed values leave the process noise no spread.")
        check_observation_errors(model)
        return steps[model.states[0]]

    def _solve(self, term: Term, node: Symbol) -> Solved:
        name = self.problem.model.states[0]
        [solved] = solve_for_draws({name: self.scale.of_formula(term)}, "result", self._lacks)
        return Solved(solved.draw, *substitute([solved.value, solved.log_jacobian], {("result", name): node}))

    def _lay_out_nodes(self, flat_start: bool) -> None:
        model = self.problem.model
        rows, places = unfolded(model, self.problem.rows)
        dynamics, spans = model._equations.dynamics, rows[:, END] - rows[:, BEGIN]
        if dynamics.kind in ("map", "euler"):
            counts = rows[:, STEPS].astype(int)
        elif has_constant_coefficients(dynamics):
            counts = (spans > 0).astype(int)
        else:
            counts = np.maximum(np.ceil(spans / dynamics.dt - 1e-9), spans > 0).astype(int)
        counts[: places[0] + 1] *= not flat_start
        self.row_nodes = counts.cumsum()[places]
        self.nodes = int(self.row_nodes[-1]) + 1
        check_steps(self.nodes - 1)
        row = np.repeat(np.arange(len(rows)), counts)
        lengths = np.full(len(row), dynamics.dt) if dynamics.kind == "map" else spans[row] / counts[row]
        taken = np.arange(len(row)) - (counts.cumsum() - counts)[row]
        held = {("covariate", name): rows[:, COVARIATES + index] for index, name in enumerate(model._scheduled)}
        steps = {("time", "t"): rows[row, BEGIN] + taken * lengths, ("step", "dt"): lengths}
        steps.update({key: values[row] for key, values in held.items()})
        self.steps = {key: values for key, values in steps.items() if key in self.transition.inputs}
        self._at_start = {key: values[0] for key, values in held.items()}

    def _set_start(self, flat_start: bool) -> None:
        [term] = self.problem.model._equations.initial.values()
        self.initial: Formulas | None = None
        centre, ends = self.scale.from_state(remove_noise([term])[0]), [-np.inf, np.inf]
        if flat_start:
            self.initial, centre = Formulas([self.scale.log_slope(_HERE)]), np.nan
        elif is_random(without_idle_noise(self.problem.model, [term])):
            solved = self._solve(term, _HERE)
            if solved.draw.discrete:
                raise ModelError(f"{self._lacks}: its initial state is random but not continuous.")
            density, limits = solved.log_density, solved.draw._range
            if solved.draw.op in BOUNDED:
                inside = solved.draw._formula(solved.value, *solved.draw._values).args[1]
                density, limits = inside + solved.log_jacobian, solved.draw.args[-2:]
            self.initial = Formulas([density])
            if solved.draw.op not in ("Normal", "LogNormal"):
                [draw] = draws(term)
                ends = [self.scale.from_state(replace_node([term], draw, limit)[0]) for limit in limits]
        self._first = Formulas([centre, *ends])

    def _column(self, values: np.ndarray, declared: Distribution) -> Column:
        data, seen = self.problem.data, ~np.isnan(values)
        first = COVARIATES + len(self.problem.model._scheduled)
        inputs = {VALUE: values[seen], ("time", "t"): data.times[seen]}
        for index, name in enumerate(self.problem.model._scheduled):
            inputs["covariate", name] = self.problem.rows[seen, first + index]
        inputs.update({("observed", name): data[column][seen] for column, name in self.problem.observed.items()})
        distribution = declared.with_args(*substitute(declared.args, self._on_scale))
        return Column(self.row_nodes[seen], inputs, Formulas([lean_log_density(distribution, _VALUE)]))

    def parameters(self, values: np.ndarray, axes: int = 1) -> dict[tuple[str, str], Any]:
        """Return the formulas' inputs for a batch, shaped to broadcast against `axes` more axes."""
        shaped = values.T.reshape(values.shape[1], len(values), *[1] * axes)
        named = {**self.problem.model.fixed, **dict(zip(self.problem.names, shaped, strict=True))}
        return {**self._at_start, **{("parameter", name): value for name, value in named.items()}}

    def first_state(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the centre of the first node's distribution (NaN if flat), and its lowest and highest value."""
        centre, *ends = (each + np.zeros(len(values)) for each in self._first(self.parameters(values, 0)))
        one, other = (np.where(np.isnan(end), far, end) for end, far in zip(ends, (-np.inf, np.inf), strict=True))
        return centre, np.minimum(one, other), np.maximum(one, other)
