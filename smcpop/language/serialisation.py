"""A model as JSON, so that a saved run holds its model without pickle or the user's source file.

The layout is part of the saved-run format: add to it, and change nothing without a migration.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from smcpop.errors import ModelError
from smcpop.language.distribution import FAMILIES, Distribution, unchecked
from smcpop.language.equations import Dynamics, Earlier, Equations, Kind, SideSet
from smcpop.language.expression import OPERATIONS, Expr, Symbol, Term, walk
from smcpop.language.lowering import traits
from smcpop.language.lowering.lags import Lag
from smcpop.language.lowering.requirements import Required
from smcpop.language.lowering.timed import Timed
from smcpop.language.lowering.written import Written
from smcpop.language.model import Model
from smcpop.language.panel_model import Variation, assembled, parts_of
from smcpop.language.processes import Reaction

_ROLES = ("state", "parameter", "covariate", "time", "step", "observed", *traits.ROLES)
_NAMES = ("accumulators", "lags", "interpolated")
_SOLVER = ("tolerance", "max_step")  # written only where the user has set them


def _copy(prior: Distribution) -> Distribution:
    """Each prior has a row of its own, also where the user gave one object twice."""
    return prior.with_args(*prior.args)


def model_to_dict(model: Model) -> dict[str, Any]:
    """Return `model` as strict JSON data. A term is a row number in "nodes", or a number written as text.

    Entries that format 1 lacked are written only where the model has them.
    """
    model, variations, added = parts_of(model)
    varying = {name: each.term if each.kind == "formula" else _copy(each.term) for name, each in variations.items()}
    equations, declared = model._equations, model.parameters.items()
    priors = {name: _copy(each) for name, each in declared if isinstance(each, Distribution)}
    side_data = [distribution for distribution, _ in equations.side_data]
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
    roots = [*priors.values(), *equations.terms, *equations.observations.values(), *equations.all_terms, *side_data]
    later = {
        name: _copy(each.later) if isinstance(each.later, Distribution) else each.later
        for name, each in model._timed.items()
    }
    for node in walk([*roots, *varying.values(), *later.values()]):
        entry = [node.op, *([node.name] if isinstance(node, Symbol) else map(term, node.args))]
        if isinstance(node, Required):
            entry = ["required", node.fault, *entry[1:3]]
        if isinstance(node, Distribution) and node._form is not None:
            entry.append({"form": node._form})
        rows[id(node)] = written.setdefault(id(node) if node.op in FAMILIES else tuple(entry), len(nodes))
        if rows[id(node)] == len(nodes):
            nodes.append(entry)

    def process(dynamics: Dynamics) -> dict[str, Any]:
        return {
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
            **({} if dynamics.limit is None else {"limit": process(dynamics.limit)}),
        }

    optional = {
        **{key: list(getattr(equations, key)) for key in _NAMES},
        "side_data": [[term(distribution), term(value)] for distribution, value in equations.side_data],
        "earlier": list(map(list, equations.earlier)),
        "side_sets": list(map(list, equations.side_sets)),
        "derived": named(dict(equations.derived)),
        "outputs": named(dict(equations.outputs)),
        "written": [[each.part, list(map(list, each.texts)), list(each.where)] for each in equations.written],
        "labels": dict(model._labels),
        "time_unit": model.time_unit,
        "by_time": [[name, list(times), term(later[name])] for name, times in model._by_time.items()],
        "by_unit": [[name, each.kind, term(varying[name])] for name, each in variations.items()],
        "by_unit_parameters": list(added),
    }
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
        "process": process(equations.dynamics),
        **{key: value for key, value in optional.items() if value},
    }


def model_from_dict(saved: Mapping[str, Any]) -> Model:
    """Rebuild the model that `model_to_dict` wrote. Only known operations are accepted."""
    try:
        return _rebuild(saved)
    except ModelError:
        raise
    except (LookupError, TypeError, ValueError) as error:
        raise ModelError(f"The saved model is damaged ({type(error).__name__}: {error}).") from None


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list | tuple) else value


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
        elif op == "required":
            nodes.append(Required(term(args[1]), term(args[2]), str(args[0])))
        elif op == "lag":
            nodes.append(Lag(op, *map(term, args)))
        elif op in FAMILIES:
            form = _tuples(args.pop()["form"]) if isinstance(args[-1], dict) else None
            nodes.append(unchecked(op, *map(term, args), form=form))
        elif op in OPERATIONS:
            nodes.append(Expr(op, *map(term, args)))
        else:
            raise ModelError(f"The saved model uses an operation that this version does not know: {op!r}.")

    def dynamics(process: Mapping[str, Any]) -> Dynamics:
        if process["kind"] not in get_args(Kind):
            raise ModelError(f"The saved model has a process that this version does not know: {process['kind']!r}.")
        reactions = tuple(
            Reaction(term(r["rate"]), r["change"], start=term(r["start"]), until=term(r["until"]))
            for r in process["reactions"]
        )
        solver: dict[str, Any] = {key: float(process[key]) for key in _SOLVER if key in process}
        return Dynamics(
            process["kind"],
            float(process["dt"]),
            named(process["update"]),
            named(process["noise"]),
            reactions,
            int(process["max_events"]),
            limit=dynamics(process["limit"]) if "limit" in process else None,
            **solver,
        )

    names: dict[str, Any] = {key: tuple(map(str, saved.get(key, ()))) for key in _NAMES}
    equations = Equations(
        named(saved["initial"]),
        dynamics(saved["process"]),
        named(saved["observations"]),
        term(saved["abundance"]),
        side_data=tuple((term(row), term(value)) for row, value in saved.get("side_data", ())),
        side_sets=tuple(SideSet(str(name), int(size), bool(joint)) for name, size, joint in saved.get("side_sets", ())),
        derived=tuple(named(saved.get("derived", [])).items()),
        outputs=tuple(named(saved.get("outputs", [])).items()),
        written=tuple(Written(*_tuples(each)) for each in saved.get("written", ())),
        earlier=tuple(Earlier(str(name), int(steps)) for name, steps in saved.get("earlier", ())),
        **names,
    )
    whole = object.__new__(Model)._with(
        name=str(saved["name"]),
        description=str(saved["description"]),
        covariates=tuple(saved["covariates"]),
        lead_time=float(saved["lead_time"]),
        time_unit=saved.get("time_unit"),
        _labels=dict(saved.get("labels", {})),
        _timed={str(name): Timed(tuple(map(float, times)), term(row)) for name, times, row in saved.get("by_time", ())},
        _parameters=named(saved["parameters"]),
        _equations=equations,
    )
    variations = {str(name): Variation(kind, term(row)) for name, kind, row in saved.get("by_unit", ())}
    return assembled(whole, variations, tuple(saved.get("by_unit_parameters", ()))) if variations else whole


def same_model(first: Model, second: Model) -> bool:
    """Whether two models have the same formulas, priors and values, whatever they call things, derive or output."""
    words: dict[str, Any] = {"name": "", "description": "", "time_unit": None, "_labels": {}}
    bare = [
        model._with(**words, _equations=replace(model._equations, derived=(), outputs=(), written=(), side_sets=()))
        for model in (first, second)
    ]
    texts = {json.dumps(model_to_dict(model)) for model in bare}
    return len(texts) == 1
