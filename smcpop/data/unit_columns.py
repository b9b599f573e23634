"""Which columns of a further table name the units of a panel that has already been read."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence

from smcpop.data.text import words_of
from smcpop.data.units import bare
from smcpop.data.variables import KEY_WORDS
from smcpop.errors import DataError

_MOST_KEYS = 4  # columns that name a unit together, such as region, site, plot and species
_KEYS_TRIED = 6  # their orders grow quickly
_UNIT_WORDS = {"unit", "site", "plot"}  # a column of these is never about all the units, even if it has one value

Labels = Mapping[str, Sequence[str]]
"""Each column's cells, without their case and spacing."""


def unit_columns(labels: Labels, names: Collection[str], is_one_series: Callable[[Sequence[str]], bool]) -> list[str]:
    """The columns that name the most units; failing that, any that tell units apart by names which the panel lacks.

    Numbers under a header of no known meaning may be times or values. They name units only if the table is not
    plainly one series with them, which `is_one_series` judges.
    """
    units = set(map(bare, names))
    parts = {
        "-".join(pieces[begin:end])
        for pieces in (unit.split("-") for unit in units)
        for begin, end in itertools.combinations(range(len(pieces) + 1), 2)
    }
    keys, numbers = list[str](), list[str]()
    for name, cells in labels.items():
        words, distinct = words_of(name), set(cells) - {""}
        is_named = bool(words) and words <= KEY_WORDS | _UNIT_WORDS and (len(distinct) > 1 or words & _UNIT_WORDS)
        if distinct and (is_named or any(letter.isalpha() for cell in distinct & parts for letter in cell)):
            keys.append(name)
        elif distinct & parts and (len(distinct) < len(cells) or len(cells) == 1):
            numbers.append(name)
    matches = list(_matches(labels, [*keys, *numbers][:_KEYS_TRIED], units))
    most, best = max(matches, key=lambda each: each[0], default=(0, keys))
    for count, rival in matches:
        is_as_likely = count == most and len(rival) == len(best) and set(rival) <= set(keys) and set(rival) != set(best)
        if is_as_likely and [labels[name] for name in rival] != [labels[name] for name in best]:
            one, other = ("+".join(each) for each in (best, rival))
            raise DataError(f'The units could be named by "{one}" or by "{other}", which differ. Drop the other one.')
    return best if not best or set(best) & set(keys) or not is_one_series(best) else keys


def _matches(labels: Labels, names: Sequence[str], units: set[str]) -> Iterator[tuple[int, list[str]]]:
    """Each way to join columns that gives some units' names, and how many, up to the fewest columns that give all."""
    rows = set(zip(*(labels[name] for name in names), strict=True))
    for size in range(1, _MOST_KEYS + 1):
        orders = list(itertools.permutations(range(len(names)), size))
        counts = [len(units.intersection("-".join(row[at] for at in order) for row in rows)) for order in orders]
        yield from ((count, [names[at] for at in order]) for count, order in zip(counts, orders, strict=True) if count)
        if len(units) in counts:
            return
