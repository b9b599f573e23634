"""The parameters' values under a scenario.

A `ByTime` value that is still to come follows the parameters of its prior, and a unit's value those of its formula in
`by_unit`. It keeps its normal score, so a year or a unit that is good in one scenario is as good in the others.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from smcpop.data.text import listing
from smcpop.engine.array_draws import drawn_values
from smcpop.errors import ModelError
from smcpop.inference.forecasts.lineage import Lineage, Values
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term
from smcpop.language.lowering.priors import is_dependent, parameters_in, parents_first
from smcpop.language.lowering.timed import element_name, whole_name
from smcpop.language.model import Model


def changed_values(
    model: Model, changes: Mapping[str, Term], lineage: Lineage, now: float, rng: np.random.Generator
) -> tuple[Values, dict[str, set[str]]]:
    """Return the values that differ from time `now` on, and for each the names of the changes that moved it."""
    times = {element_name(name, time): time for name, timed in model._timed.items() for time in timed.times}
    coming = {
        element_name(name, time)
        for name, timed in model._timed.items()
        for time in timed.times[max(timed.place(now), 0) :]
    }
    old, new, unmanaged, causes = lineage.values, Values(), Values(), dict[str, set[str]]()
    inputs = {("parameter", name): each for name, each in old.items()}
    for name in parents_first(lineage.laws):
        whole, element = whole_name(name), name.lstrip("#")
        if element in times and element not in coming:
            continue
        parents = parameters_in([lineage.laws[name]]) if element in coming or name in lineage.formulas else set()
        # A random walk goes on from what its last value would have been, or a change of each would add up.
        sources = {each: unmanaged if element in coming and whole_name(each) == whole else new for each in parents}
        if moved := {each: source[each] for each, source in sources.items() if each in source}:
            new[name] = unmanaged[name] = lineage.given(name, moved, copy.deepcopy(rng))
            causes[name] = set().union(*(causes[each] for each in moved))
            if (np.isnan(new[name]) & ~np.isnan(old[name])).any():
                raise ModelError(
                    f'With the new {listing(sorted(causes[name]))}, the prior or formula of "{element}" is impossible.'
                )
        if (key := whole if name in coming and name not in changes else name) in changes:
            present = _present_values(model, changes[key], name, times.get(name), {**old, **unmanaged})
            known = inputs | present | _blanks(model, present)
            # Each formula meets the same random numbers at every time, so an uncertain effect is drawn once.
            drawn = drawn_values(list(changes.values()), known, len(old[name]), copy.deepcopy(rng))
            new[name], causes[name] = drawn[list(changes).index(key)], {key, *causes.get(name, ())}
            prior = model._priors.get(name, lineage.laws[name])
            _check(key, new[name], old[name], prior if isinstance(prior, Distribution) else None)
    return new, causes


def _blanks(model: Model, present: Mapping[tuple[str, str], Term]) -> dict[tuple[str, str], Term]:
    return {("parameter", name): np.nan for name in model._timed if ("parameter", name) not in present}


def _present_values(
    model: Model, term: Term, name: str, time: float | None, values: Values
) -> dict[tuple[str, str], Term]:
    """The value at `time` of each `ByTime` parameter that the formula of `name` reads."""
    found = {}
    for other in sorted(parameters_in([term]) & model._timed.keys()):
        if time is None:
            raise ModelError(f'"{name}" has one value for all times to come, so it cannot follow the ByTime "{other}".')
        timed = model._timed[other]
        place = min(max(timed.place(time), 0), len(timed.times) - 1)
        found["parameter", other] = values[element_name(other, timed.times[place])]
    return found


def _check(name: str, new: np.ndarray, old: np.ndarray, prior: Distribution | None) -> None:
    """A value may lie outside its prior's bounds, but not outside the kind of range that the prior implies."""
    faults = {"must be a finite number": ~np.isfinite(new) & np.isfinite(old)}
    if prior is not None:
        faults["must not be negative"] = (new < 0) & bool((new < 0).any() and _is_never_negative(prior))
        faults[f"must be at most {prior._range[1]:g}"] = new > prior._range[1]
        faults["must be a whole number"] = (np.floor(new) < new) & prior.discrete
    for need, paths in faults.items():
        if paths.any():
            why = "It" if prior is None else f"With the prior {prior!r} it"
            raise ModelError(
                f'"{name}" becomes {new[paths.argmax()]:.6g}, which is impossible, in {paths.sum():,} of {len(new):,} '
                f"paths. {why} {need}. Change the formula, or limit it with smc.minimum or smc.maximum."
            )


def _is_never_negative(prior: Distribution) -> bool:
    return prior._range[0] >= 0 or ((prior._constant or is_dependent(prior)) and prior.support[0] >= 0)
