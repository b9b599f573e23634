"""The variable that a forecast is of, and the names and words that the models of a comparison share."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from smcpop.engine.skeleton import expected_observations
from smcpop.errors import SmcpopError, unknown
from smcpop.language.expression import Symbol, Term
from smcpop.language.model import Model, declared_states
from smcpop.language.visits import covariates_of, declared_name, survey_covariates
from smcpop.likelihood.problem import Problem


@dataclass(frozen=True)
class Variable:
    """A state or an output by its `key`; or, by its column of the data, an observed variable with or without error."""

    name: str
    kind: Literal["state", "output", "observed", "expected"]
    key: str
    columns: tuple[str, ...] = ()  # of an observed one: its key and that one's replicates

    def formula(self, model: Model, observed: Mapping[str, str]) -> Term:
        """Its formula in a model, whose variable in each column is `observed`. An observed one has none."""
        if self.kind == "state":
            return Symbol("state", self.key)
        if self.kind == "output":
            return dict(model._equations.outputs)[self.key]
        return None if self.kind == "observed" else expected_observations(model)[observed[self.key]]

    def reads(self, model: Model, observed: Mapping[str, str]) -> list[Term]:
        """Its formula, or the distribution of an observed one."""
        is_drawn = self.kind == "observed"
        return [model._equations.observations[observed[self.key]] if is_drawn else self.formula(model, observed)]

    def meaning(self, labels: Mapping[str, str]) -> str:
        own = self.name.removeprefix("expected ") if self.kind == "expected" else self.name
        named = f'"{own}" ({labels[own]})' if own in labels else f'"{own}"'
        return {
            "state": f"the true state {named}",
            "output": f"the true value of {named}",
            "observed": f"{named} as it would be observed, error included",
            "expected": f"the true level of {named}, without observation error",
        }[self.kind]


def _names(model: Model) -> list[str]:
    return [*declared_states(model), *dict(model._equations.outputs)]


def shared_names(problems: Sequence[Problem]) -> list[str]:
    """The states and outputs that all the models have. What is a state in one may be an output of another."""
    return [name for name in _names(problems[0].model) if all(name in _names(each.model) for each in problems)]


def columns_of(problem: Problem) -> dict[str, str]:
    """A column for each observed variable, if possible one that the last row has. Models share the columns."""
    first = {name: column for column, name in reversed(problem.observed.items())}
    seen = {
        name: column for column, name in reversed(problem.observed.items()) if np.isfinite(problem.data[column][-1])
    }
    return {name: seen.get(name, first[name]) for name in problem.observed.values()}


def choose_variable(problems: Sequence[Problem], variable: Any) -> list[Variable]:
    """The variable that was asked for, as each model has it."""
    columns, observed = columns_of(problems[0]), problems[0].observed
    seen = {
        name: Variable(name, "observed", column, tuple(each for each in observed if observed[each] == name))
        for name, column in columns.items()
    }
    seen |= {f"expected {name}": Variable(f"expected {name}", "expected", column) for name, column in columns.items()}
    choices = [*shared_names(problems), *seen]
    aliases = {prefix + column: prefix + name for column, name in observed.items() for prefix in ("", "expected ")}
    name = f"expected {next(iter(columns))}" if variable is None else str(variable)
    name = name if name in choices else aliases.get(name, name)
    if name not in choices:
        partial = any(name in _names(each.model) for each in problems)
        raise SmcpopError(
            f'Only some of the models have the state "{name}". ' * partial + unknown("variable", name, choices)
        )
    return [
        seen.get(name) or Variable(name, "state" if name in each.model.states else "output", name) for each in problems
    ]


def about_effort(variable: Variable, past: Problem, onward: Problem) -> Iterator[str]:
    """Warn where a trend in counts is partly one in the effort, from the data's last row to the last to come."""

    def efforts(problem: Problem) -> dict[str, float]:
        formula = replace(variable, kind="expected").formula(problem.model, problem.observed)
        read = covariates_of([formula]) & survey_covariates(problem.model).keys()
        return {declared_name(problem.model, name): problem.covariates[name][-1] for name in sorted(read)}

    if variable.kind in ("observed", "expected") and survey_covariates(past.model) and variable.key in past.observed:
        for name, then in efforts(onward).items():
            if np.isfinite([now := efforts(past).get(name, then), then]).all() and not np.isclose(now, then):
                yield (
                    f'"{variable.name}" follows the covariate "{name}", which goes from {now:.4g} to {then:.4g}, so '
                    f'its trend is not the population\'s. For that, ask for a state, such as "{past.model.states[0]}".'
                )


def agreed(words: Iterable[str | None]) -> str | None:
    """The models' words for a thing, unless they differ. A model that has none does not count."""
    given = set(filter(None, words))
    return given.pop() if len(given) == 1 else None


def shared_labels(problems: Sequence[Problem]) -> dict[str, str]:
    labels = [each.model.labels for each in problems]
    found = {name: agreed(each.get(name) for each in labels) for name in shared_names(problems)}
    for name, column in columns_of(problems[0]).items():
        found[name] = words = agreed(own.get(each.observed[column]) for own, each in zip(labels, problems, strict=True))
        found[f"expected {name}"] = words and f"{words}, without error"
    return {name: words for name, words in found.items() if words}
