"""Any sampler's state as a .npz file, without pickle.

A state is made of smcpop's dataclasses, tuples, dictionaries, arrays and scalars. Its outline goes into one JSON entry.
Within a tuple, dataclasses of one kind are stored field by field and arrays end to end, so that thousands of snapshots
make a few entries. A checksum covers them all, since a zip file's own are made afresh by any program that rewrites it.
"""

from __future__ import annotations

import hashlib
import json
import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

Arrays = dict[str, np.ndarray]


def write_state(file: IO[bytes], state: Any, stamp: Any) -> None:
    """`stamp` is JSON data that says what the state belongs to."""
    arrays: dict[str, Any] = {}
    outline = json.dumps({"stamp": stamp, "state": _encode([state], arrays)})
    arrays["outline"] = np.frombuffer(outline.encode(), np.uint8)
    np.savez(file, checksum=np.frombuffer(_checksum(arrays), np.uint8), **arrays)


def read_state(path: Path) -> tuple[Any, Any]:
    """Return the state and its stamp. A damaged file may raise nearly anything."""
    with path.open("rb") as file:
        arrays = read_arrays(file)
    if arrays.pop("checksum").tobytes() != _checksum(arrays):
        raise ValueError("it has been changed since it was saved")
    outline = json.loads(arrays["outline"].tobytes())
    return _decode(outline["state"], arrays)[0], outline["stamp"]


def read_arrays(file: IO[bytes]) -> Arrays:
    with np.lib.npyio.NpzFile(file, allow_pickle=False) as saved:
        return dict(saved)


def _checksum(arrays: Arrays) -> bytes:
    found = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        found.update(f"{name} {array.dtype.str} {array.shape}".encode())
        found.update(array.tobytes())
    return found.digest()


def _keep(array: np.ndarray, arrays: Arrays) -> str:
    if array.dtype.hasobject:
        raise TypeError("A state cannot hold an array of objects.")
    arrays[key := f"array{len(arrays)}"] = array
    return key


def _encode(values: Sequence[Any], arrays: Arrays) -> dict[str, Any]:
    """Return the outline of a list of values, having added their arrays to `arrays`."""
    if all(type(value) in (type(None), bool, int, float, str) for value in values):
        return {"plain": list(values)}
    first = values[0]
    if len({(type(value), getattr(value, "dtype", None)) for value in values}) > 1:
        return {"mixed": [_encode([value], arrays) for value in values]}
    if isinstance(first, np.generic):
        return {"scalars": _keep(np.array(values), arrays)}
    if isinstance(first, np.ndarray) and len(values) == 1:
        return {"array": _keep(first, arrays)}
    if isinstance(first, np.ndarray):
        joined = np.concatenate([value.ravel() for value in values])
        return {"joined": _keep(joined, arrays), "shapes": [value.shape for value in values]}
    if type(first) is tuple:
        return {"tuples": [_encode(value, arrays) for value in values]}
    if type(first) is dict:
        return {"dicts": [{key: _encode([each], arrays) for key, each in value.items()} for value in values]}
    if is_dataclass(first):
        columns = {
            each.name: _encode([getattr(value, each.name) for value in values], arrays) for each in fields(first)
        }
        return {"class": [type(first).__module__, type(first).__name__], "count": len(values), "fields": columns}
    raise TypeError(f"A state cannot hold a {type(first).__name__}.")


def _decode(outline: Mapping[str, Any], arrays: Arrays) -> list[Any]:
    match outline:
        case {"plain": values}:
            return values
        case {"mixed": parts}:
            return [_decode(part, arrays)[0] for part in parts]
        case {"scalars": key}:
            return list(arrays[key])
        case {"array": key}:
            return [arrays[key]]
        case {"joined": key, "shapes": shapes}:
            pieces = np.split(arrays[key], np.cumsum([math.prod(shape) for shape in shapes])[:-1])
            return [piece.reshape(shape) for piece, shape in zip(pieces, shapes, strict=True)]
        case {"tuples": parts}:
            return [tuple(_decode(part, arrays)) for part in parts]
        case {"dicts": parts}:
            return [{key: _decode(each, arrays)[0] for key, each in part.items()} for part in parts]
    module, name = outline["class"]
    kind = _state_class(module, name, set(outline["fields"]))
    columns = {name: _decode(part, arrays) for name, part in outline["fields"].items()}
    return [kind(**{name: column[row] for name, column in columns.items()}) for row in range(outline["count"])]


def _state_class(module: str, name: str, saved_fields: set[str]) -> type:
    """Nothing is imported or called on a file's word but the samplers' own dataclasses."""
    ours = module.startswith(("smcpop.inference.", "smcpop.likelihood.", "smcpop.montecarlo."))
    kind = vars(sys.modules[module]).get(name) if ours else None
    if not (isinstance(kind, type) and is_dataclass(kind) and kind.__module__ == module):
        raise TypeError(f"{module}.{name} is no part of a sampler's state")
    if {each.name for each in fields(kind)} != saved_fields:
        raise TypeError(f"the fields of {name} have changed")
    return kind
