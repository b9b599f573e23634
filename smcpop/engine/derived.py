"""A model's derived quantities at values of its parameters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.language.lowering.priors import parameters_in
from smcpop.language.model import Model


def derived_values(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return each derived quantity at equally long arrays of the free parameters' `values`.

    One that needs a parameter which is neither given nor fixed is left out.
    """
    known = {**{name: np.float64(value) for name, value in model.fixed.items()}, **values}
    terms = {name: term for name, term in model._equations.derived if parameters_in([term]) <= set(known)}
    if not terms:
        return {}
    with np.errstate(all="ignore"):
        found = Formulas(list(terms.values()))({("parameter", name): each for name, each in known.items()})
    size = max(map(len, values.values()), default=1)
    return {name: np.broadcast_to(each, size).astype(float) for name, each in zip(terms, found, strict=True)}
