"""The marginal likelihood of the fixed effects, as a sum over parts that share no random effect."""

from __future__ import annotations

import abc
import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.engine.laplace.factors import Key
from smcpop.engine.laplace.graph import Graph
from smcpop.engine.laplace.pieces import Pieces
from smcpop.engine.side_data import side_log_likelihood
from smcpop.errors import ModelError
from smcpop.language.distribution import is_random
from smcpop.language.expression import Symbol, Term, substitute
from smcpop.language.lowering.priors import parameters_in
from smcpop.likelihood.marginal.effects import Effects, in_unit
from smcpop.likelihood.panel.problem import PanelProblem
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.quadrature.joint_density import joint_density, lacking
from smcpop.likelihood.quadrature.path_integral import Forms, PathIntegral
from smcpop.likelihood.quadrature.unknowns import Unknowns


class Unit(NamedTuple):
    """A series, or a panel's unit that has observations. `columns` place its symbols among the inputs."""

    name: str
    problem: Problem
    traits: Mapping[Key, float]
    columns: Mapping[Key, int]


class Marginal(abc.ABC):
    """`model` has the fixed effects for its free parameters. The *inputs* are their values, and any pooled scores."""

    def __init__(self, problem: Problem | PanelProblem, random: Any = ()) -> None:
        self.problem = problem
        if isinstance(problem, PanelProblem):
            traits, names = problem.hierarchy.traits, problem.unit_names
            found = [
                (names[k], problem.units[k], {key: traits[key][k] for key in traits}) for k in problem.observed_units
            ]
        else:
            found = [("", problem, {})]
        self.effects = effects = Effects(problem.model, [name for name, _, _ in found], random)
        self.model, self.units = effects.model, list[Unit]()
        places = {name: place for place, name in enumerate(self.model.priors)}
        shared: dict[Key, int] = {("parameter", name): places[name] for name in problem.names if name in places}
        shared |= {("score", name): place for place, name in enumerate(effects.scored, len(places))}
        for name, each, values in found:
            own = {("own", parameter): places[in_unit(parameter, name)] for parameter in effects.separate}
            self.units.append(Unit(name, each, values, shared | own))
        self._holds_side_data = bool(parameters_in(problem.model._equations.side_arguments) & effects.shared.keys())

    @abc.abstractmethod
    def _parts(self, **options: Any) -> Iterator[tuple[Sequence[int], Callable[[np.ndarray], np.ndarray]]]:
        """The columns that each part reads, and its log-likelihood at rows of those."""

    @abc.abstractmethod
    def in_first_unit(self, values: np.ndarray) -> np.ndarray:
        """The values of the first unit's parameters as a batch of one, from one row of the fixed effects' values."""

    def unexplained(self, values: np.ndarray) -> list[str]:
        """The units whose own likelihood is zero at every row of `values`."""
        inputs, parts = self.effects.with_scores(values), list(self._parts())
        pairs = zip(self.units, parts, strict=True) if len(parts) == len(self.units) else ()
        return [unit.name for unit, (columns, part) in pairs if not (part(inputs[:, columns]) > -np.inf).any()]

    def log_likelihoods(self, values: np.ndarray, **options: Any) -> np.ndarray:
        """Return the log-likelihood for each row of the fixed effects' `values`."""
        inputs = self.effects.with_scores(values)
        total = np.zeros(len(values)) if self._holds_side_data else side_log_likelihood(self.model, values)
        for columns, part in self._parts(**options):
            own = np.ascontiguousarray(inputs[:, columns])
            if not self.effects.separate:
                total += part(own)
                continue
            # Most rows of a search's batch differ only in other units' parameters.
            _, firsts, places = np.unique(own.view(f"V{own.strides[0]}")[:, 0], return_index=True, return_inverse=True)
            found = np.empty(len(own))
            found[np.sort(firsts)] = part(own[np.sort(firsts)])
            total += found[firsts[places]]
        return total


class Separable(Marginal):
    """A series or a panel without random effects, whose units may have any likelihood that is free of noise."""

    def __init__(self, problem: Problem | PanelProblem, build: Callable[[Problem], Any]) -> None:
        super().__init__(problem)
        self._holds_side_data = isinstance(problem, Problem)
        self.likelihoods = [build(unit.problem) for unit in self.units]
        names = self.units[0].problem.names
        self._values = Formulas(self.effects.own.get(name, Symbol("parameter", name)) for name in names)

    def in_units(self, values: np.ndarray) -> list[np.ndarray]:
        """The values of each unit's parameters as a batch of one, from one row of the fixed effects' values."""
        return [self._in_unit(unit, values[np.newaxis, list(unit.columns.values())]) for unit in self.units]

    def in_first_unit(self, values: np.ndarray) -> np.ndarray:
        return self.in_units(values)[0]

    def _in_unit(self, unit: Unit, own: np.ndarray) -> np.ndarray:
        found = self._values({**unit.traits, **dict(zip(unit.columns, own.T, strict=True))})
        return np.array([each + np.zeros(len(own)) for each in found]).reshape(-1, len(own)).T

    def _parts(self, **options: Any) -> Iterator[tuple[Sequence[int], Callable[[np.ndarray], np.ndarray]]]:
        def part(unit: Unit, likelihood: Any, own: np.ndarray) -> np.ndarray:
            return likelihood.log_likelihoods(self._in_unit(unit, own))

        for unit, likelihood in zip(self.units, self.likelihoods, strict=True):
            yield list(unit.columns.values()), functools.partial(part, unit, likelihood)


