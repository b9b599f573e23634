"""Which columns hold a model's variable, and which look like counts, by their names and values."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from smcpop.data.text import look_up, plain, words_of

_COUNTS = """
    count counts n abundance density total individuals population pop adults juveniles larvae pairs nests catch cases
    prey predator predators anzahl effectif effectifs nombre densite abundancia conteo aantal
"""
_SERIES = "plot site station location field transect treatment replicate species"
_LABELS = "id code name rep block trap quadrat colony region country taxon binomial sex stage group"
_CONDITIONS = """
    temp temperature tmin tmax rain rainfall precip precipitation wind cloud humidity snow frost weather ph depth effort
    observer observers area class length weight mass elevation altitude lat latitude lon long longitude visit
    visibility distance duration date doy yday julian se sd sem cv stderr stdev error variance lcl ucl
"""
COUNT_WORDS, SERIES_WORDS, CONDITION_WORDS = (frozenset(each.split()) for each in (_COUNTS, _SERIES, _CONDITIONS))
KEY_WORDS = SERIES_WORDS | frozenset(_LABELS.split())
_ROUNDED_MEAN = 0.5  # a sheet often shows the mean of its replicates as a whole number


def number_after(name: str, column: str) -> int | None:
    """The number of the replicate or visit of `name` that a column holds, if it holds one."""
    stem = r"[\W_]*".join(map(re.escape, re.findall(r"[^\W_]+", plain(name)))) or re.escape(name)
    gap = r"[] _.(#-]" + ("+" if name[-1:].isdigit() else "*")  # x12 is no replicate of x1
    found = re.fullmatch(rf"{stem}{gap}(?:rep(?:licate)?[ _.]?)?(\d+)\)?", plain(column))
    return int(found[1]) if found else None


def replicates_of(name: str, columns: Iterable[str]) -> list[str]:
    """The columns that are `name` and a number, as `count1`, `count_2`, `count.1` and `Count (rep 2)` are."""
    return [each for each in columns if number_after(name, each) is not None]


def columns_for(name: str, columns: Mapping[str, np.ndarray]) -> list[str]:
    """Return the columns that are observations of `name`: its own, its replicates, or both.

    pandas and R turn repeated headers into `count`, `count.1`, `count.2`, and these are all replicates. Beside
    numbered columns that do not start at 1 or 2, or whose sum, mean or maximum it is, `count` stands alone.
    """
    names = list(columns)
    numbered = replicates_of(name, names)
    if len(found := look_up(name, names)) != 1:
        return numbered
    own = names[found[0]]
    numbers = sorted(number_after(name, each) or 0 for each in numbered)
    if not numbers or numbers not in ([*range(first, first + len(numbers))] for first in (1, 2)):
        return [own]
    is_renamed = all(re.fullmatch(rf"{re.escape(own)}\.\d+", each) for each in numbered)
    is_symbol = len(own) == len(numbered) == 1  # N1 or y2 is as likely to be a lag or another variable
    if not is_renamed and (is_symbol or _summarises(columns[own], np.array([columns[each] for each in numbered]))):
        return [own]
    return [own, *numbered]


def _summarises(own: np.ndarray, others: np.ndarray) -> bool:
    present = (~np.isnan(others)).sum(axis=0)
    rows = (present > 0) & ~np.isnan(own)
    total = np.nansum(others, axis=0)[rows]
    if len(others) == 1:
        return False
    is_mean = np.all(np.abs(total / present[rows] - own[rows]) <= _ROUNDED_MEAN)
    return bool(is_mean) or any(np.allclose(own[rows], each) for each in (total, np.fmax.reduce(others)[rows]))


def looks_like_counts(name: str, values: Any) -> bool:
    """Say whether a column is named as counts, or holds whole numbers and is not named as something else."""
    numbers = np.asarray(values, dtype=float)
    numbers, words = numbers[~np.isnan(numbers)], words_of(name)
    if not len(numbers) or numbers.min() < 0:
        return False
    if words & COUNT_WORDS and not words & CONDITION_WORDS:
        return True
    is_numbering = len(numbers) > 3 and bool((np.diff(numbers) == 1).all())
    is_other = is_numbering or bool(words & (KEY_WORDS | CONDITION_WORDS))
    return not is_other and not (numbers % 1).any() and numbers.max() > max(1, numbers.min())
