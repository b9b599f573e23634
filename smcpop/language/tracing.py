"""Call a user's functions on symbols, and check what they return."""

from __future__ import annotations

import copy
import itertools
import numbers
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np

from smcpop.errors import ModelError, SmcpopError, unknown
from smcpop.language.ambiguities import refuse_instants, warn_of_repeats
from smcpop.language.distribution import Distribution, as_draws, is_random
from smcpop.language.equations import MAX_STATES, STEP, Dynamics
from smcpop.language.expression import Expr, Symbol, Term, as_number, refusing_lookups, substitute, symbols, walk
from smcpop.language.lowering.noise import with_shared_noise
from smcpop.language.lowering.timed import Timetable, present
from smcpop.language.lowering.written import Notes, Written, as_written, noting
from smcpop.language.printing import show_name
from smcpop.language.processes import Diffusion, Euler, Jumps, Map, Reaction
from smcpop.language.vectors import (
    Vector,
    as_array,
    check_size,
    describe_shape,
    element_names,
    elements,
    elementwise,
    fitted,
    is_array,
    shapes_of,
)

Process = Map | Euler | Jumps | Diffusion


def _read_only(members: Sequence[Symbol], shape: tuple[int, ...]) -> Vector:
    vector = as_array(list(members)).reshape(shape).view(Vector)
    vector.flags.writeable = False
    return vector


def symbol_vector(names: Sequence[str]) -> Vector:
    """These parameters as one vector."""
    return _read_only([Symbol("parameter", name) for name in names], (len(names),))


