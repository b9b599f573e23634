"""Step a sampler to its end, while something watches: a line of progress, or a keeper of checkpoints."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

from smcpop.inference.progress import Progress, ProgressLine, progress_line
from smcpop.montecarlo.journal import Journal, opened

State = TypeVar("State")
Result = TypeVar("Result")
Show = Callable[[float, str], None]


class Sampler(Protocol[State]):
    """All that a run knows is in its state, a frozen dataclass. A step's randomness follows from the state too."""

    @property
    def label(self) -> str: ...

    def start(self) -> State: ...

    def step(self, state: State) -> State: ...

    def progress(self, state: State) -> Progress | None:
        """What comes next; None at the end."""


@functools.cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class Monitor:
    """Shows progress on a terminal or in a notebook. A subclass can keep and restore states."""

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

    def of_history(self) -> Monitor:
        """The monitor of the run that makes this fit's history."""
        return self

    def line(self, label: str) -> contextlib.AbstractContextManager[ProgressLine]:
        return progress_line(label, self.visible)

    @contextlib.contextmanager
    def bar(self, label: str) -> Iterator[Show]:
        """For work whose time left cannot be foreseen."""
        with self.line(label) as line:
            yield lambda share, doing: line.show(Progress(share, doing))

    def drive(self, sampler: Sampler[State], finish: Callable[[State], Result]) -> Result:
        """Return what `finish` makes of the sampler's last state."""
        # BLAS's idle threads would spin on the filters' cores, and its sums would depend on their number.
        with (
            self.line(sampler.label) as line,
            _thread_pools().limit(limits=1, user_api="blas"),
            opened(Journal(on_doing=line.detail, on_news=line.announce)),
        ):
            state = (restored := self.restore()) or sampler.start()
            while (progress := sampler.progress(state)) is not None:
                line.show(progress)
                state = sampler.step(state)
                self.keep(state, last=False)
            if state is not restored:
                self.keep(state, last=True)
            line.show(Progress(1.0, "checking"))
            return finish(state)


def as_monitor(progress: bool | Monitor) -> Monitor:
    return progress if isinstance(progress, Monitor) else Monitor(bool(progress))
