"""The files for people and other programs. They follow from the stored result, and can always be written again.

A ledger lists them before they are written. Nothing that it does not list is ever replaced or deleted.
"""

from __future__ import annotations

import json
import os
import re

from smcpop.data.text import shell_word
from smcpop.errors import warn
from smcpop.inference.monitor import Monitor
from smcpop.reporting.report.findings import describe
from smcpop.reporting.report.page import report_files
from smcpop.reporting.tables import Files, table_files
from smcpop.runs.folder import STORE, DiskError, Folder
from smcpop.runs.manifest import Record, Result, digest

_LEDGER = f"{STORE}/files.json"
_EXPORT = re.compile(r"(model-\d+/)?(figures/)?[a-z0-9-]+\.(csv|nc|png|html)")
_MAIN_FILES = ("report.html", "summary.csv", "posterior.nc", "data.csv", "history.csv")


def _read_ledger(folder: Folder) -> tuple[list[str], str | None]:
    """The files, and the fingerprint of the result if they are all of its files."""
    try:
        ledger = json.loads((folder.path / _LEDGER).read_bytes())
        return [name for name in ledger["files"] if _EXPORT.fullmatch(name)], ledger["complete"]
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
    return complete == digest(record) and all((folder.path / name).exists() for name in files)


def _write_all(folder: Folder, files: Files, written: list[str]) -> list[str]:
    """Return what kept any file from being written."""
    try:
        contents = dict(files)
        foreign = [name for name in contents if os.path.lexists(folder.path / name)]
        written.extend(name for name in contents if name not in foreign)
        _write_ledger(folder, written)
        for name in contents:
            if name not in foreign:
                folder.write(name, contents[name])
    except Exception as error:
        return [describe(error)]
    return [f"{name} is not smcpop's, so it is left as it is: move it." for name in foreign]


def export(folder: Folder, result: Result, record: Record, threads: int | None, progress: bool) -> None:
    """Replace the tables, and then the figures and the report. The result is safe by now, so a failure only warns."""
    for name in _read_ledger(folder)[0]:
        folder.remove(name)
    written: list[str] = []
    faults = _write_all(folder, table_files(result), written)
    with Monitor(progress).bar("report") as show:
        faults.extend(_write_all(folder, report_files(result, record, threads, show, faults), written))
    try:
        _write_ledger(folder, written, None if faults else digest(record))
    except DiskError as error:
        faults = faults or [str(error)]
    if faults:
        warn(
            [
                f"The result is saved in {folder}, but not all of its tables, figures and report are. "
                f"`smcpop resume {shell_word(str(folder))}` tries them again. {' '.join(dict.fromkeys(faults))}"
            ]
        )
