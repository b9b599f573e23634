"""From what a user gives as `parameters` to a prior or a value for each scalar."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from smcpop.errors import ModelError, unknown
from smcpop.language.by_time import ByTime, takes_last
from smcpop.language.distribution import Distribution, is_random
from smcpop.language.expression import Symbol
from smcpop.language.lowering.lags import holds_lag
from smcpop.language.lowering.priors import Declared, refuse_circle
from smcpop.language.lowering.timed import Timed, Timetable, at_time, later_prior, time_label, whole_name
from smcpop.language.tracing import Namespace, call, symbol_vector
from smcpop.language.vectors import as_array, describe_shape, elements, fitted, is_array, shapes_of


class _Waiting(Namespace):
    """The `p` of a prior's function. It traces a parameter's own function when it must know that parameter's shape.

    `timed` has every parameter with times. Those that are still to be traced have NaN for their later prior.
    """

    def __init__(self, given: Mapping[str, Any], known: Collection[str], timed: Timetable) -> None:
        super().__init__("parameter", [])
        self.__given, self.__known = given, known
        self.__traced: dict[str, dict[str, Any]] = {}
        self.__open: list[str] = []
        self._timed = {**timed, **{k: Timed(v.times, math.nan) for k, v in given.items() if isinstance(v, ByTime)}}

    def __call__(self, name: str) -> dict[str, Any]:
        """Return a parameter's elements, in which functions may remain."""
        if name in self.__open:
            refuse_circle([*self.__open[self.__open.index(name) :], name])
        if name not in self.__traced:
            self.__open.append(name)
            self.__traced[name] = (self.__by_time if name in self._timed else self.__plain)(name, self.__given[name])
            self.__open.pop()
        return self.__traced[name]

    def __plain(self, name: str, value: Any) -> dict[str, Any]:
        value = call(f'the prior of "{name}"', value, self) if callable(value) else value
        if name in self.__known and not is_array(value):
            return {name: value}
        return fitted("the new prior or value", {name: value}, self.__known, spread=True)

    def __by_time(self, name: str, value: Any) -> dict[str, Any]:
        """A list gives each time its own prior or value. Anything else also holds for the times to come."""
        own, names = self._timed[name], self._timed[name].names(name)
        if is_array(value):
            if as_array(value).shape != (len(names),):
                raise ModelError(
                    f'The shapes do not match: "{name}" has {len(names)} times, from {time_label(own.times[0])} to '
                    f"{time_label(own.times[-1])}, but was given {describe_shape(as_array(value).shape)}."
                )
            return dict(zip(names, as_array(value), strict=True))
        given = value if isinstance(value, ByTime) else ByTime(value, own.times)
        later = self.__one_for_all(name, given.prior)
        first = later if given.first is None else self.__one_for_all(name, given.first)
        self._timed[name] = replace(own, later=later)
        try:
            rest = [later_prior(name, place, self._timed) for place in range(1, len(names))]
            return dict(zip(names, [at_time(first, own.times[0], self._timed, {}), *rest], strict=True))
        except ModelError as error:
            raise ModelError(f'In the prior of "{name}": {error}') from None

    def __one_for_all(self, name: str, prior: Any) -> Distribution | float:
        if callable(prior):
            last = [Symbol("parameter", name)] if takes_last(prior) else []
            prior = call(f'the prior of "{name}"', prior, _AtOneTime(self, name), *last)
        if is_array(prior):
            raise ModelError(
                f'The prior of "{name}" is {describe_shape(as_array(prior).shape)}, but ByTime takes the prior of one '
                "value, which it gives to every time. Declare a ByTime for each of several rates."
            )
        return _checked(name, prior)

    def __getitem__(self, name: str) -> Any:
        if name in self._timed:
            return symbol_vector(self._timed[name].names(name))
        if isinstance(name, str) and (timed := self._timed.get(whole := whole_name(name))) is not None:
            return Namespace("parameter", [Symbol("parameter", each) for each in timed.names(whole)])[name]
        names = [*self.__known, *(self(name) if name in self.__given and name not in self.__known else ())]
        if name not in names and name not in shapes_of(names):
            names += elements({each: value for each, value in self.__given.items() if not callable(value)})
            if name not in names and name not in shapes_of(names):
                raise ModelError(unknown("parameter", name, dict.fromkeys([*self.__known, *self.__given])))
        return Namespace("parameter", [Symbol("parameter", each) for each in names])[name]


class _AtOneTime(Namespace):
    """The `p` of a prior of one time's value, in which the name of a parameter with times is its present value."""

    def __init__(self, whole: _Waiting, own: str) -> None:
        super().__init__("parameter", [])
        self.__whole, self.__own = whole, own

    def __getitem__(self, name: str) -> Any:
        if name == self.__own:
            raise ModelError(f'"{name}" cannot depend on itself. For the value before, write lambda p, last: ...')
        return Symbol("parameter", name) if name in self.__whole._timed else self.__whole[name]


def declare(parameters: Any, known: Collection[str], timed: Timetable) -> tuple[Declared, dict[str, Timed]]:
    """Return a prior or a value for each scalar, and every parameter that then has times.

    `known` and `timed` are those of the model that `parameters` are to change.
    """
    if not hasattr(parameters, "keys") or not all(isinstance(name, str) for name in dict(parameters)):
        raise ModelError(f'Parameters go in a dictionary by name, such as {{"r": 1.5}}, not {parameters!r}.')
    given = dict(parameters)
    p, declared = _Waiting(given, known, timed), Declared()
    new = {name for name, value in given.items() if isinstance(value, ByTime)} - timed.keys()
    if plain := sorted(new & {*known, *map(whole_name, known)}):
        raise ModelError(
            f'"{plain[0]}" was declared without times, so it cannot become a ByTime parameter. Declare the model anew.'
        )
    for whole in given:
        for name, value in p(whole).items():
            if name in declared:
                raise ModelError(f'"{name}" is given twice: on its own, and as an element of a vector.')
            declared[name] = _checked(name, call(f'the prior of "{name}"', value, p) if callable(value) else value)
    return declared, p._timed


def _checked(name: str, value: Any) -> Distribution | float:
    if isinstance(value, numbers.Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, Distribution) and value._constant:
        if not value._has_spread(*value.args):
            raise ModelError(f'Parameter "{name}": the prior {value!r} must have a finite, positive spread.')
        return value
    if isinstance(value, Distribution) and not is_random(value.args) and not holds_lag(value.args):
        return value.with_args(*value.args)
    if isinstance(value, ByTime):
        raise ModelError(
            f'Parameter "{name}": a ByTime goes directly under a name of its own, not in a list, a function or another '
            'ByTime. Write "e": smc.ByTime(lambda p: smc.Normal(0, p.sd), times).'
        )
    raise ModelError(
        f'Parameter "{name}" must be a finite number, or a prior with plain numbers as its arguments, not {value!r}. '
        "A prior that depends on other parameters is a function, such as lambda p: smc.Normal(p.m, 2)."
    )
