"""A model's equations as lines of text, so that a report says what was fitted without the user's source file."""

from __future__ import annotations

from collections.abc import Iterator

from smcpop.language.equations import ONE_STEP
from smcpop.language.expression import Symbol, Term
from smcpop.language.model import Model
from smcpop.language.printing import Printer, show_name

_SIDE_DATA_SHOWN = 12  # a table of recaptures has hundreds of cells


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


def _process(model: Model, show: Printer) -> Iterator[str]:
    dynamics = model._equations.dynamics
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


def formulas(model: Model) -> dict[str, list[str]]:
    """Return the model's lines under their headings."""
    equations, dynamics = model._equations, model._equations.dynamics
    side_data = equations.side_data[:_SIDE_DATA_SHOWN]
    side_terms = [argument for each, _ in side_data for argument in each.args]
    first = {name: term for name, term in equations.initial.items() if not _starts_as_its_source(model, name)}
    others = [*dynamics.terms, *equations.observation_arguments, *side_terms, *dict(equations.derived).values()]
    show, hidden = Printer([*first.values(), *others]), len(equations.side_data) - len(side_data)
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
        kinds[dynamics.kind]: list(_process(model, show)),
        "After each row": [f"{show_name(name)} = 0" for name in equations.accumulators],
        "Covariates": [f"{show_name(c)} {interpolations[c in equations.interpolated]}" for c in model.covariates],
        "Observations": [f"{show_name(name)} ~ {show.call(each)}" for name, each in equations.observations.items()],
        "Side data": [f"{value:.10g} ~ {show.call(each)}" for each, value in side_data]
        + [f"and {hidden:,} more"] * (hidden > 0),
        "Derived": [f"{show_name(name)} = {show(term)}" for name, term in equations.derived],
        "Where": show.shared,
    }
    return {heading: lines for heading, lines in parts.items() if lines}
