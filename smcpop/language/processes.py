"""How the state changes: maps, jump processes and differential equations."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from smcpop.errors import ModelError, whole_number
from smcpop.language.expression import Term, as_number
from smcpop.language.vectors import as_array, elementwise, is_array

StateFunction = Callable[[Any, Any, Any], Mapping[str, Term]]

TOLERANCE = 1e-8  # leaves a log-likelihood smooth enough for an optimiser's differences
_TIGHTEST, _LOOSEST = (
    1e-13,
    1e-2,
)  # rounding error sets the first, and the solver's error estimates fail past the second


def check_solver(dt: Any, tolerance: Any, max_step: Any) -> None:
    """Refuse impossible settings for a differential equation's solver."""
    _check_step("dt", dt)
    if not isinstance(tolerance, numbers.Real) or not _TIGHTEST <= float(tolerance) <= _LOOSEST:
        raise ModelError(f"tolerance must be a number from {_TIGHTEST:g} to {_LOOSEST:g}, not {tolerance!r}.")
    if max_step != math.inf:
        _check_step("max_step", max_step)


def _check_step(name: str, value: Any) -> None:
    if not isinstance(value, numbers.Real) or not 0 < float(value) < math.inf:
        raise ModelError(f"{name} must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class Map:
    """A process in discrete time.

    Parameters
    ----------
    step
        `step(x, p, t)` returns every state at time `t + dt`, by name, from the states `x` at time `t`.
    dt
        The length of a step. The data's times must be whole steps apart.
    """

    step: StateFunction
    _: KW_ONLY
    dt: float = 1.0

    def __post_init__(self) -> None:
        _check_step("dt", self.dt)


@dataclass(frozen=True)
class Euler:
    """A process in continuous time that is approximated by short steps of the user's own, as in pomp.

    Parameters
    ----------
    step
        `step(x, p, t, dt)` returns every state at time `t + dt`, by name, from the states `x` at time `t`.
    dt
        The longest step. The time between two rows is cut into equal steps of at most this length.
    """

    step: Callable[[Any, Any, Any, Any], Mapping[str, Term]]
    dt: float

    def __post_init__(self) -> None:
        _check_step("dt", self.dt)


@dataclass(frozen=True, eq=False)
class Reaction:
    """One kind of event in a jump process. It never fires when it would take a state below zero.

    Parameters
    ----------
    rate
        Events per unit of time. A vector of rates makes one reaction for each element of the vector states.
    change
        The whole number that one event adds to each state that it touches; for a vector, a list of them.
    start, until
        The reaction runs only between these times, counted from t0. They may depend on the parameters.
    """

    rate: Term
    change: Mapping[str, Any]
    _: KW_ONLY
    start: Term = None
    until: Term = None

    def __post_init__(self) -> None:
        changes = self.change.values() if isinstance(self.change, Mapping) else []
        sizes = [size for each in changes for size in as_array(each).flat]
        if not sizes or not all(isinstance(size, numbers.Real) and size % 1 == 0 for size in sizes):
            raise ModelError(f'A reaction changes states by whole numbers, as in {{"N": +1}}, not {self.change!r}.')
        object.__setattr__(self, "change", {name: elementwise(int, size) for name, size in self.change.items()})
        for field in ("rate", "start", "until"):
            value = getattr(self, field)
            if not is_array(value) and (field == "rate" or value is not None):
                object.__setattr__(self, field, as_number(value, f"A reaction's {field}"))
        if isinstance(self.start, float) and isinstance(self.until, float) and self.start > self.until:
            raise ModelError(
                f"A reaction with start={self.start:g} and until={self.until:g} would never run. For a season that "
                "comes every year, use the tau leap and multiply the rate by a condition such as t % 1 < 0.2."
            )
        if isinstance(self.rate, float) and not 0 <= self.rate < math.inf:
            raise ModelError(f"A reaction's rate must be finite and not negative, but is {self.rate}.")


@dataclass(frozen=True)
class Jumps:
    """A Markov jump process, simulated exactly (Gillespie 1977) or by the tau leap (Gillespie 2001).

    Parameters
    ----------
    reactions
        `reactions(x, p, t)` returns a list of `Reaction`.
    leap
        The longest step of the tau leap. Without it the simulation is exact, and rates may not depend on `t`.
    max_events
        The most events that an exact path may take between two rows of the data. A path that needs more is
        abandoned: it gets weight zero, is counted, and raises a warning where that could matter.
    """

    reactions: Callable[[Any, Any, Any], Sequence[Reaction]]
    _: KW_ONLY
    leap: float | None = None
    max_events: int = 100_000

    def __post_init__(self) -> None:
        if self.leap is not None:
            _check_step("leap", self.leap)
        whole_number("max_events", self.max_events, high=10**9)


@dataclass(frozen=True)
class Diffusion:
    """A differential equation, dx = drift dt + noise dW. Each state has a Wiener process of its own, or shares some.

    Parameters
    ----------
    drift
        `drift(x, p, t)` returns every state's rate of change, by name.
    noise
        `noise(x, p, t)` returns the coefficient of dW for the states that have one (Itô's sense). Without it the
        equation is ordinary, and is solved in steps that adapt to `tolerance`, whatever `dt` is.
        To share noise, give a state a coefficient for each Wiener process: by name, as in
        `{"weather": p.a, "own": p.b}`, or in a list (for a vector state, a matrix with a column for each process).
    dt
        The longest Euler-Maruyama step. Constant coefficients take one exact step between rows.
    tolerance, max_step
        The relative error allowed in each state in one step, and the longest step, of an ordinary equation or
        of the skeleton.
    """

    drift: StateFunction
    noise: StateFunction | None = None
    _: KW_ONLY
    dt: float = 0.01
    tolerance: float = TOLERANCE
    max_step: float = math.inf

    def __post_init__(self) -> None:
        check_solver(self.dt, self.tolerance, self.max_step)
