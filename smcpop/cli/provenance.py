"""What a saved run remembers of its command line, so that `update` can read the next file the same way."""

from __future__ import annotations

import ast
import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from smcpop.cli.display import note
from smcpop.cli.model_words import is_file_model, split_model_word
from smcpop.cli.options import Changes, Reading, given
from smcpop.errors import ModelError

Group = TypeVar("Group", Reading, Changes)


def _fingerprint(path: Path) -> str:
    """Comments and layout do not count."""
    try:
        return hashlib.sha256(ast.unparse(ast.parse(path.read_bytes())).encode()).hexdigest()
    except (SyntaxError, ValueError):
        return ""


def provenance(words: Sequence[str], reading: Reading, changes: Changes) -> dict[str, Any]:
    """The note of a new run. Its keys are part of the saved-run format."""
    paths = [split_model_word(word)[0].resolve() for word in words if is_file_model(word)]
    files = {str(path): _fingerprint(path) for path in paths if path.is_file()}
    reading = dataclasses.replace(reading, covariates=None)  # the run holds their values, and needs no path
    return {"model_files": files, "reading": given(**vars(reading)), "changes": given(**vars(changes))}


def remembered(origin: Mapping[str, Any], key: str, now: Group) -> Group:
    """Fill the options that are left out `now` with the run's."""
    known = {field.name for field in dataclasses.fields(now)}
    earlier = {name: value for name, value in origin.get(key, {}).items() if name in known}
    return type(now)(**{**earlier, **given(**vars(now))})


def check_model_files(origin: Mapping[str, Any]) -> None:
    """Refuse if a model's file was edited. It is not run, because a run's folder may come from anybody."""
    for name, fingerprint in origin.get("model_files", {}).items():
        if not (os.path.isfile(name) and os.access(name, os.R_OK)):
            note(f"{name} cannot be read here, so the update uses the model as it was saved.")
        elif _fingerprint(Path(name)) != fingerprint:
            raise ModelError(
                f"The model file {name} has changed since the fit. An update cannot change the model: fit it afresh. "
                "If the edit left the model alone, name the run's models with --model, and they will be compared."
            )
