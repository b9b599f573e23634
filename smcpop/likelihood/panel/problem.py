"""A model joined to the panel that it is to explain."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.data.panel import Panel, about_units, naming
from smcpop.engine.side_data import side_log_likelihood
from smcpop.errors import DataError, warn
from smcpop.language.columns import observed_columns
from smcpop.language.covariate_columns import visits_in
from smcpop.language.hierarchy import Hierarchy, hierarchy_on
from smcpop.language.model import Model, as_model
from smcpop.language.panel_model import parts_of
from smcpop.language.visits import Visits, survey_covariates, with_visits
from smcpop.likelihood.problem import Problem, bind


@dataclass(frozen=True)
class PanelProblem:
    """`units` join the hierarchy's `unit_model`, with any visits, to each series. `data` holds those as bound."""

    model: Model
    data: Panel
    hierarchy: Hierarchy
    units: tuple[Problem, ...]

    @property
    def declared(self) -> Model:
        return self.model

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
        return about_units((self.unit_names[place], messages) for place, messages in found)


def _visits_in_units(model: Model, data: Panel) -> Visits:
    """The units share one model, which has all their visits."""
    found = Visits()
    for name, series in data.units.items() if survey_covariates(model) else ():
        with naming(name):
            found |= visits_in(model, series, observed_columns(model, series).values())
    return found


def bind_panel(model: Model, data: Panel, rivals: Sequence[Model] = ()) -> PanelProblem:
    """Bind each unit as `bind` does. A unit may be without observations, but not all of them."""
    hierarchy = hierarchy_on(model := as_model(model, of_panel=True), data)
    unit_model, rivals, units = hierarchy.unit_model, [parts_of(rival)[0] for rival in rivals], {}
    unit_model = with_visits(unit_model, _visits_in_units(unit_model, data))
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


def bind_any(model: Model, data: Any, rivals: Sequence[Model] = ()) -> Problem | PanelProblem:
    """Bind a panel or a series, for the callers that take either."""
    return bind_panel(model, data, rivals) if isinstance(data, Panel) else bind(model, data, rivals)
