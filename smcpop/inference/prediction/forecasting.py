"""Forecasts from one fit, or averaged over the models of a comparison."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel, about_units
from smcpop.data.series import TimeSeries
from smcpop.dynamics.paths import MAX_PATHS, Paths
from smcpop.engine.layout import COVARIATES, END
from smcpop.engine.schedule import about_accumulators
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import DataError, SmcpopError, unknown, warn, whole_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import chosen_units, each_unit, is_one, is_unobserved, refuse_unit
from smcpop.inference.prediction.continuation import Continuation, Variable, continuation
from smcpop.inference.prediction.forecast_results import Exceedance, Forecast, PanelForecast, Peak
from smcpop.inference.prediction.horizon import (
    about_covariates,
    future,
    future_rows,
    planned_covariates,
    until_last_observation,
    usual_gap,
)
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.new_units import new_unit_origin, unobserved_problem
from smcpop.inference.prediction.posterior_draws import FORECAST, SHARED_MODELS, as_fit, seed_after
from smcpop.inference.results import Fit
from smcpop.language.model import declared_states
from smcpop.likelihood.problem import Problem, bind
from smcpop.montecarlo.weights import resample

Parts = Mapping[int, Continuation]  # by the model's place; one that is too improbable for a single path has none


def forecast(
    fit: Fit | Comparison,
    times: Any = None,
    *,
    unit: Any = None,
    new_unit: Any = None,
    ahead: float | None = None,
    threshold: float | None = None,
    variable: str | None = None,
    covariates: Any = None,
    paths: int = 4000,
    seed: int | None = None,
    threads: int | None = None,
) -> Forecast | Any:
    """Continue the data, with the uncertainty of the parameters, of the present state and of the process.

    Past the last of its times, each path draws fresh values of a `ByTime` parameter from their prior.

    Parameters
    ----------
    fit
        A `Fit` from any sampler; or a `Comparison`, whose models get paths in proportion to their probabilities
        (Hoeting et al. 1999).
    times
        Times or dates after the last observation; or a table of them that holds the covariates.
    unit
        Of a panel, one unit or a list of them. By default all. For all or a list, the result is a `PanelForecast`.
    new_unit
        Forecast a further unit of a panel from its start: True, or its traits, such as ``{"water": "high"}``. Its
        times are by default those of the longest unit, and `ahead` counts from t0.
    ahead
        In place of `times`, how far to go in the data's unit of time, at their median gap. The default is half as
        many gaps as the data have rows, from 5 to 20.
    threshold
        A level of `variable`, for the chance of passing it.
    variable
        What the bands, the peak and the threshold refer to: a state such as "N"; an observed variable such as
        "count", with its observation error; or "expected count", without. The default is the last, for the first
        observed variable.
    covariates
        For each covariate, a value for each time or one for all. Or a table of them, with its times. By default,
        those in the data's own rows after the last observation. A `Panel` of tables gives each unit its own.
    paths
        How many paths.
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.sis(model, smc.TimeSeries(range(6), {"count": [5, 8, 14, 16, 22, 70]}), seed=1)
    >>> outlook = smc.forecast(fit, ahead=4, threshold=100, paths=400)
    >>> outlook.peak.within > 0.9, outlook["C"].shape
    (True, (400, 4))
    """
    fits = fit.fits if isinstance(fit, Comparison) else (as_fit(fit, "forecast"),)
    shares = fit.probabilities if isinstance(fit, Comparison) else np.ones(1)
    refuse_unit(fits[0], unit=unit, new_unit=None if new_unit is False else new_unit)
    size, seed = whole_number("paths", paths, high=MAX_PATHS), seed_after(fits[0], seed)
    request = _Request(
        shares, times, ahead, _checked_threshold(threshold), variable, covariates, size, checked_threads(threads)
    )
    panels = [each for each in fits if isinstance(each, PanelFit)]
    found = (
        _of_panel(panels, unit, new_unit, request, seed)
        if panels
        else _forecast([*map(Origin, fits)], request, seed, seed)
    )
    result = replace(found, warnings=(*fit.warnings, *found.warnings))
    warn(result.warnings)
    return result


@dataclass(frozen=True)
class _Request:
    """The arguments of `forecast`, and the models' probabilities."""

    shares: np.ndarray
    times: Any
    ahead: float | None
    threshold: float | None
    variable: str | None
    covariates: Any
    paths: int
    threads: int


