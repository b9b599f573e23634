"""Take out of a kernel whatever depends on the parameters alone, or on the node alone. NumPy computes that once."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np

from smcpop.engine.evaluation import Formulas
from smcpop.language.distribution import Draw
from smcpop.language.expression import Expr, Symbol, Term, is_condition, rewrite, walk

_KINDS = {"parameter": "constant"} | dict.fromkeys(
    ("time", "step", "node", "covariate", "final", "value", "observed"), "datum"
)


class Precomputation:
    """The parts taken out become the symbols ("constant", "0"), ("datum", "0") and so on.

    The values of a `ByTime` parameter are constants side by side. The present one becomes the symbol ("gathered",
    "3_1"): the constant that lies as many places after number 3 as datum 1 says.
    """

    def __init__(self) -> None:
        self.parts: dict[str, list[Term]] = {"constant": [], "datum": []}
        self._numbers: dict[tuple, int] = {}
        self._symbols: dict[int, Symbol] = {}
        self._runs: dict[tuple[int, ...], int] = {}

    def __call__(self, roots: Iterable[Term]) -> list[Term]:
        roots = list(roots)
        kinds: dict[int, str | None] = {}
        numbers: dict[int, int] = {}
        for node in walk(roots):
            inner = {kinds[id(arg)] for arg in node.args if isinstance(arg, Expr)}
            kind = _KINDS.get(node.op) if isinstance(node, Symbol) else inner.pop() if len(inner) == 1 else None
            kinds[id(node)] = None if isinstance(node, Draw) else kind
            key = (
                node.op,
                getattr(node, "name", ""),
                *(numbers.get(id(arg), repr(arg) if not isinstance(arg, Expr) else 0) for arg in node.args),
            )
            numbers[id(node)] = self._numbers.setdefault(key, len(self._numbers))

        def taken(old: Term, new: Term) -> Term:
            if not isinstance(old, Expr) or (kind := kinds[id(old)]) is None:
                return new
            if numbers[id(old)] not in self._symbols:
                self._symbols[numbers[id(old)]] = Symbol(kind, str(len(self.parts[kind])))
                self.parts[kind].append(old)
            symbol = self._symbols[numbers[id(old)]]
            return symbol > 0 if is_condition(old) else symbol

        def rule(node: Expr, args: list[Term]) -> Term | None:
            if node.op == "element":
                clock, *values = node.args
                if (run := tuple(numbers[id(each)] for each in values)) not in self._runs:
                    self._runs[run] = len(self.parts["constant"])
                    self.parts["constant"] += values
                return Symbol("gathered", f"{self._runs[run]}_{taken(clock, clock).name}")
            return node if kinds[id(node)] or not args else node.with_args(*map(taken, node.args, args))

        return list(map(taken, roots, rewrite(roots, rule)))


def table(formulas: Formulas, inputs: Mapping[tuple[str, str], np.ndarray], size: int) -> np.ndarray:
    """The formulas' values, one to a column."""
    columns = formulas(inputs)
    values = np.empty((len(columns), size))  # filled by rows and then turned, which is quicker than by columns
    for index, column in enumerate(columns):
        values[index] = column
    return np.ascontiguousarray(values.T)
