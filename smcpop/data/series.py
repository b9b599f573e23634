"""The time series that every method takes."""

from __future__ import annotations

import html
import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import date, datetime
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.elapsed import as_moment, checked_unit, elapsed, show_date
from smcpop.data.text import show_number
from smcpop.errors import DataError, unknown

if TYPE_CHECKING:
    import pandas as pd

_ROWS_SHOWN = 20  # in a notebook: about a screenful


@dataclass(frozen=True, eq=False, repr=False, init=False)
class TimeSeries:
    """Observations and covariates at increasing times.

    A series is immutable. Two are equal when their times, columns, `t0` and dates are, whatever their names and notes.

    Parameters
    ----------
    times
        One time a row. Rows are put in order of time.
    columns
        The values of each observed variable and covariate, by name. NaN or None is a missing value.
    t0
        The time of the initial state. Without it, the model says how long before the first row it starts.
        It may be a date if the series has an `origin`. Rows before it may hold covariates, but no observation.
    name
        What messages and reports call the series.
    notes
        How the series was read, or whom to credit for it.
    origin, time_unit
        For a series that was read from dates: the date of time 0, and "day", "week", "month" or "year".
    covariates
        Covariates with times of their own, each a series of one column. `with_covariates` makes them from a table.

    Examples
    --------
    >>> TimeSeries([0, 1, 2], {"count": [68, None, 87]}, t0=0)["count"]
    array([68., nan, 87.])
    """

    times: np.ndarray
    columns: Mapping[str, np.ndarray]
    t0: float | None = None
    _: KW_ONLY
    name: str = "data"
    notes: tuple[str, ...] = ()
    origin: datetime | None = None
    time_unit: str | None = None
    covariates: Mapping[str, TimeSeries] = field(default_factory=dict)

    def __init__(
        self,
        times: Any,
        columns: Mapping[str, Any],
        t0: float | date | None = None,
        *,
        name: str = "data",
        notes: tuple[str, ...] = (),
        origin: date | None = None,
        time_unit: str | None = None,
        covariates: Mapping[str, TimeSeries] | None = None,
    ) -> None:
        times = _checked_times(times)
        order = np.argsort(times)
        origin, time_unit = _checked_calendar(origin, time_unit)
        values = {label: _frozen(column[order]) for label, column in _checked_columns(columns, times).items()}
        vars(self).update(
            times=_frozen(times[order]),
            columns=MappingProxyType(values),
            t0=_checked_t0(t0, times[order], values, origin, time_unit),
            name=str(name),
            notes=(notes,) if isinstance(notes, str) else tuple(map(str, notes)),
            origin=origin,
            time_unit=time_unit,
            covariates=MappingProxyType(_checked_covariates(covariates or {}, values)),
        )

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise DataError(unknown("column", column, self.columns))
        return self.columns[column]

    def __contains__(self, column: object) -> bool:
        return column in self.columns

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, TimeSeries):
            return NotImplemented
        return (
            (self.t0, self.origin, self.time_unit) == (other.t0, other.origin, other.time_unit)
            and np.array_equal(self.times, other.times)
            and set(self.columns) == set(other.columns)
            and dict(self.covariates) == dict(other.covariates)
            and all(np.array_equal(values, other[name], equal_nan=True) for name, values in self.columns.items())
        )

    def __hash__(self) -> int:
        return hash((tuple(self.times.tolist()), frozenset(self.columns), self.t0))

    def __reduce__(self) -> tuple[Any, ...]:
        return series_from_dict, (series_to_dict(self),)

    def __repr__(self) -> str:
        return f"<TimeSeries {headline(self)}>"

    def _repr_html_(self) -> str:
        shown: list[int | None] = list(range(len(self)))
        if len(shown) > _ROWS_SHOWN:
            shown[_ROWS_SHOWN // 2 : -_ROWS_SHOWN // 2] = [None]
        arrays = [self.times, *self.columns.values()]
        rows = [_html_row("td", ["…" if row is None else show_number(array[row]) for array in arrays]) for row in shown]
        notes = "".join(f"<br><small>{html.escape(note)}</small>" for note in self.notes)
        # The classes keep MathJax from typesetting a name that has dollar signs.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p>{html.escape(headline(self))}{notes}</p><table>'
            f"<thead>{_html_row('th', ['time', *self.columns])}</thead><tbody>{''.join(rows)}</tbody></table></div>"
        )

    def with_t0(self, t0: float | date | None) -> TimeSeries:
        """Return a copy whose initial state belongs to `t0`, which may be a date if the times were dates."""
        return replace(self, t0=_checked_t0(t0, self.times, self.columns, self.origin, self.time_unit))

    def with_covariates(self, table: Any) -> TimeSeries:
        """Return a copy that also has the columns of `table`, as covariates with times of their own.

        `table` is a `TimeSeries`, a DataFrame or a file. Its times do not become rows of the data, and its empty cells
        are skipped, so each covariate may have other times. Dates are put on this series' clock.

        Examples
        --------
        >>> counts = TimeSeries([1, 2, 3], {"count": [68, 75, 87]})
        >>> list(counts.with_covariates(TimeSeries([0, 2.5, 5], {"rain": [3.0, 0.5, 1.2]})).covariates)
        ['rain']
        """
        from smcpop.data.accepting import accept_covariates
        from smcpop.data.covariate_tables import read_covariates

        return replace(self, covariates={**self.covariates, **accept_covariates(read_covariates(table, self), self)})

    def select(self, *columns: str) -> TimeSeries:
        """Return a copy with only these columns, in this order. Covariates with times of their own stay."""
        return replace(self, columns={name: self[name] for name in columns})

    def to_frame(self) -> pd.DataFrame:
        """Return the series as a DataFrame indexed by time."""
        import pandas as pd

        return pd.DataFrame(dict(self.columns), index=pd.Index(self.times.copy(), name="time"), copy=True)