def _of_panel(
    fits: Sequence[PanelFit], unit: Any, new_unit: Any, request: _Request, seed: int
) -> Forecast | PanelForecast:
    if new_unit is not None and new_unit is not False:
        if unit is not None:
            raise SmcpopError("Forecast units of the panel or a new unit, not both.")
        return _forecast([new_unit_origin(each, new_unit, seed) for each in fits], request, seed, seed, is_new=True)
    if is_one(unit) and unit not in fits[0].data:
        raise DataError(f"{unknown('unit', unit, fits[0].data)} For a further one, use new_unit (--new-unit).")

    def of_unit(name: str, own_seed: int) -> Forecast:
        own = request
        if isinstance(request.covariates, Panel):
            own = replace(request, covariates=request.covariates[name])
        return replace(_forecast([Origin.of_unit(each, name) for each in fits], own, own_seed, seed), seed=seed)

    found = each_unit(fits[0], chosen_units(fits[0], unit), seed, of_unit)
    warnings = about_units((name, each.warnings) for name, each in found.items())
    return next(iter(found.values())) if is_one(unit) else PanelForecast(found, warnings, seed)


def _laid_out(
    origins: Sequence[Origin], request: _Request, is_new: bool
) -> tuple[list[Problem], list[np.ndarray], TimeSeries, tuple[str, ...]]:
    """Return each model's problem and future schedule, the data so far, and reasons to doubt the covariates."""
    first, when = origins[0].fit, (request.times, request.ahead, request.covariates)
    if is_new or is_unobserved(first, bind(first.model, first.data, may_be_empty=True).observed):
        problems = [unobserved_problem(each, *when) for each in origins]
        data = problems[0].data
        start = replace(
            data, times=np.array([data.t0]), columns=dict.fromkeys(problems[0].observed, np.full(1, np.nan))
        )
        return problems, [problem.rows for problem in problems], start, ()
    wholes = [bind(each.fit.model, each.fit.data) for each in origins]
    problems = [until_last_observation(each) for each in wholes]
    timeline = future(problems, *when, planned_covariates(wholes, problems[0].data.times[-1]))
    schedules = [
        future_rows(problem, origin.model_until(timeline.times[-1]), timeline)
        for problem, origin in zip(problems, origins, strict=True)
    ]
    return problems, schedules, problems[0].data, about_covariates(problems, timeline)


def _forecast(origins: Sequence[Origin], request: _Request, seed: int, common: int, is_new: bool = False) -> Forecast:
    """`seed` is the series' or the unit's own, and `common` is the same for all the units of a panel."""
    problems, schedules, data, doubts = _laid_out(origins, request, is_new)
    fits, end = [each.fit for each in origins], schedules[0][-1, END]
    shares, size, threshold, threads = request.shares, request.paths, request.threshold, request.threads
    name, chosen = _choose_variable(problems, request.variable)
    streams, in_step = Streams(seed, FORECAST), Streams(common, SHARED_MODELS)
    with np.errstate(divide="ignore"):
        path_models = resample(
            np.log(shares), size, in_step.rng if any(each.in_step for each in origins) else streams.rng
        )
    parts = {
        index: continuation(
            origins[index], problems[index], schedules[index], chosen, int(count), common, streams, threads
        )
        for index, count in enumerate(np.bincount(path_models))
        if count
    }
    uneven = about_accumulators(problems[0].model, schedules[0], usual_gap(problems[0]))
    warnings = (*doubts, *uneven, *_warnings(fits, parts))
    onward = [replace(each, model=origin.model_until(end)) for each, origin in zip(problems, origins, strict=True)]
    return Forecast(
        paths=_pooled(onward, schedules, parts, warnings),
        variable=name,
        meaning=_meaning(name, chosen, _labels(problems)),
        peak=_peak(parts, data.times[-1]),
        exceedance=None if threshold is None else _exceedance(fits, parts, threshold),
        models={each.model.name: float(share) for each, share in zip(fits, shares, strict=True)},
        path_models=path_models,
        data=data,
        warnings=warnings,
        seed=seed,
    )


def _checked_threshold(threshold: Any) -> float | None:
    if threshold is None:
        return None
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real) or not math.isfinite(threshold):
        raise SmcpopError(f"threshold must be a finite number, not {threshold!r}.")
    return float(threshold)


def _shared_states(problems: Sequence[Problem]) -> list[str]:
    return [name for name in declared_states(problems[0].model) if all(name in each.model.states for each in problems)]


def _columns(problem: Problem) -> dict[str, str]:
    """A column for each observed variable. Models may name a variable differently, but they share the columns."""
    return {name: column for column, name in problem.observed.items()}


def _choose_variable(problems: Sequence[Problem], variable: Any) -> tuple[str, Variable]:
    columns, observed = _columns(problems[0]), problems[0].observed
    choices = {name: Variable("state", name) for name in _shared_states(problems)}
    choices |= {name: Variable("observed", column) for name, column in columns.items()}
    choices |= {f"expected {name}": Variable("expected", column) for name, column in columns.items()}
    aliases = {prefix + column: prefix + name for column, name in observed.items() for prefix in ("", "expected ")}
    name = f"expected {next(iter(columns))}" if variable is None else str(variable)
    name = name if name in choices else aliases.get(name, name)
    if name not in choices:
        partial = any(name in each.model.states for each in problems)
        raise SmcpopError(
            f'Only some of the models have the state "{name}". ' * partial + unknown("variable", name, choices)
        )
    return name, choices[name]


