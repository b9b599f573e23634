"""run.json, which alone says what a folder holds: a result, a request that is still open, or both.

Replacing that one file is what makes a new result count, so an interrupted overwrite or update leaves the old one.
"""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np

from smcpop.errors import SmcpopError
from smcpop.inference.comparison import Comparison, fits_of
from smcpop.inference.results import Fit
from smcpop.runs.folder import MANIFEST, STORE, Folder
from smcpop.runs.records import fit_arrays, fit_from, fit_record, versions
from smcpop.runs.states import read_arrays

FORMAT, FORMAT_VERSION = "smcpop-run", 2
Record = dict[str, Any]
Result = Fit | Comparison


def _from_format_1(saved: Record) -> Record:
    """Format 2 only adds entries, and one that is absent means what it did in format 1.

    It has a number of its own because an older release would ignore them, and so open another model than was saved.
    """
    return {**saved, "format_version": 2}


# MIGRATIONS[n] turns the content of a version n file into that of version n + 1, in memory.
MIGRATIONS: dict[int, Callable[[Record], Record]] = {1: _from_format_1}


class DamagedRun(SmcpopError):
    """The folder is a run's, but cannot be read."""


@dataclass(frozen=True)
class Manifest:
    result: Record | None = None
    request: Record | None = None

    @property
    def tokens(self) -> list[str]:
        """What identifies the stored files that are still needed."""
        return [
            *([str(self.result["token"])] if self.result else []),
            *([digest(self.request)] if self.request else []),
        ]


def digest(content: Any) -> str:
    """A short fingerprint of bytes or of JSON data."""
    return hashlib.sha256(content if isinstance(content, bytes) else json.dumps(content).encode()).hexdigest()[:16]


def _checksum(content: Any) -> str:
    """It ignores what a JSON formatter may change: the order of keys, and 1 for 1.0."""
    return digest(json.loads(json.dumps(content, sort_keys=True), parse_int=float))


@contextlib.contextmanager
def reading(folder: Folder, name: str) -> Iterator[None]:
    """Report any failure as damage to the file `name`. The parsers of JSON, zip and .npy raise many kinds."""
    try:
        yield
    except MemoryError:
        raise
    except PermissionError as error:
        raise SmcpopError(f"Cannot read {name} in {folder}: {error.strerror}.") from None
    except Exception as error:
        fault = f"no entry {error}" if isinstance(error, KeyError) else getattr(error, "strerror", None) or error
        raise DamagedRun(
            f"The run in {folder} is damaged: {name}: {str(fault).rstrip('.')}. Restore it from a copy, or fit again."
        ) from error


def read_manifest(folder: Folder) -> Manifest:
    """Return the manifest in today's format."""
    with reading(folder, MANIFEST):
        found, ours = (folder.path / MANIFEST).is_file(), folder.store.is_dir()
    if not found:
        fault = f"it has no {MANIFEST}" if folder.path.is_dir() else "there is no such folder"
        raise SmcpopError(f"{folder} is not a saved run: {fault}. A run is the folder that --out or smc.run writes.")
    try:
        with reading(folder, MANIFEST):
            saved = json.loads(folder.read(MANIFEST))
            version = saved["format_version"]
            if saved["format"] != FORMAT or type(version) is not int or version < 1:
                raise ValueError("its format is unknown")
    except DamagedRun:
        if ours:
            raise
        raise SmcpopError(f"{folder} is not a saved run: its {MANIFEST} is not smcpop's.") from None
    if version > FORMAT_VERSION:
        raise SmcpopError(
            f"The run in {folder} has format version {version}, and this smcpop reads up to {FORMAT_VERSION}. "
            "A newer release saved it: upgrade smcpop."
        )
    with reading(folder, MANIFEST):
        # An edited model or datum would pass for what the draws were fitted to.
        if saved["result"] is not None and saved["result"]["checksum"] != _checksum(saved["result"]["fits"]):
            raise ValueError("its fits have been changed since they were saved")
        held = {key: saved[key] for key in ("result", "request")}
        if "checksum" in saved and saved["checksum"] != _checksum(held):  # earlier releases wrote only the fits' own
            raise ValueError("it has been changed since it was saved")
        for older in range(version, FORMAT_VERSION):
            saved = MIGRATIONS[older](saved)
        manifest = Manifest(*(None if saved[key] is None else {**saved[key]} for key in ("result", "request")))
        if not manifest.tokens or not all(re.fullmatch("[0-9a-f]{16}", token) for token in manifest.tokens):
            raise ValueError("it names no result and no request")
    return manifest


def write_manifest(folder: Folder, manifest: Manifest) -> None:
    held = json.loads(json.dumps(vars(manifest)))
    content = {"format": FORMAT, "format_version": FORMAT_VERSION, "checksum": _checksum(held), **held}
    folder.write(MANIFEST, json.dumps(content, indent=1, allow_nan=False).encode() + b"\n")


def commit(folder: Folder, result: Result, context: Mapping[str, Any]) -> Record:
    """Make `result` the folder's own, in place of any earlier result or request. Return its record."""
    fits, buffer = fits_of(result), io.BytesIO()
    arrays: Any = {f"{index}.{key}": each for index, fit in enumerate(fits) for key, each in fit_arrays(fit).items()}
    np.savez_compressed(buffer, **arrays)
    records = [fit_record(fit) for fit in fits]
    record = {
        "kind": "fit" if isinstance(result, Fit) else "comparison",
        "seed": result.seed,
        "saved": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": versions(),
        "context": context,
        "token": digest(buffer.getvalue()),
        "checksum": _checksum(records),
        "fits": records,
    }
    folder.write(f"{STORE}/result-{record['token']}.npz", buffer.getvalue())
    write_manifest(folder, manifest := Manifest(record))
    folder.sweep(manifest.tokens)
    return record


def read_result(folder: Folder, record: Record) -> Result:
    """The inverse of `commit`."""
    with reading(folder, name := f"{STORE}/result-{record['token']}.npz"):
        if digest(content := folder.read(name)) != record["token"]:
            raise ValueError("it has been changed since it was saved, or is another run's")
        arrays = read_arrays(io.BytesIO(content))

    def arrays_of(index: int) -> dict[str, np.ndarray]:
        return {key.partition(".")[2]: each for key, each in arrays.items() if key.startswith(f"{index}.")}

    with reading(folder, MANIFEST):
        fits = tuple(fit_from(each, arrays_of(index)) for index, each in enumerate(record["fits"]))
        if record["kind"] != ("fit" if len(fits) == 1 else "comparison"):
            raise ValueError("its kind does not match its fits")
        return fits[0] if record["kind"] == "fit" else Comparison(fits, record["seed"])