class Namespace:
    """The `x` or `p` that a user's function sees: `x.N`, or `x["N"]` for any name. A vector is read-only.

    `wholes` are what the names of the parameters with times stand for.
    """

    def __init__(self, kind: str, members: Iterable[Symbol], wholes: Mapping[str, Any] | None = None) -> None:
        self.__kind = kind
        self.__members: dict[str, Any] = {member.name: member for member in members}
        for name, shape in shapes_of(self.__members).items():
            vector = _read_only([self.__members[each] for each in element_names(name, shape)], shape)
            self.__members = {name: vector, **self.__members}
        self.__members = {**dict.fromkeys(wholes or ()), **self.__members, **(wholes or {})}

    def __getitem__(self, name: str) -> Any:
        if name not in self.__members:
            raise ModelError(unknown(self.__kind, name, self.__members))
        return self.__members[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __setitem__(self, name: str, value: Any) -> None:
        self.__members[name] = value

    def __setattr__(self, name: str, value: Any) -> None:
        if name.startswith("_"):
            super().__setattr__(name, value)
        else:
            self[name] = value

    def __copy__(self) -> Namespace:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.__members = dict(self.__members)
        return twin

    def __iter__(self) -> NoReturn:
        raise ModelError(f"Take each {self.__kind} by its name: they have no order.")


def _own(argument: Any) -> Any:
    """What a function assigns to `x` or `p` lasts for that call alone."""
    return copy.copy(argument) if type(argument) is Namespace else argument


def call(what: str, function: Callable[..., Any], *args: Any) -> Any:
    """Return what a user's function makes of symbols, with its errors put in its name."""
    if not callable(function):
        raise ModelError(f"{what} must be a function, not {type(function).__name__}.")
    try:
        with as_draws(), refusing_lookups():
            result, again = function(*map(_own, args)), function(*map(_own, args))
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


def check_state_count(count: int) -> None:
    """Refuse a model that would take too long to compile."""
    if count > MAX_STATES:
        raise ModelError(
            f"The model has {count:,} states, counting one for each step of a lag. The limit is {MAX_STATES:,}."
        )


class Tracer:
    """Traces the functions of one model."""

    def __init__(
        self, parameters: Iterable[str], timed: Timetable, covariates: Sequence[str], states: Iterable[str] = ()
    ) -> None:
        given = [Symbol("parameter", name) for name in parameters] + [Symbol("covariate", name) for name in covariates]
        kind = "parameter or covariate" if covariates else "parameter"
        self._p = Namespace(kind, given, {name: present(name, each) for name, each in timed.items()})
        self._timeless = Namespace(kind, given, {name: symbol_vector(each.names(name)) for name, each in timed.items()})
        self._states = tuple(states)
        self._notes: Notes = []
        self.written: tuple[Written, ...] = ()

    def keep_as_written(self, part: str, entries: Iterable[tuple[str, Term]]) -> None:
        """Add to `written` what the last function said."""
        self.written += as_written(part, list(entries), self._notes, f"#{part[0]}")

    def _call(self, what: str, function: Callable[..., Any], *args: Any) -> Any:
        self._notes = []
        with noting(self._notes):
            return call(what, function, *args)

    def of_parameters(self, what: str, function: Callable[..., Any]) -> Any:
        """Return `function(p)`, in which a parameter with times is the whole vector."""
        return self._call(f"{what}(p)", function, self._timeless)

    def of_state(self, what: str, function: Callable[..., Any], *step: Symbol) -> Any:
        """Return `function(x, p, t)`, or `function(x, p, t, dt)`."""
        x = Namespace("state", [Symbol("state", name) for name in self._states])
        return self._call(f"{what}(x, p, t{', dt' * len(step)})", function, x, self._p, Symbol("time", "t"), *step)

    def initial(self, function: Callable[[Any], Mapping[str, Term]]) -> dict[str, Term]:
        """Trace the initial state, which names the states."""
        found = _named("initial", self._call("initial(p)", function, self._p), '{"N": 7.0}')
        check_state_count(sum(as_array(each).size for each in found.values()))
        warn_of_repeats("initial", found)
        terms = elements(found)
        self._states = tuple(terms)
        terms = {name: as_number(term, f'The initial "{name}"') for name, term in terms.items()}
        self.keep_as_written("initial", terms.items())
        return terms

    def derived(self, function: Callable[[Any], Mapping[str, Term]]) -> tuple[tuple[str, Term], ...]:
        """Trace the derived quantities."""
        terms = elements(_named("derived", self.of_parameters("derived", function), '{"R0": p.beta / p.gamma}'))
        for name, term in terms.items():
            if is_random([term]) or symbols([term], "covariate") or any(node.op == "lag" for node in walk([term])):
                raise ModelError(f'The derived "{name}" may depend on the parameters only: no draw, lag or covariate.')
        return tuple((name, as_number(term, f'The derived "{name}"')) for name, term in terms.items())

    def outputs(self, function: Callable[..., Any]) -> tuple[tuple[str, Term], ...]:
        """Trace the outputs."""
        terms = elements(_named("outputs", self.of_state("outputs", function), '{"biomass": p.K * x.P}'))
        for name, term in terms.items():
            if is_random([term]):
                raise ModelError(
                    f'The output "{name}" holds a random draw, but an output is a formula of the states, parameters, '
                    "covariates and t. Make a random quantity a state."
                )
        return tuple((name, as_number(term, f'The output "{name}"')) for name, term in terms.items())

    def observations(self, function: Callable[..., Any]) -> dict[str, Distribution]:
        """Trace the observation model."""
        result = given = self.of_state("observe", function)
        if isinstance(result, Mapping):
            pairs = [pair for key, each in result.items() for pair in _by_column(key, each)]
            if len(result := dict(pairs)) < len(pairs):
                raise ModelError(f"observe names a column twice, among {', '.join(name for name, _ in pairs)}.")
        found = _named("observe", result, '{"count": smc.Poisson(x.N)}')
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
                    "variables cannot depend on each other. Make the shared quantity a state, or put a "
                    "smc.MultivariateNormal or smc.Multinomial, whole, under a tuple of column names."
                )
        self.keep_as_written("observations", (pair for key, each in given.items() for pair in _as_declared(key, each)))
        # Copies, because the filter multiplies the densities: one object under two names must be two draws.
        return {name: each.with_args(*each.args) for name, each in found.items()}

    def dynamics(self, process: Process) -> Dynamics:
        """Trace the process."""
        if isinstance(process, Map):
            dynamics = Dynamics("map", float(process.dt), self._by_state("step", process.step))
            return dynamics.rewritten(lambda terms: substitute(terms, {(STEP.op, STEP.name): np.float64(dynamics.dt)}))
        if isinstance(process, Euler):
            return Dynamics("euler", float(process.dt), self._by_state("step", process.step, STEP))
        if isinstance(process, Diffusion):
            return self._diffusion(process)
        if isinstance(process, Jumps):
            return self._jumps(process)
        raise ModelError(
            f"process must be smc.Map(...), smc.Euler(...), smc.Jumps(...) or smc.Diffusion(...), not {process!r}."
        )

    def _by_state(self, what: str, function: Callable[..., Any], *step: Symbol) -> dict[str, Term]:
        found = _named(what, self.of_state(what, function, *step), f'{{"{self._states[0]}": ...}}')
        warn_of_repeats(what, found)
        terms = fitted(what, found, self._states, spread=what == "drift")
        self._check_states(what, terms)
        if missing := [f'"{name}"' for name in self._states if name not in terms]:
            raise ModelError(f"{what} must return every state that initial names, but leaves out {', '.join(missing)}.")
        terms = {name: as_number(terms[name], f'{what}\'s "{name}"') for name in self._states}
        self.keep_as_written("process", terms.items())
        return terms

    def _check_states(self, what: str, names: Iterable[str]) -> None:
        for name in names:
            if name not in self._states:
                raise ModelError(f"In {what}: {unknown('state', name, self._states)} (initial names the states.)")

    def _diffusion(self, process: Diffusion) -> Dynamics:
        solver: dict[str, Any] = {"tolerance": float(process.tolerance), "max_step": float(process.max_step)}
        ode = Dynamics("ode", float(process.dt), self._by_state("drift", process.drift), **solver)
        noise = {} if process.noise is None else self._noise(process.noise)
        _check_rates(ode, [size for row in noise.values() for size in row.values()])
        if any(list(row) != [(name,)] for name, row in noise.items()):
            return with_shared_noise(ode, noise)
        return replace(ode, kind="sde", noise={name: row[name,] for name, row in noise.items()}) if noise else ode

    def _noise(self, function: Callable[..., Any]) -> dict[str, dict[Any, Term]]:
        """Return each state's coefficients by their Wiener process. A state's own process is `(its name,)`."""
        found = _named("noise", self.of_state("noise", function), f'{{"{self._states[0]}": ...}}')
        shapes, widths = shapes_of(self._states), set()
        rows: dict[str, dict[Any, Term]] = {}
        for name, given in found.items():
            if is_array(given) and as_array(given).ndim == len(shapes.get(name, ())) + 1:
                given = dict(enumerate(np.moveaxis(as_array(given), -1, 0)))
                widths.add(len(given))
            for source, sizes in given.items() if isinstance(given, Mapping) else [(None, given)]:
                for state, size in fitted("noise", {name: sizes}, self._states, spread=True).items():
                    coefficient = as_number(size, f'noise\'s "{state}"')
                    rows.setdefault(state, {})[(state,) if source is None else source] = coefficient
        self._check_states("noise", rows)
        if len(widths) > 1:
            raise ModelError(
                f"The shapes do not match: noise has lists of {' and '.join(map(str, sorted(widths)))} coefficients. "
                "Each list needs one for every Wiener process, with 0 for a process that does not move the state."
            )
        return {name: rows[name] for name in self._states if name in rows}

    def _single_reactions(self, number: int, reaction: Reaction) -> list[Reaction]:
        """Write a reaction out for each element of its rate, or with each element of its changes."""
        what, shape, shapes = f"reaction {number}", as_array(reaction.rate).shape, shapes_of(self._states)
        if not shape:
            if is_array(reaction.start) or is_array(reaction.until):
                raise ModelError(f"The shapes do not match: {what} has one rate, and a vector for start or until.")
            return [replace(reaction, change=fitted(what, reaction.change, self._states, spread=False))]
        for name, size in reaction.change.items():
            if shapes.get(name, shape) != shape or as_array(size).shape not in ((), shape):
                raise ModelError(
                    f'The shapes do not match: the rate of {what} is {describe_shape(shape)}, which "{name}" or its '
                    'change is not. Write a reaction for each element, with changes such as {"N[0]": -1}.'
                )

        def one(index: str, rate: Term, start: Term, until: Term, *sizes: int) -> Reaction:
            names = [name + index if name in shapes else name for name in reaction.change]
            return Reaction(rate, dict(zip(names, sizes, strict=True)), start=start, until=until)

        indices = np.reshape(element_names("", shape), shape)
        parts = reaction.rate, reaction.start, reaction.until, *reaction.change.values()
        return list(elementwise(one, indices, *parts).flat)

    def _jumps(self, process: Jumps) -> Dynamics:
        found = self.of_state("reactions", process.reactions)
        if not isinstance(found, list | tuple) or not found or not all(isinstance(each, Reaction) for each in found):
            raise ModelError(f"reactions must return a list of smc.Reaction, not {found!r}.")
        groups = [self._single_reactions(number, reaction) for number, reaction in enumerate(found, 1)]
        for number, reaction in [(number, each) for number, group in enumerate(groups, 1) for each in group]:
            self._check_states(f"reaction {number}", reaction.change)
            if symbols([reaction.start, reaction.until], "state", "time", "covariate", "step"):
                raise ModelError(
                    f"In reaction {number}: start and until may depend on the parameters only, and not on a ByTime."
                )
            if process.leap is None and symbols([reaction.rate], "time"):
                raise ModelError(
                    f"The rate of reaction {number} varies with t, which exact simulation would freeze between "
                    "events. Use the tau leap, smc.Jumps(reactions, leap=0.01), or start= and until= for a switch."
                )
        reactions = tuple(itertools.chain(*groups))
        self.keep_as_written("process", ((str(number), each.rate) for number, each in enumerate(reactions)))
        if process.leap is None:
            dynamics = Dynamics("exact", reactions=reactions, max_events=int(process.max_events))
        else:
            dynamics = Dynamics("leap", float(process.leap), reactions=reactions)
        _check_rates(dynamics)
        return dynamics


