"""A model joined to the panel that it is to explain."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.data.panel import Panel, naming
from smcpop.data.text import listing
from smcpop.engine.side_data import side_log_likelihood
from smcpop.errors import DataError, warn
from smcpop.language.hierarchy import Hierarchy, hierarchy_on
from smcpop.language.model import Model, as_model
from smcpop.language.panel_model import parts_of
from smcpop.likelihood.problem import Problem, bind

_BEGINNING = 20  # letters, which tell one kind of warning from another


@dataclass(frozen=True)
class PanelProblem:
    """`units` join the hierarchy's `unit_model` to each series. `data` holds those series, as they were bound."""

    model: Model
    data: Panel
    hierarchy: Hierarchy
    units: tuple[Problem, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """The free shared parameters."""
        return tuple(self.model.priors)

    @functools.cached_property
    def unit_names(self) -> tuple[str, ...]:
        return tuple(self.data)

    @functools.cached_property
    def observations(self) -> np.ndarray:
        """How many values each unit has observed."""
        return np.array([sum((~np.isnan(unit.data[name])).sum() for name in unit.observed) for unit in self.units])

    @functools.cached_property
    def observed_units(self) -> tuple[int, ...]:
        """The places of the units that have a likelihood."""
        return tuple(np.flatnonzero(self.observations).tolist())

    def side_log_likelihood(self, values: np.ndarray) -> np.ndarray:
        """The side data count once, for the whole panel."""
        return side_log_likelihood(self.model, values)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.about_units([(unit, problem.warnings) for unit, problem in enumerate(self.units)])

    def about_units(self, found: Sequence[tuple[int, Sequence[str]]]) -> tuple[str, ...]:
        """Name the unit in each warning. Of those that begin alike, give the first, and count the others."""
        kinds: dict[str, list[tuple[int, str]]] = {}
        for unit, messages in found:
            for message in messages:
                beginning = "".join(filter(str.isalpha, message))[:_BEGINNING]
                kinds.setdefault(beginning, []).append((unit, message))
        return tuple(self._about_kind(each) for each in kinds.values())

    def _about_kind(self, found: list[tuple[int, str]]) -> str:
        names = [f'"{self.unit_names[unit]}"' for unit, _ in found]
        others = f" The like holds for {listing(names[1:], 5)}." if len(names) > 1 else ""
        return f"Unit {names[0]}: {found[0][1]}{others}"


def bind_panel(model: Model, data: Panel, rivals: Sequence[Model] = ()) -> PanelProblem:
    """Bind each unit as `bind` does. A unit may be without observations, but not all of them."""
    hierarchy = hierarchy_on(model := as_model(model, of_panel=True), data)
    unit_model, rivals, units = hierarchy.unit_model, [parts_of(rival)[0] for rival in rivals], {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for name, series in data.units.items():
            with naming(name):
                units[name] = bind(unit_model, series, rivals, may_be_empty=True)
    warn(dict.fromkeys(str(each.message) for each in caught))
    bound = data.with_units({name: unit.data for name, unit in units.items()})
    problem = PanelProblem(model, bound, hierarchy, tuple(units.values()))
    if not problem.observed_units:
        raise DataError(f"No unit of {data.name} holds an observation of {', '.join(problem.units[0].observed)}.")
    return problem
