"""What a model does without its noise: trajectories and bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.dynamics.observing import expected_values, output_values
from smcpop.dynamics.paths import check_size
from smcpop.dynamics.simulation import as_timeline, forward_rows
from smcpop.dynamics.step_check import about_halving
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.layout import END
from smcpop.engine.schedule import about_accumulators
from smcpop.engine.skeleton import Skeleton, expected_observations, with_needed_values
from smcpop.errors import ModelError, SmcpopError, warn, whole_number
from smcpop.language.continuous import Normal
from smcpop.language.covariate_columns import visits_in
from smcpop.language.extension import covering_data
from smcpop.language.lowering.timed import read_by, whole_name
from smcpop.language.model import Model, as_model, declared_states
from smcpop.language.outputs import with_output_lags
from smcpop.language.visits import with_visits

if TYPE_CHECKING:
    import pandas as pd

_CAUSES = (
    "it overflows, takes the log or root of a negative number, or sticks at a threshold that pushes back from both "
    "sides (smooth it with smc.expit), or the solver needs more times in between"
)


def trajectory(
    model: Model, times: Any, values: Mapping[str, float] | None = None, *, t0: float | None = None
) -> pd.DataFrame:
    """Return the path of the model's deterministic skeleton, indexed by time.

    A map is iterated with each draw at its mean. A diffusion's drift, or a jump process's rate equations with their
    switch times, is solved as a vector field. There is a column for each state and output, and one
    for the centre of each observed variable, which ends in "_observed" if a state has the same name.

    Parameters
    ----------
    model
        A `Model`.
    times
        The times to report; or data, whose times, t0 and covariates are used.
    values
        A value for each parameter that has a prior and appears in those columns' formulas.
    t0
        The time of the initial state. By default the model's `lead_time` before the first time.

    Examples
    --------
    >>> import smcpop as smc
    >>> values = {"lam": 1.7, "mu": 0.01, "alpha": 4, "tau": 4}
    >>> smc.trajectory(smc.models.get("aphid-stops"), [1, 2, 3], values)["N"].round(6).tolist()
    [5.0, 9.0, 13.0]
    """
    import pandas as pd

    skeleton = with_output_lags(as_model(model).with_parameters(values).skeleton())
    if skeleton._timed:
        longer = covering_data(skeleton, as_timeline(times), t0)
        if random := [name for name in longer.priors if name not in skeleton.parameters]:
            raise ModelError(
                f'These times need "{random[0]}", which is random, so there is no one trajectory. Give '
                f'"{whole_name(random[0])}" one value for all times, or use simulate.'
            )
        skeleton = longer
    shown = [*expected_observations(skeleton).values(), *skeleton._equations.output_terms]
    skeleton = with_needed_values(skeleton, None, [*_process(skeleton), *shown])
    skeleton = with_visits(skeleton, visits_in(skeleton, as_timeline(times)))
    rows, none = forward_rows(skeleton, times, t0)[0], np.empty((1, 0))
    halving = about_halving(skeleton, rows, lambda finer: forward_rows(finer, times, t0)[0], 1, 1)
    warn([*about_accumulators(skeleton, rows), *about_timing(skeleton, rows, none), *halving])
    states = Skeleton(skeleton, rows).states(none)
    columns = dict(zip(declared_states(skeleton), states[:, 0], strict=False))
    columns |= {name: each[0] for name, each in output_values(skeleton, none, rows, states).items()}
    for name in skeleton.observed:
        [centre] = expected_values(skeleton, name, none, rows, states)
        columns[f"{name}_observed" if name in columns else name] = centre
    if len(lost := rows[~np.isfinite(states).all(axis=(0, 1)), END]):
        warn([f'The skeleton of model "{model.name}" is not finite at time {lost[0]:g}: {_CAUSES}.'])
    return pd.DataFrame(columns, index=pd.Index(rows[:, END], name="time"))


def bifurcation(
    model: Model,
    parameter: str,
    grid: Any,
    values: Mapping[str, float] | None = None,
    *,
    burn_in: int = 500,
    keep: int = 100,
) -> pd.DataFrame:
    """Return the states that the skeleton visits in the long run, as one parameter varies (May 1976).

    There is a column for each state and a row for each visit, indexed by the parameter's value. Plot it as points.

    Parameters
    ----------
    model
        A `Model` without covariates.
    parameter, grid
        The parameter's name, and the values that it takes.
    values
        A value for each other parameter of the initial state and the process that has a prior.
    burn_in, keep
        The steps to discard, and then to keep. In continuous time a step is one unit of time.

    Examples
    --------
    >>> import smcpop as smc
    >>> visits = smc.bifurcation(smc.models.get("ricker"), "r", [5, 10], {"N0": 1})
    >>> visits["N"].round(6).groupby("r").nunique().tolist()
    [1, 2]
    """
    import pandas as pd

    model = as_model(model).with_parameters(values)
    levels = checked_grid(model, parameter, grid)
    if model.covariates:
        raise ModelError(f'Model "{model.name}" has covariates, so its long run is not defined. Make them parameters.')
    if timed := read_by(_process(model)):
        raise ModelError(f'In model "{model.name}", "{timed[0]}" changes with time, so the long run is not defined.')
    skeleton = model.skeleton()
    if parameter not in skeleton.parameters:
        raise ModelError(f'"{parameter}" belongs to the noise, so the skeleton does not depend on it.')
    skeleton = with_needed_values(skeleton, None, _process(skeleton), but=parameter)
    burn_in, keep = whole_number("burn_in", burn_in, low=0, high=10**6), whole_number("keep", keep, high=10**6)
    check_size(model, len(levels), keep)
    dynamics = skeleton._equations.dynamics
    # A stop every 20 steps keeps each stretch of the burn-in within the solver's bound on its work.
    steps = np.concatenate([np.arange(20, burn_in, 20), burn_in + 1 + np.arange(keep)])
    rows = forward_rows(skeleton, steps * (dynamics.dt if dynamics.kind == "map" else 1.0), 0.0)[0]
    freed = skeleton.with_parameters({parameter: Normal(0, 1)})  # any prior lets each lane have its own value
    states = Skeleton(freed, rows).states(levels[:, np.newaxis])[:, :, -keep:]
    if len(lost := levels[~np.isfinite(states).all(axis=(0, 2))]):
        warn([f"The skeleton is not finite for {len(lost):,} values of {parameter}, first at {lost[0]:g}: {_CAUSES}."])
    columns = {name: visits.ravel() for name, visits in zip(declared_states(model), states, strict=False)}
    return pd.DataFrame(columns, index=pd.Index(np.repeat(levels, keep), name=parameter))


def _process(model: Model) -> list[Any]:
    return [*model._equations.initial.values(), *model._equations.dynamics.terms]


def checked_grid(model: Model, parameter: str, grid: Any) -> np.ndarray:
    """Return the values to try for a parameter."""
    if not isinstance(parameter, str):
        raise SmcpopError(f"parameter must be the name of one parameter, not {parameter!r}.")
    try:
        values = np.array(list(grid), dtype=float).reshape(-1)
    except (TypeError, ValueError):
        raise SmcpopError(f'Give the values of "{parameter}" as a list of numbers, not {grid!r}.') from None
    if not len(values) or not np.isfinite(values).all():
        raise SmcpopError(f"grid must be a list of finite numbers, such as numpy.linspace(1, 5, 20), not {grid!r}.")
    for value in (values.min(), values.max(), values[(values % 1).argmax()]):
        model.with_parameters({parameter: value})  # refuses an unknown name or an impossible value
    return values
