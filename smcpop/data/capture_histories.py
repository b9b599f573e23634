"""Capture histories, summed up as an m-array."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.errors import DataError


def m_array(histories: Any, dead: bool = False, first: bool | None = None) -> np.ndarray:
    """Count the releases at each occasion by when the animal was next found, for `Recaptures` or `Recoveries`.

    Parameters
    ----------
    histories
        A table of 0 and 1 with a row for each animal and a column for each occasion, or a list of texts like "0110".
    dead
        Whether the data are dead recoveries. A history's first 1 is then the marking. A second 1 is the recovery, and
        stands at the occasion that ends the interval in which the animal died.
    first
        True keeps only each animal's first release, and False only its later ones. For animals marked as young,
        those are their releases as juveniles and as adults.

    Returns
    -------
    numpy.ndarray
        A row for each occasion but the last. There is a column for each occasion but the first, and one for "never".

    Examples
    --------
    >>> m_array(["110", "101", "100", "011"])
    array([[1, 1, 1],
           [0, 1, 1]])
    """
    if dead not in (True, False) or first not in (None, True, False):
        raise DataError(f"dead must be True or False, and first True, False or None. They are {dead!r} and {first!r}.")
    if dead and first is not None and not first:
        raise DataError("An animal that is recovered dead is released only once, so first=False would keep nothing.")
    found = _checked(histories)
    if dead and (thrice := np.flatnonzero(found.sum(axis=1) > 2)).size:
        raise DataError(
            f"Row {thrice[0] + 1} of the histories has more than two 1s. With dead=True a history has one for the "
            "marking, and one more if the animal was found dead."
        )
    occasions = found.shape[1]
    animals, released = np.nonzero(found)
    is_first = np.diff(animals, prepend=-1) > 0
    following = np.where(np.roll(is_first, -1), occasions, np.roll(released, -1))
    kept = released < occasions - 1
    if dead or first is not None:
        kept &= is_first == bool(dead or first)
    table = np.zeros((occasions - 1, occasions), dtype=np.int64)
    np.add.at(table, (released[kept], following[kept] - 1), 1)
    return table


def _checked(histories: Any) -> np.ndarray:
    try:
        table = np.asarray(histories)
        if table.ndim == 1 and all(isinstance(each, str) for each in table):
            table = np.array([list(each.strip()) for each in table])
        table = table.astype(float)
    except (TypeError, ValueError):
        raise DataError(
            "Capture histories must all have the same length, and hold only 0 and 1. Leave out any column of labels."
        ) from None
    if table.ndim != 2 or table.shape[1] < 2:
        raise DataError(
            "Capture histories need a row for each animal and a column for each of at least two occasions, but their "
            f'shape is {table.shape}. If they are written like "0110", read them as text, to keep the leading zeros.'
        )
    for row, column in np.argwhere((table != 0) & (table != 1)):
        raise DataError(
            f"Row {row + 1}, column {column + 1} of the histories is {table[row, column]:g}. A history holds 1 where "
            "the animal was found, and 0 everywhere else."
        )
    return table == 1
