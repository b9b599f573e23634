"""Simulate a model, or solve its deterministic skeleton."""

from __future__ import annotations

import operator
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.data.accepting import as_series
from smcpop.data.panel import Panel, about_units, naming, row_count
from smcpop.data.series import TimeSeries
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import Paths, as_result, check_size, draw_paths
from smcpop.dynamics.step_check import about_halving
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.schedule import Covariates, about_accumulators, schedule
from smcpop.engine.streams import Streams, checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import DataError, warn, whole_number
from smcpop.language.columns import covariates_in
from smcpop.language.extension import covering_data
from smcpop.language.hierarchy import hierarchy_on
from smcpop.language.lowering.priors import draw_from_priors
from smcpop.language.model import Model, as_model
from smcpop.language.outputs import with_output_lags

MAX_TIMES = 1_000_000


def as_timeline(times: Any) -> TimeSeries:
    """Accept plain times, or data whose times, t0 and covariates are to be used."""
    if hasattr(times, "columns"):
        return as_series(times)
    if operator.length_hint(times) > MAX_TIMES:
        raise DataError(f"{operator.length_hint(times):,} times are above the limit of {MAX_TIMES:,}.")
    return TimeSeries(times, {"time": times})


def forward_rows(model: Model, times: Any, t0: float | None) -> tuple[np.ndarray, Covariates]:
    """Return the schedule of a simulation, and its covariates."""
    if model.covariates and not hasattr(times, "columns"):
        raise DataError(
            f'Model "{model.name}" needs the covariate "{model.covariates[0]}". In place of the times, give a '
            "TimeSeries or DataFrame that holds it."
        )
    timeline = as_timeline(times)
    if t0 is not None:
        timeline = timeline.with_t0(t0)
    start = timeline.times[0] - model.lead_time if timeline.t0 is None else timeline.t0
    covariates = covariates_in(model, timeline)
    return schedule(model, timeline.times, start, covariates), covariates


def simulate(
    model: Model,
    times: Any,
    values: Mapping[str, Any] | None = None,
    *,
    paths: int = 1,
    t0: float | None = None,
    check_step: bool = True,
    seed: int | None = None,
    threads: int | None = None,
) -> Any:
    """Draw paths of the states and the observations.

    Parameters
    ----------
    model
        A `Model`.
    times
        The times to report; or data, whose times, t0 and covariates are used. The result is then `Paths`. For a
        `Panel`, or a dictionary of each unit's times, it is `PanelPaths`.
    values
        Parameter values. For a parameter without one, each path draws its own from the prior. So it does
        for a `ByTime` parameter past the last of its times.
    paths
        How many paths.
    t0
        The time of the initial state. By default the model's `lead_time` before the first time.
    check_step
        Whether to warn if an Euler step or a leap is too long. The check runs other paths with half the step, and
        changes no result. Turn it off for speed when you simulate many times over.
    seed, threads
        One seed gives one result on any number of threads.

    Examples
    --------
    >>> import smcpop as smc
    >>> values = {"lam": 1.7, "mu": 0.01, "alpha": 4, "tau": 4, "sigma2": 10}
    >>> smc.simulate(smc.models.get("aphid-stops-sim"), range(11), values, paths=100, seed=1)["N"].shape
    (100, 11)
    """
    design = _design(times)
    model, paths = as_model(model, of_panel=design is not None).with_parameters(values), whole_number("paths", paths)
    model = with_output_lags(model)
    streams, threads = Streams(checked_seed(seed)), checked_threads(threads)
    result: Paths | PanelPaths
    if design is not None:
        model = covering_data(model, design, t0)
        result = _of_panel(model, design, paths, t0, check_step, streams, threads)
    else:
        model = covering_data(model, as_timeline(times), t0) if model._timed else model
        rows, covariates = forward_rows(model, times, t0)
        check_size(model, paths, len(rows))
        result = _drawn(
            model, draw_from_priors(model.priors, paths, streams.rng), rows, covariates, check_step, streams, threads
        )
        if check_step:
            doubts = about_halving(model, rows, lambda finer: forward_rows(finer, times, t0)[0], paths, threads)
            result = replace(result, warnings=(*result.warnings, *doubts))
    warn(result.warnings)
    return result


def _drawn(
    model: Model,
    free: np.ndarray,
    rows: np.ndarray,
    covariates: Covariates,
    check: bool,
    streams: Streams,
    threads: int,
) -> Paths:
    result = as_result(draw_paths(model, free, rows, streams, threads), model, rows, covariates)
    timing = about_timing(model, rows, free) if check else ()
    return replace(result, warnings=(*about_accumulators(model, rows), *result.warnings, *timing))


def _design(times: Any) -> Panel | None:
    if isinstance(times, Mapping) and times:
        return Panel({unit: as_timeline(each) for unit, each in times.items()})
    return times if isinstance(times, Panel) else None


def _of_panel(
    model: Model, design: Panel, paths: int, t0: float | None, check_step: bool, streams: Streams, threads: int
) -> PanelPaths:
    hierarchy, units, rng = hierarchy_on(model, design), {}, streams.rng
    check_size(model, paths, row_count(design))
    shared, unit_model = hierarchy.shared(rng.standard_normal((len(model.priors), paths)).T), hierarchy.unit_model
    for place, (name, series) in enumerate(design.units.items()):
        with naming(name):
            schedule_and_covariates = forward_rows(unit_model, series, t0)
        free = hierarchy.values(shared, rng.standard_normal((paths, 1, hierarchy.dimension)), place)[:, 0]
        units[name] = _drawn(unit_model, free, *schedule_and_covariates, check_step, streams, threads)
    doubts = about_units((name, each.warnings) for name, each in units.items())
    if check_step:  # in the longest unit, at the values of its first path
        longest = max(design, key=lambda name: np.ptp(design[name].times))
        values = {
            name: float(units[longest].parameters[name][0]) for name in hierarchy.varying if name in unit_model.priors
        }
        known = unit_model._with(_parameters={**unit_model._parameters, **values})

        def rows_of(each: Model) -> np.ndarray:
            return forward_rows(each, design[longest], t0)[0]

        doubts += about_units([(longest, about_halving(known, rows_of(known), rows_of, paths, threads))])
    return PanelPaths(units, dict(zip(model.priors, shared.values.T, strict=True)), doubts, design)
