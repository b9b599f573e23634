"""One model's share of a forecast: paths through the data, carried on into the future."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from smcpop.dynamics.observing import expected_values
from smcpop.dynamics.paths import Paths, check_size, draw_paths
from smcpop.dynamics.refinement import refined
from smcpop.engine.layout import END, T0
from smcpop.engine.schedule import observations_in
from smcpop.engine.streams import Streams
from smcpop.inference.prediction.by_unit import is_unobserved
from smcpop.inference.prediction.horizon import usual_gap
from smcpop.inference.prediction.later_values import Origin
from smcpop.inference.prediction.posterior_draws import SHARED_DRAWS, about_smoother, evenly, matched, smoother_for
from smcpop.likelihood.problem import Problem

_PATHS_A_GROUP = 8


@dataclass(frozen=True)
class Variable:
    """A state by its name; or, by its column of the data, an observed variable with or without its error."""

    kind: Literal["state", "observed", "expected"]
    name: str


@dataclass(frozen=True)
class Continuation:
    """The first axis of every array is the path.

    `paths` and `expected` (by observed variable) are at the forecast's times, and `groups` says which paths share a
    parameter draw. The rest describe the forecast's variable: its `values`, its `highest` since the data's last row
    up to each time, its `record` up to that row, its peak over both, and whether that may lie `beyond` the last time.
    """

    paths: Paths
    expected: dict[str, np.ndarray]
    groups: np.ndarray
    values: np.ndarray
    highest: np.ndarray
    record: np.ndarray
    peak_times: np.ndarray
    peak_heights: np.ndarray
    beyond: np.ndarray


@dataclass(frozen=True)
class _Past:
    """Each path's posterior draw and last state, and its record: on the fine grid, and at the data's times alone."""

    draws: np.ndarray
    states: np.ndarray | None  # None before the initial state
    groups: np.ndarray
    record: np.ndarray
    record_times: np.ndarray
    coarse_record: np.ndarray
    warnings: tuple[str, ...]


def _along(variable: Variable, problem: Problem, free: np.ndarray, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The variable along paths. An observed one is what the data say, with NaN where they say nothing."""
    if variable.kind == "state":
        return states[problem.model.states.index(variable.name)]
    name = problem.observed[variable.name]
    if variable.kind == "expected":
        return expected_values(problem.model, name, free, rows, states)
    counts = observations_in(problem.model, rows)[:, [each == name for each in problem.observed.values()]]
    return np.broadcast_to(np.fmax.reduce(counts, axis=1), states.shape[1:])


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), -np.inf, values)


def _past(
    origin: Origin, problem: Problem, variable: Variable, size: int, common: int, streams: Streams, threads: int
) -> _Past:
    fit, rng = origin.fit, Streams(common, SHARED_DRAWS).rng if origin.in_step else streams.rng
    unobserved = is_unobserved(fit, problem.observed)
    alone = _certain(problem) or (unobserved and not origin.in_step)
    draws = np.zeros(size if alone or not origin.in_step else -(-size // _PATHS_A_GROUP), dtype=int)
    if fit.model.priors or origin.in_step:
        draws = np.resize(rng.permutation(origin.size), len(draws))
    if unobserved:
        never, start, groups = np.full(size, -np.inf), np.full(size, problem.rows[0, T0]), evenly(len(draws), size)
        return _Past(draws[groups], None, groups, never, start, never, ())
    rows, places = problem.rows, np.arange(len(problem.rows))
    if variable.kind != "observed":
        rows, places = refined(problem.model, rows, usual_gap(problem), first=1)
    values = origin.values_at(draws)
    groups_wanted = len(values) if alone or origin.in_step else -(-size // _PATHS_A_GROUP)
    smoother = smoother_for(fit, replace(problem, rows=rows), values[:groups_wanted], streams, threads)
    count, parts = len(values), []
    if smoother.setting.filter == "bootstrap" and not origin.in_step:  # any other filter runs once for each path
        count = smoother.affordable(groups_wanted)
    copies = -(-size // count)
    for batch in smoother.lineages(values[:count], copies, streams):
        levels = _known(_along(variable, problem, values[batch.groups], rows, batch.states))
        records = levels.max(axis=1), rows[levels.argmax(axis=1), END], levels[:, places].max(axis=1)
        parts.append((batch.states[:, :, -1].T.copy(), batch.groups, *records))
    arrays = [np.concatenate(each) for each in zip(*parts, strict=True)]
    kept = matched(arrays[1], evenly(count, size)) if origin.in_step else evenly(len(arrays[1]), size)
    states, numbers, record, times, coarse = (each[kept] for each in arrays)
    return _Past(draws[numbers], states, numbers, record, times, coarse, about_smoother(smoother, count, arrays[1]))


def _certain(problem: Problem) -> bool:
    """Whether the parameters settle the path, so that paths which shared them would be copies."""
    return problem.model._equations.deterministic


def continuation(
    origin: Origin,
    problem: Problem,
    rows: np.ndarray,
    variable: Variable,
    size: int,
    common: int,
    streams: Streams,
    threads: int,
) -> Continuation:
    """Draw `size` paths through the data, and on through `rows`. A panel's units share the seed `common`."""
    model, gap = origin.model_until(rows[-1, END]), usual_gap(problem)
    check_size(model, size, len(rows))
    fine, places = (rows, np.arange(len(rows))) if variable.kind == "observed" else refined(model, rows, gap)
    past = _past(origin, problem, variable, size, common, streams, threads)
    free = origin.values_until(rows[-1, END], past.draws, common, streams.rng)
    drawn = draw_paths(model, free, fine, streams, threads, start=None if past.states is None else past.states.T)
    states = np.array(list(drawn.states.values()))
    if variable.kind == "observed":
        levels = drawn.observations[problem.observed[variable.name]]
    else:
        levels = _along(variable, replace(problem, model=model), free, fine, states)
    known, values = _known(levels), levels[:, places]
    top = known.max(axis=1)
    # On the fine grid a rising but noisy path is seldom highest at its very end, so it need only beat what came a
    # whole gap before. Steps of a map, observations and smooth curves need no such allowance.
    rough = not (variable.kind == "observed" or _certain(problem) or model._equations.dynamics.kind == "map")
    before = fine[:-1, END] <= rows[-1, END] - (0.999 * gap if rough else 0.0)
    earlier = np.column_stack([past.coarse_record, known[:, :-1][:, before]]).max(axis=1)
    beyond = np.isnan(values[:, -1]) | ((top > past.record) & (values[:, -1] > earlier))
    peak_times = np.where(top > past.record, fine[known.argmax(axis=1), END], past.record_times)
    paths = replace(
        drawn,
        times=rows[:, END],
        states={name: each[:, places] for name, each in drawn.states.items()},
        observations={name: each[:, places] for name, each in drawn.observations.items()},
        warnings=(*past.warnings, *drawn.warnings),
    )
    return Continuation(
        paths=paths,
        expected={name: expected_values(model, name, free, rows, states[..., places]) for name in model.observed},
        groups=past.groups,
        values=values,
        highest=np.maximum.accumulate(known, axis=1)[:, places],
        record=past.record,
        peak_times=np.where(beyond, rows[-1, END], peak_times),
        peak_heights=np.maximum(top, past.record),
        beyond=beyond,
    )
