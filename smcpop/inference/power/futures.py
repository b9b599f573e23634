"""What the surveys to come may find, if one model is true: draws from its posterior predictive distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from smcpop.dynamics.observing import draw_observations
from smcpop.dynamics.paths import MAX_VALUES, draw_paths
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.inference.power.draws import draws_of, present_states
from smcpop.inference.power.surveys import Design, Future, Surveys


@dataclass(frozen=True)
class Futures:
    """`values` are shaped (futures, times, columns) for each unit. `sources` are the fit's draws that made them."""

    values: list[np.ndarray]
    sources: np.ndarray
    warnings: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, number: int) -> Future:
        return [each[number] for each in self.values]


def _observe(surveys: Surveys, free: np.ndarray, start: np.ndarray, streams: Streams, threads: int) -> np.ndarray:
    """Replicate counts share the path, and have errors of their own. A path that was lost has NaN."""
    problem = surveys.onward
    model, rows = problem.model, problem.rows[surveys.start :]
    paths = draw_paths(model, free, rows, streams, threads, start=start.T)
    states, names = (
        np.array([paths.states[name] for name in model.states]),
        [problem.observed[c] for c in surveys.columns],
    )
    replicates = [paths.observations]
    replicates += [
        draw_observations(model, free, rows, states, streams, threads) for _ in range(1, max(map(names.count, names)))
    ]
    values = np.stack([replicates[names[:at].count(name)][name] for at, name in enumerate(names)], axis=-1)
    values[np.isnan(states).any(axis=0)] = np.nan
    return values


def draw_futures(design: Design, count: int, streams: Streams, threads: int) -> Futures:
    """Each future has its own parameters, present states, path and observation errors."""
    size = count * sum((len(each.onward.rows) - each.start) * len(each.columns) for each in design.surveys)
    if size > MAX_VALUES // 10:
        raise SmcpopError(
            f"{count:,} futures are {size:,} observations, above the limit of {MAX_VALUES // 10:,}. Ask for fewer "
            "futures, or look less far ahead."
        )
    draws, states, warnings = present_states(design, draws_of(design, count, streams.rng), streams, threads)
    draws = draws[rows := np.arange(count) % len(draws)]
    values = [
        _observe(surveys, draws.of_unit(surveys.place), start[rows], streams, threads)
        for surveys, start in zip(design.surveys, states, strict=True)
    ]
    return Futures(values, draws.sources, warnings)
