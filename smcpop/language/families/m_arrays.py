"""The distributions of m-arrays, which count marked animals by when they were released and when they were next found.

Each row is multinomial (Lebreton, Burnham, Clobert and Anderson 1992; Brownie, Anderson, Burnham and Robson 1985).
In each interval an animal is found, or passes on alive and unseen, or is lost for good. A cell's probability is a
product of those chances, so the likelihood needs only how many animals are known to have met each fate in each
interval. Its formula therefore grows with the number of intervals, and not with the number of cells.
"""
# mypy: disable-error-code="override"

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, Rules, unchecked
from smcpop.language.expression import Expr, Term, as_number
from smcpop.language.functions import log, where
from smcpop.language.vectors import as_array, describe_shape


class _Fates(NamedTuple):
    """The chances, which add up to 1, for an animal that is alive at the start of an interval."""

    found: Term
    passed: Term
    lost: Term


def _fates(dead: bool, survival: Term, finding: Term) -> _Fates:
    death = 1 - survival
    if dead:
        return _Fates(death * finding, survival, death * (1 - finding))
    return _Fates(survival * finding, survival * (1 - finding), death)


def _never_found(first: Sequence[_Fates], later: Sequence[_Fates]) -> list[Term]:
    """Each release's chance of never being found, by recursion from the end. No term is negative, so none cancel."""
    chances, after = [], 1.0
    for released, older in zip(first[::-1], later[::-1], strict=True):
        before = older.lost + older.passed * after
        chances.append(before if released is older else released.lost + released.passed * after)
        after = before
    return chances[::-1]


class MArray(Distribution):
    """An m-array as one datum, whose value is its number of releases.

    Its `_form` is the name of its declaration, the names of its rates, and each row's counts from the diagonal on.
    Its arguments are the first rate in every interval, then the second, and so on.
    """

    discrete, _range = True, (0.0, np.inf)

    @property
    def rows(self) -> tuple[tuple[int, ...], ...]:
        return self._form[2]

    @property
    def counts(self) -> np.ndarray:
        """The whole table, with zeros below its diagonal."""
        return np.array([[0] * place + list(row) for place, row in enumerate(self.rows)])

    def _by_rate(self, args: Sequence[Any]) -> dict[str, Sequence[Any]]:
        _, names, rows = self._form
        return {name: args[k * len(rows) : (k + 1) * len(rows)] for k, name in enumerate(names)}

    def _intervals(self, args: Sequence[Term]) -> tuple[list[_Fates], list[_Fates]]:
        """The fates in each interval of the animals just released, and of the others. Equal rates share formulas."""
        rates, dead = self._by_rate(args), self._form[0] == "Recoveries"
        survival, finding = rates["survival"], rates["recovery" if dead else "detection"]
        made: dict[tuple[int, int], _Fates] = {}

        def shared(survives: Term, finds: Term) -> _Fates:
            return made.setdefault((id(survives), id(finds)), _fates(dead, survives, finds))

        first = map(shared, rates.get("first_survival", survival), rates.get("first_detection", finding))
        return list(first), list(map(shared, survival, finding))

    def cell_probabilities(self) -> np.ndarray:
        """The chance of each cell given its row, where the rates are numbers. Rates that are arrays add last axes."""
        first, later = self._intervals(self._values)
        size = len(first)
        cells = np.zeros((size, size + 1, *np.broadcast_shapes(*map(np.shape, self.args))))
        unseen = np.zeros_like(cells[:, 0])
        for k, (released, older) in enumerate(zip(first, later, strict=True)):
            cells[:, k], unseen = unseen * older.found, unseen * older.passed
            cells[k, k], unseen[k] = released.found, released.passed
        for k, chance in enumerate(_never_found(first, later)):
            cells[k, -1] = chance
        return cells

    def _rules(self, *args: Term) -> Rules:
        named = {id(rate): (rate, name) for name, rates in self._by_rate(args).items() for rate in rates}
        return [((rate >= 0) & (rate <= 1), f"{name} must be between 0 and 1") for rate, name in named.values()]

    def _formula(self, y: Term, *args: Term) -> Term:
        first, later = self._intervals(args)
        constant, animals = _sufficient_statistics(self.rows)
        chances = [
            *(chance for fates in (*first, *later) for chance in (fates.found, fates.passed)),
            *_never_found(first, later),
        ]
        powers = dict.fromkeys(map(id, chances), 0.0)
        for chance, number in zip(chances, animals, strict=True):
            powers[id(chance)] += number
        distinct = {id(chance): chance for chance in chances}
        # A chance that no animal met is left out, since it may be 0.
        terms = [power * log(distinct[key]) for key, power in powers.items() if power]
        return where(y == sum(map(sum, self.rows)), sum(terms, constant), -np.inf)

    def _spelled(self, shown: Sequence[str]) -> str:
        def listed(texts: Sequence[str]) -> str:
            if len(set(texts)) == 1:
                return texts[0]
            return f"[{', '.join(texts if len(texts) <= 3 else [texts[0], '…', texts[-1]])}]"

        rates = ", ".join(f"{name}={listed(texts)}" for name, texts in self._by_rate(shown).items())
        return f"{self._form[0]}({rates})"


