"""A part of a batch as bytes that any worker can run, with nothing installed or sent to it beforehand but smcpop.

Every task holds its model's formulas, which take about a kilobyte, so a new worker is as good as an old one.
To load a task is to run it: the task is `pickle.loads`. A scheduler therefore needs no smcpop, and a worker
without it fails with an ordinary error.
"""

from __future__ import annotations

import functools
import io
import pickle
import sys
import time
import zlib
from collections.abc import Callable
from typing import Any

from smcpop import _version
from smcpop.engine.program import Program
from smcpop.errors import SmcpopError
from smcpop.language.model import Model
from smcpop.language.serialisation import model_from_dict, model_to_dict

_PROGRAMS = 64  # that a process remembers


def pickled_task(function: Callable[[Any, int], Any], part: Any, threads: int) -> bytes:
    """Return bytes for which `pickle.loads` gives `function(part, threads)` and the seconds that it took.

    A Dask worker uses all its threads, whatever `threads` says.
    """
    return pickle.dumps(_Call(_version.__version__, _dumps((function, part, threads))))


class _Call:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return run_task, self.arguments


def run_task(version: str, content: bytes) -> tuple[Any, float]:
    """Other versions look for this function, so it must keep its name, its place and its arguments."""
    if version != _version.__version__:
        raise SmcpopError(
            f"A worker has smcpop {_version.__version__}, but this run uses {version}, and their results may differ. "
            "Install the same version everywhere, and restart the workers."
        )
    function, part, threads = pickle.loads(content)
    began = time.perf_counter()
    return function(part, _dask_threads() or threads), time.perf_counter() - began


def _dask_threads() -> int | None:
    """A process has one pool for each number of threads. Parts that each asked for one thread would queue for it."""
    try:
        return sys.modules["distributed"].get_worker().state.nthreads
    except (KeyError, ValueError):
        return None


class _Pickler(pickle.Pickler):
    whole: Any = None

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Program) and value is not self.whole:
            return _unpacked, (_packed(value),)
        if isinstance(value, Model):  # as a flat table, because a long formula would exhaust pickle's recursion
            return model_from_dict, (model_to_dict(value),)
        return NotImplemented


def _dumps(value: Any) -> bytes:
    file = io.BytesIO()
    pickler = _Pickler(file, pickle.HIGHEST_PROTOCOL)
    pickler.whole = value
    pickler.dump(value)
    return file.getvalue()


@functools.lru_cache(_PROGRAMS)
def _packed(program: Program) -> bytes:
    return zlib.compress(_dumps(program))


@functools.lru_cache(_PROGRAMS)
def _unpacked(packed: bytes) -> Program:
    """The same bytes give the same object, so a worker generates and loads a model's kernels once."""
    return pickle.loads(zlib.decompress(packed))