def headline(series: TimeSeries) -> str:
    """Describe a series in one line."""
    span = f"{len(series):,} times from {show_number(series.times[0])} to {show_number(series.times[-1])}"
    if len(series) == 1:
        span = f"time {show_number(series.times[0])}"
    if series.origin is not None:
        span += f" ({series.time_unit}s since {show_date(series.origin)})"
    if series.t0 is not None:
        span += f", t0={show_number(series.t0)}"
    gaps = {name: int(np.isnan(values).sum()) for name, values in series.columns.items()}
    listed = ", ".join(f"{name} ({count:,} missing)" if count else name for name, count in gaps.items())
    return f"{series.name}: {span}; {listed}"


def _html_row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def series_to_dict(series: TimeSeries) -> dict[str, Any]:
    """Return all of a series in the types of strict JSON, where a missing value is null."""
    return {
        "name": series.name,
        "times": series.times.tolist(),
        "columns": {
            name: [None if math.isnan(value) else value for value in values.tolist()]
            for name, values in series.columns.items()
        },
        "t0": series.t0,
        "notes": list(series.notes),
        "origin": None if series.origin is None else series.origin.isoformat(),
        "time_unit": series.time_unit,
        **({"covariates": list(map(series_to_dict, series.covariates.values()))} if series.covariates else {}),
    }


def series_from_dict(saved: Mapping[str, Any]) -> TimeSeries:
    """Rebuild exactly the series that `series_to_dict` was given."""
    try:
        origin = None if saved["origin"] is None else datetime.fromisoformat(saved["origin"])
        labels = {key: saved[key] for key in ("name", "notes", "time_unit")}
        labels["covariates"] = {
            next(iter(each["columns"])): series_from_dict(each) for each in saved.get("covariates", ())
        }
        return TimeSeries(saved["times"], saved["columns"], saved["t0"], origin=origin, **labels)
    except KeyError as error:
        raise DataError(f"The saved series is damaged: it has no entry {error}.") from None
    except (TypeError, ValueError) as error:
        raise DataError(f"The saved series is damaged: {error}") from None


