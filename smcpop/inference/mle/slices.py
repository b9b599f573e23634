"""The likelihood at given points, from replicated filters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.dynamics.skeleton import checked_grid
from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import ModelError, warn, whole_number
from smcpop.language.continuous import Normal
from smcpop.language.model import Model, as_model, at_values
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.pilots import checked_particles
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from smcpop.montecarlo.weights import log_mean_exp

if TYPE_CHECKING:
    import pandas as pd

_NOISY_SE = 0.5  # a standard error this large means that one or two runs carry the whole mean


def replicated(
    likelihood: ParticleLikelihood, values: np.ndarray, particles: int, runs: int, streams: Streams, strict: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log-likelihood at each row of `values`, and its standard error. Unless `strict`, NaN weighs zero."""
    particles, runs = (1, 2) if likelihood.exact else (particles, runs)
    repeated = np.repeat(values, runs, axis=0)
    batch = likelihood.estimate(repeated, streams.key(), FilterSetting(particles))
    if strict and batch.invalid.any():
        raise ModelError(likelihood.explain_nan(repeated, batch, int(batch.invalid.argmax())))
    found = np.array([log_mean_exp(each) for each in batch.log_likelihoods.reshape(-1, runs)])
    return found[:, 0], found[:, 1]


def noise_warnings(name: str, grid: np.ndarray, log_likelihoods: np.ndarray, errors: np.ndarray) -> tuple[str, ...]:
    """Name the points whose filters disagree or all failed."""
    poor = grid[(errors > _NOISY_SE) | (log_likelihoods == -np.inf)]
    if not len(poor):
        return ()
    return (
        f'At {len(poor)} of the values of "{name}", first at {poor[0]:.4g}, the filters disagree or explain nothing, '
        "so the log-likelihood there may be much too low. Use more particles.",
    )


def likelihood_slice(
    model: Model,
    data: Any,
    parameter: str,
    grid: Any,
    values: Mapping[str, float] | None = None,
    *,
    particles: int = 5000,
    runs: int = 4,
    seed: int | None = None,
    threads: int | None = None,
) -> pd.DataFrame:
    """Return the `log_likelihood` and its `se` along one parameter, with the others held still.

    A slice shows the shape of the surface. For an interval, use `profile`.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    parameter, grid
        The parameter, and its values to try.
    values, particles, runs, seed, threads
        As in `particle_filter`.

    Examples
    --------
    >>> import smcpop as smc
    >>> others = {"mu": 0.01, "alpha": 4, "tau": 4, "sigma2": 10}
    >>> model, data = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b")
    >>> float(smc.likelihood_slice(model, data, "lam", [1.4, 1.7, 2.0], others, seed=1).log_likelihood.idxmax())
    1.7
    """
    import pandas as pd

    grid = np.sort(checked_grid(as_model(model), parameter, grid))
    held = at_values(model.with_parameters(values), {parameter: grid[0]})
    freed = held.with_parameters({parameter: Normal(0, 1)})  # any prior lets each filter have its own value
    likelihood, streams = ParticleLikelihood(bind(freed, data), "bootstrap", threads), Streams(checked_seed(seed))
    sizes = checked_particles(particles), whole_number("runs", runs, high=1_000_000)
    found, errors = replicated(likelihood, grid[:, np.newaxis], *sizes, streams)
    doubts = noise_warnings(parameter, grid, found, errors)
    if likelihood.exact and doubts:  # no number of particles would change it
        first = grid[found == -np.inf][0]
        doubts = (f'The model cannot give these data at some values of "{parameter}", first at {first:.4g}.',)
    warn((*doubts, *likelihood.problem.warnings))
    return pd.DataFrame({"log_likelihood": found, "se": errors}, index=pd.Index(grid, name=parameter))
