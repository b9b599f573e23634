"""Another prior for a pooled parameter, which changes the units' priors too.

On the old prior's normal scores, the units are u ~ N(m, s²), where s is the spread and m ~ N(0, 1 - s²). The new prior
gives the same values the scores T(u). Each draw is moved to m' = T(m) and s' = s T'(m), which leaves the units'
distribution nearly as it was, and exactly so where T is linear. Its weight is multiplied by

    N(m'; 0, 1 - s'²) p'(s') T'(m)² / (N(m; 0, 1 - s²) p(s))  ×  Π N(T(u); m', s'²) T'(u) / N(u; m, s²)
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from smcpop.inference.priors.reach import Columns, Unseen, normal_scores_of, unseen
from smcpop.language.model import Model
from smcpop.language.panel_model import spread_name

_GRID = np.linspace(-8, 8, 4001)  # old scores, between which T is interpolated


def _log_normal(x: np.ndarray, mean: np.ndarray | float, sd: np.ndarray) -> np.ndarray:
    return -0.5 * np.square((x - mean) / sd) - np.log(sd)


@dataclass(frozen=True)
class Pooled:
    """`values` are the moved draws of the parameter, and of its spread if that is free.

    The `log_ratios` hold all of the formula but p'(s') / p(s), and `unit_log_ratios` are the terms of its product.
    """

    name: str
    values: Columns
    log_ratios: np.ndarray
    unit_log_ratios: np.ndarray
    unit_scores: np.ndarray
    slopes: np.ndarray

    def unseen(self, old: Model, new: Model, values: Columns, weights: np.ndarray) -> Iterator[Unseen]:
        """What may lie past the outermost unit, and past the spreads that the draws can be moved to."""
        name, spread, before = self.name, spread_name(self.name), old.priors[self.name]
        for side in (-1, 1):
            outermost = side * (side * self.unit_scores).max(axis=1)
            own = {name: before._from_normal(outermost)}
            yield unseen(name, before, new.priors[name], own, outermost, weights, side)
            if spread in self.values:
                (near, end), slope = old.priors[spread].support[::side], weights @ np.where(weights, self.slopes, 0)
                reach = (new.priors[spread].support[::side][1] / slope - near) / (end - near)
                yield Unseen(name, side, math.nan, _tail_past((values[spread] - near) / (end - near), weights, reach))


def _tail_past(places: np.ndarray, weights: np.ndarray, reach: float) -> float:
    """The mass that is missing from 0.9 to `reach`, if it goes on falling as it does from 0.5 to 0.9.

    Draws near 1 show too little, because a spread of 1 ties the units' centre to that of the prior.
    """
    inner, outer, last = np.histogram(places, [0.5, 0.7, 0.9, 1], weights=weights)[0]
    if reach <= 1:
        return 0.0
    ratio, bands = float(np.clip(outer / (inner + 1e-300), 0, 0.999)), (reach - 0.9) / 0.2
    return max(outer * ratio * (1 - ratio**bands) / (1 - ratio) - last, 0.0)


@np.errstate(all="ignore")
def moved(name: str, old: Model, new: Model, values: Columns, scores: np.ndarray, unit_values: np.ndarray) -> Pooled:
    """`scores` are the parameter's own, and `unit_values` are shaped (draws, units)."""
    quantiles, first = np.unique(old.priors[name]._from_normal(_GRID), return_index=True)
    grid, mapped = _GRID[first], normal_scores_of(new.priors[name], quantiles)
    gradient, free = np.gradient(mapped, grid), spread_name(name) in values
    spread = values[spread_name(name)] if free else np.full(len(scores), old.fixed[spread_name(name)])
    centre, units = np.sqrt(1 - spread**2) * scores, np.interp(unit_values, quantiles, grid)
    new_centre, slopes = np.interp(centre, grid, mapped), np.interp(centre, grid, gradient)
    new_spread = spread * slopes if free else spread
    unit_ratios = (
        _log_normal(np.interp(units, grid, mapped), new_centre[:, np.newaxis], new_spread[:, np.newaxis])
        + np.log(np.interp(units, grid, gradient))
        - _log_normal(units, centre[:, np.newaxis], spread[:, np.newaxis])
    )
    unit_ratios[free & (spread < _GRID[1] - _GRID[0])] = 0  # T is linear over so short a range
    width, new_width = np.sqrt(1 - spread**2), np.sqrt(1 - new_spread**2)
    ratios = _log_normal(new_centre, 0, new_width) - _log_normal(centre, 0, width) + (1 + free) * np.log(slopes)
    possible = np.isfinite(ratios := ratios + unit_ratios.sum(axis=1))
    found = {name: new.priors[name]._from_normal(np.where(possible, new_centre / new_width, 0).clip(-8, 8))}
    if free:
        found[spread_name(name)] = np.where(possible, new_spread, spread)
    unknown = (np.abs(centre) >= _GRID[-1]) | ((units <= grid[0]) | (units >= grid[-1])).any(axis=1)
    return Pooled(name, found, np.select([unknown, possible], [np.nan, ratios], -np.inf), unit_ratios, units, slopes)
