"""A `ByTime` parameter as ordinary parameters, `e[2002]`, `e[2003]` and so on, and a clock that picks among them.

In a formula, the present value is `element(clock, e[2002], e[2003], ...)`. The clock is a step covariate that counts
the times from 0, and that the schedule supplies. The elements lie side by side, so a kernel fetches one by its place.
"""

from __future__ import annotations

import bisect
import functools
import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn

from smcpop.errors import ModelError
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Expr, Symbol, Term, rewrite, walk
from smcpop.language.vectors import element_names, shapes_of


def time_label(time: float) -> str:
    """A time as the names of elements show it."""
    return f"{time:.12g}"


def element_name(name: str, time: float) -> str:
    return f"{name}[{time_label(time)}]"


def whole_name(element: str) -> str:
    """The name of the parameter that an element belongs to."""
    return element.rpartition("[")[0]


@dataclass(frozen=True, eq=False)
class Timed:
    """A parameter's `times`, and the prior or the value of each `later` element.

    In that prior the parameter's own name stands for the element before, and that of another parameter with times for
    its present value.
    """

    times: tuple[float, ...]
    later: Distribution | float

    @property
    def spacing(self) -> float:
        return self.times[-1] - self.times[-2]

    @property
    def end(self) -> float:
        """The time at which the last value ceases to hold."""
        return self.times[-1] + self.spacing

    @functools.cached_property
    def clock(self) -> str:
        """The name of its clock, which follows from the times, so that parameters with the same times share one."""
        return "#" + hashlib.sha256(" ".join(map(time_label, self.times)).encode()).hexdigest()[:16]

    def names(self, name: str) -> list[str]:
        return [element_name(name, time) for time in self.times]

    def place(self, time: float) -> int:
        """The number of the value that holds at `time`: -1 before the first, and `len(times)` from `end` on."""
        time += 1e-13 * abs(time) + 1e-10 * self.spacing
        return len(self.times) if time >= self.end else bisect.bisect_right(self.times, time) - 1


Timetable = Mapping[str, Timed]


def vectors_in(names: Iterable[str], timed: Timetable) -> dict[str, list[str]]:
    """The elements of each array among `names`, and of each parameter with times."""
    found = {name: element_names(name, shape) for name, shape in shapes_of(names).items()}
    return found | {name: each.names(name) for name, each in timed.items()}


class Present(Expr):
    """The present value, as a user's function sees it."""

    __slots__ = ()
    __iter__ = None

    def __getitem__(self, index: Any) -> NoReturn:
        name = whole_name(self.args[1].name)
        raise ModelError(
            f'"{name}" is a ByTime parameter, so here p.{name} is already its present value and takes no index. For '
            f'the value at one time write p["{self.args[1].name}"], and for an earlier one smc.lag(p.{name}, 1).'
        )


def present(name: str, timed: Timed) -> Present:
    """The formula of a parameter's present value."""
    elements = (Symbol("parameter", each) for each in timed.names(name))
    return Present("element", Symbol("covariate", timed.clock), *elements)


def read_by(terms: Iterable[Term]) -> list[str]:
    """The parameters whose present values the terms hold."""
    return list(dict.fromkeys(whole_name(node.args[1].name) for node in walk(terms) if node.op == "element"))


def as_wholes(names: Iterable[str], timed: Timetable) -> list[str]:
    """Shorten a list of parameters for a message: where it has all the elements of one with times, give its name."""
    listed = dict.fromkeys(names)
    whole = {name for name, each in timed.items() if listed.keys() >= {*each.names(name)}}
    return list(dict.fromkeys(whole_name(name) if whole_name(name) in whole else name for name in listed))


def at_time(term: Term, time: float, timed: Timetable, known: Mapping[str, str]) -> Term:
    """Return a copy of `term`, with draws of its own, in which each parameter with times is its element at `time`.

    `known` gives other names for some symbols.
    """

    def rule(node: Expr, args: list[Term]) -> Term | None:
        if not isinstance(node, Symbol) or node.op != "parameter":
            return node.with_args(*args) if isinstance(node, Distribution) else None
        if node.name in known:
            return Symbol("parameter", known[node.name])
        if (other := timed.get(node.name)) is None:
            return None
        if not 0 <= (place := other.place(time)) < len(other.times):
            raise ModelError(
                f'"{node.name}" is needed at time {time_label(time)}, but its times go from '
                f"{time_label(other.times[0])} to {time_label(other.times[-1])}."
            )
        return Symbol("parameter", element_name(node.name, other.times[place]))

    return rewrite([term], rule)[0]


def later_prior(name: str, place: int, timed: Timetable) -> Distribution | float:
    """The prior or the value of the element at `place`, which is not the first."""
    own = timed[name]
    return at_time(own.later, own.times[place], timed, {name: element_name(name, own.times[place - 1])})
