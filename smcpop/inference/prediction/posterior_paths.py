"""Simulate a fit or a comparison: which values each path takes from the posterior, and which model."""

from __future__ import annotations

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.data.series import TimeSeries
from smcpop.data.text import listing
from smcpop.data.variables import number_after
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import MAX_PATHS, Paths
from smcpop.dynamics.simulation import Drawn, Simulation
from smcpop.engine.skeleton import expected_observations
from smcpop.errors import ModelError, whole_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.designs import design_for
from smcpop.inference.prediction.posterior_draws import available_draws, draw_numbers
from smcpop.inference.results import Fit
from smcpop.language.columns import observed_columns
from smcpop.language.distribution import is_random
from smcpop.language.extension import covering_data
from smcpop.language.lowering.priors import parameters_in
from smcpop.language.lowering.timed import as_wholes
from smcpop.language.model import Model, declared_states
from smcpop.language.panel_model import assembled, parents_of, parts_of
from smcpop.montecarlo.weights import resample


def from_posterior(result: Any, times: Any, values: Any, simulation: Simulation) -> Paths | PanelPaths:
    """Do the work of `simulate` for what is not a model. The caller warns."""
    if not isinstance(result, Fit | Comparison):
        raise ModelError(f"Expected a Model, a Fit or a Comparison, not {type(result).__name__}.")
    if isinstance(times, Mapping) and any(isinstance(each, numbers.Real) for each in times.values()):
        raise ModelError(f"The second argument is the times. For parameters, write simulate(fit, values={times!r}).")
    whole_number("paths", simulation.paths, high=MAX_PATHS)
    if isinstance(result, Comparison):
        found = _of_comparison(result, times, values, simulation)
    else:
        found = _of_fit(result, *_changed(result.model, values), times, simulation)
    return replace(found, warnings=(*result.warnings, *found.warnings))


def _has_own_draws(model: Model, name: str) -> bool:
    """Whether a unit's value is more than a formula of its traits and of other parameters."""
    variation = parts_of(model)[1].get(name)
    return variation is not None and (variation.kind != "formula" or is_random([variation.term]))


def _changed(model: Model, values: Any) -> tuple[Model, list[str]]:
    """Return the model with these values, and the scalars that they name.

    A unit's own draw would hide a new shared value, so such a parameter gets the value in every unit.
    """
    whole, variations, added = parts_of(model)
    given = whole._declared(values, {})[0]
    fixed = {name for name, value in given.items() if isinstance(value, numbers.Real) and _has_own_draws(model, name)}
    if fixed:
        model = assembled(whole, {name: each for name, each in variations.items() if name not in fixed}, added)
    return model.with_parameters(values), list(given)


def _drawn(fit: Fit, model: Model, given: Sequence[str], simulation: Simulation) -> Drawn:
    rows = draw_numbers(available_draws(fit), simulation.paths, simulation.streams.rng)
    shared = {name: each[rows] for name, each in fit.draws.items() if name not in given}
    if not isinstance(fit, PanelFit):
        return Drawn(shared)
    assert fit._scores is not None
    scores = {name: each[rows] for name, each in zip(fit.model.priors, fit._scores.T, strict=True) if name in shared}
    own = {
        name: each[rows] for name, each in fit.unit_draws.items() if name not in given and _has_own_draws(model, name)
    }
    return Drawn(
        shared, scores, {unit: {k: v[:, place] for k, v in own.items()} for place, unit in enumerate(fit.data)}
    )


def _of_fit(fit: Fit, model: Model, given: Sequence[str], times: Any, simulation: Simulation) -> Paths | PanelPaths:
    design, drawn = design_for(model, fit.data, times, simulation.t0), _drawn(fit, model, given, simulation)
    found = replace(simulation, t0=None).of(model, design, drawn)
    return replace(found, warnings=(*_about_idle_values(model, given, design, drawn), *found.warnings))


def _about_idle_values(model: Model, given: Sequence[str], design: TimeSeries | Panel, drawn: Drawn) -> tuple[str, ...]:
    """Warn of values that reach the paths only through parameters which the posterior has settled."""
    if not given:
        return ()
    whole, variations, _ = parts_of(covering_data(model, design))
    units = [drawn.units.get(unit, {}) for unit in design] if isinstance(design, Panel) else []
    settled = drawn.shared.keys() - variations.keys() | {
        name for name in variations if all(name in each for each in units)
    }
    reached = waiting = parameters_in([*whole._equations.terms, *whole._equations.output_terms])
    while waiting := {parent for name in waiting - settled for parent in parents_of(name, whole, variations)} - reached:
        reached = reached | waiting
    if not (idle := as_wholes([name for name in given if name not in reached], whole._timed)):
        return ()
    return (
        f"What values gives for {listing(idle)} changes no path. It acts only on side data, or on the priors of "
        "parameters that keep their posterior draws. Give values for those parameters themselves.",
    )