def _numbers(values: Any, what: str) -> np.ndarray:
    try:
        kind = np.asarray(values).dtype.kind
        if kind in "mMc":  # numpy would quietly make nanoseconds of dates, and drop an imaginary part
            raise TypeError("these are complex" if kind == "c" else "convert dates with read_series or as_series")
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"{what} must be real numbers: {error}.") from None
    if array.ndim != 1:
        raise DataError(f"{what} must be a flat list of numbers, not an array of shape {array.shape}.")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array


def _checked_times(values: Any) -> np.ndarray:
    times = _numbers(values, "The times")
    if not len(times):
        raise DataError("The series is empty. Give at least one time.")
    if len(bad := np.flatnonzero(~np.isfinite(times))):
        raise DataError(f"The time of row {bad[0] + 1} is {times[bad[0]]}. Every row needs a finite time.")
    distinct, counts = np.unique(times, return_counts=True)
    if len(repeated := distinct[counts > 1]):
        raise DataError(
            f"Time {show_number(repeated[0])} is repeated. Give one row for each time, with replicate counts in "
            "columns of their own."
        )
    return times


def _checked_columns(columns: Any, times: np.ndarray) -> dict[str, np.ndarray]:
    if not hasattr(columns, "items") or not len(columns):
        raise DataError('A series needs at least one named column, such as {"count": [3, 5, 8]}.')
    checked = {}
    for name, given in columns.items():
        values = _numbers(given, f'Column "{name}"')
        if str(name) in checked:
            raise DataError(f'Two columns are named "{name}". Rename one.')
        if len(values) != len(times):
            raise DataError(
                f'Column "{name}" has {len(values)} values for {len(times)} times. Use NaN for a missing value.'
            )
        if len(bad := times[np.isinf(values)]):
            raise DataError(f'Column "{name}" is infinite at time {show_number(bad[0])}. Use NaN for a missing value.')
        checked[str(name)] = values
    return checked


def _checked_covariates(covariates: Any, columns: Mapping[str, np.ndarray]) -> dict[str, TimeSeries]:
    for name, each in covariates.items() if isinstance(covariates, Mapping) else [("", None)]:
        if not isinstance(each, TimeSeries) or list(each.columns) != [name] or np.isnan(each[name]).any():
            raise DataError("Add covariates that have times of their own with series.with_covariates(table).")
        if name in columns:
            raise DataError(f'"{name}" is a column of both the data and the covariates. Drop or rename one of them.')
    return dict(covariates)


def _checked_calendar(origin: date | None, time_unit: str | None) -> tuple[datetime | None, str | None]:
    if origin is None and time_unit is None:
        return None, None
    if not isinstance(origin, date) or time_unit is None:
        raise DataError("origin and time_unit go together: give the date of time 0 and the unit, or neither.")
    return as_moment(origin), checked_unit(time_unit)


def _checked_t0(
    t0: Any, times: np.ndarray, columns: Mapping[str, np.ndarray], origin: datetime | None, time_unit: str | None
) -> float | None:
    """Rows before t0 may hold covariates. Only a model knows which those are, but some column must be empty there."""
    if t0 is None:
        return None
    if isinstance(t0, date):
        if origin is None or time_unit is None:
            raise DataError(f"t0 is the date {show_date(as_moment(t0))}, but the times are numbers. Give a number.")
        t0 = elapsed(origin, as_moment(t0, origin), time_unit)
    try:
        start = float(t0)
    except (TypeError, ValueError, OverflowError):
        start = math.nan
    if not math.isfinite(start):
        raise DataError(f"t0 must be a finite number, not {t0!r}.")
    early = times < start
    if early.all() or (early.any() and not any(np.isnan(each[early]).all() for each in columns.values())):
        raise late_start(start, times[0])
    return start


def late_start(t0: float, first: float) -> DataError:
    """The refusal of an initial state that comes after an observation."""
    return DataError(
        f"t0 is {show_number(t0)}, after the first time, {show_number(first)}. The initial state cannot "
        "come after an observation: lower t0 or drop the earlier rows."
    )


def _frozen(array: np.ndarray) -> np.ndarray:
    return np.frombuffer(array.tobytes())  # unlike a cleared flag, this cannot be made writeable again
