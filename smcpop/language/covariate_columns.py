"""Find a model's covariates in the data: in a column of their name, or in one for each visit."""

from __future__ import annotations

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from smcpop.data.covariates import Source, knots_of, on_common_times
from smcpop.data.series import TimeSeries, late_start
from smcpop.data.text import listing, look_up, normalise
from smcpop.data.variables import number_after
from smcpop.errors import DataError, unknown
from smcpop.language.model import Model
from smcpop.language.visits import Number, Visits, cached_by_model, survey_covariates, without_visits

Columns = dict[Number, str]  # of one covariate, by the number of the visit
_MISSPELT = 0.75  # difflib's ratio for a name of four letters, two of which have changed places


def covariate_columns(model: Model, columns: Sequence[str]) -> dict[str, Columns]:
    """Each declared covariate's columns, whatever their case, accents and spacing. It may have none.

    A numbered column that the model itself names, such as `temp2` for a square, is no visit's.
    """
    return _covariate_columns(without_visits(model), tuple(columns))


@cached_by_model  # a panel's units mostly have the same columns
def _covariate_columns(model: Model, columns: tuple[str, ...]) -> dict[str, Columns]:
    found = dict[str, Columns]()
    named = {*model.observed, *model.covariates}
    for name in model.covariates:
        taken = {*named, *(column for each in found.values() for column in each.values())} - {name}
        free = [column for column in columns if column not in taken]
        found[name] = {None: free[places[0]]} if len(places := look_up(name, free)) == 1 else {}
    taken = {*model.observed, *(column for each in found.values() for column in each.values())}
    for name, own in found.items():
        for column in columns:
            is_numbered = column not in taken and (number := number_after(name, column)) is not None
            if is_numbered and own.setdefault(number, column) != column:
                raise DataError(
                    f'Columns "{own[number]}" and "{column}" are both "{name}" at visit {number}. Drop one.'
                )
    return found


def _counted_visits(model: Model, columns: Sequence[str]) -> set[Number]:
    """The visits that have a column of observations."""
    model = without_visits(model)
    found: set[Number] = {number_after(name, column) for name in model.observed for column in columns} - {None}
    return found | ({None} if any(look_up(name, columns) for name in model.observed) else set())


def _of_visits(own: Columns, visits: Collection[Number]) -> Columns:
    """The numbered columns, unless they are something else, as `temp10` is beside `temp` and two counts."""
    numbers, last = {number for number in own if number is not None}, max(filter(None, visits), default=0)
    if None in own:
        are_visits = bool(last) and any(number <= last + 1 for number in numbers)
    else:
        are_visits = len(numbers) > 1 or bool(numbers & {1, *visits})
    return {number: own[number] for number in sorted(numbers)} if are_visits else {}


def visits_in(model: Model, series: TimeSeries, made: Iterable[tuple[str, Number]] | None = None) -> Visits:
    """The visits that were `made`, and the covariates that `series` has for each. By default, those with a column."""
    model = without_visits(model)
    if not (readers := survey_covariates(model)):
        return Visits()
    names = [*series.columns, *series.covariates]
    found = covariate_columns(model, names)
    if made is None:
        counted, made = _counted_visits(model, names), []
        for name, variables in readers.items():
            numbered = _of_visits(found[name], {1} - found[name].keys())
            numbers = counted or [*numbered, *[None] * (None in found[name])]
            made += [(variable, number) for variable in variables for number in numbers]
    made = frozenset(made)
    visits = {name: {number for variable, number in made if variable in readers[name]} for name in readers}
    differing = [name for name, own in visits.items() if own - {None} and _of_visits(found[name], own)]
    return Visits(made, frozenset(differing))


def match_covariates(model: Model, columns: Sequence[str], needed: Collection[str] = ()) -> dict[str, list[str]]:
    """Map each covariate to its column, or to several that must agree. Those that are not `needed` may have none."""
    found, matched = covariate_columns(model, columns), dict[str, list[str]]()
    counted = _counted_visits(model, columns) if any(own.keys() - {None} for own in found.values()) else set()
    for name in model.covariates:
        declared, number = model._visits.get(name, (name, None))
        own = found[declared]
        plain, is_unread = [own[None]] if None in own else [], survey_covariates(model).get(name) == ()
        if name in model._visits:
            numbered = _of_visits(own, [n for each, n in model._visits.values() if each == declared])
            chosen = plain if number is None or not numbered else [own[number]] if number in own else []
        else:
            numbered = _of_visits(own, counted)
            is_alone = None not in counted or name in survey_covariates(model)
            chosen = plain if is_unread or (plain and is_alone) else [*plain, *numbered.values()]
        if chosen:
            matched[name] = chosen
        elif name in needed and not numbered and not is_unread:
            raise DataError(
                f'Model "{model.name}" needs the covariate "{declared}". {unknown("column", declared, columns)}'
            )
    return matched


