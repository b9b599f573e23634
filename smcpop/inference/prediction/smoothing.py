"""The latent states given all the data."""

from __future__ import annotations

from typing import Any

import numpy as np

from smcpop.data.panel import about_units, row_count
from smcpop.dynamics.observing import draw_observations
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import Paths, as_result, check_size, draw_paths
from smcpop.engine.layout import T0
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.errors import warn, whole_number
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import chosen_units, each_unit, is_one, is_unobserved, refuse_unit, unit_fit
from smcpop.inference.prediction.posterior_draws import (
    SMOOTH,
    about_smoother,
    as_fit,
    evenly,
    seed_after,
    smoother_for,
    some_draws,
)
from smcpop.inference.results import Fit
from smcpop.language.columns import covariates_in
from smcpop.likelihood.problem import bind


def smooth(
    fit: Fit, *, unit: Any = None, paths: int = 500, seed: int | None = None, threads: int | None = None
) -> Paths | Any:
    """Draw paths of the latent states at the data's times, given all the data.

    Each path has a draw of the parameters. Several filters run at that draw, one is chosen in proportion to its
    likelihood, and one of its particles is traced back (Kitagawa 1996; Andrieu, Doucet and Holenstein 2010).

    Parameters
    ----------
    fit
        A `Fit` from any sampler.
    unit
        Of a panel, one unit or a list of them. By default all. For all or a list, the result is a `PanelPaths`,
        in which each unit has draws of its own, so paths of one number do not belong together.
    paths
        How many paths. They are independent, except on long series, where up to ten share their filters.
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Returns
    -------
    Paths
        Its `observations` are new ones, drawn around each path's states.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.sis(model, smc.datasets.load("sim-b"), seed=1)
    >>> smc.smooth(fit, paths=50)["C"].shape
    (50, 11)
    """
    fit, paths = as_fit(fit, "smooth"), whole_number("paths", paths)
    refuse_unit(fit, unit=unit)
    seed = seed_after(fit, seed)
    result = (
        _of_panel(fit, unit, paths, seed, threads)
        if isinstance(fit, PanelFit)
        else _smoothed(fit, paths, seed, threads)
    )
    warn(result.warnings)
    return result


def _of_panel(fit: PanelFit, unit: Any, paths: int, seed: int, threads: int | None) -> Paths | PanelPaths:
    design = fit.data.subset(*chosen_units(fit, unit))
    check_size(fit.model, paths, row_count(design))
    found = each_unit(fit, design, seed, lambda name, own: _smoothed(unit_fit(fit, name), paths, own, threads))
    warnings = about_units((name, each.warnings) for name, each in found.items())
    return next(iter(found.values())) if is_one(unit) else PanelPaths(found, {}, warnings, design)


def _smoothed(fit: Fit, paths: int, seed: int, threads: int | None) -> Paths:
    problem, streams = bind(fit.model, fit.data, may_be_empty=True), Streams(seed, SMOOTH)
    model, rows = problem.model, problem.rows
    check_size(model, paths, len(rows))
    values = some_draws(fit.draws, fit, paths, streams)
    if is_unobserved(fit, problem.observed):
        fresh = draw_paths(model, values, rows, streams, checked_threads(threads))
        return as_result(fresh, model, rows, covariates_in(model, problem.data))
    smoother = smoother_for(fit, problem, values, streams, threads)
    count = smoother.affordable(paths)
    batches = list(smoother.lineages(values[:count], -(-paths // count), streams))
    numbers = np.concatenate([batch.groups for batch in batches])
    kept = evenly(len(numbers), paths)
    states, free = np.concatenate([batch.states for batch in batches], axis=1)[:, kept], values[numbers[kept]]
    result = Paths(
        problem.data.times,
        float(rows[0, T0]),
        dict(zip(model.states, states, strict=True)),
        draw_observations(model, free, rows, states, streams, checked_threads(threads)),
        dict(zip(model.priors, free.T, strict=True)),
        warnings=about_smoother(smoother, count, numbers),
        labels=dict(model.labels),
        time_unit=model.time_unit,
    )
    return as_result(result, model, rows, covariates_in(model, problem.data))
