"""The parameters' values under a scenario.

A `ByTime` value that is still to come follows the parameters of its prior. It keeps its normal score, so a year that is
good in one scenario is as good in the others.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping

import numpy as np

from smcpop.engine.array_draws import drawn_values
from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term, substitute
from smcpop.language.lowering.priors import parameters_in, parents_first, quantiles_at
from smcpop.language.lowering.timed import element_name, whole_name
from smcpop.language.model import Model

Values = dict[str, np.ndarray]
_FARTHEST, _HALVINGS = 8.0, 45  # the prior puts 1e-15 beyond this normal score, which is then found to 1e-12


def changed_values(
    model: Model, changes: Mapping[str, Term], old: Values, scores: Values, now: float, rng: np.random.Generator
) -> Values:
    """Return the values that differ from the `old`, from time `now` on. `scores` are those that are known already."""
    coming = {
        element_name(name, time): time
        for name, timed in model._timed.items()
        for time in timed.times[max(timed.place(now), 0) :]
    }
    size, new, unmanaged = len(next(iter(old.values()))), Values(), Values()
    shared = {("parameter", name): each for name, each in old.items()}
    for name in parents_first(model._parameters):
        prior, whole = model._parameters[name], whole_name(name)
        parents = parameters_in([prior]) if name in coming else set()
        # A random walk goes on from what its last value would have been, or a change of each would add up.
        moved = {
            each: source[each]
            for each in parents
            if each in (source := unmanaged if whole_name(each) == whole else new)
        }
        if moved:
            before = {each: old[each] for each in parents}
            own = scores[name] if name in scores else _scores_of(_at(prior, before), old[name], copy.deepcopy(rng))
            new[name] = unmanaged[name] = quantiles_at(met := _at(prior, before | moved), own)
            if broken := [rule for holds, rule in met._rules(*met._values) if not np.all(holds)]:
                raise ModelError(
                    f'With the new {", ".join(sorted(moved))}, the prior of "{whole}" is impossible: {broken[0]}.'
                )
        if (key := whole if name in coming and name not in changes else name) in changes:
            present = _present_values(model, changes[key], name, coming.get(name), {**old, **unmanaged})
            # Each formula meets the same random numbers at every time, so an uncertain effect is drawn once.
            drawn = drawn_values(
                list(changes.values()), shared | present | _blanks(model, present), size, copy.deepcopy(rng)
            )
            new[name] = drawn[list(changes).index(key)]
            _check(key, new[name], old[name], model.priors.get(name))
    return new


def _at(prior: Term, values: Values) -> Distribution:
    return substitute([prior], {("parameter", name): each for name, each in values.items()})[0]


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


def _scores_of(prior: Distribution, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Invert the prior's quantiles by bisection. Where a range of scores gives one value, draw from that range."""
    from scipy.special import ndtr, ndtri

    def edge(beyond: np.ufunc) -> np.ndarray:
        scores, step = np.zeros(len(values)), _FARTHEST
        for _ in range(_HALVINGS):
            step /= 2
            scores += np.where(beyond(quantiles_at(prior, scores), values), -step, step)
        return scores

    if not (prior.discrete or prior._mixed):
        return edge(np.greater)
    return ndtri(rng.uniform(ndtr(edge(np.greater_equal)), ndtr(edge(np.greater))))


def _check(name: str, new: np.ndarray, old: np.ndarray, prior: Distribution | None) -> None:
    """A value may lie outside its prior's bounds, but not outside the kind of range that the prior implies."""
    faults = {"must be a finite number": ~np.isfinite(new) & np.isfinite(old)}
    if prior is not None:
        faults["must not be negative"] = (new < 0) & bool((new < 0).any() and prior.support[0] >= 0)
        faults[f"must be at most {prior._range[1]:g}"] = new > prior._range[1]
        faults["must be a whole number"] = (np.floor(new) < new) & prior.discrete
    for need, paths in faults.items():
        if paths.any():
            why = "It" if prior is None else f"With the prior {prior!r} it"
            raise ModelError(
                f'"{name}" becomes {new[paths.argmax()]:.6g}, which is impossible, in {paths.sum():,} of {len(new):,} '
                f"paths. {why} {need}. Change the formula, or limit it with smc.minimum or smc.maximum."
            )


def without_effect(model: Model, changes: Mapping[str, Term], new: Values, read: set[str]) -> list[str]:
    """The changed parameters that are not among those `read`, and on which no value that is read depends."""
    reaching = read & new.keys()
    for name in reversed(parents_first(model._parameters)):
        if name in reaching and whole_name(name) in model._timed:
            reaching |= parameters_in([model._parameters[name]]) & new.keys()
    return [name for name in changes if name not in reaching and name not in set(map(whole_name, reaching))]
