"""Carry a model's `ByTime` parameters past the last of their times, at the last spacing and with the same prior."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

from smcpop.data.panel import Panel
from smcpop.data.series import TimeSeries
from smcpop.errors import ModelError
from smcpop.language.covariate_columns import from_t0
from smcpop.language.distribution import Distribution
from smcpop.language.expression import Term
from smcpop.language.lowering.priors import parameters_in
from smcpop.language.lowering.retiming import merged, retimed
from smcpop.language.lowering.timed import (
    Timed,
    Timetable,
    at_time,
    element_name,
    later_prior,
    read_by,
    time_label,
    whole_name,
)
from smcpop.language.model import Model
from smcpop.language.panel_model import Variation, assembled, parts_of

_MOST_TIMES = 20_000  # each is a parameter, of which every path holds a value


def covering_data(model: Model, data: TimeSeries | Panel, t0: float | None = None, *, outputs: bool = True) -> Model:
    """Return the model with the values that it needs for these rows. `t0` overrides the data's own."""
    if not model._timed:
        return model
    for series in sorted(data.units.values(), key=lambda each: -each.times[-1]) if isinstance(data, Panel) else [data]:
        start = from_t0(model, series, t0).t0
        start = series.times[0] - model.lead_time if start is None else start
        model = covering(model, series.times[-1], start, outputs=outputs)
    return model


def covering(model: Model, end: float, start: float = -math.inf, *, outputs: bool = True) -> Model:
    """Return the model with the values that it needs from `start` to a row at `end`, or itself if it has them all.

    A fit needs none for the `outputs`.
    """
    if not model._timed:
        return model
    whole, variations, _ = parts_of(model)
    equations, timed = whole._equations, dict(whole._timed)
    wanted = [(name, end) for name in read_by([*equations.observation_arguments, equations.abundance])]
    wanted += [(name, end) for name in read_by(equations.output_terms) if outputs]
    wanted += [(name, start) for name in read_by(equations.initial.values()) if start > -math.inf]
    for name in read_by(equations.dynamics.terms):
        step = equations.dynamics.dt if equations.dynamics.kind == "map" else 1e-7 * timed[name].spacing
        wanted.append((name, end - step))
    while wanted:
        name, time = wanted.pop()
        if (longer := _reaching(name, timed[name], time)) is not timed[name]:
            last, timed[name] = variations.get(whole._timed[name].names(name)[-1]), longer
            read = parameters_in([longer.later]) | set(map(whole_name, parameters_in([last.term] if last else [])))
            wanted += [(other, longer.times[-1]) for other in sorted(read & timed.keys())]
    return with_times(model, {name: each.times for name, each in timed.items()})


def _reaching(name: str, timed: Timed, time: float) -> Timed:
    if timed.place(time) < len(timed.times):
        return timed
    last, count = timed.times[-1], max(math.floor((time - timed.times[-1]) / timed.spacing + 1e-8), 1)
    if len(timed.times) + count > _MOST_TIMES:
        raise ModelError(
            f'To reach time {time:.10g}, "{name}" would need {len(timed.times) + count:,} values, '
            f"{timed.spacing:g} apart, above the limit of {_MOST_TIMES:,}. Check the unit of time."
        )
    return replace(timed, times=(*timed.times, *(last + timed.spacing * (step + 1) for step in range(count))))


def with_times(model: Model, times: Mapping[str, tuple[float, ...]]) -> Model:
    """Return the model with these times, for each parameter whose own times are only the first of them."""
    whole, variations, added = parts_of(model)
    old = whole._timed
    longer = [name for name in old if _begins(times.get(name, ()), old[name].times)]
    if not longer:
        return model
    new = {**old, **{name: replace(old[name], times=times[name]) for name in longer}}
    fresh, variations = {}, dict(variations)
    for name in longer:
        last = variations.get(old[name].names(name)[-1])
        for place in range(len(old[name].times), len(new[name].times)):
            element = element_name(name, new[name].times[place])
            fresh[element] = prior = later_prior(name, place, new)
            if last is not None:
                keeps_prior = last.kind != "formula" and isinstance(prior, Distribution)
                variations[element] = replace(last, term=prior if keeps_prior else _moved(last, name, place, old, new))
    whole = whole._with(
        _parameters=merged(whole._parameters, fresh, old, new),
        _equations=retimed(whole._equations, old, new),
        _timed=new,
    )
    return assembled(whole, variations, added) if variations else whole


def _begins(times: tuple[float, ...], first: tuple[float, ...]) -> bool:
    return len(times) > len(first) and list(map(time_label, times[: len(first)])) == list(map(time_label, first))


def _moved(last: Variation, name: str, place: int, old: Timetable, new: Timetable) -> Term:
    """How the element at `place` varies by unit: as the last one did, with the values of its own time."""
    then = old[name].times[-1]
    names = {
        element_name(other, each.times[at]): other
        for other, each in old.items()
        if 0 <= (at := each.place(then)) < len(each.times)
    }
    if last.kind != "formula":
        names[element_name(name, old[name].times[-2])] = element_name(name, new[name].times[place - 1])
    return at_time(at_time(last.term, then, {}, names), new[name].times[place], new, {})
