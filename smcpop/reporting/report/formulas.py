"""A model's equations as lines of text, so that a report says what was fitted without the user's source file."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from smcpop.inference.folding import fold
from smcpop.language.equations import ONE_STEP, Dynamics, Equations
from smcpop.language.expression import Symbol, Term
from smcpop.language.lowering.side_data import Entry, first_of_each, sets_of, show_datum
from smcpop.language.model import Model
from smcpop.language.printing import Printer, show_name


def _only_shifts(model: Model, name: str, term: Term) -> bool:
    """Whether a state is a lag of another state, which its name already says."""
    return name in model._equations.lags and isinstance(term, Symbol)


def _starts_as_its_source(model: Model, name: str) -> bool:
    """Whether a lag's value at t0 is that of the next shorter lag, or of the state itself."""
    initial, source = model._equations.initial, model._equations.dynamics.update.get(name)
    if not _only_shifts(model, name, source) or source.op != "state":  # type: ignore[union-attr]
        return False
    own, other = initial[name], initial[source.name]  # type: ignore[union-attr]
    return own is other or (isinstance(own, float) and isinstance(other, float) and own == other)


def _as_written(equations: Equations) -> Equations:
    """Put the user's own spelling in place of the lowered formulas of the start and the process, where it is kept."""
    written = {each.part: {key: Symbol("text", text) for key, text in each.texts} for each in equations.written}
    process, dynamics = written.get("process", {}), equations.dynamics
    reactions = tuple(replace(each, rate=process.get(str(k), each.rate)) for k, each in enumerate(dynamics.reactions))
    update = {name: process.get(name, term) for name, term in dynamics.update.items()}
    dynamics = replace(dynamics, update=update, reactions=reactions)
    return replace(equations, initial={**equations.initial, **written.get("initial", {})}, dynamics=dynamics)


def _process(model: Model, dynamics: Dynamics, show: Printer) -> Iterator[str]:
    for name, term in dynamics.update.items():
        if _only_shifts(model, name, term):
            continue
        if dynamics.kind in ("map", "euler"):
            step = f"{dynamics.dt:g}" if dynamics.kind == "map" else "dt"
            yield f"{show_name(name)}(t + {step}) = {show(term)}"
        else:
            noise = f" + {show(dynamics.noise[name], 5)} dW" if name in dynamics.noise else ""
            yield f"d{show_name(name)} = {show(term, 5)} dt{noise}"
    for reaction in dynamics.reactions:
        changes = ", ".join(f"{show_name(name)} {size:+d}" for name, size in reaction.change.items())
        limits = {"from": reaction.start, "until": reaction.until}
        window = "".join(f", {word} t0 + {show(time, 5)}" for word, time in limits.items() if time is not None)
        yield f"{changes} at rate {show(reaction.rate)}{window}"


def ends_only(model: Model, entries: Mapping[str, Entry]) -> dict[str, Entry]:
    """Of each vector that is shown as one, keep the first two entries and the last."""
    inner = {name for each in fold(model, entries)[1] for name in each.elements[2:-1]}
    return {name: each for name, each in entries.items() if name not in inner}


def with_gaps(lines: Mapping[str, list[str]], names: Iterable[str]) -> list[str]:
    """List the `lines` of those `names` that have one, with an ellipsis for each run of the others."""
    runs = itertools.groupby(names, lambda name: name in lines)
    return [
        line for shown, run in runs for line in ([line for name in run for line in lines[name]] if shown else ["…"])
    ]


def formulas(model: Model) -> dict[str, list[str]]:
    """Return the model's lines under their headings."""
    equations = _as_written(model._equations)
    dynamics, written = equations.dynamics, {each.part: each.texts for each in equations.written}
    observations = {} if "observations" in written else equations.observations
    data = iter(() if "side data" in written else equations.side_data)
    side_data, hidden = first_of_each([list(itertools.islice(data, each.size)) for each in sets_of(equations)])
    arguments = [term for each in [*observations.values(), *(each for each, _ in side_data)] for term in each.args]
    first = {name: term for name, term in equations.initial.items() if not _starts_as_its_source(model, name)}
    derived = ends_only(model, dict(equations.derived))
    outputs = dict(equations.outputs)
    show = Printer([*first.values(), *dynamics.terms, *arguments, *derived.values(), *outputs.values()])
    seen = written.get("observations") or [(show_name(name), show.call(each)) for name, each in observations.items()]
    sides = written.get("side data") or [  # an entry without a value counts those that are left out
        *((show_datum(each, value), show.call(each)) for each, value in side_data),
        *[("", str(hidden))] * (hidden > 0),
    ]
    interpolations = {True: "is linear between its times", False: "holds each value until its next time"}
    kinds = {
        "map": "Each step",
        "euler": "Each step dt" + (f", of at most {dynamics.dt:g}" if dynamics.dt < ONE_STEP else ", from row to row"),
        "sde": f"Diffusion, in steps of at most {dynamics.dt:g}",
        "ode": "Rate equations" if dynamics.reactions else "Differential equation",
        "exact": "Events, simulated exactly",
        "leap": f"Events, in leaps of at most {dynamics.dt:g}",
    }
    parts = {
        "At t0": [f"{show_name(name)} = {show(term)}" for name, term in first.items()],
        kinds[dynamics.kind]: list(_process(model, dynamics, show)),
        "After each row": [f"{show_name(name)} = 0" for name in equations.accumulators],
        "Covariates": [f"{show_name(c)} {interpolations[c in equations.interpolated]}" for c in model.covariates],
        "Observations": [f"{name} ~ {text}" for name, text in seen],
        "Side data": [f"{value} ~ {text}" if value else f"and {text} more" for value, text in sides],
        "Derived": with_gaps(
            {name: [f"{show_name(name)} = {show(term)}"] for name, term in derived.items()}, dict(equations.derived)
        ),
        "Outputs": [f"{show_name(name)} = {show(term)}" for name, term in outputs.items()],
        "Where": [*show.shared, *(line for each in equations.written for line in each.where)],
    }
    return {heading: lines for heading, lines in parts.items() if lines}
