"""Refusals whose advice has been tried.

A step that cannot go on without an option raises `Unsettled`, with the options that would settle its own doubt.
`settled` reads the data again with them, and adds whatever later steps ask for, so that the advice works when pasted.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from smcpop.data.options import Options, flag_name
from smcpop.data.text import shell_word
from smcpop.errors import DataError

_MOST_STEPS = 8  # a sheet, rows, the time, its order and unit, a decimal mark and columns, with one to spare
_SAME_IN_PYTHON = {"time", "decimal", "encoding", "sheet"}

Given = TypeVar("Given", bound=Options)
Data = TypeVar("Data")


@dataclass(frozen=True)
class Cure:
    """Options that settle a doubt. `assumes` is the choice that they make, for advice about something else."""

    options: Mapping[str, Any]
    assumes: str = ""

    def applied_to(self, given: Given) -> Given:
        return replace(given, **_merged({"where": given.where}, self.options))


class Unsettled(DataError):
    """A refusal in parts. Each is text, or the place for a cure: the first of a list that leads to a series."""

    def __init__(self, *parts: str | Cure | Sequence[Cure]) -> None:
        super().__init__("".join(part for part in parts if isinstance(part, str)))
        self.parts = [[part] if isinstance(part, Cure) else part for part in parts]

    @property
    def cures(self) -> list[Cure]:
        return [cure for part in self.parts if not isinstance(part, str) for cure in part]


def settled(read: Callable[[Given], Data], given: Given, trial: Callable[[Given], object]) -> Data:
    """Return what `read` reads, or raise its refusal with advice that `trial` has accepted."""
    try:
        return read(given)
    except Unsettled as refusal:
        parts = refusal.parts
    text, remarks, places = "", [], [part for part in parts if not isinstance(part, str)]
    for part in parts:
        if isinstance(part, str):
            text += part
            continue
        steps, fault = _completed(part, given, trial, _MOST_STEPS)
        text += typed(_merged(*(step.options for step in steps)), given)
        if (assumed := [step.assumes for step in steps[1:] if step.assumes]) and part is places[0]:
            subject = "That" if len(places) == 1 else "The first"
            remarks.append(f" {subject} also takes it that {', and that '.join(assumed)}.")
        remarks.append(f" There is a fault to mend as well. {fault}" if fault else "")
    raise DataError(text + "".join(dict.fromkeys(remarks)))


def _completed(
    cures: Sequence[Cure], given: Given, trial: Callable[[Given], object], most: int
) -> tuple[list[Cure], str | None]:
    """Return the first of `cures` that leads to a series, and those that must follow it. If none does, say why not."""
    failures = []
    for cure in cures:
        options = cure.applied_to(given)
        try:
            trial(options)
            return [cure], None
        except Unsettled as refusal:
            new = [each for each in refusal.cures if each.applied_to(options) != options] if most else []
            later, fault = _completed(new, options, trial, most - 1) if new else ([], str(refusal))
            if fault is None:
                return [cure, *later], None
            failures.append(([cure, *later], fault))
        except DataError as error:
            failures.append(([cure], str(error)))
    return failures[0]


def _merged(*changes: Mapping[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for change in changes:
        for name, value in change.items():
            merged[name] = {**(merged.get(name) or {}), **value} if name == "where" and value else value
    return merged


def typed(options: Mapping[str, Any], given: Options) -> str:
    """Write options as flags to add for a file, or as the whole call for a DataFrame."""
    if is_frame := type(given) is Options:
        earlier = {each.name: getattr(given, each.name) for each in fields(given)}
        options = _merged({name: value for name, value in earlier.items() if value not in (None, ())}, options)
    keywords = ", ".join(f"{name}={_literal(value)}" for name, value in options.items())
    if is_frame:
        return f"as_series(frame, {keywords})"
    flags = " ".join(word for name, value in options.items() for word in _flags(name, value))
    return flags if set(options) <= _SAME_IN_PYTHON else f"{flags} ({keywords} in Python)"


def _literal(value: Any) -> str:
    return repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False, default=str)


def _flags(name: str, value: Any) -> Iterator[str]:
    flag = "--" + flag_name(name).replace("_", "-")
    if value is True:
        yield flag
    elif isinstance(value, Mapping):
        yield from (f"{flag} {shell_word(f'{column}={wanted}')}" for column, wanted in value.items())
    else:
        yield from (f"{flag} {shell_word(str(each))}" for each in (value if isinstance(value, list) else [value]))
