"""A model as JSON, so that a saved run holds its model without pickle or the user's source file.

The layout is part of the saved-run format: add to it, and change nothing without a migration.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, get_args

from smcpop.errors import ModelError
from smcpop.language.distribution import FAMILIES, unchecked
from smcpop.language.equations import Dynamics, Equations, Kind
from smcpop.language.expression import OPERATIONS, Expr, Symbol, Term, walk
from smcpop.language.model import Model
from smcpop.language.processes import Reaction

_ROLES = ("state", "parameter", "covariate", "time")
_SOLVER = ("tolerance", "max_step")  # written only where the user has set them


def model_to_dict(model: Model) -> dict[str, Any]:
    """Return `model` as strict JSON data. A term is a row number in "nodes", or a number written as text."""
    equations, dynamics = model._equations, model._equations.dynamics
    priors = {name: prior.with_args(*prior.args) for name, prior in model.priors.items()}  # one row each
    nodes: list[list[Any]] = []
    rows: dict[int, int] = {}

    def term(value: Term) -> int | str | None:
        if value is None:
            return None
        return rows[id(value)] if isinstance(value, Expr) else repr(float(value))

    def named(terms: Mapping[str, Term]) -> list[list[Any]]:
        return [[name, term(value)] for name, value in terms.items()]

    # Equal formulas share a row, so the result does not depend on which objects the user reused. Draws never do.
    written: dict[Any, int] = {}
    for node in walk([*priors.values(), *equations.terms, *equations.observations.values(), equations.abundance]):
        entry = [node.op, *([node.name] if isinstance(node, Symbol) else map(term, node.args))]
        rows[id(node)] = written.setdefault(id(node) if node.op in FAMILIES else tuple(entry), len(nodes))
        if rows[id(node)] == len(nodes):
            nodes.append(entry)

    return {
        "name": model.name,
        "description": model.description,
        "covariates": list(model.covariates),
        "lead_time": model.lead_time,
        "nodes": nodes,
        "parameters": named({**model.parameters, **priors}),
        "initial": named(equations.initial),
        "observations": named(equations.observations),
        "abundance": term(equations.abundance),
        "process": {
            "kind": dynamics.kind,
            "dt": dynamics.dt,
            "max_events": dynamics.max_events,
            **{key: getattr(dynamics, key) for key in _SOLVER if getattr(dynamics, key) != getattr(Dynamics, key)},
            "update": named(dynamics.update),
            "noise": named(dynamics.noise),
            "reactions": [
                {"rate": term(r.rate), "change": dict(r.change), "start": term(r.start), "until": term(r.until)}
                for r in dynamics.reactions
            ],
        },
    }


def model_from_dict(saved: Mapping[str, Any]) -> Model:
    """Rebuild the model that `model_to_dict` wrote. Only known operations are accepted."""
    try:
        return _rebuild(saved)
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise ModelError(f"The saved model is damaged ({type(error).__name__}: {error}).") from None


def _rebuild(saved: Mapping[str, Any]) -> Model:
    nodes: list[Expr] = []

    def term(value: int | str | None) -> Term:
        if value is None:
            return None
        return nodes[value] if isinstance(value, int) else float(value)

    def named(pairs: list[list[Any]]) -> dict[str, Term]:
        return {str(name): term(value) for name, value in pairs}

    for op, *args in saved["nodes"]:
        if op in _ROLES:
            nodes.append(Symbol(op, str(args[0])))
        elif op in FAMILIES:
            nodes.append(unchecked(op, *map(term, args)))
        elif op in OPERATIONS:
            nodes.append(Expr(op, *map(term, args)))
        else:
            raise ModelError(f"The saved model uses an operation that this version does not know: {op!r}.")
    process = saved["process"]
    if process["kind"] not in get_args(Kind):
        raise ModelError(f"The saved model has a process that this version does not know: {process['kind']!r}.")
    reactions = tuple(
        Reaction(term(r["rate"]), r["change"], start=term(r["start"]), until=term(r["until"]))
        for r in process["reactions"]
    )
    dynamics = Dynamics(
        process["kind"],
        float(process["dt"]),
        named(process["update"]),
        named(process["noise"]),
        reactions,
        int(process["max_events"]),
        **{key: float(process[key]) for key in _SOLVER if key in process},
    )
    return object.__new__(Model)._with(
        name=str(saved["name"]),
        description=str(saved["description"]),
        covariates=tuple(saved["covariates"]),
        lead_time=float(saved["lead_time"]),
        _parameters=named(saved["parameters"]),
        _equations=Equations(named(saved["initial"]), dynamics, named(saved["observations"]), term(saved["abundance"])),
    )


def same_model(first: Model, second: Model) -> bool:
    """Whether two models have the same formulas, priors and values, whatever they are called."""
    texts = {json.dumps({**model_to_dict(model), "name": "", "description": ""}) for model in (first, second)}
    return len(texts) == 1
