"""Other data on a model's parameters, as a flat list of scalar distributions and their values."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution, is_random
from smcpop.language.equations import Equations, SideSet
from smcpop.language.expression import Expr, symbols
from smcpop.language.families.m_arrays import MarkedAnimals, MArray
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.lowering.multivariate import Multinomial
from smcpop.language.printing import Shown
from smcpop.language.tracing import Tracer
from smcpop.language.vectors import as_array, describe_shape, elementwise

Datum = tuple[Distribution, float]
MOST_SHOWN = 12  # in a report; a table of recaptures has hundreds of cells
_EXAMPLE = "[(smc.Binomial(40, p.s), 23)]"
Entry = TypeVar("Entry")


class _Pair(NamedTuple):
    """One of the user's pairs: its place in their list, its `data` as they are computed, and as they are shown."""

    number: int
    family: str
    data: list[Datum]
    entries: list[tuple[str, Any]]


def trace_side_data(tracer: Tracer, function: Callable[..., Any]) -> dict[str, Any]:
    """Flatten what `side_data(p)` returns into the fields of `Equations` for it. Missing values are left out."""
    found = tracer.of_parameters("side_data", function)
    if not isinstance(found, list | tuple) or not all(isinstance(e, list | tuple) and len(e) == 2 for e in found):
        raise ModelError(f"side_data must return a list of (distribution, value) pairs, such as {_EXAMPLE}.")
    pairs: list[_Pair] = []
    for number, (distribution, values) in enumerate(found, 1):
        try:
            data = _checked(_pairs(distribution, values))
        except ModelError as error:
            raise ModelError(f"In pair {number} of side_data: {error}") from None
        if data:
            pairs.append(_Pair(number, _family(distribution, data), data, _as_declared(distribution, values)))
    groups = _pooled(pairs)
    shown, hidden = first_of_each([[entry for pair in group for entry in pair.entries] for group in groups])
    tracer.keep_as_written("side data", shown + [("", float(hidden))] * (hidden > 0))
    return {"side_data": tuple(datum for pair in pairs for datum in pair.data), "side_sets": tuple(map(_set, groups))}


def _family(distribution: Any, data: list[Datum]) -> str:
    if isinstance(distribution, MarkedAnimals) or getattr(distribution, "conditionals", None):
        return type(distribution).__name__
    return ", ".join(dict.fromkeys(each.op for each, _ in data))


def _pooled(pairs: list[_Pair]) -> list[list[_Pair]]:
    """Many pairs come from a loop. Neighbours of one family that each hold a single draw then make one set."""

    def kind(pair: _Pair) -> str | int:
        single = len(pair.entries) == 1 and not isinstance(pair.data[0][0], MArray)
        return pair.family if single and len(pairs) > MOST_SHOWN else pair.number

    return [list(group) for _, group in itertools.groupby(pairs, kind)]


def _set(group: list[_Pair]) -> SideSet:
    first, size = group[0], sum(len(pair.data) for pair in group)
    numbers = f"{first.number}" + f" to {group[-1].number}" * (len(group) > 1)
    return SideSet(f"side data {numbers} ({first.family})", size, isinstance(first.entries[0][1], Shown))


def sets_of(equations: Equations) -> tuple[SideSet, ...]:
    """The sets of side data. A model that an earlier release saved does not say which they are, or which are joint."""
    runs = itertools.groupby(each.op for each, _ in equations.side_data)
    return equations.side_sets or tuple(
        SideSet(f"side data {number} ({family})", len(list(run)), True) for number, (family, run) in enumerate(runs, 1)
    )


def first_of_each(sets: Sequence[Sequence[Entry]]) -> tuple[list[Entry], int]:
    """Return the entries that a report shows, which come from as many sets as they can, and how many are left out."""
    ranked = sorted((rank, place) for place, entries in enumerate(sets) for rank in range(len(entries)))
    shown = [sets[place][rank] for rank, place in sorted(ranked[:MOST_SHOWN], key=lambda each: each[1])]
    return shown, len(ranked) - len(shown)


def show_datum(distribution: Distribution, value: float) -> str:
    """What stands for a datum to the left of its distribution."""
    return f"an m-array of {value:,.0f} releases" if isinstance(distribution, MArray) else f"{value:.10g}"


def observed_values(distribution: Distribution, value: float) -> list[float]:
    """The numbers that a datum holds. Those of an m-array are its cells from the diagonal on."""
    return [float(count) for row in distribution.rows for count in row] if isinstance(distribution, MArray) else [value]


def _as_declared(distribution: Any, values: Any) -> list[tuple[str, Any]]:
    """Each datum as text, with its distribution. A joint one stays whole."""
    if getattr(distribution, "call", None) is None:
        return [(show_datum(*pair), pair[0]) for pair in _pairs(distribution, values) if not math.isnan(pair[1])]
    rows = _numbers(values).reshape(-1, len(distribution))
    return [(f"[{', '.join(f'{value:.10g}' for value in row)}]", distribution.call) for row in rows]


def _numbers(values: Any) -> np.ndarray:
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(f"The distribution comes first, and then the data as plain numbers: {_EXAMPLE}.") from None


def _pairs(distribution: Any, given: Any) -> list[tuple[Any, float]]:
    if isinstance(distribution, MarkedAnimals):
        return [distribution._datum(given)]
    values = _numbers(given)
    pairs: list[tuple[Any, float]] = []
    if (conditionals := getattr(distribution, "conditionals", None)) is None:
        if as_array(distribution).size > values.size:
            raise ModelError(
                f"The shapes do not match: the distributions are {describe_shape(as_array(distribution).shape)}, and "
                f"the data {describe_shape(values.shape)}."
            )
        elementwise(lambda each, value: pairs.append((each, value)), distribution, values)
        return pairs
    if values.shape[-1:] != distribution.shape:
        raise ModelError(
            f"The shapes do not match: the {type(distribution).__name__} has {len(distribution)} elements, and its "
            f"data are {describe_shape(values.shape)}."
        )
    for row in values.reshape(-1, len(distribution)):
        parts = conditionals(list(row))
        if isinstance(distribution, Multinomial):
            _check_total(parts[0].args[0], row)
        pairs += zip(parts, row, strict=True)
    return pairs


def _check_total(n: Any, counts: np.ndarray) -> None:
    while hasattr(n, "fault"):
        n = n.args[1]
    if not isinstance(n, Expr) and (np.nansum(counts) > n or counts.sum() < n):
        raise ModelError(f"The counts add up to {np.nansum(counts):g}, but the Multinomial's n is {n:g}.")


def _checked(pairs: list[tuple[Any, float]]) -> list[Datum]:
    for distribution, value in pairs:
        if not isinstance(distribution, Distribution):
            raise ModelError(f"The data need a distribution, as in {_EXAMPLE}, not {distribution!r}.")
        n = distribution.args[0] if distribution.op in ("Binomial", "BetaBinomial") else math.inf
        too_many = not isinstance(n, Expr) and value > n
        if not math.isnan(value) and (math.isinf(value) or too_many or not distribution._possible(value)):
            raise ModelError(f"{value:g} is outside the support of {distribution!r}, whatever the parameters are.")
    arguments = [argument for distribution, _ in pairs for argument in distribution.args]
    if is_random(arguments) or holds_lag(arguments) or symbols(arguments, "covariate"):
        raise ModelError("A distribution of side data may depend on the parameters only: no draw, lag or covariate.")
    return [(distribution, float(value)) for distribution, value in pairs if not math.isnan(value)]
