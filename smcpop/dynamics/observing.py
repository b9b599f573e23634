"""What would be seen of given states: with the observation error, or without."""

from __future__ import annotations

import numpy as np

from smcpop.engine.layout import COVARIATES, END
from smcpop.engine.program import Program
from smcpop.engine.streams import Streams
from smcpop.engine.swarm import Swarm
from smcpop.language.distribution import remove_noise
from smcpop.language.error_models import expected_count
from smcpop.language.expression import substitute
from smcpop.language.model import Model


def draw_observations(
    model: Model, free: np.ndarray, rows: np.ndarray, states: np.ndarray, streams: Streams, threads: int
) -> dict[str, np.ndarray]:
    """Draw each observed variable along `states`, which are shaped (states, paths, rows)."""
    swarm = Swarm(Program(model, own_parameters=True), len(free), streams, threads)
    swarm.set_parameters(free)
    values = np.empty((len(model.observed), len(free), len(rows)))
    for index, row in enumerate(rows):
        swarm.states[:] = states[:, :, index]
        values[:, :, index] = swarm.observe(row)
    return dict(zip(model.observed, values, strict=True))


def expected_values(model: Model, name: str, free: np.ndarray, rows: np.ndarray, states: np.ndarray) -> np.ndarray:
    """The mean of an observed variable along `states`; for log-normal error, its median."""
    at_end = rows[:, COVARIATES + len(model._scheduled) :].T
    known = {
        ("time", "t"): rows[:, END],
        **{("parameter", key): np.float64(value) for key, value in model.fixed.items()},
        **{("parameter", key): each[:, np.newaxis] for key, each in zip(model.priors, free.T, strict=True)},
        **{("state", key): each for key, each in zip(model.states, states, strict=True)},
        **{("covariate", key): each for key, each in zip(model._scheduled, at_end, strict=False)},
    }
    with np.errstate(all="ignore"):
        (values,) = substitute(remove_noise([expected_count(model._equations.marginals[name])]), known)
    return np.where(np.isnan(states).any(axis=0), np.nan, values)
