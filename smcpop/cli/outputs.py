"""Name a file only if it was written, and fail if it was not, once the result has been printed."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from smcpop.cli.display import note
from smcpop.data.text import shell_word
from smcpop.errors import DiskError, UnwrittenWarning, warn


@contextlib.contextmanager
def failing_if_unwritten() -> Iterator[list[str]]:
    """Hold back the warnings of files that were not written, and raise them as an error when the block ends."""
    unwritten: list[str] = []
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, *rest: Any, **options: Any) -> None:
            if isinstance(message, UnwrittenWarning):
                unwritten.append(str(message))
            else:
                usual(message, *rest, **options)

        warnings.showwarning = show
        try:
            yield unwritten
        except OSError:  # standard output may be on the same full disk
            warn(unwritten)
            raise
    if unwritten:
        raise DiskError(" ".join(unwritten))


def save_and_print(run: str, work: Callable[[], Any], show: Callable[[Any], None]) -> None:
    """Do the `work` that writes a run, and `show` its result, saved or not. After Ctrl-C, say how to go on."""
    from smcpop.runs.folder import MANIFEST

    with failing_if_unwritten() as unwritten:
        try:
            result = work()
        except BaseException as stop:  # a library may have turned the interrupt into an error
            if isinstance(stop, DiskError) and stop.result is not None:
                warn(stop.result.warnings)
                with contextlib.suppress(OSError):
                    show(stop.result)
            elif (Path(run).expanduser() / MANIFEST).exists():
                stop.add_note(f"To go on: smcpop resume {shell_word(run)}")
            raise
        if not unwritten:
            note(f"Saved in {run}. The report is {Path(run) / 'report.html'}.")
        show(result)
