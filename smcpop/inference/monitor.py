"""Step a sampler to its end, while something watches: a progress bar, or a keeper of checkpoints."""

from __future__ import annotations

import contextlib
import functools
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

State = TypeVar("State")
Show = Callable[[float, str], None]


class Sampler(Protocol[State]):
    """All that a run knows is in its state, a frozen dataclass. A step's randomness follows from the state too."""

    @property
    def label(self) -> str: ...

    def start(self) -> State: ...

    def step(self, state: State) -> State: ...

    def progress(self, state: State) -> tuple[float, str] | None:
        """The share done and what comes next; None at the end."""


_announced: ContextVar[set[str] | None] = ContextVar("announced", default=None)
_MAX_ANNOUNCEMENTS = 3  # in one fit; more would bury the first


def announce(news: str) -> None:
    """Tell a user who watches the progress, at once. It is news and no verdict, so it is not a warning."""
    told = _announced.get()
    if told is not None and news not in told and len(told) < _MAX_ANNOUNCEMENTS and sys.stderr:
        told.add(news)
        print(news, file=sys.stderr, flush=True)


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def time_left(share: float, seconds: float) -> str:
    """A rough forecast, once a fit has run long enough for one to be wanted."""
    if seconds < 2 or share < 0.02:
        return ""
    left = seconds * (1 - share) / share
    return f", about {left / 60:.0f} min left" if left > 90 else f", about {max(left, 1):.0f} s left"


class Monitor:
    """Shows progress on standard error, if that is a terminal. A subclass can keep and restore states."""

    def __init__(self, visible: bool) -> None:
        self.visible = visible

    def restore(self) -> Any:
        """Return the state to go on from, or None to start."""
        return None

    def keep(self, state: Any, last: bool) -> None:
        """Hear of each new state."""

    def of_model(self, index: int) -> Monitor:
        """The monitor of one model in a comparison."""
        return self

    @contextlib.contextmanager
    def bar(self, label: str) -> Iterator[Show]:
        if not self.visible or not sys.stderr or not sys.stderr.isatty():
            yield lambda share, doing: None
            return
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

        name, task = (TextColumn(text, markup=False) for text in ("{task.description}", "{task.fields[doing]}"))
        with Progress(
            name, BarColumn(), TimeElapsedColumn(), task, console=Console(stderr=True), transient=True
        ) as bar:
            line, began = bar.add_task(label, total=1.0, doing="starting"), time.monotonic()
            yield lambda share, doing: bar.update(
                line, completed=share, doing=doing + time_left(share, time.monotonic() - began)
            )

    def drive(self, sampler: Sampler[State]) -> State:
        """Return the sampler's last state."""
        _announced.set(set() if self.visible else None)
        # BLAS's idle threads would spin on the filters' cores, and its sums would depend on their number.
        with self.bar(sampler.label) as show, _thread_pools().limit(limits=1, user_api="blas"):
            state = self.restore() or sampler.start()
            while (progress := sampler.progress(state)) is not None:
                show(*progress)
                state = sampler.step(state)
                self.keep(state, last=False)
        self.keep(state, last=True)
        return state


def as_monitor(progress: bool | Monitor) -> Monitor:
    return progress if isinstance(progress, Monitor) else Monitor(bool(progress))
