"""Gaussian elimination of a sparse Hessian, planned once and written out as instructions.

A *free* node is a variable of the integral. A *computed* one is a function of others, its parents, such as a lag or a
state without noise. The chain rule moves a computed node's row onto its parents (Gower and Mello 2012), and a free
node is eliminated once nothing that is left is computed from it. Along a series that is the Riccati recursion. The
node with the fewest neighbours goes first, which keeps the work linear in a series' length and a panel's units.
"""

from __future__ import annotations

import collections
import heapq
import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from smcpop.engine.autodiff.kernel import OPERATIONS
from smcpop.errors import ModelError

_MOST_INSTRUCTIONS = 5_000_000  # planning these takes about a gigabyte
_ADD_PRODUCT, _MULTIPLY, _DIVIDE, _ADD = (OPERATIONS[op] for op in ("add_multiply", "multiply", "divide", "add"))


class Cells:
    """Hands out a graph's cells. A variable has two, and the second holds the cost's derivative by it.

    The sums that each evaluation starts from 0 are numbered back from the end, so that they lie side by side.
    """

    def __init__(self) -> None:
        self.size, self.sums = 0, 0
        self.zero, self.minus_one, self.spare = self.take(1), self.take(1), self.take(2)

    def take(self, count: int) -> int:
        self.size += count
        return self.size - count

    def sum(self) -> int:
        self.sums += 1
        return -self.sums


class Pivot(NamedTuple):
    """A node's cells: Newton's `step`, the right-hand side, and the Hessian's diagonal before and after elimination."""

    step: int
    right: int
    before: int
    after: int
    inverse: int


class Elimination:
    """`parents` gives each computed node's parents, with the cell of its slope by each."""

    def __init__(self, cells: Cells, nodes: Iterable[int], parents: Mapping[int, Mapping[int, int]]) -> None:
        self._cells, self._parents = cells, parents
        self._rows: dict[int, dict[int, int]] = {node: {} for node in nodes}
        self.pivots = {
            node: Pivot(cells.take(1), cells.sum(), cells.take(1), cells.sum(), cells.take(1)) for node in self._rows
        }
        self._weights: dict[int, Mapping[int, int]] = {}

    def entry(self, one: int, other: int) -> int:
        """The cell of an entry of the Hessian, which is a spare one if either node is constant."""
        if one not in self._rows or other not in self._rows:
            return self._cells.spare + 1
        if one == other:
            return self.pivots[one].after
        if other not in self._rows[one]:
            self._rows[one][other] = self._rows[other][one] = self._cells.sum()
        return self._rows[one][other]

    def adjoints(self) -> list[int]:
        """Carry the cost's derivatives from the computed nodes back to the free ones."""
        code: list[int] = []
        for node, slopes in reversed(list(self._parents.items())):
            for parent, slope in slopes.items():
                code += _ADD_PRODUCT, parent + 1, slope, node + 1, parent + 1
        return code

    def reduction(self) -> list[int]:
        """Eliminate every node. All the entries must have been asked for."""
        rows, code = self._rows, list[int]()
        for pivot in self.pivots.values():
            code += _ADD, pivot.before, pivot.after, self._cells.zero, 0
        children = collections.Counter(parent for slopes in self._parents.values() for parent in slopes)

        def rank(node: int) -> tuple[int, int]:
            return len(rows[node]) + sum(each not in rows[node] for each in self._parents.get(node, ())), -node

        heapq.heapify(waiting := [rank(node) for node in rows if not children[node]])
        while waiting:
            if (node := -(first := heapq.heappop(waiting))[1]) in self._weights or first != rank(node):
                continue
            for other in rows[node]:
                del rows[other][node]
            code += self._substitute(node) if node in self._parents else self._eliminate(node)
            children.subtract(slopes := list(self._parents.get(node, ())))
            for other in {*rows[node], *slopes}:
                if not children[other]:
                    heapq.heappush(waiting, rank(other))
            if len(code) > 5 * _MOST_INSTRUCTIONS:
                raise ModelError(
                    f"The Laplace approximation would take more than {_MOST_INSTRUCTIONS:,} operations to eliminate "
                    f"its {len(rows):,} states and random effects. Use smc2, or a model with fewer of them."
                )
        return code

    def _eliminate(self, node: int) -> list[int]:
        own, row = self.pivots[node], list(self._rows[node].items())
        self._weights[node] = weights = {other: self._cells.take(1) for other, _ in row}
        code = [_DIVIDE, own.inverse, self._cells.minus_one, own.after, 0, _ADD, own.right, own.right, node + 1, 0]
        for place, (one, entry) in enumerate(row):
            weight, right = weights[one], self.pivots[one].right
            code += _MULTIPLY, weight, entry, own.inverse, 0, _ADD_PRODUCT, right, weight, own.right, right
            for other, cell in row[place:]:
                code += _ADD_PRODUCT, (target := self.entry(one, other)), weight, cell, target
        return code

    def _substitute(self, node: int) -> list[int]:
        own, scaled, code = self.pivots[node], self._cells.spare, list[int]()
        self._weights[node], slopes = self._parents[node], list(self._parents[node].items())
        for place, (parent, slope) in enumerate(slopes):
            right = self.pivots[parent].right
            code += _ADD_PRODUCT, right, slope, own.right, right, _MULTIPLY, scaled, slope, own.after, 0
            for other, cell in slopes[place:]:
                code += _ADD_PRODUCT, (target := self.entry(parent, other)), scaled, cell, target
            for other, cell in self._rows[node].items():
                target = self.entry(parent, other)
                code += [_ADD_PRODUCT, target, slope, cell, target] * (1 + (other == parent))
        return code

    def steps(self) -> list[int]:
        """Substitute back, for Newton's step."""
        code: list[int] = []
        for node, weights in reversed(self._weights.items()):
            own = self.pivots[node]
            start = self._cells.zero if node in self._parents else own.right
            if node not in self._parents or not weights:
                code += _MULTIPLY, own.step, start, own.inverse, 0
                start = own.step
            for other, weight in weights.items():
                code += _ADD_PRODUCT, own.step, weight, self.pivots[other].step, start
                start = own.step
        return code

    def variances(self) -> list[int]:
        """Replace the Hessian's entries with those of its inverse (Takahashi, Fagan and Chin 1973)."""
        code, zero, known = list[int](), self._cells.zero, dict[tuple[int, int], int]()
        for node, weights in reversed(self._weights.items()):
            own = self.pivots[node]
            for other in dict.fromkeys(itertools.chain(self._rows[node], weights)):
                cell, start = self._rows[node].get(other) or self._cells.sum(), zero
                for through, weight in weights.items():
                    code += _ADD_PRODUCT, cell, weight, known[through, other], start
                    start = cell
                known[node, other] = known[other, node] = cell
            code += _MULTIPLY, own.after, self._cells.minus_one, zero if node in self._parents else own.inverse, 0
            for other, weight in weights.items():
                code += _ADD_PRODUCT, own.after, weight, known[node, other], own.after
            known[node, node] = own.after
        return code
