"""What can be read, but may not be what was meant: codes among the values, sums among the units, and slips in names."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np

from smcpop.data.options import as_names
from smcpop.data.reading.advice import typed
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.long_table import Long
from smcpop.data.reading.meaning.roles import Roles
from smcpop.data.reading.table import grouped, taken
from smcpop.data.text import look_up, plain

_CODES = [*range(-9, 0), -9.99, -99.9, -99.99, -999.9, 999.9, 99, -99]
_CODES += [sign * int(digit * length) for sign in (1, -1) for digit in "789" for length in range(3, 7)]
_HEADINGS = ("visit", "year", "date", "week", "variable")
_CHANCE = 200  # a unit equals a sum of others by chance about once in the product of its counts


def about_codes(roles: Roles, long: Long, values: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Doubt a number such as 999 or -1 that stands apart from the rest, unless NA was named as the only code."""
    for name, numbers in () if any(map(is_missing, as_names(roles.options.missing))) else values.items():
        present = set(numbers[np.isin(numbers, _CODES)])
        for code in (code for code in _CODES if code in present and _is_code(code, name, numbers, long)):
            is_elsewhere = name and sum(code in each for each in values.values()) > 1
            advice = typed(
                {"missing": [f"{name}={code}" if is_elsewhere else code]}, roles.options, roles.table.is_frame
            )
            fault = f"{code} in {quote(name or 'the values')} was read as a number, but looks like a code"
            yield f"{fault}. If it means a missing value, use {advice}."


def _is_code(code: float, name: str, numbers: np.ndarray, long: Long) -> bool:
    """A code is a rare negative among positive values, or is further from the others than they are from each other."""
    is_other = ~(np.isin(numbers, _CODES) | np.isnan(numbers))
    is_rare = len(set(numbers[numbers < 0])) <= min(2, len(set(numbers[is_other])))
    if code < 0 and is_rare and (numbers[is_other] >= 0).all() and (code < -9 or not says(name, "condition")):
        return True
    units = [rows for rows in long.strands.values() if code in (999, 9999) and is_other[rows].sum() > 1]
    groups = [numbers[is_other], *(numbers[rows][is_other[rows]] for rows in units if code in numbers[rows])]
    is_large = abs(code) > 99 or (abs(code) == 99 and (numbers == code).sum() > 1)
    return is_large and any(len(own) and abs(own - code).min() > max(np.ptp(own), abs(code) / 2) for own in groups)


def alike(name: str) -> str:
    """Return a name without its accents and punctuation. Plot 1.12 is not plot 11.2, nor is A+ A-."""
    return re.sub(r"(?<!\d)[^\w+-]|[^\w+-](?!\d)|(?<=[^\W\d])[_-](?=\w)", "", plain(name))


def about_names(names: Iterable[object]) -> Iterator[str]:
    distinct = [name for name in dict.fromkeys(names) if isinstance(name, str)]
    for one, other, *_ in (taken(distinct, rows) for rows in grouped(map(alike, distinct)).values() if len(rows) > 1):
        yield f"{quote(one)} and {quote(other)} were read as different. If they are the same, write them alike."


def refuse_non_units(roles: Roles, long: Long, times: np.ndarray, counts: np.ndarray) -> None:
    """Refuse a unit that is a second header, or a sum by its name or its values, unless it was asked for by name."""
    table, units = roles.table, grouped(long.table.units)
    named = [name for each in [roles.options.columns, *(roles.options.where or {}).values()] for name in as_names(each)]
    sums = set(_sums(units, zip(times.tolist(), long.visits, long.labels, strict=True), counts))
    headings = [*_HEADINGS, *(key.name for key in roles.keys if len(key.name) > 1)]
    for unit, rows in units.items():
        words = [as_name(key.cells[long.sources[rows[0]]]) for key in roles.keys]
        word = max(words or [unit], key=lambda each: says(each, "sum"))
        if look_up(word, named):
            continue
        if words and look_up(word, headings):
            fault = f"row {long.table.row_numbers[rows[0]]} starts with {quote(word)}, so it seems to be no unit"
            raise table.ask(f"{fault} but a header. Give the table one row of headers.")
        if unit in sums or says(word, "sum") or (words and word in ("se", "sd", "effort", "Effort")):
            left = [table.label(column) for column, head in roles.heads.items() if head.unit == unit]
            cure = {"exclude": left or [f"{table.label(roles.keys[words.index(word)])}={word}"]}
            way = '"columns"' if left else '"where"'
            fault = f"the unit {quote(unit)} seems to sum up other units. If it does not, name the units with {way}."
            raise table.ask(fault, ("To leave it out, use", [cure]))


def _sums(units: Mapping[str, list[int]], keys: Iterable[Hashable], counts: np.ndarray) -> Iterator[str]:
    """Find the units that equal the sum of all the others, or of a run of those above or below them."""
    numbers, counts, groups = dict[Hashable, int](), np.nan_to_num(counts).clip(0), list(units.values())
    cells = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    edges = np.cumsum([0, *(counts[rows].sum() for rows in groups)])
    stems = [re.sub(r"\d+|^\w$", "", unit) for unit in units]  # plot 3 beside plot 1 and plot 2 is a plot
    for place in (places[0] for places in grouped(stems).values() if len(places) == 1):
        own, size = groups[place], edges[place + 1] - edges[place]
        start, end = np.abs(edges - [[edges[place] - size], [edges[place + 1] + size]]).argmin(axis=1)
        for first, last in ((start, place + 1), (place, end), (0, len(groups))):  # each with the unit itself
            if last - first > 2 and np.isclose(edges[last] - edges[first], 2 * size, rtol=1e-3):
                rows = np.concatenate(groups[first:last])
                totals, parts = (np.bincount(cells[rows], each[rows])[cells[own]] for each in (counts, counts > 0))
                is_unlikely = np.log1p(counts[own][parts > 2]).sum() > np.log(_CHANCE * len(groups))
                if is_unlikely and np.allclose(2 * counts[own], totals, rtol=1e-3):
                    yield list(units)[place]
