"""Simplified formulas as the instructions of `kernel`, in as few registers as they need."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

from smcpop.engine import WIDTH
from smcpop.engine.autodiff.kernel import OPERATIONS
from smcpop.language.expression import Expr, Symbol, Term, walk


class Place(NamedTuple):
    """With the operation "cell", `number` is a cell that an operand can name. Otherwise it is a column of a row."""

    operation: str
    number: int


class Memory:
    """Hands out the cells. Those of the numbers start with their values, and all calls share the registers."""

    def __init__(self) -> None:
        self.size, self.numbers, self._registers = 0, dict[str, tuple[int, float]](), list[int]()

    def take(self, count: int) -> int:
        self.size += count
        return self.size - count

    def number(self, value: float) -> int:
        if value.hex() not in self.numbers:
            self.numbers[value.hex()] = self.take(1), value
        return self.numbers[value.hex()][0]

    def register(self, number: int) -> int:
        while number >= len(self._registers):
            self._registers.append(self.take(1))
        return self._registers[number]


class _Column(NamedTuple):
    """An operand that an instruction fetches from the row's data by itself."""

    datum: Symbol


def _fused(node: Expr, uses: collections.Counter[int]) -> tuple[str, tuple[Term, ...]]:
    """A sum takes in a product that nothing else needs, and even the datum in it, as a regression's terms have."""
    if node.op in ("add", "subtract"):
        for product, other in [node.args[::-1], node.args][: 1 + (node.op == "add")]:
            if isinstance(product, Expr) and product.op in ("multiply", "scale") and uses[id(product)] == 1:
                for factor, datum in (product.args, product.args[::-1]):
                    if node.op == "add" and isinstance(datum, Symbol) and datum.op == "datum":
                        return "add_datum", (factor, _Column(datum), other)
                return f"{node.op}_{product.op}", (*product.args, other)
    return node.op, node.args


def assemble(
    outputs: Sequence[tuple[Term, Place]], locate: Callable[[Symbol], Place], memory: Memory
) -> list[list[int]]:
    """The instructions that "write" or "accumulate" each term in its column, or add it to its "cell"."""
    roots = [
        Expr("add", Symbol("cell", str(place.number)), term)
        if place.operation == "cell"
        else Expr(place.operation, term)
        for term, place in outputs
    ]
    places, nodes = {id(root): place for root, (_, place) in zip(roots, outputs, strict=True)}, walk(roots)
    uses = collections.Counter(id(arg) for node in nodes for arg in node.args)
    forms = {id(node): _fused(node, uses) for node in nodes}
    uses = collections.Counter(id(root) for root in roots)
    for node in reversed(nodes):
        uses.update(id(arg) for arg in forms[id(node)][1] if uses[id(node)])
    cells, registers, free, code = dict[int, int](), dict[int, int](), list[int](), list[list[int]]()
    fresh = itertools.count()

    def operand(arg: Term) -> int:
        if isinstance(arg, _Column):
            return locate(arg.datum).number
        return WIDTH * (cells[id(arg)] if isinstance(arg, Expr) else memory.number(float(arg)))

    for node in (node for node in nodes if uses[id(node)]):
        (op, args), place = forms[id(node)], places.get(id(node))
        if isinstance(node, Symbol):
            op, column = Place("cell", int(node.name)) if node.op == "cell" else locate(node)
            if op == "cell":
                cells[id(node)] = column
                continue
            operands = [0, column]
        else:
            operands = list(map(operand, args))
        for arg in args:
            uses[id(arg)] -= 1
            if not uses[id(arg)] and id(arg) in registers:
                free.append(registers[id(arg)])
        if place is None:
            registers[id(node)] = free.pop() if free else next(fresh)
            cells[id(node)] = memory.register(registers[id(node)])
        elif place.operation == "cell":
            cells[id(node)] = place.number
        else:
            operands.append(place.number)
        code.append([OPERATIONS[op], WIDTH * cells.get(id(node), 0), *operands, 0, 0][:5])
    return code
