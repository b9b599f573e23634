"""Call a user's functions on symbols, and check what they return."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

from smcpop.errors import ModelError, SmcpopError, unknown
from smcpop.language.ambiguities import refuse_instants
from smcpop.language.distribution import Distribution, as_draws, is_random
from smcpop.language.equations import Dynamics
from smcpop.language.expression import Expr, Symbol, Term, as_number, symbols, walk
from smcpop.language.processes import Diffusion, Jumps, Map, Reaction


class _Names:
    """The `x` or `p` that a user's function sees: `x.N`, or `x["N"]` for any name."""

    def __init__(self, kind: str, members: Iterable[Symbol]) -> None:
        self.__kind = kind
        self.__members = {member.name: member for member in members}

    def __getitem__(self, name: str) -> Symbol:
        if name not in self.__members:
            raise ModelError(unknown(self.__kind, name, self.__members))
        return self.__members[name]

    def __getattr__(self, name: str) -> Symbol:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> NoReturn:
        raise ModelError(f"Take each {self.__kind} by its name: they have no order.")


class Tracer:
    """Traces the functions of one model."""

    def __init__(self, parameters: Iterable[str], covariates: Sequence[str], states: Iterable[str] = ()) -> None:
        given = [Symbol("parameter", name) for name in parameters] + [Symbol("covariate", name) for name in covariates]
        self._p = _Names("parameter or covariate" if covariates else "parameter", given)
        self._states = tuple(states)

    def _call(self, what: str, function: Callable[..., Any], *args: Any) -> Any:
        if not callable(function):
            raise ModelError(f"{what} must be a function, not {type(function).__name__}.")
        try:
            with as_draws():
                result, again = function(*args), function(*args)
        except SmcpopError as error:
            raise ModelError(f"In {what}: {error}") from error
        except Exception as error:
            raise ModelError(f"{what} failed with {type(error).__name__}: {error}") from error
        if _constants(result) != _constants(again):
            raise ModelError(
                f"{what} gives other numbers each time it is called. A draw from numpy.random, random or .sample() "
                "would be frozen into the model. Write the distribution itself, as in x.N + smc.Normal(0, p.sigma)."
            )
        return result

    def of_state(self, what: str, function: Callable[..., Any]) -> Any:
        """Return `function(x, p, t)`."""
        x = _Names("state", [Symbol("state", name) for name in self._states])
        return self._call(f"{what}(x, p, t)", function, x, self._p, Symbol("time", "t"))

    def initial(self, function: Callable[[Any], Mapping[str, Term]]) -> dict[str, Term]:
        """Trace the initial state, which names the states."""
        terms = _named("initial", self._call("initial(p)", function, self._p), '{"N": 7.0}')
        self._states = tuple(terms)
        return {name: as_number(term, f'The initial "{name}"') for name, term in terms.items()}

    def observations(self, function: Callable[..., Any]) -> dict[str, Distribution]:
        """Trace the observation model."""
        found = _named("observe", self.of_state("observe", function), '{"count": smc.Poisson(x.N)}')
        for name, distribution in found.items():
            if not isinstance(distribution, Distribution):
                raise ModelError(
                    f'observe must give "{name}" a distribution, such as smc.Normal(x.N, p.sd), or smc.Exact(x.N) '
                    f"for a count without error. It gave {distribution!r}."
                )
        inner = {id(node) for node in walk(arg for each in found.values() for arg in each.args)}
        for name, distribution in found.items():
            if id(distribution) in inner:
                raise ModelError(
                    f'observe uses the distribution of "{name}" inside that of another variable, but observed '
                    "variables cannot depend on each other. Make the shared quantity a state."
                )
        # Copies, because the filter multiplies the densities: one object under two names must be two draws.
        return {name: each.with_args(*each.args) for name, each in found.items()}

    def dynamics(self, process: Map | Jumps | Diffusion) -> Dynamics:
        """Trace the process."""
        if isinstance(process, Map):
            return Dynamics("map", float(process.dt), self._by_state("step", process.step))
        if isinstance(process, Diffusion):
            drift = self._by_state("drift", process.drift)
            noise = {} if process.noise is None else self._by_state("noise", process.noise, complete=False)
            solver: dict[str, Any] = {"tolerance": float(process.tolerance), "max_step": float(process.max_step)}
            dynamics = Dynamics("sde" if noise else "ode", float(process.dt), drift, noise, **solver)
        elif isinstance(process, Jumps):
            dynamics = self._jumps(process)
        else:
            raise ModelError(f"process must be smc.Map(...), smc.Jumps(...) or smc.Diffusion(...), not {process!r}.")
        if is_random(dynamics.terms):
            raise ModelError(
                "A rate, drift or noise coefficient cannot hold a random draw, because continuous time has no step "
                "at which to draw it. Draw it once in initial, as a state that never changes."
            )
        refuse_instants(dynamics)
        return dynamics

    def _by_state(self, what: str, function: Callable[..., Any], complete: bool = True) -> dict[str, Term]:
        terms = _named(what, self.of_state(what, function), f'{{"{self._states[0]}": ...}}')
        self._check_states(what, terms)
        missing = [f'"{name}"' for name in self._states if name not in terms]
        if complete and missing:
            raise ModelError(f"{what} must return every state that initial names, but leaves out {', '.join(missing)}.")
        return {name: as_number(terms[name], f'{what}\'s "{name}"') for name in self._states if name in terms}

    def _check_states(self, what: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._states:
                raise ModelError(f"In {what}: {unknown('state', name, self._states)} (initial names the states.)")

    def _jumps(self, process: Jumps) -> Dynamics:
        found = self.of_state("reactions", process.reactions)
        if not isinstance(found, list | tuple) or not found or not all(isinstance(each, Reaction) for each in found):
            raise ModelError(f"reactions must return a list of smc.Reaction, not {found!r}.")
        for number, reaction in enumerate(found, 1):
            self._check_states(f"reaction {number}", reaction.change)
            if symbols([reaction.start, reaction.until], "state", "time", "covariate"):
                raise ModelError(f"In reaction {number}: start and until may depend on the parameters only.")
            if process.leap is None and symbols([reaction.rate], "time"):
                raise ModelError(
                    f"The rate of reaction {number} varies with t, which exact simulation would freeze between "
                    "events. Use the tau leap, smc.Jumps(reactions, leap=0.01), or start= and until= for a switch."
                )
        if process.leap is None:
            return Dynamics("exact", reactions=tuple(found), max_events=int(process.max_events))
        return Dynamics("leap", float(process.leap), reactions=tuple(found))


def _constants(result: Any) -> list[str]:
    """List the plain numbers in what a user's function returned."""
    if isinstance(result, Mapping):
        result = list(result.values())
    elif isinstance(result, Reaction):
        result = [result.rate, result.change, result.start, result.until]
    elif isinstance(result, Expr):
        result = [arg for node in walk([result]) for arg in node.args if not isinstance(arg, Expr)]
    if isinstance(result, list | tuple):
        return [number for part in result for number in _constants(part)]
    return [repr(result)] if isinstance(result, numbers.Real) else []


def _named(what: str, result: Any, example: str) -> dict[str, Any]:
    if not isinstance(result, Mapping) or not result or not all(isinstance(name, str) for name in result):
        raise ModelError(f"{what} must return a dictionary by name, such as {example}, not {result!r}.")
    return dict(result)
