"""Where a forecast's paths start: a draw of the parameters and of the last state, and the record up to then."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from smcpop.dynamics.observing import along
from smcpop.dynamics.refinement import refined
from smcpop.engine.layout import END
from smcpop.engine.schedule import observations_in
from smcpop.engine.streams import Streams
from smcpop.inference.forecasts.tracks import Record
from smcpop.inference.forecasts.variables import Variable
from smcpop.inference.prediction.horizon import usual_gap
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import (
    SHARED_DRAWS,
    about_smoother,
    draw_numbers,
    evenly,
    matched,
    smoother_for,
)
from smcpop.language.model import Model
from smcpop.language.visits import visits_of, with_visits
from smcpop.likelihood.choice import filter_used
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.smoother_choice import CHEAP_GRID

_PATHS_A_GROUP = 8  # that share a parameter draw, and its bootstrap filters or its path from a slow grid filter


@dataclass(frozen=True)
class Present:
    """Each path's place among the posterior `draws`. Paths in one of the `groups` share that or their filters.

    `states` are shaped (states, paths). Without observations there are none, and no `record`. For a unit of a panel,
    `past` is the variable at the data's times.
    """

    draws: np.ndarray
    groups: np.ndarray
    past: np.ndarray
    states: np.ndarray | None = None
    record: Record | None = None
    warnings: tuple[str, ...] = ()


def _values(variable: Variable, problem: Problem, free: np.ndarray, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The variable along paths. An observed one is the highest count, with NaN where there is none."""
    if variable.kind != "observed":
        return along(problem.model, [variable.formula(problem.model, problem.observed)], free, rows, states)[0]
    return np.broadcast_to(np.fmax.reduce(_replicates(variable, problem, rows), axis=1), states.shape[1:])


def _replicates(variable: Variable, problem: Problem, rows: np.ndarray) -> np.ndarray:
    own = [column in variable.columns for column in problem.observed]
    return observations_in(problem.model, rows)[:, own]


def present(
    origin: Origin, problem: Problem | None, variable: Variable, size: int, common: int, streams: Streams, threads: int
) -> Present:
    """Draw `size` paths through the `problem`, if there is a past. A panel's units share the seed `common`."""
    fit, rng = origin.fit, Streams(common, SHARED_DRAWS).rng if origin.in_step else streams.rng
    # Where the parameters settle the path, those that shared them would be copies.
    fewest = size if fit.model._equations.deterministic else -(-size // _PATHS_A_GROUP)
    # A panel's units must agree on their groups before any has chosen its filter.
    may_be_slow = filter_used(fit.diagnostics) == "bootstrap" or fit.model._equations.dynamics.kind == "exact"
    count = fewest if origin.in_step and may_be_slow else size
    draws = draw_numbers(origin.size, count, rng)
    if problem is None:
        numbers = evenly(count, size)
        return Present(draws[numbers], draws[numbers] if fit.model.priors else numbers, np.empty((size, 0)))
    rows, places = problem.rows, np.arange(len(problem.rows))
    if variable.kind != "observed":
        rows, places = refined(problem.model, rows, usual_gap(problem), first=1)
    values = origin.values_at(draws)
    smoother = smoother_for(fit, problem, values[:fewest], streams, threads)
    if len(rows) > len(problem.rows):
        smoother = replace(smoother, likelihood=smoother.likelihood.on(replace(problem, rows=rows)))
    is_slow_grid = smoother.setting.on_grid and smoother.likelihood.grid_cost(values[:fewest]) > CHEAP_GRID
    if not origin.in_step and (is_slow_grid or smoother.setting.filter == "bootstrap"):
        count = smoother.affordable(fewest)
    parts, copies = [], -(-size // count)
    for batch in smoother.lineages(values[:count], 1 if is_slow_grid else copies, streams):
        found = _values(variable, problem, values[batch.groups], rows, batch.states)
        record, past = Record.of(found, rows[:, END], places), found[:, places if origin.in_step else []]
        parts.append((batch.groups, batch.states[:, :, -1].T.copy(), past, *vars(record).values()))
    arrays = [np.concatenate(each) for each in zip(*parts, strict=True)]
    arrays = [np.repeat(each, copies if is_slow_grid else 1, axis=0) for each in arrays]
    kept = matched(arrays[0], evenly(count, size)) if origin.in_step else evenly(len(arrays[0]), size)
    numbers, states, past, *record_parts = (each[kept] for each in arrays)
    groups, doubts = draws[numbers] if fit.model.priors else numbers, about_smoother(smoother, count, arrays[0])
    return Present(draws[numbers], groups, past, states.T, Record(*record_parts), doubts)


def settled(now: Present, variable: Variable, problem: Problem, model: Model, free: np.ndarray) -> Present:
    """Put right the variable's last value. Replicate counts start from their mean, and an output may read a `ByTime`
    value that the fit lacks, and `model` has."""
    if variable.kind not in ("output", "observed") or now.record is None or now.states is None:
        return now
    if variable.kind == "output":
        model = with_visits(model, visits_of(problem.model))
        last = _values(variable, replace(problem, model=model), free, problem.rows[-1:], now.states[..., np.newaxis])
    else:
        counts = _replicates(variable, problem, problem.rows[-1:])
        last = np.full((len(free), 1), np.nan if np.isnan(counts).all() else np.nanmean(counts))
    past = np.column_stack([now.past[:, :-1], last]) if now.past.size else now.past
    return replace(now, record=replace(now.record, now=last[:, 0]), past=past)