def covariates_in(model: Model, series: TimeSeries, needed: Collection[str] = ()) -> dict[str, Source]:
    """Return each covariate's column of `series`, or its own series. Those that are not `needed` may be left out."""
    sources: dict[str, Source] = {**series.columns, **series.covariates}
    return {
        name: sources[columns[0]] if len(columns) == 1 else _agreed(model, name, series, columns)
        for name, columns in match_covariates(model, list(sources), needed).items()
    }


def _agreed(model: Model, name: str, series: TimeSeries, columns: Sequence[str]) -> Source:
    """The one value that the visits at each time have. A visit that was not made has none."""
    sources: Mapping[str, Source] = {**series.columns, **series.covariates}
    times, table = on_common_times({column: knots_of(sources[column], series.times) for column in columns})
    values = np.array(list(table.values()))
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if len(rows := np.flatnonzero(~np.isclose(low, high, rtol=1e-9, atol=0, equal_nan=True))):
        pairs = zip(table, values[:, rows[0]], strict=True)
        held = listing([f"{column} = {value:.10g}" for column, value in pairs if not np.isnan(value)])
        reason = (
            "the observations that read it have no visits with those numbers"
            if name in survey_covariates(model)
            else f'the states of model "{model.name}" depend on it, and they are the same at all the visits'
        )
        raise DataError(
            f'At time {times[rows[0]]:.10g}, the covariate "{name}" differs between its columns ({held}), but '
            f'{reason}. Give it one column, named "{name}".'
        )
    return low if all(column in series for column in columns) else TimeSeries(times, {name: low})


def from_t0(model: Model, series: TimeSeries, t0: float | None = None) -> TimeSeries:
    """Return the rows from t0 on, which is by default the series' own.

    Earlier rows may hold the record of a covariate that the states depend on, which then gets times of its own.
    """
    start = series.t0 if t0 is None else t0
    if not isinstance(start, int | float) or not series.times[0] < start <= series.times[-1]:
        return series if t0 is None else series.with_t0(t0)
    early, surveys = series.times < start, survey_covariates(without_visits(model))
    found = covariate_columns(model, list(series.columns))
    recorded = {column for own in found.values() for column in own.values()}
    counts = [each for each in series.columns if each not in recorded]
    counts = [each for each in counts if _counted_visits(model, [each])] or counts
    if not recorded or any(np.isfinite(series[column][early]).any() for column in counts):
        raise late_start(start, series.times[0])
    moved, matched = dict[str, TimeSeries](), match_covariates(model, list(series.columns))
    for name, values in covariates_in(model, replace(series, covariates={})).items():
        assert isinstance(values, np.ndarray)
        known = ~np.isnan(values)
        if name in surveys or name in model._visits or not known[early].any():
            continue
        if name not in model._equations.interpolated and not known[known.argmax() :].all():
            raise missing_value(name, series.times[known.argmax() :][known[known.argmax() :].argmin()])
        moved[name] = TimeSeries(series.times[known], {name: values[known]})
    gone = {column for name in moved for column in matched[name]}
    times = series.times[~early]
    columns = {name: each[~early] for name, each in series.columns.items() if name not in gone} or {"": times}
    return replace(series, times=times, columns=columns, t0=start, covariates={**series.covariates, **moved})


def missing_value(name: str, time: float) -> DataError:
    """The refusal of an empty cell in a covariate that the states depend on."""
    return DataError(
        f'The covariate "{name}" is missing at time {time:g}. It needs a value in every row, unless it is "linear" or '
        "has times of its own (data.with_covariates)."
    )


def unused_columns(models: Sequence[Model], columns: Sequence[str]) -> list[str]:
    """The columns of a table that are no covariate, if it also lacks one. Nearly that one's name is refused."""
    found = [covariate_columns(model, columns) for model in models]
    lacking = {normalise(name): name for each in found for name, own in each.items() if not own}
    used = {column for each in found for own in each.values() for column in own.values()}
    unused = [each for each in columns if each not in used and not any(_counted_visits(m, [each]) for m in models)]
    for column in unused:
        for near in difflib.get_close_matches(normalise(column), lacking, n=1, cutoff=_MISSPELT):
            raise DataError(
                f'The table has a column "{column}", and none for the covariate "{lacking[near]}". If they are the '
                "same, correct the name. If not, leave the column out."
            )
    return unused if lacking else []
