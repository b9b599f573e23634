"""The files for people and other programs. They follow from the stored result, and can always be written again.

A ledger lists them before they are written. Nothing that it does not list is ever replaced or deleted.
It also lists the files of a forecast and of scenarios, so that they go when the result does.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import re
import warnings
from collections.abc import Mapping

from smcpop.errors import DiskError, SmcpopError, SmcpopWarning, UnwrittenWarning
from smcpop.inference.monitor import Monitor
from smcpop.reporting.omissions import Omission
from smcpop.reporting.report.page import report_files
from smcpop.reporting.tables import Files, table_files
from smcpop.runs.folder import STORE, Folder
from smcpop.runs.manifest import Record, Result, digest, read_manifest

_LEDGER = f"{STORE}/files.json"
_EXPORT = re.compile(r"(model-\d+/)?(figures/)?[a-z0-9-]+\.(csv|nc|png|html)")
_ON_REQUEST = re.compile(r"(forecast|scenarios)[-.].*")
_READ_ONLY = (errno.EROFS, errno.EACCES, errno.EPERM)
_MAIN_FILES = ("report.html", "summary.csv", "posterior.nc", "data.csv", "history.csv")


def _read_ledger(folder: Folder) -> tuple[list[str], str | None]:
    """The files, and the fingerprint of the result if they are all of its files."""
    try:
        ledger = json.loads(folder.read(_LEDGER))
        return [name for name in ledger["files"] if _EXPORT.fullmatch(name)], ledger["complete"]
    except PermissionError as error:  # to take it for empty would disown every file for good
        raise DiskError(f"Cannot read {_LEDGER} in {folder}: {error.strerror}. If it is open, close it.") from error
    except (OSError, ValueError, LookupError, TypeError):
        return [], None


def _write_ledger(folder: Folder, files: list[str], complete: str | None = None) -> None:
    folder.write(_LEDGER, json.dumps({"files": files, "complete": complete}, indent=1).encode() + b"\n")


def in_the_way(folder: Folder) -> list[str]:
    """The files of others that have the name of one of a run's main files."""
    ours = _read_ledger(folder)[0]
    return [name for name in _MAIN_FILES if name not in ours and os.path.lexists(folder.path / name)]


def is_exported(folder: Folder, record: Record) -> bool:
    files, complete = _read_ledger(folder)
    return complete == digest(record) and all(
        _ON_REQUEST.fullmatch(name) or (folder.path / name).exists() for name in files
    )


def _made(files: Files, faults: list[Omission], *, optional: bool = False) -> dict[str, bytes]:
    """The files up to any that cannot be made. Only the last of the tables, posterior.nc, is `optional`."""
    contents: dict[str, bytes] = {}
    try:
        contents.update(files)
    except Exception as error:
        faults.append(Omission.of(error, optional=optional))
    return contents


def _write_all(folder: Folder, contents: Mapping[str, bytes], ours: list[str], faults: list[Omission]) -> None:
    """Add the files to `ours`, and whatever kept one from being written to `faults`."""
    free = [name for name in contents if not os.path.lexists(folder.path / name)]
    foreign = [name for name in contents if name not in free and name not in ours]
    faults.extend(Omission(f"{name} is not smcpop's, so it is left as it is: move it.") for name in foreign)
    ours.extend(name for name in free if name not in ours)
    _write_ledger(folder, ours)
    for name in free:
        try:
            folder.write(name, contents[name])
        except DiskError as error:
            if not isinstance(error.__cause__, PermissionError):  # a full disk would refuse the rest too
                raise
            faults.append(Omission(str(error)))


def _clear(folder: Folder, names: list[str], faults: list[Omission]) -> list[str]:
    """Delete the earlier files. Return those that are held open, which stay in the ledger to be replaced later."""
    held = {name: fault for name in names if (fault := folder.remove(name))}
    faults.extend(Omission(f"{name} is out of date. {fault}") for name, fault in held.items())
    return list(held)


def export(folder: Folder, result: Result, record: Record, threads: int | None, progress: bool) -> None:
    """Replace the tables, and then the figures and the report. The result is safe by now, so a failure only warns."""
    faults: list[Omission] = []
    try:
        ours = _clear(folder, _read_ledger(folder)[0], faults)
        _write_all(folder, _made(table_files(result, threads), faults, optional=True), ours, faults)
        with Monitor(progress).bar("report") as show:
            _write_all(folder, _made(report_files(result, record, threads, show, faults), faults), ours, faults)
        _write_ledger(folder, ours, None if faults else digest(record))
    except DiskError as error:
        faults.append(Omission(str(error)))
    lack = "not all of its tables, figures and report are"
    warn_of(faults, f"The result is saved in {folder}, but {lack}. {folder.resume_command} tries again.")


def warn_of(faults: list[Omission], lead: str) -> None:
    if faults:
        kind = SmcpopWarning if all(each.declined for each in faults) else UnwrittenWarning
        warnings.warn(" ".join(map(str, [lead, *dict.fromkeys(faults)])), kind, stacklevel=3)


def export_forecast(folder: Folder, record: Record, stem: str, files: Files, faults: list[Omission]) -> list[str]:
    """Replace the files of a forecast or of scenarios, whose names begin with `stem`. Return those that were written.

    They were computed from the result of `record`. Whatever keeps one from being written is added to `faults`.
    A run that is read-only or in use can still be asked, so it declines the files, and that is no failure.
    """
    contents, written, began = _made(files, faults), list[str](), False
    try:
        with folder.locked():
            began = True
            if digest(read_manifest(folder).result) != digest(record):
                raise SmcpopError(f"The run in {folder} has had a new result since this one was read. Ask again.")
            listed, complete = _read_ledger(folder)
            earlier = [name for name in listed if name.startswith(stem)]
            kept = [name for name in listed if name not in earlier] + _clear(folder, earlier, faults)
            ours = list(kept)
            try:
                _write_all(folder, contents, ours, faults)
            finally:
                written = [name for name in ours[len(kept) :] if os.path.lexists(folder.path / name)]
                with contextlib.suppress(DiskError):  # the ledger then lists more than there is, as after a kill
                    _write_ledger(folder, kept + written, complete)
    except DiskError as error:
        faults.append(Omission(str(error), getattr(error.__cause__, "errno", None) in _READ_ONLY and not began))
    except SmcpopError as error:
        faults.append(Omission(str(error), declined=not began))
    return written