def _agreed(words: Iterable[str | None]) -> str | None:
    """The models' words for a thing, unless they differ. A model that has none does not count."""
    given = set(filter(None, words))
    return given.pop() if len(given) == 1 else None


def _labels(problems: Sequence[Problem]) -> dict[str, str]:
    found = {name: _agreed(each.model.labels.get(name) for each in problems) for name in _shared_states(problems)}
    for name, column in _columns(problems[0]).items():
        found[name] = words = _agreed(each.model.labels.get(each.observed[column]) for each in problems)
        found[f"expected {name}"] = words and f"{words}, without error"
    return {name: words for name, words in found.items() if words}


def _meaning(name: str, variable: Variable, labels: Mapping[str, str]) -> str:
    own = name.removeprefix("expected ") if variable.kind == "expected" else name
    named = f'"{own}" ({labels[own]})' if own in labels else f'"{own}"'
    return {
        "state": f"the true state {named}",
        "observed": f"{named} as it would be observed, error included",
        "expected": f"the true level of {named}, without observation error",
    }[variable.kind]


def _joined(parts: Parts, field: str) -> np.ndarray:
    return np.concatenate([getattr(part, field) for part in parts.values()])


def _pooled(problems: Sequence[Problem], schedules: list[np.ndarray], parts: Parts, warnings: tuple[str, ...]) -> Paths:
    states = {
        name: np.concatenate([part.paths.states[name] for part in parts.values()]) for name in _shared_states(problems)
    }
    observations = {}
    for name, column in _columns(problems[0]).items():
        own = [(part, problems[index].observed[column]) for index, part in parts.items()]
        observations[name] = np.concatenate([part.paths.observations[key] for part, key in own])
        states[f"expected {name}"] = np.concatenate([part.expected[key] for part, key in own])
    covariates = {
        name: rows[:, COVARIATES + len(problem.model._scheduled) + place]
        for problem, rows in zip(problems, schedules, strict=True)
        for place, name in enumerate(problem.model.covariates)
    }
    first = next(iter(parts.values())).paths
    parameters = first.parameters if len(problems) == 1 else {}
    unit = problems[0].data.time_unit or _agreed(each.model.time_unit for each in problems)
    arrays = states, observations, parameters, covariates
    return Paths(first.times, first.t0, *arrays, warnings, labels=_labels(problems), time_unit=unit)


def _peak(parts: Parts, now: float) -> Peak:
    times, beyond = _joined(parts, "peak_times"), _joined(parts, "beyond")
    past, within = times <= now, (times > now) & ~beyond
    return Peak(times, _joined(parts, "peak_heights"), float(past.mean()), float(within.mean()), float(beyond.mean()))


def _exceedance(fits: Sequence[Fit], parts: Parts, threshold: float) -> Exceedance:
    by_time = (_joined(parts, "highest") > threshold).mean(axis=0)
    at_time = (_joined(parts, "values") > threshold).mean(axis=0)
    chance, already = float(by_time[-1]), float((_joined(parts, "record") > threshold).mean())
    return Exceedance(threshold, chance, _standard_error(fits, parts, threshold, chance), already, by_time, at_time)


def _standard_error(fits: Sequence[Fit], parts: Parts, threshold: float, chance: float) -> float:
    """Count the paths' error, group by group; that of the fits' own draws; and that of the models' probabilities."""
    total, variance, groups = len(_joined(parts, "groups")), 0.0, 0
    for index, part in parts.items():
        passed, fit = part.highest[:, -1] > threshold, fits[index]
        sums = np.bincount(part.groups, passed - passed.mean()) / total
        reuse = len(sums) / fit.effective_sample_size if fit.model.priors and fit.effective_sample_size > 0 else 0.0
        variance, groups = variance + float(np.square(sums).sum()) * (1 + reuse), groups + len(sums)
        if math.isfinite(fit.log_evidence_se):
            variance += (len(passed) / total * (passed.mean() - chance) * fit.log_evidence_se) ** 2
    # When all paths agree there is no spread to measure, and yet the chance is not known exactly.
    return math.sqrt(variance) if 0 < chance < 1 else min(1 / groups, 0.5)


def _warnings(fits: Sequence[Fit], parts: Parts) -> tuple[str, ...]:
    warnings = [
        f"{fits[index].model.name}: {each}" if len(fits) > 1 else each
        for index, part in parts.items()
        for each in part.paths.warnings
    ]
    if lost := np.isnan(_joined(parts, "values")[:, -1]).mean():
        warnings.append(
            f"{lost:.2%} of the paths were lost before the last time, most likely by growing without bound. The bands "
            "leave them out, and a chance of passing a threshold may be too low by as much."
        )
    return tuple(warnings)
