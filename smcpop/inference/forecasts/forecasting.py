"""Forecasts from one fit, or averaged over the models of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.panel import about_units
from smcpop.dynamics.paths import MAX_PATHS
from smcpop.engine.workers import checked_threads
from smcpop.errors import DataError, ModelError, SmcpopError, unknown, warn, whole_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.new_units import new_unit_origin
from smcpop.inference.forecasts.outlooks import Outlook, Plans, Request, outlooks
from smcpop.inference.forecasts.pace import Pace
from smcpop.inference.forecasts.panel_forecast import PanelForecast
from smcpop.inference.forecasts.scenario import Scenario, naming_scenario
from smcpop.inference.forecasts.tracks import Levels
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import chosen_units, each_unit, is_one, refuse_unit
from smcpop.inference.prediction.horizon import future_table, own_future
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import as_fit, seed_after
from smcpop.inference.results import Fit
from smcpop.language.outputs import with_output_lags, with_outputs
from smcpop.language.vectors import elements

_UNNAMED = "value"  # of a variable that is a plain formula


def forecast(
    fit: Fit | Comparison,
    times: Any = None,
    *,
    unit: Any = None,
    new_unit: Any = None,
    ahead: float | None = None,
    threshold: float | None = None,
    below: float | None = None,
    variable: str | Callable[[Any, Any, Any], Any] | None = None,
    covariates: Any = None,
    peak: bool | None = None,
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
        A level of `variable`, for the chance of rising above it.
    below
        A level of `variable`, for the chance of falling to it or lower: the risk of quasi-extinction.
    variable
        What the bands and the chances refer to: a state such as "N", or an output; an observed variable such as
        "count", with its observation error; or "expected count", without. The default is the last, for the first
        observed variable; or the first state, if that lacks a covariate such as the effort. A function
        `variable(x, p, t)` gives a formula, or outputs by name of which it is the first.
    covariates
        For each covariate, a value for each time or one for all. Or a table of them, with its times. By default,
        those in the data's own rows after the last observation. A table that names a panel's units gives
        each its own. A covariate that only `observe` reads may be left out, and its observations are then NaN.
    peak
        Whether the conclusion speaks of the peak. By default it does if one lies ahead, or there is a threshold.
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
    options = (
        unit,
        new_unit,
        times,
        ahead,
        Levels.checked(threshold, below),
        variable,
        covariates,
        peak,
        paths,
        seed,
        threads,
    )
    result = forecasts(fit, "forecast", {None: Scenario()}, *options)[None]
    warn(result.warnings)
    return result


def forecasts(
    fit: Fit | Comparison,
    caller: str,
    plans: Plans,
    unit: Any,
    new_unit: Any,
    times: Any,
    ahead: float | None,
    levels: Levels,
    variable: Any,
    covariates: Any,
    peak: bool | None,
    paths: int,
    seed: int | None,
    threads: int | None,
) -> dict[str | None, Any]:
    """Return a `Forecast` or a `PanelForecast` for each of the plans. The `caller` warns."""
    fits = fit.fits if isinstance(fit, Comparison) else (as_fit(fit, caller),)
    shares = fit.probabilities if isinstance(fit, Comparison) else np.ones(1)
    refuse_unit(fits[0], unit=unit, new_unit=None if new_unit is False else new_unit)
    if not isinstance(peak, bool | None):
        raise SmcpopError(f"peak must be True or False, not {peak!r}.")
    size, seed = whole_number("paths", paths, high=MAX_PATHS), seed_after(fits[0], seed)
    if callable(variable):
        fits, variable = _with_variable(fits, variable)
    fits = tuple(replace(each, model=with_output_lags(each.model)) for each in fits)
    request = Request(shares, plans, times, ahead, levels, variable, covariates, peak, size, checked_threads(threads))
    request = _with_tables_read(request, fits, is_new=new_unit is not None and new_unit is not False)
    found = (
        _of_panel(panels, unit, new_unit, request, seed)
        if (panels := [each for each in fits if isinstance(each, PanelFit)])
        else _forecasts(outlooks([*map(Origin, fits)], request, seed, seed))
    )
    doubts = (*fit.warnings, *(_about_skeletons(fits) if levels.below is not None or None not in plans else ()))
    return {name: replace(each, warnings=(*doubts, *each.warnings)) for name, each in found.items()}


def _with_tables_read(request: Request, fits: Sequence[Fit], is_new: bool) -> Request:
    """Read each table once, for all the units. That of a new unit is a table of one series."""
    models, data = [each.model for each in fits], fits[0].data
    if is_new and isinstance(fits[0], PanelFit):
        data = next(iter(fits[0].data.units.values()))
    return _changed(request, lambda given: future_table(given, models, data))


def _changed(request: Request, change: Callable[[Any], Any]) -> Request:
    """Apply `change` to whatever may hold covariates."""
    plans = {}
    for name, plan in request.plans.items():
        with naming_scenario(name):
            plans[name] = replace(plan, covariates=change(plan.covariates))
    return replace(request, plans=plans, times=change(request.times), covariates=change(request.covariates))


def _about_skeletons(fits: Sequence[Fit]) -> list[str]:
    """`ensemble` fits a model's skeleton unless it is told otherwise, so a user may not know that they have one."""
    return [
        f'"{each.model.name}" is a deterministic skeleton, so these chances leave out the noise of the process and '
        "are too sure. Fit the model itself, as smc2 does."
        for each in fits
        if each.model.name.endswith("-skeleton") and each.model._equations.one_path
    ]


