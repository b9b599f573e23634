"""Compiled kernels on disk, under a hash of all that they depend on.

An entry is an object file that needs only LLVM's loader, so a warm start never imports numba. It is written in
one atomic step and carries a checksum: a rival process, a full disk or a damaged file costs only a compilation.
The source of each kernel lies beside it for reading, and is never loaded.
"""

from __future__ import annotations

import contextlib
import ctypes
import functools
import gc
import hashlib
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from smcpop.data.folders import cache_folder
from smcpop.engine.target import processor, target_machine

_lock = threading.Lock()
_compiling = threading.Event()
_loaded: dict[str, Kernel] = {}


@functools.cache
def _environment() -> bytes:
    here = Path(__file__).parent
    files = [here / f"{name}.py" for name in ("__init__", "layout", "compiler", "target")]
    files += sorted((here / "vector").glob("*.py"))
    facts = repr((processor(), llvm.get_process_triple(), llvmlite.__version__)).encode()
    return hashlib.sha256(b"".join([facts, *(file.read_bytes() for file in files)])).digest()


class Kernel:
    """Machine code in memory. Calling it releases the GIL.

    Arguments go by keyword: integers, contiguous arrays, or None for an array that is not wanted.
    """

    def __init__(self, entry: bytes) -> None:
        header, _, code = entry.partition(b"\n")
        self._names = header.decode().split()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
        self._engine.finalize_object()
        self.address = self._engine.get_function_address("kernel")
        self._function = ctypes.CFUNCTYPE(ctypes.c_int32, *[ctypes.c_uint64] * (2 + len(self._names)))(self.address)

    def __call__(self, **arguments: Any) -> None:
        values = (arguments[name] for name in self._names)
        words = [value.ctypes.data if isinstance(value, np.ndarray) else int(value or 0) for value in values]
        result = ctypes.c_uint64()  # numba's calling convention starts with room for a result and an exception
        self._function(ctypes.addressof(result), ctypes.addressof(result), *words)


def load_kernel(source: str) -> Kernel:
    """Return the compiled form of the function `kernel` that `source` defines."""
    with _lock:
        if source not in _loaded:
            name = hashlib.sha256(_environment() + source.encode()).hexdigest()[:32]
            path = cache_folder() / "kernels" / f"{name}.bin"
            _loaded[source] = Kernel(_read(path) or _compile(source, path))
        return _loaded[source]


def _checksum(path: Path, entry: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + entry).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(path, content[32:]) else None


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Kernels cannot run as plain Python, so NUMBA_DISABLE_JIT applies only to the user's own functions."""
    from numba.core import config

    settings: Any = config
    disabled, settings.DISABLE_JIT = settings.DISABLE_JIT, 0
    try:
        yield
    finally:
        settings.DISABLE_JIT = disabled


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """numba makes millions of objects, and looking through them for garbage would take a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def is_compiling() -> bool:
    return _compiling.is_set()


def _compile(source: str, path: Path) -> bytes:
    _compiling.set()
    try:
        return _compiled(source, path)
    finally:
        _compiling.clear()


def _compiled(source: str, path: Path) -> bytes:
    with _collector_paused(), _jit_enabled():
        from smcpop.engine.compiler import compile_module

        module, names = compile_module(source)
    entry = " ".join(names).encode() + b"\n" + target_machine().emit_object(module)
    _write(path, _checksum(path, entry) + entry)
    _write(path.with_suffix(".py"), source.encode())
    return entry


def _write(path: Path, content: bytes) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
