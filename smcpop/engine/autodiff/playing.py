"""A finished tape, which gives its totals, their gradient and any of its variables at a batch of points."""

from __future__ import annotations

import functools
import threading
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.autodiff.kernel import FIRST_RARE, SIZE, source
from smcpop.engine.cache import Kernel, load_kernel
from smcpop.engine.layout import aligned
from smcpop.engine.workers import run_tasks

_SMALL_JOB = 200_000  # instructions: fewer are done sooner than handed to a thread


@dataclass(frozen=True, eq=False)
class Recording:
    """The first half of the `calls` go forward, and the rest go back. The memory's cells begin as in `start`.

    A point's results do not depend on the others in its batch, or on the number of threads.
    """

    code: np.ndarray
    calls: np.ndarray
    slots: np.ndarray
    data: np.ndarray
    tables: np.ndarray
    start: np.ndarray
    dimension: int
    totals: int

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def with_settings(self, slots: np.ndarray, values: np.ndarray) -> Recording:
        start = self.start.copy()
        start[slots] = values
        return replace(self, start=start)

    @functools.cached_property
    def instructions(self) -> int:
        """How many a gradient takes."""
        return int((self.calls[:, 1] - self.calls[:, 0]).sum()) // SIZE

    def values(self, points: np.ndarray, threads: int = 1) -> np.ndarray:
        """The totals, with a column for each."""
        return self.variables(points, 2 * self.dimension + np.arange(self.totals), threads)

    def variables(self, points: np.ndarray, slots: np.ndarray, threads: int = 1) -> np.ndarray:
        return self._play(points, slots, len(self.calls) // 2, threads)

    def gradient(self, points: np.ndarray, threads: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The totals, and the gradient of their sum."""
        cells = np.append(2 * self.dimension + np.arange(self.totals), 2 * np.arange(self.dimension) + 1)
        found = self._play(points, cells, len(self.calls), threads)
        return found[:, : self.totals], found[:, self.totals :]

    @functools.cached_property
    def _kernel(self) -> Kernel:
        return load_kernel(source(bool((self.code[:, 0] >= FIRST_RARE).any())))

    @functools.cached_property
    def _threads_own(self) -> threading.local:
        return threading.local()

    def _play(self, points: np.ndarray, cells: np.ndarray, count: int, threads: int) -> np.ndarray:
        found, kernel, own = np.empty((len(points), len(cells))), self._kernel, self._threads_own
        arguments = {name: getattr(self, name) for name in ("code", "calls", "slots", "data", "tables", "totals")}
        arguments |= {"points": np.ascontiguousarray(points, dtype=float), "n": len(points), "found": found}
        arguments |= {"cells": (WIDTH * cells).astype(np.int32), "wanted": len(cells), "count": count}
        arguments |= {"dimension": self.dimension, "tickets": np.zeros(1, dtype=np.int64)}

        def work(stop: np.ndarray) -> None:
            if not hasattr(own, "memory"):
                own.memory = aligned(len(self.start), WIDTH)
                own.memory[:] = self.start[:, np.newaxis]
            kernel(**arguments, memory=own.memory, stop=stop)

        vectors = -(-len(points) // WIDTH)
        if vectors * self.instructions < _SMALL_JOB * (100 if threads == 1 else 1):
            work(np.zeros(1, dtype=np.int64))
        else:
            run_tasks([work] * min(threads, vectors), threads)
        return found
