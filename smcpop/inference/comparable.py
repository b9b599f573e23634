"""When a ratio of evidences means something: the same observations, measured the same way."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from smcpop.errors import SmcpopError
from smcpop.language.distribution import is_random
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.lowering.side_data import observed_values
from smcpop.language.model import Model
from smcpop.likelihood.panel.problem import PanelProblem
from smcpop.likelihood.problem import Problem


def distinct_names(models: Sequence[Model]) -> list[Model]:
    """Number the second and later models of the same name."""
    taken: list[str] = []
    for model in models:
        choices = (model.name if count == 1 else f"{model.name} ({count})" for count in range(1, len(models) + 1))
        taken.append(next(name for name in choices if name not in taken))
    return [model.with_name(name) for model, name in zip(models, taken, strict=True)]


def observations_by_column(problem: Problem) -> list[tuple[list[tuple[float, float]], str]]:
    """Each column's observed (time, value) pairs, in an order that does not depend on the columns' names."""
    times, columns = problem.data.times, {column: problem.data[column] for column in problem.observed}
    seen = {column: np.column_stack([times, values])[~np.isnan(values)] for column, values in columns.items()}
    return sorted(([(time, value) for time, value in pairs.tolist()], column) for column, pairs in seen.items())


def _seen(problem: Problem, column: str) -> np.ndarray:
    return problem.data[column][~np.isnan(problem.data[column])]


def _probabilities(problem: Problem, column: str) -> np.ndarray:
    """For each observed value, whether the model gives it a probability, and not a density."""
    values = problem.data[column]
    known: dict[tuple[str, str], Term] = {("value", "y"): values, ("time", "t"): problem.data.times}
    known.update({("parameter", name): value for name, value in problem.model.fixed.items()})
    known.update({("covariate", name): each for name, each in problem.scheduled.items()})
    atoms = problem.distribution_of(column)._is_atom(Symbol("value", "y"))
    if is_random([atoms]) or any((each.op, each.name) not in known for each in symbols([atoms])):
        raise SmcpopError(
            f'Model "{problem.model.name}" censors "{column}" at a limit that is not known, so its evidence cannot be '
            "compared. Give the limit as a number or a covariate."
        )
    return np.broadcast_to(substitute([atoms], known)[0], values.shape)[~np.isnan(values)]


def _side_data(model: Model) -> Counter[tuple[float, bool]]:
    """The values of the side data, each with whether it has a probability. Their order is the user's own affair."""
    data = model._equations.side_data
    return Counter((value, each.discrete) for each, datum in data for value in observed_values(each, datum))


def _check_side_data(first: Model, other: Model) -> None:
    ours, theirs = _side_data(first), _side_data(other)
    for model, own, rest in ((first, ours, theirs), (other, theirs, ours)):
        for value, discrete in own - rest:
            kind = "count" if discrete else "measurement"
            raise SmcpopError(
                f'Models "{first.name}" and "{other.name}" have different side data: only "{model.name}" explains '
                f"the {kind} {value:.10g}. Side data count in the evidence, so a Bayes factor needs the same in both."
            )


def check_comparable(problems: Sequence[Problem | PanelProblem]) -> None:
    """Refuse, with the reason, unless every problem's evidence is of the same kind as the first's."""
    first = problems[0]
    for other in problems[1:]:
        _check_side_data(first.model, other.model)
        ours, theirs = _observed_series(first), _observed_series(other)
        if len(ours) == len(theirs) == 1:  # a panel of one is its series
            _check_series([*ours.values(), *theirs.values()])
            continue
        if odd := sorted(ours.keys() ^ theirs.keys()):
            which = f'only one has observations of unit "{odd[0]}"' if odd[0] else "only one is of a panel"
            raise SmcpopError(
                f'Models "{first.model.name}" and "{other.model.name}" explain different data: {which}. A Bayes factor '
                "needs the same observations."
            )
        for unit in ours:
            try:
                _check_series([ours[unit], theirs[unit]])
            except SmcpopError as error:
                raise SmcpopError(f'Unit "{unit}": {error}') from None


def _observed_series(problem: Problem | PanelProblem) -> dict[str, Problem]:
    if isinstance(problem, Problem):
        return {"": problem}
    return {problem.unit_names[place]: problem.units[place] for place in problem.observed_units}


def _check_series(problems: Sequence[Problem]) -> None:
    first, expected = problems[0], observations_by_column(problems[0])
    for other in problems[1:]:
        found, both = observations_by_column(other), f'Models "{first.model.name}" and "{other.model.name}"'
        if [pairs for pairs, _ in found] != [pairs for pairs, _ in expected]:
            raise SmcpopError(
                f"{both} explain different data ({', '.join(first.observed)} of {first.data.name}; "
                f"{', '.join(other.observed)} of {other.data.name}). A Bayes factor needs the same observations."
            )
        for (_, ours), (_, theirs) in zip(expected, found, strict=True):
            kinds = first.distribution_of(ours), other.distribution_of(theirs)
            differ = _probabilities(first, ours) != _probabilities(other, theirs)
            if differ.any() and (kinds[0]._mixed or kinds[1]._mixed):
                raise SmcpopError(
                    f'{both} observe "{ours}" through a {kinds[0].op} and a {kinds[1].op} distribution. One gives the '
                    f"value {_seen(first, ours)[differ][0]:g} a probability and the other a density, so their ratio is "
                    "no Bayes factor. Give them the same limits and the same zeros."
                )
            if differ.any():
                raise SmcpopError(
                    f'{both} observe "{ours}" through a {kinds[0].op} and a {kinds[1].op} distribution. One is a '
                    "probability of counts and the other a density, so their ratio is no Bayes factor. Give them one "
                    'observation model with --observe (in Python, observe="negative-binomial", say).'
                )
