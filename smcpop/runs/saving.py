"""Write a result to a folder, and read it back."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

from smcpop.engine.workers import checked_threads
from smcpop.errors import SmcpopError, warn
from smcpop.inference.comparison import Comparison
from smcpop.inference.results import Fit
from smcpop.runs.exports import export, in_the_way
from smcpop.runs.folder import MANIFEST, Folder, Location
from smcpop.runs.manifest import DamagedRun, Manifest, Record, commit, read_manifest, read_result, reading
from smcpop.runs.requests import NO_CONTEXT

_OVERWRITE = "--overwrite (in Python, overwrite=True)"


def _occupant(folder: Folder, overwrite: bool) -> Manifest:
    """Return what a new run would replace, or refuse to put one there."""
    try:
        entries = folder.entries()
    except FileNotFoundError:
        return Manifest()
    except OSError as error:
        raise SmcpopError(f"{folder} cannot be a run's folder: {error.strerror}. Choose another.") from None
    found = Manifest()
    if MANIFEST in entries:
        with contextlib.suppress(DamagedRun):
            found = read_manifest(folder)
        if not overwrite:
            go_on = f"finish it with {folder.resume_command}, " if found.request else ""
            kind = "an unfinished run" if found.request else "a run"
            raise SmcpopError(
                f"{folder} already holds {kind}. Choose another folder, {go_on}or replace it with {_OVERWRITE}."
            )
    if clashes := in_the_way(folder):
        raise SmcpopError(f"{folder} has a {clashes[0]} that is not smcpop's. Move it, or choose another folder.")
    if entries and not overwrite:
        raise SmcpopError(
            f"{folder} exists and is not empty. Choose another folder, or write beside its files with {_OVERWRITE}."
        )
    return found


@contextlib.contextmanager
def claimed(folder: Folder, overwrite: bool) -> Iterator[Manifest]:
    """Lock a folder for a new run. The first look spares a folder that is refused; the second is free of races."""
    _occupant(folder, overwrite)
    with folder.locked():
        yield _occupant(folder, overwrite)


def save(result: Fit | Comparison, out: Location, *, overwrite: bool = False, threads: int | None = None) -> None:
    """Write a fit or a comparison to the folder `out`, with its tables, figures and report, as `run` does.

    An existing run is replaced only with `overwrite`. Other files in the folder are left alone. `threads` are for
    the report's smoothing and checks.
    """
    if not isinstance(result, Fit | Comparison):
        raise SmcpopError(f"save takes a Fit of a model or a Comparison, not a {type(result).__name__}.")
    folder, threads = Folder(out), checked_threads(threads)
    with claimed(folder, overwrite):
        export(folder, result, commit(folder, result, NO_CONTEXT), threads, False)


def unfinished(folder: Folder) -> SmcpopError:
    return SmcpopError(
        f"The run in {folder} is unfinished. If it is no longer running, finish it with {folder.resume_command} "
        "(in Python, smc.resume)."
    )


def load(out: Location) -> Fit | Comparison:
    """Return the fit or comparison in the folder `out`, whole. No pickle is read, and no code from the folder runs.

    A run whose update or overwrite is unfinished gives its earlier result, with a warning.
    """
    result, _, doubts = opened(Folder(out))
    warn(doubts)
    return result


def opened(folder: Folder) -> tuple[Fit | Comparison, Record, list[str]]:
    """Return the folder's result, the record that identifies it, and any warning that it is about to be replaced."""
    while True:
        manifest = read_manifest(folder)
        if manifest.result is None:
            raise unfinished(folder)
        try:
            result = read_result(folder, manifest.result)
            break
        except DamagedRun:
            if read_manifest(folder).tokens == manifest.tokens:  # or else a writer has just replaced the result
                raise
    if manifest.request is None:
        return result, manifest.result, []
    work = "An update" if manifest.request.get("task") == "update" else "An overwrite"
    doubt = f"{work} of {folder} is unfinished, so this is the earlier result. {folder.resume_command} finishes it."
    return result, manifest.result, [doubt]


def note_of(out: Location) -> Any:
    """Return the note that was given to `run` as `_note`, or None."""
    manifest = read_manifest(folder := Folder(out))
    with reading(folder, MANIFEST):
        return (manifest.result or manifest.request or {})["context"]["note"]
