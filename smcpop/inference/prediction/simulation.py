"""Paths from t0, of a model or of a fit. Those of a fit have its posterior draws, and meet none of its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from smcpop.dynamics.simulation import Simulation, as_design
from smcpop.engine.streams import Streams, checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import SmcpopError, warn, whole_number
from smcpop.language.model import Model, as_model

if TYPE_CHECKING:
    from smcpop.inference.comparison import Comparison
    from smcpop.inference.results import Fit


def simulate(
    model: Model | Fit | Comparison,
    times: Any = None,
    values: Mapping[str, Any] | None = None,
    *,
    paths: int = 1,
    t0: float | None = None,
    check_step: bool = True,
    seed: int | None = None,
    threads: int | None = None,
) -> Any:
    """Draw paths of the states, the outputs and the observations, from the initial state on.

    Parameters
    ----------
    model
        A `Model`; or a `Fit`, whose posterior gives each path its parameters; or a `Comparison`, whose models get
        paths by their probabilities. A fit's paths have fresh noise, so they need not pass near the data. For paths
        that do, see `smooth` and `forecast`.
    times
        The times to report; or data, whose times, t0 and covariates are used. The result is then `Paths`. For a
        `Panel`, or a dictionary of each unit's times, it is `PanelPaths`. A fit's own data supply whatever is left
        out: the times, t0, covariates, units and traits.
    values
        Parameter values. For a parameter without one, each path draws its own from the prior, or from a fit's
        posterior. Past the last of its times, a `ByTime` parameter is drawn from its prior, given the path's others.
    paths
        How many paths.
    t0
        The time of the initial state. By default a fit's, or else the model's `lead_time` before the first time.
    check_step
        Whether to warn if an Euler step or a leap is too long. The check runs other paths with half the step, and
        changes no result. Turn it off for speed when you simulate many times over.
    seed, threads
        One seed gives one result on any number of threads.

    Examples
    --------
    >>> import smcpop as smc
    >>> values = {"lam": 1.7, "mu": 0.01, "alpha": 4, "tau": 4, "sigma2": 10}
    >>> smc.simulate(smc.models.get("aphid-stops-sim"), range(11), values, paths=100, seed=1)["N"].shape
    (100, 11)
    """
    streams, threads = Streams(checked_seed(seed)), checked_threads(threads)
    simulation = Simulation(whole_number("paths", paths), t0, check_step, streams, threads)
    if not isinstance(model, Model | str):
        from smcpop.inference.prediction.posterior_paths import from_posterior  # a plain model needs no sampler

        result = from_posterior(model, times, values, simulation)
    else:
        design = as_design(times)
        chosen = as_model(model, of_panel=design is not None).with_parameters(values)
        if times is None:
            raise SmcpopError(f'simulate needs times for model "{chosen.name}", as in simulate(model, range(10)).')
        result = simulation.of(chosen, times if design is None else design)
    warn(result.warnings)
    return result
