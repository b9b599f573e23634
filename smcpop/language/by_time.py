"""Parameters with a value for each time, such as year effects."""

from __future__ import annotations

import inspect
import math
import numbers
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from smcpop.errors import ModelError
from smcpop.language.lowering.timed import time_label

MAX_TIMES = 5000  # the check of their priors takes 30 kB for each


@dataclass(frozen=True, eq=False)
class ByTime:
    """A parameter with a value for each of `times`, such as a survival for each year.

    In `initial`, the process and `observe`, `p.e` is the present value: each holds from its own time until the next,
    and the last for as long as the one before it. In `side_data` and `derived`, `p.e` is the whole vector. Results name
    the elements like `e[2002]`. Simulations, forecasts and updates that go further draw fresh values from the prior.

    Parameters
    ----------
    prior
        The prior of each value: a distribution, a function `prior(p)` of the other parameters, or a function
        `prior(p, last)` that also takes the value before. Another `ByTime` parameter is its present value in `p`.
    times
        Two or more increasing numbers, on the data's clock. A step takes the value at its beginning, so a rate that
        only the process uses needs no value at the time of the last count.
    first
        The prior or the value at the first time, or a function of `p`. `prior(p, last)` needs it.

    Examples
    --------
    >>> import smcpop as smc
    >>> drifting = smc.Model(
    ...     parameters={
    ...         "sd": smc.Uniform(0, 0.2),
    ...         "r": smc.ByTime(lambda p, last: smc.Normal(last, p.sd), range(2002, 2005), first=smc.Normal(0, 0.5)),
    ...     },
    ...     initial=lambda p: {"N": 20.0},
    ...     process=smc.Map(lambda x, p, t: {"N": smc.Poisson(x.N * smc.exp(p.r))}),
    ...     observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    ... )
    >>> list(drifting.priors)
    ['sd', 'r[2002]', 'r[2003]', 'r[2004]']
    """

    prior: Any
    times: Any
    _: KW_ONLY
    first: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "times", _checked_times(self.times))
        if takes_last(self.prior) and self.first is None:
            raise ModelError(
                "ByTime's prior takes the value before, which the first time lacks. Give the first value a prior or a "
                "number, as in first=smc.Normal(0, 1)."
            )
        if takes_last(self.first):
            raise ModelError("ByTime's first has no value before it, so it can be a function of p alone.")


def takes_last(prior: Any) -> bool:
    """Whether `prior` is a function of two arguments. One with a default, as in `lambda p, k=k:`, does not count."""
    try:
        given = inspect.signature(prior).parameters.values()
    except (TypeError, ValueError):
        return False
    positional = [each for each in given if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    return sum(each.default is each.empty for each in positional) == 2


def _checked_times(times: Any) -> tuple[float, ...]:
    if isinstance(times, str) or not isinstance(times, Collection) or getattr(times, "ndim", 1) != 1:
        raise ModelError(
            f"ByTime takes the prior and then a list of times, such as range(2002, 2018) or data.times, not {times!r}."
        )
    if not 2 <= len(times) <= MAX_TIMES:
        raise ModelError(f"ByTime needs from 2 to {MAX_TIMES:,} times, not {len(times):,}.")
    for time in times:
        if not isinstance(time, numbers.Real) or isinstance(time, bool | np.timedelta64) or not math.isfinite(time):
            raise ModelError(
                f"ByTime's times must be finite numbers on the data's clock, such as data.times, not {time!r}."
            )
    found = tuple(float(time) + 0.0 for time in times)
    for before, after in zip(found, found[1:], strict=False):
        if after < before or time_label(after) == time_label(before):
            raise ModelError(
                f"ByTime's times must increase, but {time_label(after)} follows {time_label(before)}. Give each once."
            )
    return found
