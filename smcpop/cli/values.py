"""Read the flags' values: numbers, times and NAME=VALUE."""

from __future__ import annotations

import math
from collections.abc import Iterable

from smcpop.errors import SmcpopError, whole_number


def assignments(texts: Iterable[str] | None, option: str, example: str) -> dict[str, str]:
    """Split each NAME=VALUE."""
    found: dict[str, str] = {}
    for text in texts or ():
        name, sign, value = (part.strip() for part in text.partition("="))
        if not (name and sign and value):
            raise SmcpopError(f'Cannot read {option} "{text}". Write it like {option} {example}.')
        if found.get(name, value) != value:
            raise SmcpopError(f'{option} names "{name}" twice.')
        found[name] = value
    return found


def as_float(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SmcpopError(f'{what} must be a number, not "{text}".') from None


def parse_times(text: str) -> list[float]:
    """Read FROM:TO, FROM:TO:STEP or a list with commas."""
    numbers = [as_float(part, "Each part of --times") for part in text.split(":" if ":" in text else ",")]
    if ":" not in text:
        return numbers
    first, last, step = [*numbers, 1.0][:3]
    if len(numbers) > 3 or not (step > 0 and 0 <= last - first < math.inf):
        raise SmcpopError(f'Cannot read --times "{text}". Write FROM:TO, FROM:TO:STEP or a list such as 0,1,2.5.')
    count = whole_number("The number of times", math.floor(min((last - first) / step, 1e18) + 1e-9) + 1, high=1_000_000)
    return [round(first + index * step, 12) for index in range(count)]
