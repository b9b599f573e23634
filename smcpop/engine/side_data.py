"""The likelihood of a model's side data, which depends on the parameters alone and so needs no kernel."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.expression import substitute
from smcpop.language.lowering.priors import draw_from_priors, parameters_in
from smcpop.language.lowering.requirements import faults
from smcpop.language.model import Model

_Family = tuple[Distribution, np.ndarray, np.ndarray]  # one of its members, its arguments' places, and its data
_TRIES = 1000  # draws from the priors, as many as a sampler starts with


@functools.lru_cache(maxsize=16)
def _by_family(equations: Equations) -> tuple[Formulas, list[_Family]]:
    """All the arguments as one list of formulas, and the data of each family, which one call then weighs together."""
    members: dict[tuple[str, object], list[tuple[Distribution, range, float]]] = {}
    first = 0
    for distribution, value in equations.side_data:
        places = range(first, first := first + len(distribution.args))
        members.setdefault((distribution.op, distribution._form), []).append((distribution, places, value))
    families = [
        (found[0][0], np.array([each[1] for each in found]).T, np.array([[each[2]] for each in found]))
        for found in members.values()
    ]
    return Formulas(equations.side_arguments), families


def _arguments(model: Model, values: np.ndarray) -> np.ndarray:
    """A row for each of the distributions' arguments, and a column for each row of `values`."""
    formulas, _ = _by_family(model._equations)
    named = {**model.fixed, **dict(zip(model.priors, np.ascontiguousarray(values.T), strict=True))}
    found = formulas({("parameter", name): value for name, value in named.items()})
    arguments = np.empty((len(found), len(values)))
    for row, each in zip(arguments, found, strict=True):
        row[:] = each
    return arguments


def _at(model: Model, values: np.ndarray) -> list[tuple[Distribution, np.ndarray]]:
    """Each family and its data, with a row for each datum and a column for each row of `values`."""
    arguments, (_, families) = _arguments(model, values), _by_family(model._equations)
    return [(member.with_args(*arguments[places]), data) for member, places, data in families]


def side_data_at(model: Model, values: np.ndarray) -> Iterator[tuple[Distribution, float]]:
    """Yield each datum, with a distribution whose arguments have an entry for each row of `values`."""
    arguments = iter(_arguments(model, values))
    for distribution, value in model._equations.side_data:
        yield distribution.with_args(*itertools.islice(arguments, len(distribution.args))), value


def side_log_likelihood(model: Model, values: np.ndarray) -> np.ndarray:
    """Return the side data's log density at each row of the free parameters' `values`: 0 if there are none.

    It is minus infinity where a distribution has impossible arguments.
    """
    total = np.zeros(len(values))
    if not model._equations.side_data:
        return total
    with np.errstate(invalid="ignore"):
        for met, data in _at(model, values):
            # Added in order, since NumPy's sum rounds otherwise for a batch of one.
            total += met.log_density(data).cumsum(axis=0)[-1]
    return np.where(total < np.inf, total, -np.inf)


def about_side_data(model: Model) -> tuple[str, ...]:
    """Doubt priors that can give the side data's distributions impossible arguments. If they always do, refuse them."""
    return _doubts(model) if model._equations.side_data else ()


@functools.lru_cache(maxsize=16)
def _doubts(model: Model) -> tuple[str, ...]:
    needed = parameters_in(model._equations.side_arguments)
    if not needed & set(model.priors) or not needed <= {*model.priors, *model.fixed}:
        return ()
    values = draw_from_priors(model.priors, _TRIES, np.random.default_rng(0))
    with np.errstate(invalid="ignore"):
        valid = [np.broadcast_to(met._valid(), (len(data), _TRIES)) for met, data in _at(model, values)]
    broken = ~np.concatenate(valid).all(axis=0)
    if not broken.any():
        return ()
    named = {**model.fixed, **dict(zip(model.priors, values[broken.argmax()], strict=True))}
    shown = ", ".join(f"{name}={value:g}" for name, value in named.items() if name in needed)
    fault = f'In the side data of model "{model.name}", with {shown}, {_fault(model._equations, named)}.'
    if broken.all():
        raise ModelError(f"{fault} That was so at all of {_TRIES:,} draws from the priors.")
    return (
        f"{fault} About {100 * broken.mean():.2g}% of the prior is like that. It gets no weight, which lowers the "
        "evidence. Choose priors under which the side data always have a distribution.",
    )


def _fault(equations: Equations, values: Mapping[str, float]) -> str:
    known = {("parameter", name): np.float64(value) for name, value in values.items()}
    with np.errstate(all="ignore"):
        found = faults(equations.side_arguments, known)[0]
        for met in substitute([distribution for distribution, _ in equations.side_data], known):
            found += [f"in {met!r}, {rule}" for holds, rule in met._rules(*met._values) if not holds]
    return next(iter(found), "a distribution has impossible arguments")
