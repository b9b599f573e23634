"""A run's folder: its lock, and writes that a kill or a full disk cannot leave half done."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any

from smcpop.errors import SmcpopError

MANIFEST, STORE = "run.json", "smcpop-store"
_LOCK, _DRAFT = "lock", "draft.tmp"
_STORED = re.compile(r"(result|checkpoint)-[0-9a-f-]+\.npz|draft\.tmp")
Location = str | os.PathLike[str]


class DiskError(SmcpopError):
    """The system refused a write. What was on disk before is intact."""


class Folder:
    """Only the holder of the lock writes. Readers need no lock, because each file appears whole or not at all."""

    def __init__(self, out: Any) -> None:
        if not isinstance(out, str | os.PathLike) or not str(out) or "\0" in str(out):
            raise SmcpopError(f"Expected the path of a run's folder, not {out!r}.")
        self.name = os.fspath(out)
        self.path = Path(os.path.expanduser(self.name)).absolute()
        self.store = self.path / STORE

    def __str__(self) -> str:
        return self.name

    def write(self, name: str, content: bytes | Callable[[IO[bytes]], object]) -> None:
        """Create or replace a file in one step."""
        target, draft = self.path / name, self.store / _DRAFT
        try:
            with draft.open("wb") as file:
                file.write(content) if isinstance(content, bytes) else content(file)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(draft, target)
        except OSError as error:
            raise DiskError(f"Cannot write {Path(self.name, name)}: {error.strerror or error}.") from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        _sync(target.parent)

    def remove(self, name: str) -> None:
        """Delete a file, and the subfolders that this leaves empty."""
        with contextlib.suppress(OSError):
            (self.path / name).unlink(missing_ok=True)
            for parent in Path(name).parents[:-1]:
                (self.path / parent).rmdir()

    def sweep(self, keep: Collection[str]) -> None:
        """Delete the stored results and checkpoints whose names hold none of the tokens in `keep`."""
        for name in os.listdir(self.store):
            if _STORED.fullmatch(name) and not any(token in name for token in keep):
                self.remove(f"{STORE}/{name}")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and hold its lock, which the system frees however the process ends."""
        new = [path for path in (self.store, self.path, *self.path.parents) if not os.path.lexists(path)]
        try:
            self.store.mkdir(parents=True, exist_ok=True)
            file = (self.store / _LOCK).open("ab")
        except OSError as error:
            raise DiskError(f"Cannot write to {self}: {error.strerror or error}.") from error
        with file:
            if not _lock(file):
                raise SmcpopError(f"Another process is working on the run in {self}. Wait for it to end, or stop it.")
            try:
                yield
            finally:
                if not os.path.lexists(self.path / MANIFEST):  # nothing came of it, so leave no trace
                    with contextlib.suppress(OSError):
                        (self.store / _LOCK).unlink()
                        for path in new:
                            path.rmdir()


def _lock(file: IO[bytes]) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        return os.path.samestat(os.fstat(file.fileno()), os.stat(file.name))  # the last holder may have deleted it
    except OSError as error:
        return error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # some cluster file systems have no locks


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, on systems that can."""
    with contextlib.suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
