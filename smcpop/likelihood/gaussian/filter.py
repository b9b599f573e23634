"""Record the filter on a tape: a block for the initial state, one for the step, and one for each observed variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.engine.autodiff.tape import Block, Key, Tape
from smcpop.engine.evaluation import Formulas
from smcpop.engine.lookahead.nodes import Nodes, lay_out, step_counts
from smcpop.engine.lookahead.observations import at_row
from smcpop.engine.lookahead.scales import Probes, working_scales
from smcpop.engine.lookahead.steps import initial_step, process_step
from smcpop.engine.schedule import unfolded
from smcpop.language.distribution import is_random
from smcpop.language.expression import Expr, Symbol, Term, rewrite, symbols
from smcpop.language.model import Model
from smcpop.likelihood.gaussian.belief import Belief, Entry, random_groups
from smcpop.likelihood.gaussian.moments import with_noises
from smcpop.likelihood.gaussian.observations import Update, update
from smcpop.likelihood.problem import Problem

_MAX_STATES = 64  # a step's formulas grow as the cube of those that are correlated
_MAX_BYTES = 500e6  # of the beliefs that the reverse sweep goes back through, for each thread


def obstacle(series: Sequence[Problem]) -> str | None:
    """Say why the model has no such filter, if it has none."""
    model = series[0].model
    if model._equations.dynamics.kind == "ode":
        return "its process is an ordinary differential equation"
    if is_random(model._equations.observation_arguments):
        return "an observation's distribution has a random draw among its arguments (make that draw a state)"
    if (states := len(model.states)) > _MAX_STATES:
        return f"it has more than {_MAX_STATES} states"
    steps = sum(
        step_counts(model, unfolded(model, each.rows)[0]).sum() + len(each.rows) * len(each.observed) for each in series
    )
    if 128 * steps * states * (states + 3) > _MAX_BYTES:
        return f"its {steps:,} steps and observations would take more than {_MAX_BYTES / 1e6:.0f} MB"
    return None


class _Elements:
    """Stands in for each element of a parameter that changes with time, since a block finds it by its slot."""

    def __init__(self) -> None:
        self.found: list[tuple[Term, list[str]]] = []

    def rule(self, node: Expr, args: list[Term]) -> Term | None:
        if node.op != "element":
            return None
        self.found.append((args[0], [each.name for each in args[1:]]))
        return Symbol("element", str(len(self.found) - 1))


@dataclass
class _Rows:
    """Where a block is run: at which node of which series, in which turn, with which slots and observed value."""

    formulas: Update
    places: list[tuple[int, int, int, float]] = field(default_factory=list)
    before: list[np.ndarray] = field(default_factory=list)
    after: list[np.ndarray] = field(default_factory=list)


def _formulas(model: Model, nodes: Nodes, observed: Sequence[str], elements: _Elements) -> tuple[Belief, list[Update]]:
    """The belief, and what becomes of it at the start, in a step, and at each observed variable."""
    steps = initial_step(model), process_step(model)
    noisy = [with_noises(rewrite(step.results, elements.rule), step.leaping) for step in steps]
    declared = [at_row(model, [name])[0] for name in observed]
    observations = rewrite([distribution for distribution, _ in declared], elements.rule)
    groups = random_groups(model.states, noisy, observations)
    belief = Belief(model.states, working_scales(model, *steps, Probes(model, nodes)), groups)
    updates = [update(belief, each, y) for each, (_, y) in zip(observations, declared, strict=True)]
    return belief, [*(Update(belief.predicted(step), 0.0) for step in noisy), *updates]


def record_filter(tape: Tape, series: Sequence[Problem], parameters: Mapping[str, Any], first: float) -> None:
    """Add the log-likelihood of all the `series` to the tape's first total, in turns from `first` on.

    Each of the model's `parameters` has one slot, or one for each series.
    """
    model, elements = series[0].model, _Elements()
    nodes = [lay_out(model, each.rows, tuple(each.observed.values())) for each in series]
    observed = list(dict.fromkeys(name for each in series for name in each.observed.values()))
    belief, formulas = _formulas(model, max(nodes, key=len), observed, elements)
    entries: dict[Entry, int] = {entry: place for place, entry in enumerate(belief.symbols)}
    blocks, written = list(map(_Rows, formulas)), [[entries[entry] for entry in each.after] for each in formulas]
    now, turn, starts = np.zeros(len(entries), dtype=int), 0, np.cumsum([0, *map(len, nodes)])
    for unit, (problem, own) in enumerate(zip(series, nodes, strict=True)):
        kinds = [2 + observed.index(name) for name in problem.observed.values()]
        values = np.column_stack([own.inputs["value", str(column)] for column in range(len(kinds))])
        for node in range(np.flatnonzero(~np.isnan(values).all(axis=1)).max(initial=-1) + 1):
            seen = [(kind, value) for kind, value in zip(kinds, values[node], strict=True) if value == value]
            for kind, value in [(min(node, 1), 0.0), *seen]:
                rows = blocks[kind]
                rows.places.append((unit, starts[unit] + node, turn := turn + 1, value))
                rows.before.append(now.copy())
                rows.after.append(tape.slots(len(written[kind])))
                now[written[kind]] = rows.after[-1]
    inputs = {key: np.concatenate([each.inputs[key] for each in nodes]) for key in nodes[0].inputs if key[0] != "value"}
    slots = {name: np.broadcast_to(slot, len(series)) for name, slot in parameters.items()}
    for rows in (rows for rows in blocks if rows.places):
        units, at, turns, values = (np.array(column) for column in zip(*rows.places, strict=True))
        after, log_density = rows.formulas
        data = {key: column[at] for key, column in inputs.items()} | {("value", "0"): values}
        variables: dict[Key, Any] = {
            (each.op, each.name): column
            for each, column in zip(belief.symbols.values(), np.array(rows.before).T, strict=True)
        }
        for each in symbols([*after.values(), log_density], "parameter", "element"):
            if each.op == "parameter":
                variables[each.op, each.name] = slots[each.name][units]
            else:
                index, names = elements.found[int(each.name)]
                chosen = np.nan_to_num(Formulas([index])(data)[0]).astype(int).clip(0, len(names) - 1)
                variables[each.op, each.name] = np.array([slots[name] for name in names])[chosen, units]
        data |= {("parameter", name): value for name, value in model.fixed.items()}
        results = list(zip(after.values(), np.array(rows.after).T, strict=True))
        tape.add(Block(first + turns, results, [log_density], variables, data))