def _check_rates(dynamics: Dynamics, noise: Sequence[Term] = ()) -> None:
    terms = [*dynamics.terms, *noise]
    if symbols(terms, "step") and dynamics.kind != "leap":
        raise ModelError(
            "Gamma white noise is drawn for each step, so it needs the tau leap, smc.Jumps(reactions, leap=0.01), "
            "or steps of your own, smc.Euler(step, dt)."
        )
    if any(isinstance(node, Distribution) and not symbols([node], "step") for node in walk(terms)):
        raise ModelError(
            "A rate, drift or noise coefficient cannot hold a random draw, because continuous time has no step "
            "at which to draw it. Draw it once in initial, as a state that never changes. For a rate that "
            "fluctuates, see smc.gamma_noise."
        )
    refuse_instants(terms)


def _by_column(key: Any, given: Any) -> list[tuple[Any, Any]]:
    """Return a distribution for each column that an entry of `observe` names. A joint one becomes conditionals."""
    shape = as_array(given).shape
    if isinstance(key, str):
        names = element_names(key, shape)
    elif isinstance(key, tuple) and all(isinstance(name, str) for name in key):
        names = list(key)
        if shape != (len(names),):
            raise ModelError(
                f"The shapes do not match: observe gives the {len(names)} columns {', '.join(names)} "
                f"{describe_shape(shape)}. They need a vector with a distribution for each."
            )
    else:
        return [(key, given)]
    if conditionals := getattr(given, "conditionals", None):
        given = conditionals([Symbol("observed", name) for name in names])
    return list(zip(names, as_array(given).flat, strict=True))


