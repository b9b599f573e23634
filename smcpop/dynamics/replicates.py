"""Fresh data sets in the shape of a real one."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from smcpop.engine.program import Program
from smcpop.engine.schedule import unknown_observations
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.language.model import Model


def lost_series(
    model: Model, rows: np.ndarray, observed: Mapping[str, str], found: Mapping[str, np.ndarray]
) -> np.ndarray:
    """For each path of `replicate_data`, whether it was lost. A visit that lacks its covariate is NaN in them all."""
    drawn = dict(zip(model.observed, ~np.transpose([unknown_observations(model, row) for row in rows]), strict=True))
    return np.any([np.isnan(found[column][:, drawn[name]]).any(axis=1) for column, name in observed.items()], axis=0)


def replicate_data(
    model: Model, free: np.ndarray, rows: np.ndarray, observed: Mapping[str, str], streams: Streams, threads: int
) -> dict[str, np.ndarray]:
    """Simulate each column of `observed`, which names its variable, with one path for each row of `free`.

    Columns of one variable share the path and have errors of their own. A path that is abandoned or overflows, as
    vague priors allow, is NaN from there on.
    """
    columns_of = defaultdict(list)
    for column, name in observed.items():
        columns_of[name].append(column)
    swarm = Swarm(Program(model, own_parameters=True), len(free), streams, threads)
    swarm.set_parameters(free)
    swarm.start(rows[0])
    found, lost = {column: np.empty((len(free), len(rows))) for column in observed}, np.zeros(len(free), dtype=bool)
    for index, row in enumerate(rows):
        swarm.advance(row)
        lost |= (swarm.log_weights == -np.inf) | np.isnan(swarm.states).any(axis=0)
        swarm.states[:, lost] = np.nan
        for replicate in range(max(map(len, columns_of.values()))):
            for name, values in zip(model.observed, swarm.observe(row), strict=True):
                for column in columns_of[name][replicate : replicate + 1]:
                    found[column][:, index] = np.where(lost | np.isinf(values), np.nan, values)
    return found
