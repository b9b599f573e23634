"""The likelihood of a model's side data, which depends on the parameters alone and so needs no kernel."""

from __future__ import annotations

import functools

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.language.distribution import Distribution
from smcpop.language.equations import Equations
from smcpop.language.model import Model

_Family = tuple[Distribution, np.ndarray, np.ndarray]  # one of its members, its arguments' places, and its data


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


def side_log_likelihood(model: Model, values: np.ndarray) -> np.ndarray:
    """Return the side data's log density at each row of the free parameters' `values`: 0 if there are none.

    It is minus infinity where a distribution has impossible arguments.
    """
    total = np.zeros(len(values))
    if not model._equations.side_data:
        return total
    formulas, families = _by_family(model._equations)
    named = {**model.fixed, **dict(zip(model.priors, np.ascontiguousarray(values.T), strict=True))}
    found = formulas({("parameter", name): value for name, value in named.items()})
    arguments = np.empty((len(found), len(values)))
    for row, each in zip(arguments, found, strict=True):
        row[:] = each
    with np.errstate(invalid="ignore"):
        for member, places, data in families:
            # Added in order, since NumPy's sum rounds otherwise for a batch of one.
            total += member.with_args(*arguments[places]).log_density(data).cumsum(axis=0)[-1]
    return np.where(total < np.inf, total, -np.inf)
