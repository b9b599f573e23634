"""Formulas too many to compile, as a table of instructions inside their kernel.

Compiling takes about 10 ms a term, and half a second a binomial draw. A loop that holds each kind of operation once
compiles in a time that does not depend on the model's size. It does the same arithmetic in the same order, so the
results are those of the written-out kernel to the last bit.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from smcpop.engine import WIDTH
from smcpop.engine.instructions import spelling
from smcpop.errors import ModelError
from smcpop.language.distribution import Draw
from smcpop.language.expression import Expr, Symbol, Term, rewrite, symbols, walk
from smcpop.language.functions import sqrt

SIZE = 5  # an instruction is its operation, where its result goes, and three operands
_MAX_REGISTERS = 3000  # 375 kB, which fits on the smallest stack that a thread gets
# What an operation costs to compile, in plain terms. Any other draw has a rejection loop.
_COSTS = {"draw_normal": 8, "draw_uniform": 2, "lgamma": 10, "log_ndtr": 20, "power": 8}
_COSTS |= dict.fromkeys(("exp", "expm1", "log", "log1p", "sin", "cos"), 4)
_COST_OF_A_DRAW = 60


@dataclass(frozen=True)
class Memory:
    """Vectors in an array: number k is at `pointer[k * stride + offset]`."""

    pointer: str
    stride: str
    offset: str

    def at(self, number: int | str) -> str:
        """The arguments of `load` and `store` for one of the vectors."""
        return f"{self.pointer}, {number} * {self.stride} + {self.offset}"

    @property
    def loading(self) -> str:
        """The code that fetches a vector, with {} for its number."""
        return f"load({self.at('{}')})"


@dataclass(frozen=True)
class Source:
    """Where a symbol's value is. `code` fetches it, with {} for `index`; without an index, it is a variable."""

    code: str
    index: int | None = None
    shared: bool = False


Place = tuple[Memory, int]


def cost_to_compile(roots: Sequence[Term]) -> int:
    """How many plain terms would take as long to compile as these formulas, which are written in basic draws."""
    costs = (_COSTS.get(node.op, _COST_OF_A_DRAW if isinstance(node, Draw) else 1) for node in walk(roots))
    return sum(costs) + 2 * len(roots)


def _without_small_powers(roots: Sequence[Term]) -> list[Term]:
    def rule(node: Expr, args: list[Term]) -> Term | None:
        if node.op != "power" or isinstance(exponent := args[1], Expr):
            return None
        if exponent == 0.5:
            return sqrt(args[0])
        if abs(exponent) not in (1, 2, 3, 4):
            return None
        product = args[0]
        for _ in range(int(abs(exponent)) - 1):
            product = product * args[0]
        return product if exponent > 0 else 1.0 / product

    return rewrite(roots, rule)


@dataclass(eq=False)
class _Value:
    """What one instruction computes. Its `place` is a register's offset, or minus the number of a shared scalar."""

    code: str
    operands: list[_Value] = field(default_factory=list)
    index: int = 0
    shared: bool = False
    place: int = 0