def _as_declared(key: Any, given: Any) -> list[tuple[str, Term]]:
    """Do as `_by_column` does, with names as they are shown, but leave a joint distribution whole."""
    pairs = [(show_name(name), each) for name, each in _by_column(key, given)]
    return pairs if getattr(given, "call", None) is None else [(f"[{', '.join(dict(pairs))}]", given.call)]


def _constants(result: Any) -> list[str]:
    """List the plain numbers in what a user's function returned."""
    leaves, waiting = [], [result]
    while waiting:
        part = waiting.pop()
        if isinstance(part, Mapping):
            waiting += part.values()
        elif isinstance(part, Reaction):
            waiting += [part.rate, part.change, part.start, part.until]
        elif is_array(part):
            check_size(len(part))
            waiting += list(part)
        else:
            leaves.append(part)
    inner = [arg for node in walk(leaves) for arg in node.args if not isinstance(arg, Expr)]
    return [repr(each) for each in [*leaves, *inner] if isinstance(each, numbers.Real)]


def _named(what: str, result: Any, example: str) -> dict[str, Any]:
    if not isinstance(result, Mapping) or not result or not all(isinstance(name, str) for name in result):
        raise ModelError(f"{what} must return a dictionary by name, such as {example}, not {result!r}.")
    return dict(result)
