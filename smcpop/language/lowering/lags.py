"""Earlier values in a map, kept in extra states that shift along at each step."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from smcpop.errors import ModelError, whole_number
from smcpop.language.distribution import Distribution, is_random
from smcpop.language.equations import MAX_STATES, Earlier, Equations
from smcpop.language.expression import Expr, Symbol, Term, as_number, rewrite, substitute, symbols, walk
from smcpop.language.vectors import as_array, describe_shape, elementwise, is_array


class Lag(Expr):
    """Its arguments are the formula, the number of steps, and none or all of the values before t0, newest first."""

    __slots__ = ()

    def with_args(self, *args: Term) -> Lag:
        return Lag("lag", *args)


def lag(value: Term, steps: Any, before: Any = None) -> Term:
    """Return what `value` was some `steps` earlier, in the `step`, `observe` or `outputs` of a `Map`.

    Parameters
    ----------
    value
        A state, a vector of states, or a formula.
    steps
        A whole number of the map's steps. A list of them gives a vector.
    before
        The value at the steps before t0: one for all, or a list with the oldest first. By default, a covariate has
        its recorded values, as far back as they go, and anything else has its value at t0.

    Examples
    --------
    >>> import smcpop as smc
    >>> delayed = smc.Map(lambda x, p, t: {"N": x.N * smc.exp(p.r * (1 - smc.lag(x.N, 2) / p.K))})
    """
    if any(isinstance(each, Expr) for each in as_array(steps).flat):
        raise ModelError("A lag must be a plain whole number of steps. Compare models with different lags.")
    longest = max(whole_number("A lag", each, low=0, high=MAX_STATES - 1) for each in as_array(steps).flat)
    history = [] if before is None else [before] * longest
    if as_array(before).ndim > as_array(value).ndim or _is_list_of_steps(value, before, longest):
        history = list(before)[::-1]
        if len(history) != longest:
            raise ModelError(
                f"The shapes do not match: a lag of {longest} steps needs one value before t0, or a list of {longest} "
                f"with the oldest first, not {describe_shape(as_array(before).shape)}."
            )

    def one(term: Term, count: int, *past: Term) -> Term:
        earlier = [as_number(each, "A value before t0") for each in past[: int(count)]]
        return Lag("lag", as_number(term, "What is lagged"), float(count), *earlier) if count else term

    return elementwise(one, value, steps, *history)


def _is_list_of_steps(value: Term, before: Any, steps: int) -> bool:
    """A list that fits a vector has a value for each element. One that does not may have a value for each step."""
    return is_array(before) and as_array(before).shape == (steps,) != as_array(value).shape[-1:]


def holds_lag(terms: Iterable[Term]) -> bool:
    """Whether any of the terms looks back."""
    return any(isinstance(node, Lag) for node in walk(terms))


class _Memory:
    """The extra states. Two lags share those whose source and first value are the same."""

    def __init__(self, equations: Equations) -> None:
        self.initial, self.update = dict(equations.initial), dict(equations.dynamics.update)
        self.accumulators = equations.accumulators
        self.earlier = {each.name: each for each in equations.earlier}
        self._clocks = {node.args[0].name for node in walk(equations.all_terms) if node.op == "element"}
        self._recorded: dict[str, tuple[Term, int]] = {}  # the formula and the steps of each lag of a covariate
        self._numbers: dict[Any, int] = {}
        self._states: dict[tuple[Any, Any], Symbol] = {}
        self._kept: list[Term] = []  # so that no draw's id is used again

    def _key(self, term: Term) -> Any:
        """Equal for equal formulas, even from two of the user's functions."""
        self._kept.append(term)
        known: dict[int, int] = {}
        for node in walk([term]):
            parts = [node.name] if isinstance(node, Symbol) else [known.get(id(arg), repr(arg)) for arg in node.args]
            spelling = id(node) if isinstance(node, Distribution) else (node.op, *parts)
            known[id(node)] = self._numbers.setdefault(spelling, len(self._numbers))
        return known[id(term)] if isinstance(term, Expr) else repr(term)

    def _before_start(self, term: Term, steps: int) -> Term:
        """The formula with its covariates as they were `steps` before t0, even those that it reads through a lag."""

        def rule(node: Expr, _: list[Term]) -> Term | None:
            if not isinstance(node, Symbol):
                return None
            if node.op == "covariate" and node.name not in self._clocks:
                earlier = Earlier(node.name, steps)
                return Symbol("covariate", self.earlier.setdefault(earlier.name, earlier).name)
            if node.op == "state" and node.name in self._recorded:
                lagged, more = self._recorded[node.name]
                return self._before_start(lagged, steps + more)
            return None

        return rewrite([term], rule)[0]

    def _at_start(self, term: Term) -> Term:
        if symbols([term], "time"):
            raise ModelError("A lag of a formula of t needs its values before t0, as numbers or parameters: before=...")
        return substitute([term], {("state", name): value for name, value in self.initial.items()})[0]

    def recall(self, term: Term, steps: float, *history: Term) -> Symbol:
        """Return the state that holds `term` as it was `steps` earlier."""
        if counted := [each.name for each in symbols([term], "state") if each.name in self.accumulators]:
            raise ModelError(
                f'"{counted[0]}" is an accumulator, which is 0 when a row\'s first step begins, so its lag would not '
                "be an earlier count. Lag the formula that is added to it."
            )
        if not history and is_random([term]):
            raise ModelError("A lag of a random draw has no value at t0 to start from. Give one with before=...")
        label = term.name if isinstance(term, Symbol) else "formula"
        firsts = history or [self._before_start(term, step) for step in range(1, int(steps) + 1)]
        source, starts = term, {key: self._at_start(each) for key, each in {id(e): e for e in firsts}.items()}
        for step, first in enumerate(firsts, 1):
            key = self._key(source), self._key(first)
            if key not in self._states:
                name = f"lag({label}, {step})"
                while name in self.initial:
                    name += "'"
                self._states[key] = Symbol("state", name)
                self.initial[name], self.update[name] = as_number(starts[id(first)]), source
                if not history and first is not term:
                    self._recorded[name] = term, step
            source = self._states[key]
        return source

    def held(self, *lag: Term) -> Symbol | None:
        """Do as `recall` does if that takes no new state."""
        trial = copy.copy(self)
        trial.initial, trial.update, trial._states = dict(self.initial), dict(self.update), dict(self._states)
        trial.earlier, trial._recorded = dict(self.earlier), dict(self._recorded)
        found = trial.recall(*lag)
        return found if len(trial.initial) == len(self.initial) else None


