"""One model's share of a forecast: paths that go on from the present, under a scenario."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from smcpop.dynamics.observing import about_outputs
from smcpop.dynamics.refinement import PIECES, POINTS
from smcpop.engine.evaluation import Formulas
from smcpop.engine.layout import BEGIN, END
from smcpop.engine.skeleton import expected_observations
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.inference.forecasts.intervention import Intervention
from smcpop.inference.forecasts.managed_walk import ManagedWalk
from smcpop.inference.forecasts.present import Present
from smcpop.inference.forecasts.tracks import Levels, Record, Trace, Tracker, Tracks
from smcpop.inference.forecasts.variables import Variable
from smcpop.inference.forecasts.watching import MOST_LOOKS, Watch, can_compile, watch
from smcpop.language.model import declared_states
from smcpop.likelihood.problem import Problem

_FAR = 1e90  # beyond any value, and yet short of the 1e100 at which a leap abandons a path


@dataclass(frozen=True)
class Course:
    """What one model's paths follow: the forecast's `rows`, a scenario, and a variable with its levels.

    `gap` sets how closely it is watched. For a total, a unit keeps a trace, which is exact `until` the panel's present.
    """

    problem: Problem
    rows: np.ndarray
    plan: Intervention
    variable: Variable
    levels: Levels
    gap: float
    until: float | None


@dataclass(frozen=True)
class Continuation:
    """Arrays by name, shaped (paths, times). `states` has the outputs and the ruled covariates too."""

    states: Mapping[str, np.ndarray]
    observations: Mapping[str, np.ndarray]
    expected: Mapping[str, np.ndarray]
    tracks: Tracks
    trace: Trace | None
    warnings: tuple[str, ...]


def _traced_looks(course: Course, seen: Watch) -> tuple[np.ndarray, int]:
    """The looks that a unit keeps, which are in proportion to the forecast's times, and how many must be exact."""
    if course.until is None:
        return np.empty(0, dtype=int), 0
    stride = -(-len(seen.looks) // max(POINTS, 2 * PIECES * len(course.rows)))
    early = int(np.searchsorted(seen.looks[:, END], course.until + 1e-9 * course.gap))
    kept = np.union1d(np.arange(stride - 1, len(seen.looks), stride), [*seen.places, *[early - 1] * bool(early)])
    return kept, int(np.searchsorted(kept, early))


class _Logbook:
    """What is kept of the paths at the forecast's times, and for a total the variable at the looks between."""

    def __init__(self, course: Course, seen: Watch, size: int) -> None:
        self._course, self._seen, model = course, seen, course.plan.model
        self._states = declared_states(model)
        self._names = [*self._states, *course.plan.rule, *model.outputs]
        expected = expected_observations(model).values()
        self._formulas = Formulas([*model._equations.output_terms, *expected])
        self._kept = np.empty((len(self._names) + 2 * len(expected), len(course.rows), size)).swapaxes(1, 2)
        self._traced, early = _traced_looks(course, seen)
        self._places = {int(look): place for place, look in enumerate(self._traced)}
        self._early = np.empty((early, size))
        self._later = np.empty((len(self._traced) - early, size), dtype=np.float32)

    def report(self, place: int, paths: ManagedWalk, observed: np.ndarray) -> None:
        found = [*paths.states[: len(self._states)], *paths.ruled, *paths.evaluate(self._formulas), *observed]
        for kept, values in zip(self._kept, found, strict=True):
            kept[:, place] = values

    def look(self, look: int, values: np.ndarray) -> None:
        if (place := self._places.get(look)) is None:
            return
        with np.errstate(over="ignore"):
            if place < len(self._early):
                self._early[place] = values
            else:
                self._later[place - len(self._early)] = values

    def finished(self, tracks: Tracks, past: np.ndarray, warnings: tuple[str, ...]) -> Continuation:
        course, model = self._course, self._course.plan.model
        states = dict(zip(self._names, self._kept, strict=False))
        expected, observed = (
            dict(zip(model.observed, each, strict=True)) for each in np.split(self._kept[len(self._names) :], 2)
        )
        undefined = about_outputs({name: states[name] for name in model.outputs}, course.rows[:, END], self._kept[0])
        early, later = np.split(self._seen.looks[self._traced, END], [len(self._early)])
        past_times = np.append(course.problem.rows[: past.shape[1], END], early)
        trace = Trace(past_times, np.column_stack([past, self._early.T]), later, self._later.T, self._seen)
        return Continuation(
            states, observed, expected, tracks, None if course.until is None else trace, (*warnings, *undefined)
        )


def continuation(
    course: Course, present: Present, values: Mapping[str, np.ndarray], streams: Streams, threads: int
) -> Continuation:
    """Carry each path on, with its `values` of the parameters."""
    model, levels, observed = course.plan.model, course.levels, course.problem.observed
    term, size = course.variable.formula(model, observed), len(present.draws)
    seen, is_map = watch(model, term, course.rows, course.gap), model._equations.dynamics.kind == "map"
    if seen.sparse and is_map and course.plan.rule:
        raise SmcpopError(f"A rule is applied at every step of a map, of which the limit is {MOST_LOOKS:,}.")
    watched = term if levels and seen.rough and can_compile(term) else None
    paths, book = ManagedWalk(course.plan, values, size, watched, streams, threads), _Logbook(course, seen, size)
    follow = functools.partial(_followed, paths, present, course, seen, book)
    # A step of a map takes less time than handing it to a thread does.
    tracks = paths.in_one_task(follow) if threads == 1 or is_map else follow()
    doubts = paths.warnings
    if seen.sparse and levels and term is not None and watched is None:
        doubts += (
            f"This forecast is so long that its paths are seen at only {len(seen.looks):,} times. They can pass a "
            "level and come back between those, so the chance of passing may be far too low. Look less far ahead.",
        )
    return book.finished(tracks, present.past, doubts)


def _followed(paths: ManagedWalk, present: Present, course: Course, seen: Watch, book: _Logbook) -> Tracks:
    model, levels, observed = course.plan.model, course.levels, course.problem.observed
    term, first = course.variable.formula(model, observed), seen.looks[0]
    variable = Formulas([np.nan if term is None else term])
    paths.start(first, present.states)
    paths.arrive(first, BEGIN)
    paths.apply_rule()
    past = present.record or Record.blank(paths.evaluate(variable)[0], first[BEGIN])
    tracker = Tracker(past, levels, course.rows[-1, END], seen.allowance)
    reported = {int(look): place for place, look in enumerate(seen.places)}
    for look, row in enumerate(seen.looks):
        if row[END] > row[BEGIN] and (not look or look - 1 in reported):
            paths.act()
            if seen.continuous:  # so it still has this value just after the time
                [now] = paths.evaluate(variable)
                tracker.between(now, now, row[BEGIN], row)
        _advance(paths, row, tracker, levels)
        paths.arrive(row, END)
        if look in reported or model._equations.dynamics.kind == "map":
            paths.apply_rule()
        [now] = paths.evaluate(variable)
        if look in reported:
            book.report(reported[look], paths, counts := paths.observe(row))
            now = counts[model.observed.index(observed[course.variable.key])] if term is None else now
        else:
            paths.pass_unobserved()
        tracker.point(now, row[END], is_whole=look in reported or not seen.accumulates)
        book.look(look, now)
    return tracker.tracks()


def _advance(paths: ManagedWalk, row: np.ndarray, tracker: Tracker, levels: Levels) -> None:
    """Move to the row's end, and tell the tracker of any extremes that the kernel kept on the way."""
    if not len(paths.records):
        return paths.advance(row)
    paths.records.T[:] = _FAR, -_FAR, row[END], -_FAR if levels.below is None else levels.below
    paths.advance(row)
    lowest, highest, passage, _ = paths.records
    tracker.between(np.where(lowest < _FAR, lowest, np.nan), highest, passage, row)
