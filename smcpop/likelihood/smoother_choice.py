"""Choose between the grid filter and particles for drawing the latent states."""

from __future__ import annotations

import numpy as np

from smcpop.engine import WIDTH
from smcpop.engine.streams import Streams
from smcpop.likelihood.particle.smoother import MOST_PARTICLES, Smoother, tuned_smoother
from smcpop.likelihood.particles_or_grid import Verdict, verdict_on
from smcpop.likelihood.protocol import GRID, FilterSetting, Likelihood

CHEAP_GRID = 50_000  # steps of a bootstrap particle for one path, so that thousands of paths take a few seconds


def best_smoother(likelihood: Likelihood, values: np.ndarray, streams: Streams, particles: int | None) -> Smoother:
    """The grid filter's paths hold every explanation of the data, but it runs once for each path.

    So a dear one gives way to particles that cost less, if it finds that they miss nothing.
    """
    most, grid = likelihood.cost(FilterSetting(MOST_PARTICLES)), Smoother(likelihood, GRID, 1)
    if likelihood.exact or (cost := likelihood.grid_cost(values, most)) >= most:
        return tuned_smoother(likelihood, values, streams, particles)
    if cost < CHEAP_GRID:
        return grid
    found = tuned_smoother(likelihood, values, streams, particles)
    trial = likelihood.estimate(values[:WIDTH], streams.key(), found.setting)
    if found.warnings or cost < found.size * likelihood.cost(found.setting, trial):
        return grid
    return found if verdict_on(likelihood, found.setting, cost, values, None, streams) is Verdict.AGREES else grid
