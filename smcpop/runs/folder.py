"""A run's folder: its lock, and writes that a kill or a full disk cannot leave half done."""

from __future__ import annotations

import contextlib
import errno
import os
import re
import sys
import time
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO, Any, TypeVar

from smcpop.data.text import shell_word
from smcpop.errors import DiskError, SmcpopError

MANIFEST, STORE = "run.json", "smcpop-store"
_LOCK, _DRAFT = "lock", "draft.tmp"
_STORED = re.compile(r"(result|checkpoint)-[0-9a-f-]+\.npz|draft\.tmp")
# What Explorer, Finder and KDE leave in a folder that was only looked at.
_CLUTTER = re.compile(r"desktop\.ini|(eh)?thumbs\.db|\.ds_store|\.localized|\._.*|icon\r|\.directory", re.IGNORECASE)
_PAUSES = (0.01, 0.03, 0.1, 0.2, 0.4, 0.8)  # seconds. OneDrive or a virus scanner holds a file for less than their sum
Location = str | os.PathLike[str]
T = TypeVar("T")


def _patiently(action: Callable[[], T]) -> T:
    """Try again for a while. Windows refuses to replace or delete a file for as long as any program has it open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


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

    @property
    def resume_command(self) -> str:
        return f"`smcpop resume {shell_word(self.name)}`"

    def entries(self) -> set[str]:
        """Return the names in the folder, but for the store and the system's own."""
        return {name for name in os.listdir(self.path) if name != STORE and not _CLUTTER.fullmatch(name)}

    def _refusal(self, verb: str, name: str, error: OSError) -> DiskError:
        cure = " If another program has it open, such as Excel, close it." * isinstance(error, PermissionError)
        return DiskError(f"Cannot {verb} {Path(self.name, name)}: {str(error.strerror or error).rstrip('.')}.{cure}")

    def read(self, name: str) -> bytes:
        """Return a file's content. Windows refuses that for a moment while the file is being replaced."""
        return _patiently((self.path / name).read_bytes)

    def write(self, name: str, content: bytes | Callable[[IO[bytes]], object]) -> None:
        """Create or replace a file in one step."""
        target, draft = self.path / name, self.store / _DRAFT
        try:
            with _patiently(lambda: draft.open("wb")) as file:
                file.write(content) if isinstance(content, bytes) else content(file)
                file.flush()
                os.fsync(file.fileno())
            target.parent.mkdir(parents=True, exist_ok=True)
            _patiently(lambda: os.replace(draft, target))
        except OSError as error:
            raise self._refusal("write", name, error) from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        _sync(target.parent)

    def remove(self, name: str) -> DiskError | None:
        """Delete a file, and the subfolders that this leaves empty. Return the fault if the file is still there."""
        try:
            _patiently((self.path / name).unlink)
        except OSError as error:
            if os.path.lexists(self.path / name):
                return self._refusal("remove", name, error)
        with contextlib.suppress(OSError):
            for parent in Path(name).parents[:-1]:
                (self.path / parent).rmdir()
        return None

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
                        try:
                            (self.store / _LOCK).unlink()
                        except PermissionError:  # Windows deletes only what no process has open, this one included
                            file.close()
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
