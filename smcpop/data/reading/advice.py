"""Refusals whose advice has been tried.

A step that cannot go on without an option raises `Unsettled`, with the options that might settle its own doubt.
`advised` reads the data again with each, adds whatever later steps ask for, and offers only what led to a result.
"""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from smcpop.data.options import Options, PanelOptions, flag_name
from smcpop.data.text import shell_word
from smcpop.errors import DataError

_MOST_TRIALS = 12  # for one offer: a sheet, units, the time, its order and unit, a mark and columns, with rivals
_SAME_IN_PYTHON = {"time", "decimal", "encoding", "sheet"}


Cure = Mapping[str, Any]  # options that settle a doubt
Offer = tuple[str, Sequence[Cure]]
"""The start of a sentence, which the first of the cures that works will end."""


class Unsettled(DataError):
    """A refusal that options may settle. Its own text is the cause alone."""

    def __init__(self, cause: str, *offers: Offer) -> None:
        super().__init__(cause)
        self.offers = offers


def advised(refusal: DataError, given: Options, trial: Callable[[Options], bool], *, is_frame: bool) -> str:
    """Return the cause, with each offer that `trial` has read and accepted, or else with what else is wrong."""
    offered, faults, guesses = list[str](), list[str](), set[str]()
    for words, cures in refusal.offers if isinstance(refusal, Unsettled) else ():
        if steps := _completed(cures, given, trial, iter(range(_MOST_TRIALS)), faults):
            offered.append(f"{words} {typed(_merged(*steps), given, is_frame)}.")
            guesses |= {name for step in steps for name in step} - set(steps[0])
    offered += [f"Check {' and '.join(sorted(guesses))}, which the reader had to guess as well."] * bool(guesses)
    others = [f"There is a fault to mend as well. {fault}" for fault in faults[:1] if fault != str(refusal)]
    return " ".join([str(refusal), *(offered or others)])


def _completed(
    cures: Sequence[Cure], given: Options, trial: Callable[[Options], bool], turns: Iterator[int], faults: list[str]
) -> list[Cure]:
    """Return the first of `cures` that leads to a result, and those that must follow it. Add failures to `faults`."""
    for cure, _ in zip(cures, turns, strict=False):
        try:
            kind = PanelOptions if "unit" in cure else type(given)
            if (options := kind(**_merged(vars(given), cure))) != given and trial(options):
                return [cure]
        except Unsettled as refusal:
            further = [each for _, others in refusal.offers for each in others]
            if later := _completed(further, options, trial, turns, faults):
                return [cure, *later]
            faults.append(str(refusal))
        except DataError as error:
            faults.append(str(error))
    return []


def _merged(*changes: Mapping[str, Any]) -> dict[str, Any]:
    """Choices of rows and codes add up. Any other option replaces the one before."""
    merged: dict[str, Any] = {}
    for name, value in (pair for change in changes for pair in change.items()):
        if merged.get(name) and name in ("where", "exclude", "missing"):
            value = {**merged[name], **value} if name == "where" else [*merged[name], *value]
        merged[name] = value
    return merged


def typed(options: Mapping[str, Any], given: Options, is_frame: bool) -> str:
    """Write options as flags to add for a file, or as the whole call for a DataFrame."""
    whole = {name: value for name, value in _merged(vars(given), options).items() if value not in (None, ())}
    is_new_call = is_frame or ("unit" in options and not isinstance(given, PanelOptions))
    keywords = ", ".join(f"{name}={_literal(whole[name])}" for name in (whole if is_new_call else options))
    if is_frame:
        return f"{'read_panel' if 'unit' in {*options, *vars(given)} else 'as_series'}(frame, {keywords})"
    flags = " ".join(word for name, value in options.items() for word in _flags(name, value))
    call = f"read_panel(path, {keywords})" if is_new_call else keywords
    return flags if set(options) <= _SAME_IN_PYTHON else f"{flags} ({call} in Python)"


def _literal(value: Any) -> str:
    return repr(value) if isinstance(value, bool) else json.dumps(value, ensure_ascii=False, default=str)


def _flags(name: str, value: Any) -> list[str]:
    flag = "--" + flag_name(name).replace("_", "-")
    if isinstance(value, Mapping):
        value = [f"{key}={one}" for key, each in value.items() for one in (each if isinstance(each, list) else [each])]
    words = value if isinstance(value, list) else [value]
    return [flag] if value is True else [f"{flag} {shell_word(str(word))}" for word in words]