class Part(NamedTuple):
    """The integral of some `units`, and the `columns` of the inputs that it reads."""

    forms: Forms
    columns: list[int]
    units: Sequence[Unit]


class _Formulas:
    """Named formulas with draws, and more log densities that read them, ready to be added to graphs."""

    def __init__(self, terms: Mapping[str, Term], log_densities: Sequence[Term], lacks: str) -> None:
        unknowns = Unknowns(lacks, "effect")
        values = unknowns.replace(terms.values())
        if unknowns.whole:
            raise ModelError(f"{lacks}: one of its random effects is a whole number.")
        known = {("parameter", name): value for name, value in zip(terms, values, strict=True)}
        self._names, self._unknowns = list(terms), unknowns.found
        self._pieces = Pieces(values, [*(-each.cost for each in unknowns.found), *substitute(log_densities, known)])

    def add_to(self, graph: Graph, nodes: Mapping[Key, int]) -> dict[str, int]:
        own = {("effect", each.symbol.name): graph.unknown(each.reach) for each in self._unknowns}
        return dict(zip(self._names, self._pieces.add_to(graph, {**nodes, **own}), strict=True))


class LaplaceMarginal(Marginal):
    """The states and the random effects are integrated out together. Units are apart, unless they share an effect."""

    def __init__(self, problem: Problem | PanelProblem, random: Any = (), flat_start: bool = False) -> None:
        super().__init__(problem, random)
        model, effects, lacks = problem.model, self.effects, lacking(problem.model, "Laplace likelihood")
        self.flat_start = flat_start
        fixed = {("parameter", name): value for name, value in model.fixed.items()}
        with np.errstate(all="ignore"):
            side = [each._formula(np.float64(y), *each._values) for each, y in model._equations.side_data]
        self._shared = _Formulas(effects.shared, substitute(side, fixed) if self._holds_side_data else [], lacks)
        self._own = _Formulas(effects.own, [], lacks)
        self._densities = functools.partial(joint_density, self.units[0].problem.model, flat_start)
        self.density = self._densities(True)
        if not self.density.random and not effects.random:
            raise ModelError(f"{lacks}: it has no random draw to integrate out.")
        self.parts = list[Part]()
        for units in [self.units] if effects.shared else [[unit] for unit in self.units]:
            columns = list(dict.fromkeys(column for unit in units for column in unit.columns.values()))
            self.parts.append(Part(Forms(functools.partial(self._integral, units, columns)), columns, units))

    def _integral(self, units: Sequence[Unit], columns: Sequence[int], centred: bool) -> PathIntegral:
        density = self._densities(centred)
        graph = Graph(density.library, len(columns))
        inputs = dict(zip(columns, graph.inputs.tolist(), strict=True))
        effects = self._shared.add_to(graph, {key: inputs[column] for key, column in units[0].columns.items()})
        shared = {("parameter", name): node for name, node in effects.items()}
        paths, parameters = [], []
        for unit in units:
            nodes = {key: inputs[column] for key, column in unit.columns.items()} | shared
            own = self._own.add_to(graph, nodes | {key: graph.constant(value) for key, value in unit.traits.items()})
            effects |= {in_unit(name, unit.name): own[name] for name in self._random_in_units}
            named = {name: node for (role, name), node in nodes.items() if role == "parameter"} | own
            paths.append(density.add_to(graph, unit.problem, named.__getitem__))
            parameters.append([named[name] for name in unit.problem.names])
        return PathIntegral(density, graph.finish(), paths, effects, parameters)

    @functools.cached_property
    def _random_in_units(self) -> list[str]:
        return [name for name, term in self.effects.own.items() if is_random([term])]

    def _parts(self, **options: Any) -> Iterator[tuple[Sequence[int], Callable[[np.ndarray], np.ndarray]]]:
        return ((part.columns, functools.partial(part.forms.log_integrals, **options)) for part in self.parts)

    def at(self, part: Part, values: np.ndarray) -> tuple[PathIntegral, np.ndarray]:
        """A part's integral and its inputs, as a batch of one, at one row of the fixed effects' values."""
        inputs = self.effects.with_scores(values[np.newaxis])[:, part.columns]
        return part.forms.at(inputs), inputs

    def in_first_unit(self, values: np.ndarray) -> np.ndarray:
        paths, inputs = self.at(self.parts[0], values)
        return paths.peaks(inputs, paths.parameters[0]).values

    def random_effects(self, values: np.ndarray) -> dict[str, tuple[float, float]]:
        """Each random effect's most probable value and its standard deviation, given the data and the `values`."""
        found: dict[str, tuple[float, float]] = {}
        for paths, inputs in (self.at(part, values) for part in self.parts if self.effects.random):
            peak = paths.peaks(inputs, list(paths.effects.values()))
            pairs = zip(peak.values[0].tolist(), np.sqrt(np.abs(peak.variances[0])).tolist(), strict=True)
            found |= dict(zip(paths.effects, pairs, strict=True))
        return found
