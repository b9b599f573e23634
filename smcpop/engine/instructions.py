"""Formulas without draws as a table of instructions, which one small kernel carries out on vectors.

A model of any size then costs no compilation of its own. Each instruction fills a register of `WIDTH` floats.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.language.expression import CONDITIONS, Expr, Symbol, Term, walk

Key = tuple[str, str]

# How the kernel spells each operation. Conditions are held as 1 and 0. Any other is a function of `vector.maths`.
_SPELLINGS = {
    "row": "lanes(row[code[at + 4]])",
    "state": "load(states, code[at + 4])",
    "step": "lanes(float(step))",
    **{"add": "{0} + {1}", "subtract": "{0} - {1}", "multiply": "{0} * {1}", "divide": "{0} / {1}"},
    **{"less": "{0} < {1}", "less_equal": "{0} <= {1}", "greater": "{0} > {1}", "greater_equal": "{0} >= {1}"},
    **{"equal": "{0} == {1}", "not_equal": "{0} != {1}"},
    **{"logical_and": "{0} * {1} > 0.0", "logical_or": "{0} + {1} > 0.0", "logical_not": "{0} == 0.0"},
    **{"negative": "-{0}", "where": "where({0} > 0.0, {1}, {2})"},
    **{name: f"{name}({{0}})" for name in ("absolute", "sqrt", "exp", "log")},
}
# Only a model with a `ByTime` parameter has these two, whose last operand is the first of a run of registers.
_GATHERING = {"element": f"load(registers, code[at + 4] + {WIDTH} * int(first_lane(a)))", "copy": "a"}
_OPERANDS = ("a", "b", "load(registers, code[at + 4])")
_SIZE = 5  # an instruction is its operation, its register and up to three operands
_KERNEL = f"""\
from smcpop.engine.vector.basics import *
from smcpop.engine.vector.lanes import Floats, Ints
from smcpop.engine.vector.maths import *


def kernel(registers: Floats, code: Ints, begin: int, end: int, row: Floats, states: Floats, step: int):
    for at in range({_SIZE} * begin, {_SIZE} * end, {_SIZE}):
        operation, a, b = code[at], load(registers, code[at + 2]), load(registers, code[at + 3])
"""

STEP_NUMBER = Symbol("step", "number")
"""How many steps of this row have been taken."""


def spelling(op: str, operands: Sequence[str]) -> str:
    """The code for one operation on registers, in which a condition is 1 or 0."""
    value = _SPELLINGS.get(op, f"{op}({', '.join(operands)})").format(*operands)
    return f"where({value}, 1.0, 0.0)" if op in CONDITIONS else value


class Assembler:
    """Gives each distinct term a register, and puts its instruction where it is carried out least often.

    The first registers hold `parameters`. What depends on those alone is computed once.
    """

    def __init__(self, parameters: Sequence[str], states: Sequence[str]) -> None:
        self._shared: dict[object, int] = {("parameter", name): WIDTH * at for at, name in enumerate(parameters)}
        self._states = {name: WIDTH * at for at, name in enumerate(states)}
        self._numbers = [0.0] * len(parameters)
        self._spellings = {op: spelling(op, _OPERANDS) for op in _SPELLINGS}
        self._code: list[list[int]] = []
        self._once: list[list[int]] = []

    def add(self, terms: Iterable[Term], columns: Mapping[Key, int]) -> tuple[list[int], tuple[int, int, int]]:
        """Return where each term will lie among the registers, and the bounds of two runs of instructions.

        The first run is needed at each row, whose `columns` hold the symbols other than parameters and states. The
        second is needed at each step.
        """
        roots = list(terms)
        runs: list[list[list[int]]] = [self._once, [], []]
        known: list[dict[object, int]] = [self._shared, {}, {}]
        placed: dict[int, tuple[int, int]] = {}

        def place(term: Term) -> tuple[int, int]:
            return placed[id(term)] if isinstance(term, Expr) else (self._number(float(term)), 0)

        key: tuple[Any, ...]
        for node in walk(roots):
            if not isinstance(node, Symbol):
                operands, levels = zip(*map(place, node.args), strict=True)
                if node.op == "element":
                    operands = operands[0], 0, self._side_by_side(operands[1:])
                key, level = (node.op, *operands), max(levels)
            elif node.op == "parameter":
                key, level = (node.op, node.name), 0
            elif node.op == "state":
                key, level = ("state", self._states[node.name]), 2
            else:
                key, level = (("step",), 2) if node is STEP_NUMBER else (("row", columns[node.op, node.name]), 1)
            if key not in known[level]:
                known[level][key] = self._register()
                skipped = [0, 0] if isinstance(node, Symbol) else []  # the first two operands are always registers
                runs[level].append([self._operation(key), known[level][key], *skipped, *key[1:], 0, 0][:_SIZE])
            placed[id(node)] = known[level][key], level
        begin = len(self._code)
        self._code += runs[1] + runs[2]
        return [place(term)[0] for term in roots], (begin, begin + len(runs[1]), len(self._code))

    def _side_by_side(self, registers: tuple[int, ...]) -> int:
        """Return the first of a run of registers with these values. Where some values are fixed, it is a copy."""
        if registers == tuple(range(registers[0], registers[0] + WIDTH * len(registers), WIDTH)):
            return registers[0]
        if registers not in self._shared:
            self._shared[registers] = WIDTH * len(self._numbers)
            self._once += [[self._operation(("copy",)), self._register(), each, 0, 0] for each in registers]
        return self._shared[registers]

    def _register(self, number: float = 0.0) -> int:
        self._numbers.append(number)
        return WIDTH * (len(self._numbers) - 1)

    def _number(self, number: float) -> int:
        if number.hex() not in self._shared:
            self._shared[number.hex()] = self._register(number)
        return self._shared[number.hex()]

    def _operation(self, key: tuple[str, ...]) -> int:
        self._spellings.setdefault(key[0], _GATHERING.get(key[0]) or spelling(key[0], _OPERANDS[: len(key) - 1]))
        return list(self._spellings).index(key[0])

    def finish(self) -> tuple[str, np.ndarray, tuple[int, int], np.ndarray]:
        """Return the kernel's source, its instructions, the bounds of those needed once, and the registers' start."""
        lines = []
        for number, value in enumerate(self._spellings.values()):
            lines.append(f"        {'elif' if number else 'if'} operation == {number}:\n            a = {value}\n")
        source = _KERNEL + "".join(lines) + "        store(registers, code[at + 1], a)\n"
        code = np.array(self._code + self._once, dtype=np.int64).reshape(-1, _SIZE)
        return source, code, (len(self._code), len(code)), np.array(self._numbers)