def lower_lags(equations: Equations, for_outputs: bool = False) -> Equations:
    """Return the equations with a state in place of each lag. Only `for_outputs` do the outputs add states."""
    if holds_lag(equations.initial.values()):
        raise ModelError("initial cannot hold a lag. Give the values before t0 with smc.lag(..., before=...).")
    if not holds_lag(equations.all_terms):
        return equations
    if equations.dynamics.kind != "map":
        raise ModelError(
            "A lag counts the steps of a smc.Map, and this process runs in continuous time, where it has no meaning. "
            "Use smc.Map(step, dt=...), or pass individuals through a chain of stages for a delay of gamma shape."
        )
    memory, update, observations = _Memory(equations), equations.dynamics.update, equations.observations
    *lowered, abundance = rewrite(
        [*update.values(), *observations.values(), equations.abundance],
        lambda node, args: memory.recall(*args) if isinstance(node, Lag) else None,
    )
    find = memory.recall if for_outputs else memory.held
    outputs = rewrite(equations.output_terms, lambda node, args: find(*args) if isinstance(node, Lag) else None)
    return replace(
        equations.with_output_terms(outputs),
        initial=memory.initial,
        dynamics=replace(equations.dynamics, update={**memory.update, **dict(zip(update, lowered, strict=False))}),
        observations=dict(zip(observations, lowered[len(update) :], strict=True)),
        abundance=abundance,
        earlier=tuple(memory.earlier.values()),
        lags=(*equations.lags, *(name for name in memory.initial if name not in equations.initial)),
    )