@functools.lru_cache(maxsize=64)
def _sufficient_statistics(rows: tuple[tuple[int, ...], ...]) -> tuple[float, list[float]]:
    """Return the log of the multinomial coefficients, and the number of animals known to have met each chance.

    The chances are: found, and passed, in each interval just after release; the same later on; and never found.
    """
    constant = sum(math.lgamma(sum(row) + 1) - sum(math.lgamma(count + 1) for count in row) for row in rows)
    first, later = np.zeros((2, len(rows), 2))
    for place, row in enumerate(rows):
        found = np.array(row[:-1], dtype=float)
        fates = np.column_stack([found, found.sum() - found.cumsum()])
        first[place] = fates[0]
        later[place + 1 :] += fates[1:]
    return constant, [*first.ravel().tolist(), *later.ravel().tolist(), *(float(row[-1]) for row in rows)]


def _rows(m_array: Any) -> tuple[tuple[int, ...], ...]:
    """Check an m-array, and return each row from the diagonal on."""
    try:
        table = np.array(m_array, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(
            "An m-array must be a table of counts alone, whose rows have one length. Leave out any column of labels, "
            "and write 0 below the diagonal."
        ) from None
    if table.ndim != 2 or not len(table) or table.shape[1] != len(table) + 1:
        raise ModelError(
            'An m-array has a row for each release, a column for each interval, and a last column for "never", so its '
            f"shape is n by n + 1. This one is {describe_shape(table.shape)}. Leave out any column of years or of "
            "numbers released, give a time without releases a row of zeros, and give each age class its own m-array."
        )
    below = np.tri(len(table), len(table) + 1, k=-1, dtype=bool)
    table[below & np.isnan(table)] = 0
    faults = {
        "but counts must be whole numbers": ~np.isfinite(table) | (np.floor(table) != table),
        "but counts cannot be negative": table < 0,
        "which is below the diagonal: no animal is found before its release": below & (table != 0),
    }
    for fault, cells in faults.items():
        for row, column in np.argwhere(cells):
            raise ModelError(f"The m-array has {table[row, column]:g} in row {row + 1}, column {column + 1}, {fault}.")
    return tuple(tuple(map(int, row[place:])) for place, row in enumerate(table))


class MarkedAnimals:
    """The rates of an m-array, whose size is not known until the counts come."""

    def __init__(self, **rates: Any) -> None:
        self._rates = {}
        for name, given in rates.items():
            if given is None and name.startswith("first_"):
                continue
            what, array = f"The {name} of {type(self).__name__}", as_array(given)
            if array.ndim > 1:
                raise ModelError(
                    f"{what} must be one value, or one for each interval, not {describe_shape(array.shape)}."
                )
            for index in np.ndindex(array.shape):
                rate = array[index] = as_number(array[index], what)
                if not isinstance(rate, Expr) and not 0 <= rate <= 1:
                    raise ModelError(f"{what} must be between 0 and 1, not {rate:g}.")
            self._rates[name] = array

    def _datum(self, m_array: Any) -> tuple[MArray, float]:
        """The counts as one item of side data."""
        rows, family = _rows(m_array), type(self).__name__
        for name, rates in self._rates.items():
            if rates.shape not in ((), (len(rows),)):
                raise ModelError(
                    f"The {name} of {family} has length {len(rates)}, but the m-array has {len(rows)} rows, one for "
                    f"each interval between {len(rows) + 1} occasions. Give one value, or {len(rows)} of them."
                )
        args = [rate for rates in self._rates.values() for rate in np.broadcast_to(rates, len(rows))]
        made = unchecked("MArray", *args, form=(family, tuple(self._rates), rows))
        assert isinstance(made, MArray)
        return made, float(sum(map(sum, rows)))

    def log_density(self, m_array: Any) -> Term:
        """Return the log probability of `m_array` given its rows' totals, with the multinomial coefficients."""
        distribution, releases = self._datum(m_array)
        return distribution.log_density(releases)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={each.tolist()!r}' for name, each in self._rates.items())})"


class Recaptures(MarkedAnimals):
    """The distribution of an m-array of live recaptures, given its rows' totals: the Cormack-Jolly-Seber model.

    It is for `side_data`. Row i holds the animals released at occasion i, by the occasion at which they were next
    caught, and its last column holds those that never were. Each rate is one value, or one for each interval.

    Parameters
    ----------
    survival
        The chance of surviving the interval.
    detection
        The chance that a living animal is caught at the interval's end.
    first_survival, first_detection
        What takes their place in the interval just after release, as for animals marked as young.

    Examples
    --------
    >>> round(float(Recaptures(0.6, 0.5).log_density([[3, 1, 6], [0, 4, 8]])), 3)
    -3.717
    """

    def __init__(
        self, survival: Any, detection: Any, *, first_survival: Any = None, first_detection: Any = None
    ) -> None:
        super().__init__(
            survival=survival, detection=detection, first_survival=first_survival, first_detection=first_detection
        )


class Recoveries(MarkedAnimals):
    """The distribution of an m-array of dead recoveries, given its rows' totals, in Seber's parameters.

    It is for `side_data`. Row i holds the animals marked at occasion i, by the interval in which they were found dead,
    and its last column holds those that never were. Each rate is one value, or one for each interval.

    Parameters
    ----------
    survival
        The chance of surviving the interval.
    recovery
        The chance that an animal that dies in the interval is found and reported.
    first_survival
        What takes the place of `survival` in the interval just after marking, as for animals marked as young.

    Examples
    --------
    >>> round(float(Recoveries(0.6, 0.2).log_density([[1, 1, 8], [0, 2, 10]])), 3)
    -3.854
    """

    def __init__(self, survival: Any, recovery: Any, *, first_survival: Any = None) -> None:
        super().__init__(survival=survival, recovery=recovery, first_survival=first_survival)
