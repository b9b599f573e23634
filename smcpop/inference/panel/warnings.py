"""The reasons not to trust a fit to a panel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from smcpop.engine.diagnosis import work_bound
from smcpop.engine.discretisation.halving import halved, is_approximate, step_counts
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.streams import Streams
from smcpop.errors import ModelError, SmcpopError
from smcpop.inference.diagnostics.discretisation import about_moves, rows_to_try
from smcpop.inference.diagnostics.warnings import HEAVY_TAIL, OUT_OF_REACH, about_nan, about_priors
from smcpop.inference.evidence.missed_mass import BLINDING_VARIANCE, variance_at_edge
from smcpop.inference.panel.draws import PanelDraws
from smcpop.inference.panel.exploration import Explored
from smcpop.inference.panel.results import PanelFit
from smcpop.likelihood.panel.likelihood import PanelLikelihood
from smcpop.likelihood.panel.problem import bind_panel
from smcpop.likelihood.panel.unit import ADAPTATION_ROWS, Unit, total_variance
from smcpop.likelihood.particle.missed_paths import about_steering
from smcpop.likelihood.protocol import FilterSetting
from smcpop.likelihood.tuning import starved_row
from smcpop.likelihood.weights import pareto_k

_NOISY = 3.0  # a variance of the log-likelihood above which the weights' own spread understates the error
_TO_SEE_STARVING = 48  # particles: with fewer, one effective particle is no sign of an outlier
_TYPICAL = 500  # draws of a unit's parameters, enough to show the edge of their posterior
_SHORT = 1.25  # times the target, from which a standard error counts as having missed it
_INVALID, _ABANDONED = 0.01, 0.002  # shares of a unit's weight that may rest on filters with NaN, or with lost paths


def tail_shape(draws: PanelDraws) -> float:
    """The Pareto shape of the weights. Where nothing is shared, that of the unit whose error is largest."""
    if not draws.separate:
        return pareto_k(draws.log_weights)
    return pareto_k(draws.log_likelihoods[:, np.square(draws.unit_weights).sum(axis=0).argmax()])


def panel_warnings(
    likelihood: PanelLikelihood,
    explored: Explored,
    draws: PanelDraws,
    fit: PanelFit,
    target_se: float,
    streams: Streams,
) -> Iterator[str]:
    assert fit._scores is not None
    problem, units = likelihood.problem, explored.by_place
    yield from problem.warnings
    yield from _about_evidence(likelihood, explored, draws, fit, target_se)
    yield from _about_paths(likelihood, explored, draws, streams)
    typical = np.linspace(0, len(fit._scores) - 1, _TYPICAL).astype(int)
    tasks = [
        (place, (unit.setting, fit._values_of(place, problem.hierarchy.unit_model, typical), unit.missed))
        for place, unit in units.items()
    ]
    yield from problem.about_units(list(zip(units, likelihood.map(_about_unit, tasks, streams), strict=True)))
    yield from _about_steps(likelihood, explored, fit, streams)
    yield from about_priors(problem.model, fit._scores)


def _about_evidence(
    likelihood: PanelLikelihood, explored: Explored, draws: PanelDraws, fit: PanelFit, target_se: float
) -> Iterator[str]:
    se, shape, variances = (
        fit.log_evidence_se,
        fit.diagnostics["pareto_k"],
        [total_variance([unit]) for unit in explored.units],
    )
    noisiest = likelihood.problem.unit_names[explored.order[int(np.argmax(variances))]]
    if (variance := max(variances) if draws.separate else sum(variances)) > _NOISY:
        yield (
            f"The panel's log-likelihood has a variance of about {variance:.2g}, where 1 is ideal, and unit "
            f'"{noisiest}" has the most of it. The evidence is probably too low, by more than its standard error. Look '
            "for an outlier, allow more observation error, or raise max_state_particles."
        )
    if explored.lost:
        yield (
            "The sampler's proposal never settled on the posterior, so the results cannot be trusted. Narrow the "
            "priors, or run smc2 with more particles."
        )
    if shape > HEAVY_TAIL:
        yield (
            f"A few draws dominate the evidence (Pareto k = {shape:.2f}; the limit is {HEAVY_TAIL}), so it and its "
            "standard error cannot be trusted. Lower target_se, or narrow the priors."
        )
    elif se > _SHORT * target_se:
        yield (
            f"The log evidence of this panel has a standard error of {se:.2g}, short of the {target_se:g} that was "
            f"aimed for, after {len(draws) * fit.diagnostics['filters_per_draw']:,} filters. A lower target_se allows "
            "more."
        )


def _about_paths(likelihood: PanelLikelihood, explored: Explored, draws: PanelDraws, streams: Streams) -> Iterator[str]:
    """Check for paths that were undefined or abandoned."""
    problem, weights = likelihood.problem, draws.unit_weights
    invalid, abandoned, met = ((weights * each).sum(axis=0) for each in (draws.invalid, draws.abandoned, draws.met_nan))
    if met.max() > 0:
        column = int((invalid if invalid.max() > _INVALID else met).argmax())
        rows = np.argsort(weights[:, column] * draws.met_nan[:, column])[-ADAPTATION_ROWS:]
        place, shared = explored.order[column], problem.hierarchy.shared(draws.normal_scores[rows])
        nan = likelihood.unit(place).explain_nan(streams, explored.units[column], shared)
        nan = f'Unit "{problem.unit_names[place]}": {nan}' if nan else ""
        if invalid[column] > _INVALID:
            raise ModelError(f"{nan} This happens at values that the data favour, so the fit would be wrong.")
        yield from about_nan(nan)
    lost = (
        f"At values that the data favour, some paths {work_bound(problem.model)}. The posterior may be cut short, and "
        "the evidence too low."
    )
    yield from problem.about_units(
        [(explored.order[column], [lost]) for column in np.flatnonzero(abandoned > _ABANDONED)]
    )


def _about_unit(unit: Unit, streams: Streams, setting: FilterSetting, values: np.ndarray, missed: float) -> list[str]:
    problem = unit.likelihood.problem
    found = [
        *about_timing(problem.model, problem.rows, values),
        *about_steering(missed * (setting.filter == "lookahead")),
    ]
    if (
        setting.filter == "bootstrap"
        and variance_at_edge(unit.likelihood, setting, values, streams) > BLINDING_VARIANCE
    ):
        found.append(OUT_OF_REACH)
    setting = replace(setting, particles=max(setting.particles, _TO_SEE_STARVING))
    if (row := starved_row(unit.likelihood, setting, values, streams)) is not None:
        found.append(
            f"Hardly any of {setting.particles:,} state particles explains the observation at "
            f"{problem.describe_row(row)}, so the evidence may be too low by more than its standard error. Check that "
            "value, allow more observation error, or use more state_particles."
        )
    return found


def _filtered(unit: Unit, streams: Streams, setting: FilterSetting, values: np.ndarray) -> np.ndarray:
    return unit.likelihood.estimate(values, streams.key(), setting).log_likelihoods


def _about_steps(likelihood: PanelLikelihood, explored: Explored, fit: PanelFit, streams: Streams) -> Iterator[str]:
    """Halve the step in all units at once, since errors that are small in each add up."""
    assert fit._scores is not None
    problem, exact = likelihood.problem, likelihood.pattern.exact
    if not is_approximate(problem.model._equations.dynamics):
        return
    schedules = [problem.units[place].rows for place in explored.order]
    rows = max(schedules, key=lambda each: step_counts(problem.model, each)[1].max(initial=0))
    if (finer := halved(problem.model, rows)) is None:
        return
    tried, tasks = rows_to_try(len(fit._scores), exact), []
    for place, unit in explored.by_place.items():
        # As many particles as all of a unit's draws have, which leaves the panel's variance near 1.
        setting = replace(unit.setting, particles=unit.setting.particles * (1 if exact else unit.draws))
        tasks.append((place, (setting, fit._values_of(place, problem.hierarchy.unit_model, tried))))
    try:
        both = likelihood, likelihood.of(bind_panel(finer, problem.data))
    except SmcpopError as error:  # twice the steps pass a limit, which must not cost the user the fit
        yield f"The step could not be checked by halving it. {error}"
        return
    before, after = (np.sum(each.map(_filtered, tasks, streams), axis=0) for each in both)
    yield from about_moves(problem.model, rows, before, after, exact)
