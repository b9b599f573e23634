"""Formulas as text for people to read."""

from __future__ import annotations

import math
import re
from collections import Counter

from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, rewrite, walk
from smcpop.language.lowering.requirements import Required
from smcpop.language.lowering.timed import whole_name

_SIGNED, _POWER, _ATOM = 6, 7, 8
_INFIX = {
    "logical_or": ("or", 1),
    "logical_and": ("and", 2),
    "less": ("<", 3),
    "less_equal": ("≤", 3),
    "greater": (">", 3),
    "greater_equal": ("≥", 3),
    "equal": ("==", 3),
    "not_equal": ("≠", 3),
    "add": ("+", 4),
    "subtract": ("-", 4),
    "multiply": ("*", 5),
    "divide": ("/", 5),
    "power": ("^", _POWER),
}
_LONG = 60


class Shown(Expr):
    """A node that exists only to be printed. Its `layout` has {} for each argument."""

    __slots__ = ("draw", "layout")

    def __init__(self, layout: str, *args: Term, draw: bool = False) -> None:
        super().__init__("shown", *args)
        self.layout, self.draw = layout, draw

    def with_args(self, *args: Term) -> Shown:
        return Shown(self.layout, *args, draw=self.draw)


class Printer:
    """Writes each node once. A draw that is used twice gets a name, since two copies would read as two draws."""

    def __init__(self, roots: list[Term], shorten: bool = True, mark: str = "#") -> None:
        # A requirement's condition is left out, since it only guards against impossible arguments.
        given = walk(roots)
        plain = rewrite([*roots, *given], lambda node, args: args[1] if isinstance(node, Required) else None)
        roots, self._plain = plain[: len(roots)], dict(zip(map(id, given), plain[len(roots) :], strict=True))
        nodes = walk(roots)
        uses = Counter(map(id, [*roots, *(arg for node in nodes for arg in node.args)]))
        self.texts: dict[int, tuple[str, int]] = {}
        self.shared: list[str] = []
        for node in nodes:
            text, strength = self._written(node)
            is_draw = isinstance(node, Distribution) or (isinstance(node, Shown) and node.draw)
            if uses[id(node)] > 1 and (is_draw or (shorten and len(text) > _LONG)):
                self.shared.append(f"{mark}{len(self.shared) + 1} = {text}")
                text, strength = f"{mark}{len(self.shared)}", _ATOM
            self.texts[id(node)] = text, strength

    def __call__(self, term: Term, at_least: int = 0) -> str:
        term = self._plain.get(id(term), term)
        text, strength = self.texts[id(term)] if isinstance(term, Expr) else (f"{term:.10g}", _ATOM - 2 * (term < 0))
        return text if strength >= at_least else f"({text})"

    def _written(self, node: Expr) -> tuple[str, int]:
        if isinstance(node, Symbol) and node.op == "text":  # a formula that is already written
            return node.name, _ATOM if re.fullmatch(r"[\w#.]+(\[[\d,]+\]|\([^()]*\))?", node.name) else 0
        if isinstance(node, Symbol):
            return "t" if node.op == "time" else show_name(node.name), _ATOM
        if node.op == "element" and isinstance(node.args[1], Symbol):
            return f"{show_name(whole_name(node.args[1].name))}[t]", _ATOM
        if node.op == "negative":
            return f"-{self(node.args[0], _POWER)}", _SIGNED
        if node.op in _INFIX:
            sign, strength = _INFIX[node.op]
            left, right = self(node.args[0], strength + (strength == _POWER)), self(node.args[1], strength + 1)
            return f"{left} {sign} {right}", strength
        return self.call(node), _ATOM

    def call(self, node: Expr) -> str:
        shown = [self(arg) for arg in node.args]
        if isinstance(node, Shown):
            return node.layout.format(*shown)
        if node.op == "growth_rate":
            size = math.isqrt(len(shown))
            rows = (", ".join(shown[first : first + size]) for first in range(0, len(shown), size))
            return f"growth_rate([[{'], ['.join(rows)}]])"
        shown = shown[:2] if node.op == "lag" else shown  # the rest are its values before t0
        return node._spelled(shown) if isinstance(node, Distribution) else f"{node.op}({', '.join(shown)})"


def show_name(name: str) -> str:
    """Put a name in brackets unless it reads as one term, as `N`, `N[0]` and `lag(N, 2)` do."""
    return name if re.fullmatch(r"[^\W\d]\w*(\[[-+\d,.e]+\])?|lag\(.*\)'*", name) else f"[{name}]"
