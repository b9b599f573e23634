"""A way of managing a population, as its author writes it."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from smcpop.errors import SmcpopError


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """What is done from the last observation on. An empty one does nothing.

    Its functions are called on symbols, as a model's are. So they use `smc.where` and `smc.minimum` in place of `if`
    and `min`, and a distribution in a formula is one draw from it.

    Parameters
    ----------
    parameters
        `parameters(p)` returns other values for some parameters, by name, from the fitted ones. A dictionary of
        numbers will do too. A `ByTime` parameter changes at every time to come, and so it does if a parameter of its
        prior is changed.
    action
        `action(x, p, t)` returns new values for some states. It is taken at the last observation and at each of the
        forecast's times, just after that time's state is recorded.
    covariates
        Their values, in any form that `forecast` takes. Or a rule `covariates(x, p, t)` that returns them by name. A
        rule is applied at the last observation, and then at each step of a map or else at each of the forecast's times.

    Examples
    --------
    >>> import smcpop as smc
    >>> nest_boxes = smc.Scenario(parameters=lambda p: {"f": 1.2 * p.f})
    >>> releases = smc.Scenario(action=lambda x, p, t: {"N": x.N + 3 * (t < 2030)})
    >>> quota = smc.Scenario(covariates=lambda x, p, t: {"catch": 0.1 * x.B})
    """

    parameters: Callable[[Any], Mapping[str, Any]] | Mapping[str, Any] | None = None
    action: Callable[[Any, Any, Any], Mapping[str, Any]] | None = None
    covariates: Any = None


@contextlib.contextmanager
def naming_scenario(name: str | None, model: str | None = None) -> Iterator[None]:
    """Put a scenario's name, and that of one model among several, before any error. A plain forecast has none."""
    try:
        yield
    except SmcpopError as error:
        if name is None:
            raise
        where = f', in model "{model}"' if model else ""
        raise type(error)(f'Scenario "{name}"{where}: {error}') from None
