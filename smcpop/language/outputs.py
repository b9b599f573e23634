"""A model's outputs: further variables that are computed along its paths, and that no filter sees."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from smcpop.language.assembly import finished
from smcpop.language.lowering.lags import holds_lag, lower_lags
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of
from smcpop.language.tracing import Tracer


def with_outputs(model: Model, function: Callable[..., Any]) -> Model:
    """Return the model with what `function(x, p, t)` gives among its outputs, in place of any of the same names."""
    whole = parts_of(model)[0]
    traced = Tracer(whole._parameters, whole._timed, whole.covariates, whole.states).outputs(function)
    equations = replace(whole._equations, outputs=tuple(dict([*whole._equations.outputs, *traced]).items()))
    return model._with(_equations=finished(equations, whole._parameters, whole._timed, whole.covariates))


def with_output_lags(model: Model) -> Model:
    """Return the model whose paths give its outputs: it has further states for the lags that only outputs read.

    A fit never has those states, since they could change its filter. Most models have no such lag, and are returned.
    """
    equations = parts_of(model)[0]._equations
    if not holds_lag(equations.output_terms):
        return model
    return model._with(_equations=lower_lags(equations, for_outputs=True))
