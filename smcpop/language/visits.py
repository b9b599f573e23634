"""Repeated visits with covariates of their own, such as their effort, written as an ordinary model.

`count ~ Poisson(N effort)` becomes `count1 ~ Poisson(N effort1)` and `count2 ~ Poisson(N effort2)`, so no filter knows
of visits. A fit keeps the model as it was declared, and its data say which visits there are.
"""

from __future__ import annotations

import functools
import weakref
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

from smcpop.language.equations import Equations
from smcpop.language.expression import Symbol, Term, substitute, symbols, walk
from smcpop.language.model import Model

Number = int | None  # of a visit. A column without one, as `count` is beside `count2`, is a visit too
Cached = TypeVar("Cached", bound=Callable[..., Any])


def cached_by_model(function: Cached) -> Cached:
    """Keep a function's results for as long as the model that is its first argument lives, and no longer."""
    results = weakref.WeakKeyDictionary[Model, dict[tuple[Any, ...], Any]]()

    @functools.wraps(function)
    def cached(model: Model, *others: Any) -> Any:
        if others not in (own := results.setdefault(model, {})):
            own[others] = None if (found := function(model, *others)) is model else found  # or it would never die
        return model if own[others] is None else own[others]

    return cast(Cached, cached)


@dataclass(frozen=True)
class Visits:
    """Each observed variable with the number of each of its visits, and the `covariates` that differ between them."""

    made: frozenset[tuple[str, Number]] = frozenset()
    covariates: frozenset[str] = frozenset()

    def __or__(self, other: Visits) -> Visits:
        return Visits(self.made | other.made, self.covariates | other.covariates)


def covariates_of(terms: Iterable[Term]) -> set[str]:
    """The covariates that the terms read."""
    return {each.name for each in symbols(terms, "covariate")}


@cached_by_model
def survey_covariates(model: Model) -> dict[str, tuple[str, ...]]:
    """The covariates that describe a survey and have no effect on the states, each with any variables that read it."""
    if not model.covariates:
        return {}
    equations = model._equations
    lagged = [node for node in walk(equations.output_terms) if node.op == "lag"]
    driving = covariates_of([*equations.initial.values(), *equations.dynamics.terms, *lagged])
    read = {name: covariates_of([each]) - driving for name, each in equations.observations.items()}
    found = {name: tuple(variable for variable in read if name in read[variable]) for name in model.covariates}
    others = driving | covariates_of(equations.output_terms)
    return {name: variables for name, variables in found.items() if variables or name not in others}


def declared_name(model: Model, name: str) -> str:
    """What the user called an observed variable or a covariate."""
    return model._visits.get(name, (name, None))[0]


def visits_of(model: Model) -> Visits:
    """What `with_visits` was given to make this model."""
    own = model._visits.items()
    return Visits(
        frozenset(visit for name, visit in own if name in model.observed),
        frozenset(visit[0] for name, visit in own if name in model.covariates),
    )


def variable_for(model: Model, variable: str, number: Number) -> str:
    """The model's name for a declared variable at one visit."""
    return next((name for name, visit in model._visits.items() if visit == (variable, number)), variable)


def with_visits(model: Model, visits: Visits) -> Model:
    """Return the model with a variable for each visit, wherever that has covariates of its own."""
    return _with_visits(model, visits | visits_of(model)) if visits.covariates or model._visits else model


@cached_by_model
def _with_visits(given: Model, visits: Visits) -> Model:
    model = without_visits(given)
    equations, names = model._equations, dict[tuple[str, Number], str]()
    taken = {*model.states, *model.observed, *model.outputs, *model.covariates}

    def named(name: str, number: Number) -> str:
        new = name if number is None else f"{name}{'_' * name[-1:].isdigit()}{number}"
        while new != name and new in taken:
            new += "'"
        return names.setdefault((name, number), new)

    observations = {}
    for variable, distribution in equations.observations.items():
        read = sorted(covariates_of([distribution]) & visits.covariates)
        numbers = sorted((n for each, n in visits.made if each == variable), key=lambda n: -1 if n is None else n)
        if not read or not numbers:
            observations[variable] = distribution
        for number in numbers if read else ():
            own = {("covariate", name): Symbol("covariate", named(name, number)) for name in read}
            name = names[variable, number] = named(variable, number) if len(numbers) > 1 else variable
            # Only what reads those is rebuilt, so the visits still share any other draw.
            (observations[name],) = substitute([distribution], own)
    origins = {name: visit for visit, name in names.items()}
    if origins == dict(given._visits):
        return given
    copies = {name: [new for (old, _), new in names.items() if old == name] or [name] for name in model.covariates}
    return model._with(
        **_renamed(model, replace(equations, observations=observations), copies),
        _labels={**model._labels, **{k: model._labels[v] for k, (v, _) in origins.items() if v in model._labels}},
        _visits=origins,
    )


@cached_by_model
def _without_visits(model: Model) -> Model:
    copies = {name: [declared_name(model, name)] for name in model.covariates}
    back = {("covariate", name): Symbol("covariate", old) for name, (old,) in copies.items() if old != name}
    observations: dict[str, Any] = {}
    for name, distribution in model._equations.observations.items():
        observations.setdefault(declared_name(model, name), distribution)
    observations = dict(zip(observations, substitute(observations.values(), back), strict=True))
    return model._with(
        **_renamed(model, replace(model._equations, observations=observations), copies),
        _labels={name: words for name, words in model._labels.items() if declared_name(model, name) == name},
        _visits={},
    )


def without_visits(model: Model) -> Model:
    """The inverse of `with_visits`, which keeps any changes that were made since."""
    return _without_visits(model) if model._visits else model


def _renamed(model: Model, equations: Equations, copies: Mapping[str, list[str]]) -> dict[str, Any]:
    """A model's attributes with these `copies` in place of each covariate. An output reads the first."""
    firsts = {("covariate", name): Symbol("covariate", new) for name, (new, *_) in copies.items() if new != name}
    *outputs, abundance = substitute([*equations.output_terms, equations.abundance], firsts)
    linear = tuple(dict.fromkeys(new for name in equations.interpolated for new in copies[name]))
    return {
        "covariates": tuple(dict.fromkeys(new for name in model.covariates for new in copies[name])),
        "_equations": replace(equations.with_output_terms(outputs), abundance=abundance, interpolated=linear),
    }
