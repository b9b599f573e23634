"""An integrand as a graph: nodes, and the factors that read them row by row."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.autodiff.kernel import SIZE
from smcpop.engine.laplace import newton
from smcpop.engine.laplace.elimination import Cells, Elimination, Pivot
from smcpop.engine.laplace.factors import Expansion, Factor, Key, Library, Routine
from smcpop.engine.laplace.integral import Integral
from smcpop.language.expression import Symbol

_COPY, _ZERO = Factor([Symbol("input", "0")]), Factor(guesses={("input", "0"): 0.0})

# What each phase of `Integral` plays, in order.
_SOLVE = ("reduction", "steps", "measure", "reset", "limit")
_PHASES = {
    "prepare": ("prepare",),
    "guess from hints": ("hint", "guess", "begin"),
    "guess": ("guess", "begin"),
    "iterate": ("move", "forward", "adjoints", "curvature", *_SOLVE, "judge", "keep"),
    "iterate convexly": ("convex", "ridge", *_SOLVE, "judge again", "keep"),
    "factorise": ("move", "forward", "adjoints", "curvature", "reduction"),
    **{job: (job,) for job in ("variances", "steps", "forward")},
}


class Graph:
    """A node is named by its cell. Factors must be added after those whose results they read."""

    def __init__(self, library: Library, inputs: int) -> None:
        self._library, self._cells = library, Cells()
        self._constants = {self._cells.minus_one: -1.0}
        self._reaches: dict[int, float] = {}
        self._parents: dict[int, dict[int, int]] = {}
        self._moving: set[int] = set()
        self._added: list[tuple[Expansion, dict[Key, Any], Mapping[Key, Any], int, bool]] = []
        self._calls: dict[str, list[np.ndarray]] = collections.defaultdict(list)
        self._slots, self._data, self._ends = [np.zeros(1, dtype=int)], [np.zeros(1)], np.ones(2, dtype=int)
        self.inputs = self.nodes(inputs)

    def nodes(self, *shape: int) -> np.ndarray:
        """New nodes, for a factor's results."""
        count = int(np.prod(shape))
        return (self._cells.take(2 * count) + 2 * np.arange(count)).reshape(shape)

    def constant(self, value: float) -> int:
        self._constants[node := self._cells.take(2)] = value
        return node

    def release(self, nodes: Any, reach: float = np.inf) -> None:
        """Make nodes variables of the integral. One of Newton's steps moves none of them by more than `reach`."""
        self._reaches |= dict.fromkeys(listed := np.ravel(nodes).tolist(), reach)
        self._moving.update(listed)

    def unknown(self, reach: float = np.inf) -> int:
        """A new variable of the integral, whose first guess is 0."""
        self.release(node := self._cells.take(2), reach)
        self.add(_ZERO, 1, {("input", "0"): node}, {})
        return node

    def add(
        self,
        factor: Factor,
        rows: int,
        nodes: Mapping[Key, Any],
        data: Mapping[Key, Any],
        results: Sequence[Any] = (),
        hint: bool = False,
    ) -> None:
        """Each symbol is one of `nodes` or `data`, which have one value or one for each row.

        A `hint` has only guesses, and they come before all others.
        """
        if not rows:
            return
        keys, made = factor.keys(), {node for each in results for node in np.ravel(each).tolist()}
        columns = {key: nodes[key] for key in keys if key not in data}
        read = {key: np.ravel(each).tolist() for key, each in columns.items()}
        moving = [key for key, each in read.items() if not (self._moving.isdisjoint(each) and made.isdisjoint(each))]
        for one, other in itertools.combinations(moving, 2):
            if np.any(columns[one] == columns[other]):  # each symbol's derivatives need cells of their own
                self.add(_COPY, rows, {("input", "0"): columns[other]}, {}, [copies := self.nodes(rows)])
                columns[other] = copies
        uniform = [key for key in keys if not np.ndim(data[key] if key in data else columns[key])]
        expansion = self._library.expansion(factor, moving, uniform, [key for key in keys if key in data])
        columns |= {key: self._cells.take(2) for key in expansion.kept["once"]}
        columns |= {key: self.nodes(rows) for key in expansion.kept["by row"]}
        links = []
        for k, (targets, parents) in enumerate(zip(results, expansion.parents, strict=True)):
            columns["result", k], columns["multiplier", str(k)] = targets, np.add(targets, 1)
            columns |= {("slope", k, key): self.nodes(rows) for key in parents}
            pairs = [_listed(rows, columns[key], columns["slope", k, key]) for key in parents]
            links.append((np.broadcast_to(targets, rows).tolist(), pairs))
        for row in range(rows if moving else 0):
            for targets, pairs in links:
                # A result that reads no unknown is still made anew at each iteration, so it cannot be hoisted.
                slopes = {each[row][0]: each[row][1] for each in pairs if each[row][0] in self._moving}
                self._parents[targets[row]] = slopes
                self._moving.add(targets[row])
        self._added.append((expansion, columns, data, rows, hint))

    def _call(self, job: str, routine: Routine, rows: int, columns: Mapping[Key, Any], data: Mapping[Key, Any]) -> None:
        if routine.begin == routine.end or not rows:
            return
        calls = np.empty((rows, 4), dtype=int)
        calls[:, :2] = SIZE * routine.begin, SIZE * routine.end
        tables = (self._slots, routine.columns, columns), (self._data, routine.data, data)
        for place, (table, keys, given) in enumerate(tables):
            part = np.empty((rows, len(keys)), dtype=table[0].dtype)
            for column, key in enumerate(keys):
                part[:, column] = given[key]
            table.append(part.ravel())
            calls[:, 2 + place] = self._ends[place] + len(keys) * np.arange(rows)
            self._ends[place] += part.size
        self._calls[job].append(calls)

    def finish(self) -> Integral:
        cells, varying = self._cells, set(self._reaches)
        parents: dict[int, dict[int, int]] = {}
        for node, slopes in self._parents.items():
            if slopes := {parent: cell for parent, cell in slopes.items() if parent in varying}:
                parents[node] = slopes
                varying.add(node)
        named = {name: cells.sum() for name in newton.SUMS[:2]}
        costs = cells.sums
        named |= {name: cells.sum() for name in newton.SUMS[2:]} | {name: cells.take(2) for name in newton.STATE}
        plan = Elimination(cells, sorted(varying), parents)
        for expansion, columns, data, rows, hint in self._added:
            columns |= {(name,): named[name] - 1 for name in ("cost", "volume")}
            for one, other in expansion.pairs:
                entries = [plan.entry(*pair) for pair in _listed(rows, columns[one], columns[other])]
                columns["pair", one, other] = np.array(entries) - 1
            jobs = {"once": "prepare", "by row": "prepare", "constant": "prepare", "guess": "hint" if hint else "guess"}
            for job in ("once", "by row", "constant", "guess", "forward", "curvature", "convex"):
                if job in expansion.routines:
                    self._call(jobs.get(job, job), expansion.routines[job], 1 if job == "once" else rows, columns, data)
        free = np.array(sorted(self._reaches), dtype=int)
        pivots = np.array([plan.pivots[node] for node in free.tolist()], dtype=int).reshape(-1, len(Pivot._fields)).T
        self._add_newton(named, free, Pivot(*pivots))
        written = {"adjoints": plan.adjoints(), "reduction": plan.reduction(), "steps": plan.steps()}
        return self._linked({**written, "variances": plan.variances()}, named, free, plan.pivots, costs)

    def _add_newton(self, named: Mapping[str, int], free: np.ndarray, pivots: Pivot) -> None:
        each = {"value": free, "base": self.nodes(len(free)), "direction": self.nodes(len(free)), **pivots._asdict()}
        reaches = np.array([self._reaches[node] for node in free.tolist()])
        for job, routine in newton.routines(self._library).items():
            chosen = reaches < np.inf if job == "limit" else np.full(len(free), True)
            columns: dict[Key, Any] = {("newton", name): cell for name, cell in named.items()}
            columns |= {("newton", name): column[chosen] for name, column in each.items()}
            columns |= {("newton", f"add_{name}"): cell - 1 for (_, name), cell in columns.items()}
            rows = 1 if job in ("reset", "judge", "judge again") else int(chosen.sum())
            self._call(job, routine, rows, columns, {("newton", "reach"): reaches[chosen]})

    def _linked(
        self,
        written: Mapping[str, list[int]],
        named: Mapping[str, int],
        free: np.ndarray,
        pivots: Mapping[int, Pivot],
        costs: int,
    ) -> Integral:
        """Put the graph's cells after the library's."""
        memory = self._library.memory
        size = memory.size + self._cells.size + self._cells.sums + 1

        def placed(cells: Any) -> np.ndarray:
            cells = np.asarray(cells, dtype=int)
            return cells + np.where(cells < 0, size, memory.size)

        code = [np.array(self._library.code, dtype=np.int32).reshape(-1, SIZE)]
        for job, numbers in written.items():
            part, begin = np.array(numbers, dtype=int).reshape(-1, SIZE), sum(each.size for each in code)
            part[:, 1:] = WIDTH * placed(part[:, 1:])
            code.append(part.astype(np.int32))
            self._calls[job].append(np.array([[begin, begin + part.size, 0, 0]]))
        none = np.empty((0, 4), dtype=int)
        phases = {
            phase: np.concatenate([none, *(part for job in jobs for part in self._calls[job])]).astype(np.int32)
            for phase, jobs in _PHASES.items()
        }
        constants = dict(memory.numbers.values()) | {memory.size + at: value for at, value in self._constants.items()}
        constants[memory.size + self._cells.zero] = 0.0
        # A node that does not vary has a variance of 0, and no curvature.
        table = np.full((self._cells.size // 2 + 1, len(Pivot._fields)), memory.size + self._cells.zero)
        table[np.array(list(pivots), dtype=int) // 2] = placed(list(pivots.values())).reshape(-1, len(Pivot._fields))
        return Integral(
            code=np.concatenate(code),
            phases=phases,
            slots=(WIDTH * placed(np.concatenate(self._slots))).astype(np.int32),
            data=np.concatenate(self._data),
            size=size,
            offset=memory.size,
            constants=(np.array(list(constants)), np.array(list(constants.values()))[:, np.newaxis]),
            sums=slice(size - self._cells.sums, size),
            curvatures=slice(size - self._cells.sums, size - costs),
            named={name: int(placed(cell)) for name, cell in named.items()},
            inputs=self.inputs,
            free=free,
            pivots=table.T,
            has_hints=bool(self._calls["hint"]),
        )


def _listed(rows: int, *columns: Any) -> list[tuple[int, ...]]:
    return list(zip(*(each.tolist() if np.ndim(each) else [int(each)] * rows for each in columns), strict=True))
