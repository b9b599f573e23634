"""The line that says what a fit is doing and how long it has left, on a terminal or in a notebook."""

from __future__ import annotations

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple

from smcpop.data.text import counted
from smcpop.engine.cache import is_compiling

_MAX_ANNOUNCEMENTS = 3  # in one fit; more would bury the first
_TICK = 0.25  # seconds between redrawings
_BAR = 20  # characters
_MARGIN = 1 / 4  # of the planned work, since one heavy draw can make it grow or start again
_LAST_SHARE = 1 / 3  # of the planned work, in which there is no figure
_following: ContextVar[tuple[str, ...]] = ContextVar("following", default=())


class Progress(NamedTuple):
    """Where the rest of the work is of one kind and can be counted, `done` of a `total` are finished.

    The total is not `steady` if there are signs that it will grow severalfold.
    """

    share: float
    doing: str
    done: int = 0
    total: int = 0
    steady: bool = True


@contextlib.contextmanager
def followed_by(work: str) -> Iterator[None]:
    """Have the fits in the block say what their time left leaves out."""
    token = _following.set((work, *_following.get()) if work else _following.get())
    try:
        yield
    finally:
        _following.reset(token)


def before_more_models(count: int) -> contextlib.AbstractContextManager[None]:
    return followed_by(counted(count, "more model") if count else "")


class ProgressLine:
    """The time left comes from the pace of the counted work alone, as measured in this process."""

    def __init__(self, label: str, visible: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self.label, self.visible, self.clock = label, visible, clock
        self.progress, self.details, self.began = Progress(0.0, "starting"), "", clock()
        self._first: tuple[float, int] | None = None  # when the counted work was first seen, and how much was done
        self._plan: tuple[float, float] | None = None  # when that work should end, and how long all of it takes
        self._following = _following.get()
        self._told: set[str] = set()

    def show(self, progress: Progress) -> None:
        now, before = self.clock(), self.progress
        if not progress.total or not before.total or progress.done < before.done or self._first is None:
            self._first, self._plan = (now, progress.done), None
        elif progress.done > before.done:
            pace = (now - self._first[0]) / (progress.done - self._first[1])
            self._plan = now + pace * (progress.total - progress.done), pace * progress.total
        self.progress, self.details = progress, ""

    def detail(self, details: str) -> None:
        self.details = details

    def announce(self, news: str) -> None:
        """Tell a user who watches, at once. It is news and no verdict, so it is not a warning."""
        if self.visible and news not in self._told and len(self._told) < _MAX_ANNOUNCEMENTS and sys.stderr:
            self._told.add(news)
            with contextlib.suppress(OSError):
                print(news, file=sys.stderr, flush=True)

    def seconds_left(self) -> float | None:
        """There is no figure near the end, where the last checks and the error of the plan would outweigh it."""
        if (plan := self._plan) is None or not self.progress.steady:
            return None
        left, whole = plan[0] - (now := self.clock()), plan[1]
        return left + _MARGIN * whole if left > max(2, (now - self.began) / 5, _LAST_SHARE * whole) else None

    def text(self) -> str:
        filled, elapsed = round(_BAR * self.progress.share), int(self.clock() - self.began)
        parts = ["compiling"] if is_compiling() else [self.progress.doing, self.details]
        if (left := self.seconds_left()) is not None:
            parts.append(f"about {left / 60:.0f} min left" if left > 90 else f"about {left:.0f} s left")
            if self._following:
                parts[-1] += f" before {' and '.join(self._following)}"
        bar = "#" * filled + "-" * (_BAR - filled)
        return f"{self.label} [{bar}] {elapsed // 60}:{elapsed % 60:02} {', '.join(filter(None, parts))}"


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


@contextlib.contextmanager
def _in_cell(line: ProgressLine) -> Iterator[None]:
    """An output of plain text that is redrawn, and emptied at the end. It needs no widgets."""
    display, ended = sys.modules["IPython"].display.display, threading.Event()
    handle = display({"text/plain": line.text()}, raw=True, display_id=True)

    def redraw() -> None:
        while not ended.wait(_TICK):
            handle.update({"text/plain": line.text()}, raw=True)

    (thread := threading.Thread(target=redraw, name="smcpop-progress", daemon=True)).start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        handle.update({"text/plain": ""}, raw=True)


def _on_terminal(line: ProgressLine) -> contextlib.AbstractContextManager[object]:
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    return Live(console=console, get_renderable=lambda: Text(line.text()), refresh_per_second=1 / _TICK, transient=True)


@contextlib.contextmanager
def progress_line(label: str, visible: bool) -> Iterator[ProgressLine]:
    line, shown = ProgressLine(label, visible), contextlib.ExitStack()
    if visible and _in_notebook():
        shown.enter_context(_in_cell(line))
    elif visible and sys.stderr and sys.stderr.isatty():
        shown.enter_context(_on_terminal(line))
    with shown:
        yield line