class Table:
    """The instructions that put each of `roots` at its place in `targets`, which may be where a symbol's value is.

    Those whose result is the same for all particles come first. `scalars` are the first values of the shared
    scalars, and `inputs` the places that the kernel's variables must be copied to.
    """

    def __init__(self, roots: Sequence[Term], targets: Sequence[Place], locate: Callable[[Symbol], Source]) -> None:
        self.scalars: list[float] = [0.0]
        self.inputs: dict[str, int] = {}
        self.registers = 1
        self._locate, self._known, self._values = locate, dict[Any, _Value](), list[_Value]()
        self._placed: dict[int, _Value] = {}
        roots = _without_small_powers(roots)
        nodes, needed = iter(walk(roots)), {locate(each): each for each in symbols(roots)}
        for root, (memory, row) in zip(roots, targets, strict=True):
            while isinstance(root, Expr) and id(root) not in self._placed:
                self._add(next(nodes))
            if (overwritten := needed.get(Source(memory.loading, row))) is not None:
                self._add(overwritten)
            self._values.append(_Value(f"store({memory.at('{}')}, a)", [self._of(root)], row))
        self._allocate()

    def _scalar(self, number: float = 0.0) -> int:
        self.scalars.append(number)
        return 1 - len(self.scalars)

    def _register(self) -> int:
        self.registers += 1
        if self.registers > _MAX_REGISTERS:
            raise ModelError(f"The model's formulas hold more values at once than the limit of {_MAX_REGISTERS:,}.")
        return WIDTH * (self.registers - 1)

    def _of(self, term: Term) -> _Value:
        if isinstance(term, Expr):
            return self._placed[id(term)]
        if (key := float(term).hex()) not in self._known:
            self._known[key] = _Value("", shared=True, place=self._scalar(float(term)))
        return self._known[key]

    def _add(self, node: Expr) -> None:
        key: Any
        if isinstance(node, Symbol):
            key = source = self._locate(node)
            value = _Value("" if source.index is None else f"a = {source.code}", [], source.index or 0, source.shared)
        else:
            operands = [self._of(arg) for arg in node.args]
            names = ("a", "b", "operand(registers, scalars, table[at + 4])")[: len(operands)]
            if isinstance(node, Draw):
                key, value = id(node), _Value(f"a = {node.op}({', '.join(['rng', *names])})", operands)
            else:
                key, shared = (node.op, *operands), all(each.shared for each in operands)
                value = _Value(f"a = {spelling(node.op, names)}", operands, shared=shared)
        if key not in self._known:
            self._known[key] = value
            value.place = self._scalar() if value.shared else 0 if value.code else self._register()
            if value.code:
                self._values.append(value)
            else:
                self.inputs[key.code] = value.place
        self._placed[id(node)] = self._known[key]

    def _allocate(self) -> None:
        """Use each register again after its value's last use, so that the work stays in the processor's cache."""
        last_use = {operand: value for value in self._values for operand in value.operands}
        free: list[int] = []
        for value in self._values:
            spent = dict.fromkeys(each for each in value.operands if last_use[each] is value)
            free += [each.place for each in spent if each.code and not each.shared]
            if not value.shared and value in last_use:
                value.place = free.pop() if free else self._register()

    @property
    def _operations(self) -> list[str]:
        return list(dict.fromkeys(value.code for value in self._values))

    def _numbers(self) -> list[int]:
        operations, found = {code: number for number, code in enumerate(self._operations)}, []
        for value in sorted(self._values, key=lambda value: not value.shared):
            operands = [*(each.place for each in value.operands), 0, 0, 0]
            last = value.index if "{}" in value.code else operands[2]
            found += [operations[value.code], value.place, *operands[:2], last]
        return found

    def constants(self, name: str) -> str:
        """The lines that go before the kernel."""
        return (
            f"{name}_instructions = constant_ints({self._numbers()})\n"
            f"{name}_numbers = constant_floats({self.scalars})\n"
        )

    def room(self, name: str) -> Iterator[str]:
        """The lines that the kernel begins with."""
        yield f"{name}_start = 0"
        yield f"{name}_registers = stack_table({self.registers} * WIDTH)"
        yield f"{name}_scalars = stack_table({len(self.scalars)})"
        yield f"for at in range({len(self.scalars)}): {name}_scalars[at] = {name}_numbers()[at]"

    def loop(self, name: str) -> Iterator[str]:
        """The lines that carry the instructions out. The shared ones are skipped until `<name>_start` is 0 again."""
        yield f"table, registers, scalars = {name}_instructions(), {name}_registers, {name}_scalars"
        for variable, place in self.inputs.items():
            yield f"keep(registers, scalars, {place}, {variable})"
        yield f"for at in range({name}_start, {SIZE * len(self._values)}, {SIZE}):"
        yield "    operation, a = table[at], operand(registers, scalars, table[at + 2])"
        for number, code in enumerate(self._operations):
            yield f"    {'elif' if number else 'if'} operation == {number}:"
            if re.search(r"\bb\b", code):
                yield "        b = operand(registers, scalars, table[at + 3])"
            yield f"        {code.format('table[at + 4]')}"
        yield "    keep(registers, scalars, table[at + 1], a)"
        yield f"{name}_start = {SIZE * sum(value.shared for value in self._values)}"
