"""A computation as blocks of formulas, each of which is run over many rows.

A block is differentiated once, however many rows it has. Its reverse sweep computes the row's values again, so that
only the variables that pass between rows are stored, and the rest of the work stays in the processor's cache.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.autodiff.assembly import Memory, Place, assemble
from smcpop.engine.autodiff.kernel import SIZE
from smcpop.engine.autodiff.playing import Recording
from smcpop.engine.autodiff.reverse import pull_back
from smcpop.engine.autodiff.simplifying import Simplifier
from smcpop.language.expression import OPERATIONS, Expr, Symbol, Term, rewrite, symbols, walk

Key = tuple[str, str]


@dataclass(frozen=True)
class Block:
    """Formulas, and the meaning of their symbols in each row. Rows are run in the `order` of all the blocks' rows.

    Each of `results` is a formula and the slot that it is written to, once. `totals` are added to the tape's. A symbol
    is one of the `variables`, by its slot; or of the `settings`, likewise but with no derivative; or of the `data`.
    Slots and data may be one for all rows.
    """

    order: np.ndarray
    results: Sequence[tuple[Term, Any]] = ()
    totals: Sequence[Term] = ()
    variables: Mapping[Key, Any] = field(default_factory=dict)
    data: Mapping[Key, Any] = field(default_factory=dict)
    settings: Mapping[Key, Any] = field(default_factory=dict)


def _is_uniform(values: np.ndarray) -> bool:
    return values.tobytes() == values[:1].tobytes() * len(values)


class _Binding:
    """Rewrites a block's formulas in symbols whose names are numbers: of a cell, or of a column of slots or of data.

    What depends on the data alone is computed here.
    """

    def __init__(self, block: Block) -> None:
        self.block, self.simple, self.columns = block, Simplifier(), list[np.ndarray]()
        self._numbers: dict[bytes, int] = {}

    def symbol(self, role: str, values: Any) -> Term:
        values = np.broadcast_to(np.asarray(values, dtype=float), len(self.block.order))
        if _is_uniform(values):
            return float(values[0]) if role == "datum" else self.simple([Symbol(f"one_{role}", f"{values[0]:.0f}")])[0]
        if (number := self._numbers.setdefault(values.tobytes(), len(self.columns))) == len(self.columns):
            self.columns.append(values)
        return self.simple([Symbol(role, str(number))])[0]

    def rule(self, node: Expr, args: list[Term]) -> Term:
        if isinstance(node, Symbol):
            block, key = self.block, (node.op, node.name)
            if key in block.data:
                return self.symbol("datum", block.data[key])
            if key in block.settings:
                return self.symbol("setting", block.settings[key])
            return self.symbol("variable", block.variables[key])
        if node.op in OPERATIONS and all(getattr(arg, "op", "datum") == "datum" for arg in args):
            values = [self.columns[int(arg.name)] if isinstance(arg, Symbol) else arg for arg in args]
            with np.errstate(all="ignore"):
                return self.symbol("datum", OPERATIONS[node.op](*values))
        return self.simple.build(node.op, *args)


class Tape:
    """Records blocks. The `inputs` are the slots of the variables by which the sum of the totals is differentiated."""

    def __init__(self, inputs: int, totals: int = 1) -> None:
        self._memory = Memory()
        self.inputs = self.slots(inputs)
        self._totals = self._memory.take(totals) + np.arange(totals)
        self._code: list[list[int]] = []
        self._slots, self._data, self._tables = [np.zeros(1)], [np.zeros(1)], [np.zeros(1)]
        self._forward, self._backward = ([np.empty((0, 4), dtype=int)] for _ in range(2))  # the calls
        self._order = [np.empty(0)]
        self._constants, self._starts = dict[int, float](), dict[bytes, int]()

    def slots(self, *shape: int) -> np.ndarray:
        """New variables, for a block to write, or for `Recording.with_settings` to set."""
        count = int(np.prod(shape))
        return (self._memory.take(2 * count) + 2 * np.arange(count)).reshape(shape)

    def constant(self, value: float) -> int:
        """The slot of a variable that never changes."""
        slot = int(self.slots())
        self._constants[slot] = value
        return slot

    def spline(self, x: Term, knots: np.ndarray, coefficients: np.ndarray) -> Term:
        """A function of x that is a cubic from each knot on, with the `coefficients` laid out as in SciPy's `PPoly`."""
        table = np.concatenate([[len(knots)], knots, coefficients.T.ravel()])
        if (key := table.tobytes()) not in self._starts:
            self._starts[key] = sum(map(len, self._tables))
            self._tables.append(table)
        return Expr("spline", x, float(self._starts[key]))

    def add(self, block: Block) -> None:
        if not len(block.order):
            return
        binding, count = _Binding(block), len(block.results)
        terms = rewrite([*(term for term, _ in block.results), *block.totals], binding.rule)
        terms = self._hoisted(terms, binding) if len(block.order) > 1 else terms
        targets = [np.broadcast_to(slots, len(block.order)) for _, slots in block.results]
        self._add_sweeps(list(zip(terms[:count], targets, strict=True)), terms[count:], binding)

    def _hoisted(self, terms: list[Term], binding: _Binding) -> list[Term]:
        """Move what is the same in every row to a block of one row, which comes just before."""
        nodes, same = walk(terms), set[int]()
        for node in nodes:
            inner = (id(arg) in same for arg in node.args if isinstance(arg, Expr))
            if node.op.startswith("one_") if isinstance(node, Symbol) else all(inner):
                same.add(id(node))
        needed = [*terms, *(arg for node in nodes if id(node) not in same for arg in node.args)]
        parts = {id(each): each for each in needed if id(each) in same and not isinstance(each, Symbol)}
        if not parts:
            return terms
        slots = dict(zip(parts, self.slots(len(parts)), strict=True))
        first = _Binding(Block(np.array([binding.block.order.min()])))
        first.simple = binding.simple
        self._add_sweeps([(parts[key], np.array([slot])) for key, slot in slots.items()], (), first)

        def rule(node: Expr, args: list[Term]) -> Term:
            return binding.symbol("variable", slots[id(node)]) if id(node) in slots else binding.simple.rule(node, args)

        return rewrite(terms, rule)

    def _add_sweeps(self, results: list[tuple[Term, np.ndarray]], totals: Sequence[Term], binding: _Binding) -> None:
        order, slots, data = binding.block.order, [targets for _, targets in results], list[np.ndarray]()
        places: dict[Key, Place] = {}
        for each in symbols([*(term for term, _ in results), *totals]):
            if each.op.startswith("one_"):
                places[each.op, each.name] = Place("cell", int(each.name))
            else:
                table = data if each.op == "datum" else slots
                places[each.op, each.name] = Place("datum" if table is data else "read", len(table))
                table.append(binding.columns[int(each.name)])
        places |= {("adjoint", str(column)): Place("read_adjoint", column) for column in range(len(results))}
        forward = [(term, Place("write", column)) for column, (term, _) in enumerate(results)]
        forward += [(term, Place("cell", int(cell))) for term, cell in zip(totals, self._totals, strict=False)]
        seeds = [(term, Symbol("adjoint", str(column))) for column, (term, _) in enumerate(results)]
        backward = []
        for each, adjoint in pull_back(
            [*seeds, *((term, 1.0) for term in totals)], lambda each: each.op.endswith("variable"), binding.simple
        ):
            operation, index = places[each.op, each.name]
            backward.append((adjoint, Place("cell", index + 1) if operation == "cell" else Place("accumulate", index)))
        rows = np.arange(len(order))
        starts = sum(map(len, self._slots)) + len(slots) * rows, sum(map(len, self._data)) + len(data) * rows
        self._slots.append(WIDTH * np.array(slots).T.ravel())
        self._data.append(np.array(data).T.ravel())
        for sweep, outputs in ((self._forward, forward), (self._backward, backward)):
            begin = SIZE * len(self._code)
            self._code += assemble(outputs, lambda each: places[each.op, each.name], self._memory)
            sweep.append(np.column_stack(np.broadcast_arrays(begin, SIZE * len(self._code), *starts)))
        self._order.append(order)

    def finish(self) -> Recording:
        order = np.argsort(np.concatenate(self._order), kind="stable")
        calls = np.concatenate([np.concatenate(self._forward)[order], np.concatenate(self._backward)[order[::-1]]])
        start = np.zeros(self._memory.size)
        for cell, value in [*self._memory.numbers.values(), *self._constants.items()]:
            start[cell] = value
        return Recording(
            np.array(self._code, dtype=np.int32).reshape(-1, SIZE),
            calls.astype(np.int32),
            np.concatenate(self._slots).astype(np.int32),
            np.concatenate(self._data),
            np.concatenate(self._tables),
            start,
            len(self.inputs),
            len(self._totals),
        )
