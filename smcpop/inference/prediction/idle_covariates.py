"""Future values of a covariate that come too late to have any effect."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from smcpop.data.covariates import knots_of
from smcpop.data.series import TimeSeries
from smcpop.language.expression import Term, symbols
from smcpop.language.model import Model, declared_states
from smcpop.language.visits import covariates_of

_INSTANT = 1e-7  # of the forecast's length: less than any step, and more than rounding


def _delay(model: Model, name: str, instant: float) -> float:
    """How long a value takes to reach a state, an output or an observation. It is infinite if it never does."""
    equations, dynamics = model._equations, model._equations.dynamics
    seen: list[Term] = [*equations.observation_arguments, *equations.output_terms]
    if name in covariates_of(seen):
        return 0.0
    if name not in covariates_of(dynamics.terms):
        return math.inf
    if dynamics.kind != "map":
        return 0.0 if name in equations.interpolated else instant
    reached = {*declared_states(model), *(each.name for each in symbols(seen, "state"))}
    for steps in range(1, len(model.states) + 1):
        terms = [dynamics.update[state] for state in reached if state in dynamics.update]
        if name in covariates_of(terms):
            return steps * dynamics.dt - instant
        reached = {each.name for each in symbols(terms, "state")}
    return math.inf


def about_idle_covariates(
    models: Sequence[Model], given: Mapping[str, TimeSeries], now: float, end: float
) -> Iterator[str]:
    """Warn of a change in a covariate that no model feels by the `end`, unless its record simply goes on from there."""
    instant = _INSTANT * (end - now)
    for name, source in given.items():
        times, values = knots_of(source, source.times)
        readers = [model for model in models if name in model.covariates]
        delay = min((_delay(model, name, instant) for model in readers), default=0.0)
        if delay == math.inf:
            yield f'The future values of "{name}" have no effect, because nothing after the last observation reads it.'
            continue
        felt = (times <= end - delay) | (times <= now)
        if name in readers[0]._equations.interpolated if readers else False:
            felt[1:] |= times[:-1] < end - delay - 2 * instant  # a line leads up to the next value
        idle = ~felt & (values != values[max(felt.sum() - 1, 0)]) & ~np.isnan(values)
        if delay and idle.any() and times[-1] <= end + instant:
            yield (
                f'The value {values[idle][0]:.10g} of "{name}" at time {times[idle][0]:.10g} has no effect, because it '
                f"comes too late to act by the last time, {end:.10g}. Give it earlier, or look further ahead."
            )
