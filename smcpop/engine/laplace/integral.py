"""A finished graph, which finds the integrand's peak and the volume around it for a batch of inputs."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.autodiff.kernel import FIRST_RARE, source
from smcpop.engine.cache import load_kernel
from smcpop.engine.laplace.elimination import Pivot
from smcpop.engine.layout import aligned

MAX_ITERATIONS = 150  # Newton's method needs under ten where the integrand is near normal
_NONE = np.empty(0, dtype=int)


class Peaks(NamedTuple):
    """For each row of inputs: the log of the Laplace approximation, and whether the peak is a strict local maximum.

    The next three have a column for each node that was asked about: its value at the peak, its variance under the
    normal approximation, and the cost's second derivative by it alone. A row is not `precise` if the elimination lost
    many digits.
    """

    log_integral: np.ndarray
    converged: np.ndarray
    values: np.ndarray
    variances: np.ndarray
    curvatures: np.ndarray
    precise: np.ndarray


@dataclass(frozen=True, eq=False)
class Integral:
    """`phases` are calls for the tapes' kernel. A node's cell lies `offset` after its number.

    `pivots` has the cells of each node's `Pivot`, in the column at half the node's number.
    """

    code: np.ndarray
    phases: Mapping[str, np.ndarray]
    slots: np.ndarray
    data: np.ndarray
    size: int
    offset: int
    constants: tuple[np.ndarray, np.ndarray]
    sums: slice
    curvatures: slice
    named: Mapping[str, int]
    inputs: np.ndarray
    free: np.ndarray
    pivots: np.ndarray
    has_hints: bool

    @functools.cached_property
    def _source(self) -> str:
        return source(bool((self.code[:, 0] >= FIRST_RARE).any()))

    def peaks(
        self,
        inputs: np.ndarray,
        nodes: np.ndarray = _NONE,
        *,
        near: bool = False,
        trail: dict[Integral, np.ndarray] | None = None,
        iterations: int | None = None,
    ) -> Peaks:
        """Climb from the guesses, and describe the `nodes` at each peak.

        No row's result depends on another's, unless all are said to be `near` the first, and may start from its peak.
        A search's `trail` keeps that peak for its next call, where the data give no hints to start from.
        """
        (converged, precise), described = np.ones((2, len(inputs)), bool), np.empty((3, len(inputs), len(nodes)))
        found = Peaks(np.empty(len(inputs)), converged, described[0], described[1], described[2], precise)
        trail = {} if trail is None or self.has_hints else trail
        vector, rows, warm = _Vector(self), np.arange(len(inputs)), trail.get(self)
        # A hint or another row's peak can lie where the process cannot go, so the rows that fail start again without.
        for guess in ("guess from hints", "guess"):
            for first in range(0, len(rows), WIDTH):
                part = rows[first : first + WIDTH]
                lanes = part[np.minimum(np.arange(WIDTH), len(part) - 1)]
                vector.prepare(inputs[lanes], warm)
                vector.climb(guess, iterations or MAX_ITERATIONS)
                if near and not first and vector["active"][0]:  # differences of unfinished searches mean nothing
                    found.log_integral[rows], converged[rows] = -np.inf, False
                    break
                found.log_integral[part] = vector["height"][: len(part)]
                converged[part], precise[part] = vector["converged"][: len(part)], vector["precise"][: len(part)]
                if near and not first and converged[0]:
                    trail[self] = warm = vector.cells[self.free, :1]
                if len(nodes):
                    described[:, part] = np.swapaxes(vector.describe(nodes), 1, 2)[:, : len(part)]
            rows = np.flatnonzero(~np.isfinite(found.log_integral))
            if not self.has_hints and warm is None:
                break
            warm, near = None, near and 0 in rows
        found.log_integral[rows] = -np.inf
        found.log_integral[:] += 0.5 * math.log(2 * math.pi) * len(self.free)
        return found

    @np.errstate(all="ignore")
    def log_ratios(self, inputs: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw from the normal approximation at one row of inputs, and return the integrand's log ratio to it.

        The mean of the ratios is the true integral over the approximate one.
        """
        vector, pivots = _Vector(self), Pivot(*self.pivots[:, self.free // 2])
        for guess in ("guess from hints", "guess"):
            vector.prepare(np.tile(inputs, (WIDTH, 1)), None)
            vector.climb(guess, MAX_ITERATIONS)
            if np.isfinite(vector["height"][0]):
                break
        vector.factorise()
        peak, roots, least = vector.cells[self.free], np.sqrt(vector.memory[pivots.after]), vector["cost"].copy()
        factorised, found = vector.memory.copy(), []
        for _ in range(-(-draws // (2 * WIDTH))):
            vector.memory[:], noise = factorised, rng.standard_normal(peak.shape)
            vector.memory[pivots.right] = roots * noise
            vector.play("steps")
            step, half_square = vector.memory[pivots.step], 0.5 * np.einsum("ij,ij->j", noise, noise)
            for point in (peak + step, peak - step):
                vector.cells[self.free], vector["cost"][:] = point, 0.0
                vector.play("forward")
                found.append(least - vector["cost"] + half_square)
        return np.nan_to_num(np.concatenate(found), nan=-np.inf, neginf=-np.inf)


class _Vector:
    """The memory of `WIDTH` rows of inputs."""

    def __init__(self, integral: Integral) -> None:
        self._integral, self.memory = integral, aligned(integral.size, WIDTH)
        self.cells, self._flags = self.memory[integral.offset :], np.zeros((2, 1), dtype=np.int64)
        self.memory[integral.constants[0]] = integral.constants[1]
        arrays = {"memory": self.memory, "code": integral.code, "slots": integral.slots, "data": integral.data}
        arrays |= {"tickets": self._flags[0], "stop": self._flags[1]}
        unused = dict.fromkeys(("tables", "points", "dimension", "totals", "cells", "wanted", "found"), 0)
        arguments: dict[str, Any] = {name: each.ctypes.data for name, each in arrays.items()} | unused
        self._kernel = functools.partial(load_kernel(integral._source), n=1, **arguments)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.memory[self._integral.named[name]]

    def play(self, phase: str) -> None:
        calls, self._flags[0, 0] = self._integral.phases[phase], 0
        self._kernel(calls=calls, count=len(calls))

    def prepare(self, inputs: np.ndarray, start: np.ndarray | None) -> None:
        self.cells[self._integral.inputs] = inputs.T
        self.cells[self._integral.free] = np.nan if start is None else start
        self.play("prepare")

    def climb(self, guess: str, iterations: int) -> None:
        self.play(guess)
        for name, value in {"active": 1, "best": np.inf, "height": -np.inf, "promised": np.inf}.items():
            self[name].fill(value)
        self["converged"][:] = self["length"][:] = 0.0
        sums, active, bent = self.memory[self._integral.sums], self["active"], self["bent"]
        for _ in range(iterations):
            sums.fill(0.0)
            self.play("iterate")
            if np.count_nonzero(bent):
                self.memory[self._integral.curvatures] = 0.0
                self.play("iterate convexly")
            if not np.count_nonzero(active):
                break

    def factorise(self) -> None:
        """Go back to the best point."""
        self["length"][:] = self.memory[self._integral.sums] = 0.0
        self.play("factorise")

    def describe(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        self.factorise()
        self.play("variances")
        pivots = Pivot(*self._integral.pivots[:, nodes // 2])
        return self.cells[nodes], self.memory[pivots.after], self.memory[pivots.before]