def _forecasts(found: Mapping[str | None, Outlook]) -> dict[str | None, Any]:
    return {name: each.forecast for name, each in found.items()}


def _with_variable(fits: Sequence[Fit], function: Callable[..., Any]) -> tuple[tuple[Fit, ...], str]:
    """Return the fits with what the function gives as outputs of their models, and the name of the first."""
    names: list[str] = []
    changed = []

    def outputs(x: Any, p: Any, t: Any) -> Any:
        found = function(x, p, t)
        found = found if isinstance(found, Mapping) else {_UNNAMED: found}
        names.extend(elements(found))
        return found

    for fit in fits:
        try:
            changed.append(replace(fit, model=with_outputs(fit.model, outputs)))
        except ModelError as error:
            where = f', in model "{fit.model.name}"' * (len(fits) > 1)
            raise ModelError(f"The function for variable{where}: {error}") from None
    return tuple(changed), names[0]


def _of_panel(fits: Sequence[PanelFit], unit: Any, new_unit: Any, request: Request, seed: int) -> dict[str | None, Any]:
    if new_unit is not None and new_unit is not False:
        if unit is not None:
            raise SmcpopError("Forecast units of the panel or a new unit, not both.")
        return _forecasts(outlooks([new_unit_origin(each, new_unit, seed) for each in fits], request, seed, seed))
    if is_one(unit) and unit not in fits[0].data:
        raise DataError(f"{unknown('unit', unit, fits[0].data)} For a further one, use new_unit (--new-unit).")

    chosen = chosen_units(fits[0], unit)
    request = replace(request, pace=Pace.of(fits[0], chosen, together=None not in request.plans))

    def of_unit(name: str, own_seed: int) -> dict[str | None, Outlook]:
        own = replace(_changed(request, lambda given: own_future(given, name)), keeps_traces=not is_one(unit))
        return outlooks([Origin.of_unit(each, name) for each in fits], own, own_seed, seed)

    found = each_unit(fits[0], chosen, seed, of_unit)
    variables = {outlook.forecast.variable for each in found.values() for outlook in each.values()}
    if len(variables) > 1 and (states := [name for name in variables if not name.startswith("expected ")]):
        request = replace(request, variable=min(states))  # only some units' surveys are planned
        found = each_unit(fits[0], chosen, seed, of_unit)
    if is_one(unit):
        return _forecasts(*found.values())

    def together(plan: str | None) -> PanelForecast:
        units = {name: each[plan].forecast for name, each in found.items()}
        doubts = about_units((name, each.warnings) for name, each in units.items())
        traces = {name: each[plan].traces for name, each in found.items()}
        return PanelForecast(units, doubts, seed, traces, fits[0].data._traits_by_unit())

    return {plan: together(plan) for plan in request.plans}
