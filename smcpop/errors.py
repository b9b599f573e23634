"""The errors and warnings that smcpop raises on purpose, and the checks that many layers share."""

from __future__ import annotations

import difflib
import numbers
import warnings
from collections.abc import Iterable
from typing import Any

PANEL_METHODS = "smc2, pmmh, compare, maximise, particle_filter or simulate"


class SmcpopError(ValueError):
    """Bad input. The message names the cause and, where there is one, the cure."""


class DataError(SmcpopError):
    """The data cannot be read, or do not suit the model."""


class ModelError(SmcpopError):
    """A model is declared wrongly, or misbehaves when it runs."""


class DiskError(SmcpopError):
    """The system refused a write. What was on disk before is intact, and `result` is any fit that it kept unsaved."""

    result: Any = None


class SmcpopWarning(UserWarning):
    """A result was computed but may not deserve trust."""


class UnwrittenWarning(SmcpopWarning):
    """A result is safe, but a file that should have come with it was not written. That makes a command fail."""


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with the nearest match and the choices."""
    choices = list(known)
    by_case = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).casefold(), by_case, n=1, cutoff=0.5)
    hint = f' Did you mean "{by_case[nearest[0]]}"?' if nearest else ""
    listed = ", ".join(choices[:30]) + (", ..." if len(choices) > 30 else "")
    return f'Unknown {kind} "{name}".{hint} ' + (f"The choices are: {listed}." if choices else "There are none.")


def whole_number(name: str, value: Any, low: int = 1, high: int | None = None) -> int:
    """Return the option `value` as an int, or refuse it by name."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise SmcpopError(f"{name} must be a whole number, not {value!r}.")
    number = int(value)  # type: ignore[call-overload]
    if number < low:
        raise SmcpopError(f"{name} must be at least {low:,}, not {number:,}.")
    if high is not None and number > high:
        raise SmcpopError(f"{name} is {number:,}, above the limit of {high:,}.")
    return number


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a `SmcpopWarning` that points at the caller's caller."""
    for message in messages:
        warnings.warn(message, SmcpopWarning, stacklevel=3)
