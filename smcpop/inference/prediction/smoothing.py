"""The latent states given all the data."""

from __future__ import annotations

import functools
from dataclasses import dataclass, replace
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
from smcpop.inference.prediction.by_unit import chosen_units, each_unit, is_one, is_unobserved, refuse_unit
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import (
    SHARED_DRAWS,
    SMOOTH,
    about_smoother,
    as_fit,
    draw_numbers,
    evenly,
    matched,
    seed_after,
    smoother_for,
)
from smcpop.inference.results import Fit
from smcpop.language.covariate_columns import covariates_in
from smcpop.language.outputs import with_output_lags
from smcpop.likelihood.particle.smoother import Smoother
from smcpop.likelihood.problem import Problem, bind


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
        in which the paths of one number have the same posterior draw in every unit, so that they can be added up.
    paths
        How many paths. They are independent, except on long series, where up to ten share their filters.
    seed, threads
        One seed gives one result on any number of threads. The default is the fit's.

    Returns
    -------
    Paths
        Its `states` include the model's outputs. Its `observations` are new ones, drawn around each path's states.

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
    fit, seed = replace(fit, model=with_output_lags(fit.model)), seed_after(fit, seed)
    result = (
        _of_panel(fit, unit, paths, seed, threads)
        if isinstance(fit, PanelFit)
        else _of_series(fit, paths, seed, threads)
    )
    warn(result.warnings)
    return result


@dataclass(frozen=True)
class _Smoothing:
    """A series or a unit, with a row of its parameters' `values` for each path that may be asked for."""

    fit: Fit
    problem: Problem
    values: np.ndarray
    streams: Streams
    threads: int

    @staticmethod
    def of(origin: Origin, draws: np.ndarray, common: int, streams: Streams, threads: int | None) -> _Smoothing:
        """An output may read a `ByTime` value past the fit's last, which is drawn afresh from the seed `common`."""
        data = origin.fit.data
        problem = bind(origin.model_until(data.times[-1]), data, may_be_empty=True)
        check_size(problem.model, len(draws), len(problem.rows))
        values = origin.values_until(data.times[-1], draws, common, streams.rng)
        return _Smoothing(origin.fit, problem, values, streams, checked_threads(threads))

    @functools.cached_property
    def smoother(self) -> Smoother | None:
        """None where nothing was observed."""
        if is_unobserved(self.fit, self.problem.observed):
            return None
        return smoother_for(self.fit, self.problem, self.values, self.streams, self.threads)

    @property
    def affordable(self) -> int:
        """How many rows of `values` its paths can have between them."""
        return len(self.values) if self.smoother is None else self.smoother.affordable(len(self.values))

    def paths(self, count: int) -> Paths:
        """Draw the paths, which share the first `count` rows of `values` evenly and in order."""
        model, rows, wanted = self.problem.model, self.problem.rows, evenly(count, len(self.values))
        covariates = covariates_in(model, self.problem.data)
        if self.smoother is None:
            fresh = draw_paths(model, self.values[wanted], rows, self.streams, self.threads)
            return as_result(fresh, model, rows, covariates)
        batches = list(self.smoother.lineages(self.values[:count], -(-len(wanted) // count), self.streams))
        numbers = np.concatenate([batch.groups for batch in batches])
        kept = matched(numbers, wanted)
        states, free = np.concatenate([batch.states for batch in batches], axis=1)[:, kept], self.values[numbers[kept]]
        result = Paths(
            self.problem.data.times,
            float(rows[0, T0]),
            dict(zip(model.states, states, strict=True)),
            draw_observations(model, free, rows, states, self.streams, self.threads),
            dict(zip(model.priors, free.T, strict=True)),
            warnings=about_smoother(self.smoother, count, numbers),
            labels=dict(model.labels),
            time_unit=model.time_unit,
        )
        return as_result(result, model, rows, covariates)


def _of_series(fit: Fit, paths: int, seed: int, threads: int | None) -> Paths:
    origin, streams = Origin(fit), Streams(seed, SMOOTH)
    check_size(fit.model, paths, len(fit.data))
    smoothing = _Smoothing.of(origin, draw_numbers(origin.size, paths, streams.rng), seed, streams, threads)
    return smoothing.paths(smoothing.affordable)


def _of_panel(fit: PanelFit, unit: Any, paths: int, seed: int, threads: int | None) -> Paths | PanelPaths:
    design = fit.data.subset(*chosen_units(fit, unit))
    check_size(fit.model, paths, row_count(design))
    draws = draw_numbers(fit._size, paths, Streams(seed, SHARED_DRAWS).rng)

    def of_unit(name: str, own_seed: int) -> _Smoothing:
        return _Smoothing.of(Origin.of_unit(fit, name), draws, seed, Streams(own_seed, SMOOTH), threads)

    def with_count(name: str, own_seed: int) -> tuple[_Smoothing, int]:
        return (found := of_unit(name, own_seed)), found.affordable

    # The units must agree on which paths share a draw, whichever of them are chosen. So the longest decides for all.
    longest = max(fit.data, key=lambda name: sum(np.isfinite(each).sum() for each in fit.data[name].columns.values()))
    tuned, count = each_unit(fit, [longest], seed, with_count)[longest]
    found = each_unit(
        fit, design, seed, lambda name, own: (tuned if name == longest else of_unit(name, own)).paths(count)
    )
    if is_one(unit):
        return next(iter(found.values()))
    shared = {name: each[draws[evenly(count, paths)]] for name, each in fit.draws.items()}
    return PanelPaths(found, shared, about_units((name, each.warnings) for name, each in found.items()), design)
