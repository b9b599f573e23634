"""Sums over a panel's units, path by path."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.data.panel import about_units, unit_name
from smcpop.data.text import counted, listing, show_number
from smcpop.dynamics.paths import Paths
from smcpop.engine.schedule.covariates import rounding
from smcpop.errors import SmcpopError, unknown

Traits = Mapping[str, Mapping[str, Any]]


def unit_weights(units: Sequence[str], traits: Traits, chosen: Any, where: Any, weights: Any) -> dict[str, float]:
    """Return the weight of each unit that is `chosen` and has the traits `where`, in the order of `units`.

    A unit whose weight is 0 is left out.
    """
    listed = list(units) if chosen is None else _named(units, _as_list(chosen), "units")
    if not listed:
        raise SmcpopError("A total needs at least one unit, and the list of units is empty.")
    kept = set(listed) if where is None else _with_traits(listed, traits, where)
    given = _by_unit(units, listed, traits, weights)
    found = {}
    for unit in (unit for unit in units if unit in kept):
        if unit not in given:
            raise SmcpopError(f'Unit "{unit}" has no weight. Give it one, or choose the units of the total.')
        if not isinstance(given[unit], numbers.Real | np.bool_) or not math.isfinite(given[unit]):
            raise SmcpopError(f'The weight of unit "{unit}" must be a finite number, not {given[unit]!r}.')
        found[unit] = float(given[unit])
    if not any(found.values()):
        raise SmcpopError("Every unit of the total has the weight 0.")
    return {unit: weight for unit, weight in found.items() if weight}


def _as_list(given: Any) -> list[Any]:
    return [given] if isinstance(given, str) or not np.iterable(given) else list(given)


def _named(units: Sequence[str], keys: Iterable[Any], what: str) -> list[str]:
    names, known = list(map(unit_name, keys)), set(units)
    for name, count in Counter(names).items():
        if name not in known:
            raise SmcpopError(f"In {what}: {unknown('unit', name, units)}")
        if count > 1:
            raise SmcpopError(f'In {what}, unit "{name}" is named {count} times.')
    return names


def _trait(traits: Traits, name: Any, what: str) -> Mapping[str, Any]:
    if name not in traits:
        raise SmcpopError(f"In {what}: {unknown('trait', name, traits) if traits else 'the panel has no traits.'}")
    return traits[name]


def _with_traits(units: Sequence[str], traits: Traits, where: Any) -> set[str]:
    if not isinstance(where, Mapping):
        raise SmcpopError(f'where takes levels by trait, such as {{"water": "high"}}, not {where!r}.')
    kept = set(units)
    for name, levels in where.items():
        values, wanted = _trait(traits, name, "where"), _as_list(levels)
        known = list(dict.fromkeys(values.values()))
        for level in wanted:
            if not isinstance(level, str | numbers.Real | np.bool_) or level not in known:
                shown = [f'"{each}"' if isinstance(each, str) else show_number(each) for each in known]
                raise SmcpopError(f'No unit has the level {level!r} of "{name}". Its levels are {listing(shown)}.')
        kept = {unit for unit in kept if values[unit] in wanted}
    if not kept:
        raise SmcpopError(f"None of the units {listing(list(units))} has the traits {dict(where)!r}.")
    return kept


def _by_unit(units: Sequence[str], chosen: list[str], traits: Traits, weights: Any) -> Mapping[str, Any]:
    if weights is None:
        return dict.fromkeys(units, 1.0)
    if isinstance(weights, str):
        return _trait(traits, weights, "weights")
    if hasattr(weights, "items"):
        pairs = list(weights.items())
        return dict(zip(_named(units, (key for key, _ in pairs), "weights"), (each for _, each in pairs), strict=True))
    if not np.iterable(weights) or isinstance(weights, set | frozenset):
        raise SmcpopError(f"weights is a dictionary by unit, a list, or the name of a trait, not {weights!r}.")
    values = list(weights)
    # A list as long as the chosen units was probably meant for them, in their order.
    if len(values) != len(units) or (len(values) == len(chosen) and chosen != list(units)):
        raise SmcpopError(
            f"A list of weights needs one for each of the panel's {counted(len(units), 'unit')}, in its order "
            f"({listing(list(units))}). For some of them or another order, give a dictionary by unit."
        )
    return dict(zip(units, values, strict=True))


def common_times(times: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return, for each unit, the places among its `times` of those that all the units have."""
    shared, slack = next(iter(times.values())), rounding(np.concatenate(list(times.values())))

    def places(own: np.ndarray) -> np.ndarray:
        return np.searchsorted(own, shared - slack).clip(max=len(own) - 1)

    for unit, own in times.items():
        if not (same := np.abs(own[places(own)] - shared) <= slack).any():
            raise SmcpopError(
                f'The units have no time in common, so they have no total. Unit "{unit}" has the times {_shown(own)}, '
                f"and those before it share {_shown(shared)}. Choose other units, or give all the same times: "
                "in a forecast with times=, and in the data with rows that may be empty."
            )
        shared = shared[same]
    return {unit: places(own) for unit, own in times.items()}


def _shown(times: np.ndarray) -> str:
    return listing(list(map(show_number, times)), 5)


def total_of(paths: Mapping[str, Paths], weights: Mapping[str, float]) -> Paths:
    """Return the weighted sum of the units in `weights`, at the times that they all have. The caller warns.

    It keeps the parameters and the covariates that are the same in all of them.
    """
    units = {unit: paths[unit] for unit in weights}
    places = common_times({unit: each.times for unit, each in units.items()})
    name, first = next(iter(units.items()))
    times = first.times[places[name]]

    def summed(field: str) -> dict[str, np.ndarray]:
        groups = {unit: getattr(each, field) for unit, each in units.items()}
        sums = {
            key: np.zeros((len(first), len(times))) for key in groups[name] if all(key in g for g in groups.values())
        }
        with np.errstate(over="ignore", invalid="ignore"):
            for key, total in sums.items():
                for unit, group in groups.items():
                    total += weights[unit] * group[key][:, places[unit]]
        return sums

    warnings = about_units((unit, each.warnings) for unit, each in units.items())
    if dropped := {
        unit: np.delete(each.times, places[unit]) for unit, each in units.items() if len(each.times) > len(times)
    }:
        unit, lost = next(iter(dropped.items()))
        warnings += (
            f"The total is only at the {counted(len(times), 'time')} that all its units have. It leaves out others in "
            f'{counted(len(dropped), "unit")}, such as {_shown(lost)} in "{unit}".',
        )
    return Paths(
        times,
        max(each.t0 for each in units.values()),
        summed("states"),
        summed("observations"),
        _agreed([each.parameters for each in units.values()]),
        _agreed([{key: row[places[unit]] for key, row in each.covariates.items()} for unit, each in units.items()]),
        warnings,
        labels=first.labels,
        time_unit=first.time_unit,
    )


def _agreed(groups: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
    first, *others = groups
    return {
        key: own for key, own in first.items() if all(key in each and np.array_equal(each[key], own) for each in others)
    }
