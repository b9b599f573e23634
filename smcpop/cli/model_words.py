"""From MODEL on the command line, and the flags that change it, to a model."""

from __future__ import annotations

import contextlib
import os
import runpy
import sys
import traceback
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import smcpop as smc
from smcpop.cli.options import Changes
from smcpop.cli.values import as_float, assignments
from smcpop.errors import ModelError, SmcpopError, unknown


def is_file_model(word: str) -> bool:
    return word.endswith(".py") or ".py:" in word


def split_model_word(word: str) -> tuple[Path, str]:
    """The file and the name, which may be empty, of file.py:name."""
    file, _, name = (word, "", "") if word.endswith(".py") else word.rpartition(":")
    return Path(os.path.expanduser(file)), name


def load_model(word: str) -> smc.Model:
    """Return the catalogue's model, or the one that a Python file defines."""
    if not is_file_model(word):
        return _catalogue_model(word)
    file, name = split_model_word(word)
    found = {key: value for key, value in run_file(file, "model file").items() if isinstance(value, smc.Model)}
    if not found:
        raise ModelError(f"{file} defines no model. Assign one at the top level, as in model = smc.Model(...).")
    if not name and len(found) == 1:
        return next(iter(found.values()))
    if not name:
        raise ModelError(f"{file} defines {len(found)} models ({', '.join(found)}). Name one, as in {file}:name.")
    if name not in found:
        raise ModelError(f"In {file}: {unknown('model', name, found)}")
    return found[name].with_name(name) if found[name].name == "model" else found[name]


def _catalogue_model(word: str) -> smc.Model:
    if word not in smc.models.names():
        stem, colon, name = word.partition(":")
        if os.path.isfile(f"{stem}.py"):
            raise ModelError(f'Unknown model "{word}". For a model in a file, write {stem}.py{colon}{name}.')
        if word in smc.datasets.names() or os.path.isfile(word):
            raise ModelError(
                f'"{word}" is not a model. DATA comes first. A MODEL is a name from `smcpop models` or file.py:name.'
            )
    return smc.models.get(word)


def run_file(path: Path, kind: str) -> dict[str, Any]:
    """Return what a user's Python file defines. An error in it names its line."""
    if not path.is_file():
        raise ModelError(f"There is no {kind} {path}.")
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):
            return runpy.run_path(str(path))
    except (Exception, SystemExit) as error:
        frames = [
            frame for each in (error, error.__cause__) if each for frame in traceback.extract_tb(each.__traceback__)
        ]
        lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
        kind = "" if isinstance(error, SmcpopError) else f"{type(error).__name__}: "
        raise ModelError(f"{path}{''.join(lines[-1:])}: {kind}{error}") from None
    finally:
        sys.path.remove(str(path.resolve().parent))


def changed(models: Sequence[smc.Model], changes: Changes) -> list[smc.Model]:
    """Apply --observe and --leap, and then each flag that names a parameter to the models that have it."""
    from smcpop.language.panel_model import spread_name
    from smcpop.language.parsing import parse_prior

    if changes.observe is not None:
        models = [model.with_observation(changes.observe) for model in models]
    if changes.leap is not None:
        jumping = [bool(model._equations.dynamics.reactions) for model in models]
        pairs = zip(models, jumping, strict=True)
        models = [model.with_leap(changes.leap) if jumps or not any(jumping) else model for model, jumps in pairs]
    values = assignments(changes.values, "--set", "lam=1.7")
    priors = assignments(changes.priors, "--prior", "'lam=Gamma(shape=2, rate=1)'")
    kinds = _kinds(models, changes)
    timed = [name for model in models for name in model._timed]
    spreads = [spread_name(name, timed) for name, kind in kinds.items() if kind == "pooled"]
    known = dict.fromkeys([*(name for model in models for name in _declared(model)), *spreads])
    for name in [*values, *priors]:
        if name not in known:
            raise ModelError(unknown("parameter", name, known))
        if name in values and name in priors:
            raise ModelError(f'"{name}" has both --set and --prior. Give one.')
    new: dict[str, Any] = {name: _values(name, text, models) for name, text in values.items()}
    new.update({name: parse_prior(text) for name, text in priors.items()})
    if clash := [name for name in values if kinds.get(name) == "separate"]:
        raise ModelError(f'"{clash[0]}" has both --set and --separate. Give one.')
    # A pooled parameter needs its prior to be pooled. A value for it is then the shared one.
    first = {name: each for name, each in new.items() if name not in values or name not in kinds}
    later = {name: each for name, each in new.items() if name not in first or name in spreads}
    return [_with(_varied(_with(model, first), kinds), later) for model in models]


def _values(name: str, text: str, models: Sequence[smc.Model]) -> float | list[float]:
    """A `ByTime` parameter takes one value for all times, or one for each with commas between."""
    if "," in text and any(name in model._timed for model in models):
        return [as_float(part, f"Each part of --set {name}") for part in text.split(",")]
    return as_float(text, f"--set {name}")


def _declared(model: smc.Model) -> list[str]:
    """Its parameters, with the whole of each `ByTime`, and those that have a value only in each unit."""
    from smcpop.language.panel_model import parts_of

    return [*model._timed, *parts_of(model)[0].parameters]


def _with(model: smc.Model, new: Mapping[str, Any]) -> smc.Model:
    return model.with_parameters({name: each for name, each in new.items() if name in _declared(model)})


def _names(model: smc.Model) -> list[str]:
    """A vector may vary as a whole."""
    return list(dict.fromkeys(each for name in _declared(model) for each in (name.partition("[")[0], name)))


def _kinds(models: Sequence[smc.Model], changes: Changes) -> dict[str, str]:
    kinds, known = dict[str, str](), dict.fromkeys(name for model in models for name in _names(model))
    for kind, names in (("pooled", changes.pooled), ("separate", changes.separate)):
        for name in names or ():
            if name not in known:
                raise ModelError(f"In --{kind}: {unknown('parameter', name, known)}")
            if kinds.setdefault(name, kind) != kind:
                raise ModelError(f'"{name}" has both --pooled and --separate. Give one.')
    return kinds


def _varied(model: smc.Model, kinds: Mapping[str, str]) -> smc.Model:
    own = {name: kind for name, kind in kinds.items() if name in _names(model)}
    return model.by_unit(own) if own else model
