"""What can be read, but may not be what was meant: codes among the values, sums among the units, and slips in names."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from smcpop.data.options import as_names
from smcpop.data.reading.advice import typed
from smcpop.data.reading.cells import as_name, is_missing, quote
from smcpop.data.reading.headers import says
from smcpop.data.reading.meaning.long_table import Long
from smcpop.data.reading.meaning.roles import Roles
from smcpop.data.reading.table import grouped, taken
from smcpop.data.text import look_up, plain

_CODES = [-1, -9, -99.9, -999.9, 999.9, *(sign * (10**digits - 1) for sign in (1, -1) for digits in range(2, 7))]
_CHANCE = 1000  # a unit equals the sum of the others by chance about once in the product of its counts


def about_codes(roles: Roles, values: Mapping[str, np.ndarray]) -> Iterator[str]:
    """Doubt a number such as 999 or -1 that stands apart from the rest, unless NA was named as the only code."""
    for name, numbers in () if any(map(is_missing, as_names(roles.options.missing))) else values.items():
        others, counts = np.unique(numbers[~(np.isnan(numbers) | np.isin(numbers, _CODES))], return_counts=True)
        is_count = not (others % 1).any() and not says(name, "condition")
        for code, count in ((code, (numbers == code).sum()) for code in _CODES if len(others) and code in numbers):
            is_far = max(code - others[-1], others[0] - code) > max(np.ptp(others), abs(code) / 2)
            is_common = abs(code) >= 999 and count > counts[others != 0].max(initial=1)
            is_negative = code < 0 <= others[0] and (is_count or code < -9)
            if is_common or is_negative or (is_far and abs(code) >= (99 if count > 1 else 100)):
                advice = typed({"missing": [code]}, roles.options, roles.table.is_frame)
                fault = f"{code} in {quote(name or 'the values')} was read as a number, but looks like a code"
                yield f"{fault}. If it means a missing value, use {advice}."


def alike(name: str) -> str:
    """Return a name without its accents and punctuation. Plot 1.12 is not plot 11.2, nor is A+ A-."""
    return re.sub(r"(?<!\d)[^\w+-]|[^\w+-](?!\d)|(?<=[^\W\d])[_-](?=\w)", "", plain(name))


def about_names(names: Iterable[object]) -> Iterator[str]:
    distinct = [name for name in dict.fromkeys(names) if isinstance(name, str)]
    for one, other, *_ in (taken(distinct, rows) for rows in grouped(map(alike, distinct)).values() if len(rows) > 1):
        yield f"{quote(one)} and {quote(other)} were read as different. If they are the same, write them alike."


def refuse_sums(roles: Roles, long: Long, times: np.ndarray, counts: np.ndarray) -> None:
    """Refuse a unit that sums up the others, by its name or its values, unless it was asked for by name."""
    table, units, numbers = roles.table, grouped(long.table.units), dict[object, int]()
    named = [name for each in [roles.options.columns, *(roles.options.where or {}).values()] for name in as_names(each)]
    keys = zip(times.tolist(), long.visits, long.labels, strict=True)
    cells = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
    totals, parts = (np.bincount(cells, each)[cells] for each in (np.nan_to_num(counts), counts > 0))
    stems = {unit: re.sub(r"\d+|^\w$", "", unit) for unit in units}  # plot 3 beside plot 1 and plot 2 is a plot
    shares = Counter(stems.values())
    for unit, rows in units.items() if len(units) > 1 else ():
        own = np.array(rows)[counts[rows] >= 0]
        words = [as_name(key.cells[long.sources[rows[0]]]) for key in roles.keys]
        is_equal = shares[stems[unit]] == 1 and np.allclose(2 * counts[own], totals[own], rtol=1e-3)
        word = max(words or [unit], key=lambda each: says(each, "sum"))
        is_sum = says(word, "sum") or (is_equal and np.log1p(counts[own][parts[own] > 2]).sum() > np.log(_CHANCE))
        if is_sum and not look_up(word, named):
            left = [table.label(column) for column, head in roles.heads.items() if head.unit == unit]
            cure = {"exclude": left or [f"{table.label(roles.keys[words.index(word)])}={word}"]}
            fault = f"the unit {quote(unit)} seems to sum up other units. If it does not, ask for the units by name."
            raise table.ask(fault, ("To leave it out, use", [cure]))