def _observed(fit: Fit) -> dict[str, str]:
    """The model's name for each column. Models may name a variable differently, but they share the columns."""
    one = fit.for_unit(next(iter(fit.data))) if isinstance(fit, PanelFit) else fit
    return {column: name for column, (name, _) in observed_columns(one.model, one.data).items()}


def _with_expected(model: Model, names: Mapping[str, str]) -> Model:
    """Add the centre of each observed variable as an output, since models need have no state in common."""
    whole = parts_of(model)[0]
    centres, outputs = expected_observations(whole), dict(whole._equations.outputs)
    outputs = {f"expected {name}": centres[own] for name, own in names.items()} | outputs
    return model._with(_equations=replace(whole._equations, outputs=tuple(outputs.items())))


def _shared_observations(parts: Mapping[int, Paths], names: Sequence[Mapping[str, str]]) -> dict[str, list[np.ndarray]]:
    """Each variable in each part, by the first model's name. Unless all have the visits, the first stands."""
    found = dict[str, list[np.ndarray]]()
    for name in names[0]:
        visits = []
        for index, part in parts.items():
            own, others = names[index][name], set(names[index].values()) - {names[index][name]}
            keys = [
                key
                for key in part.observations
                if key == own or (key not in others and number_after(own, key) is not None)
            ]
            visits.append({name + key.removeprefix(own): part.observations[key] for key in keys})
        if all(each.keys() == visits[0].keys() for each in visits):
            found |= {key: [each[key] for each in visits] for key in visits[0]}
        else:
            found[name] = [next(iter(each.values())) for each in visits]
    return found


def _of_comparison(result: Comparison, times: Any, values: Any, simulation: Simulation) -> Paths | PanelPaths:
    data, columns = result[0].data, list(map(_observed, result.fits))
    if times is None:
        times = {unit: each.times for unit, each in data.units.items()} if isinstance(data, Panel) else data.times
    names = [{name: own[column] for column, name in columns[0].items()} for own in columns]
    changed = [_changed(fit.model, values) for fit in result.fits]
    models = [_with_expected(model, own) for (model, _), own in zip(changed, names, strict=True)]
    variables = [(*declared_states(model), *model.outputs) for model in models]
    states = [name for name in variables[0] if all(name in each for each in variables)]
    with np.errstate(divide="ignore"):
        chosen = resample(np.log(result.probabilities), simulation.paths, simulation.streams.rng)
    chosen = simulation.streams.rng.permutation(chosen)
    parts: dict[int, Any] = {
        index: _of_fit(result[index], models[index], changed[index][1], times, replace(simulation, paths=int(count)))
        for index, count in enumerate(np.bincount(chosen))
        if count
    }
    places = np.argsort(np.argsort(chosen, kind="stable"))

    def named_warnings(parts: Mapping[int, Any]) -> tuple[str, ...]:
        return tuple(f"{result.names[index]}: {each}" for index, part in parts.items() for each in part.warnings)

    def pooled(parts: Mapping[int, Paths]) -> Paths:
        labels = {name: {each.labels.get(name) for each in models} - {None} for name in [*states, *names[0]]}
        return replace(
            next(iter(parts.values())),
            states={name: np.concatenate([part.states[name] for part in parts.values()])[places] for name in states},
            observations={
                name: np.concatenate(each)[places] for name, each in _shared_observations(parts, names).items()
            },
            parameters={"model": chosen},
            covariates={name: each for part in parts.values() for name, each in part.covariates.items()},
            _own_times={name: each for part in parts.values() for name, each in (part._own_times or {}).items()},
            labels={name: str(*words) for name, words in labels.items() if len(words) == 1},
            warnings=named_warnings(parts),
        )

    if isinstance(first := next(iter(parts.values())), Paths):
        return pooled(parts)
    units = {unit: pooled({index: part[unit] for index, part in parts.items()}) for unit in first}
    return PanelPaths(units, {"model": chosen}, named_warnings(parts), first._design)
