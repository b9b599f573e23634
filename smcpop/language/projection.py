"""The asymptotic growth rate of a projection matrix, which is computed from draws and never compiled."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.expression import Term, apply, as_number, walk
from smcpop.language.vectors import as_array, check_size, is_array

_EXAMPLE = "[[0, p.f], [p.s0, p.s]]"


def growth_rate(matrix: Any) -> Term:
    """Return the dominant eigenvalue of a projection matrix, for a model's `derived` and `outputs`.

    It is the factor by which the population would grow in each step, in the long run, if the rates stayed as they are.
    The dominant eigenvalue is taken as the one with the largest real part. That is the right one even where others are
    as large in size, as when only the oldest class breeds.

    Parameters
    ----------
    matrix
        A square matrix of formulas or numbers, as an array or a list of rows. Where entries are vectors, as a `ByTime`
        parameter is in `derived`, the result is a vector too.

    Examples
    --------
    >>> import smcpop as smc
    >>> round(smc.growth_rate([[0, 8], [0.5, 0]]), 6)
    2.0
    >>> derived = lambda p: {"growth": smc.growth_rate([[0, p.f], [p.s0, p.s]])}
    """
    rows = np.asarray(matrix) if hasattr(matrix, "__array__") else matrix
    if not is_array(rows) or not len(rows) or not all(map(is_array, rows)):
        raise ModelError(f"growth_rate needs a square matrix, as a list of rows such as {_EXAMPLE}, not {matrix!r}.")
    if any(len(row) != len(rows) for row in rows):
        lengths = " and ".join(map(str, dict.fromkeys(map(len, rows))))
        raise ModelError(
            f"growth_rate needs a square matrix, such as {_EXAMPLE}. This one has {len(rows)} "
            f"{'row' if len(rows) == 1 else 'rows'} of length {lengths}."
        )
    check_size(len(rows) ** 2)
    entries = [_entry(each, f"[{i}][{j}]") for i, row in enumerate(rows) for j, each in enumerate(row)]
    try:
        np.broadcast_shapes(*(each.shape for each in entries if isinstance(each, np.ndarray)))
    except ValueError:
        raise ModelError("The shapes do not match: growth_rate's matrix holds vectors of different lengths.") from None
    found = apply("growth_rate", *entries)
    return float(found) if isinstance(found, numbers.Real) else found


def _entry(given: Any, place: str) -> Term:
    what = f"Entry {place} of growth_rate's matrix"
    if isinstance(given, np.ndarray) and given.ndim and given.dtype.kind in "biuf":
        return given
    if is_array(given):
        terms = as_array(given)
        return np.reshape([as_number(each, what) for each in terms.flat], terms.shape)
    if isinstance(term := as_number(given, what), float) and not math.isfinite(term):
        raise ModelError(f"{what} is {term}, so the matrix has no eigenvalues. Write 0 where there is no transition.")
    return term


def refuse_growth_rate(where: str, terms: Iterable[Term]) -> None:
    """Refuse a growth rate among formulas that filters or samplers compute."""
    if any(node.op == "growth_rate" for node in walk(terms)):
        raise ModelError(
            f"smc.growth_rate of formulas can be used only in derived and outputs, not in {where}. To project a "
            "population, multiply it by the matrix, as in matrix @ x.N."
        )
