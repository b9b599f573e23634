"""Give a model's `ByTime` parameters other times, in its list of parameters and in its formulas."""

from __future__ import annotations

from dataclasses import replace

from smcpop.errors import ModelError
from smcpop.language.equations import Dynamics, Equations
from smcpop.language.expression import Expr, Term, rewrite
from smcpop.language.lowering.priors import Declared, parameters_in
from smcpop.language.lowering.timed import Timetable, present, whole_name


def merged(parameters: Declared, changes: Declared, old: Timetable, new: Timetable) -> Declared:
    """Return `parameters` with `changes`. The elements of a parameter with other times take the place of the old."""
    owners = {element: name for name in _moved(old, new) for element in old[name].names(name)}
    values, names = parameters | changes, list[str]()
    for name in dict.fromkeys(owners.get(each, each) for each in parameters):
        names += new[name].names(name) if name in new else [name]
    return {name: values[name] for name in names} | changes


def _moved(old: Timetable, new: Timetable) -> list[str]:
    return [name for name in old if old[name].times != new[name].times]


def retimed(equations: Equations, old: Timetable, new: Timetable) -> Equations:
    """Return the equations with each present value picked from the `new` times."""
    presents = {name: present(name, new[name]) for name in _moved(old, new)}
    if not presents:
        return equations

    def rule(node: Expr, _: list[Term]) -> Term | None:
        return presents.get(whole_name(node.args[1].name)) if node.op == "element" else None

    def change(terms: list[Term]) -> list[Term]:
        return rewrite(terms, rule)

    def process(dynamics: Dynamics) -> Dynamics:
        return replace(dynamics.rewritten(change), limit=dynamics.limit and process(dynamics.limit))

    *observations, abundance = change([*equations.observations.values(), equations.abundance])
    found = replace(
        equations,
        initial=dict(zip(equations.initial, change(list(equations.initial.values())), strict=True)),
        dynamics=process(equations.dynamics),
        observations=dict(zip(equations.observations, observations, strict=True)),
        abundance=abundance,
    ).with_output_terms(change(equations.output_terms))
    gone = {each for name in presents for each in {*old[name].names(name)} - {*new[name].names(name)}}
    if lost := sorted(gone & parameters_in(found.all_terms)):
        raise ModelError(f'The new times of "{whole_name(lost[0])}" leave out "{lost[0]}", which the model reads.')
    return found
