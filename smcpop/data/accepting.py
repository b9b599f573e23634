"""Accept what a user passes as data: the first step of accept, bind (`likelihood.problem`), schedule (`engine`)."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from smcpop.data.elapsed import elapsed, moment_at
from smcpop.data.options import Options, with_keywords
from smcpop.data.rounding import rounded
from smcpop.data.series import TimeSeries
from smcpop.errors import PANEL_METHODS, DataError


@with_keywords(Options)
def as_series(data: Any, **options: Any) -> TimeSeries:
    """Return a `TimeSeries` as it is, or make one from a DataFrame.

    The time is the column named like one; else the index, if it has a name or holds dates or floats; else the first
    of two columns.

    Parameters
    ----------
    data
        A pandas DataFrame, whose index is called "index" if it has no name. A `TimeSeries` takes only `round_times`.
    **options

    Examples
    --------
    >>> import pandas as pd
    >>> as_series(pd.DataFrame({"date": ["2021-04-03", "2021-04-17"], "count": [13, 29]}), time_unit="week").times
    array([0., 2.])
    """
    return accept_series(data, (), **options)


def accept_series(data: Any, prefer: Sequence[str] = (), **options: Any) -> TimeSeries:
    """Do as `as_series` does, for a caller that knows which columns the model wants. `prefer` is as in `read_table`."""
    if isinstance(data, TimeSeries):
        step = Options(round_times=options.pop("round_times", None)).round_times
        if unusable := [name for name, value in options.items() if value is not None]:
            raise DataError(f"{unusable[0]}= is for a DataFrame. A TimeSeries has the methods select and with_t0.")
        return data if step is None else rounded(data, step)
    if isinstance(getattr(data, "units", None), Mapping):
        raise DataError(
            f"{data.name} is a panel, and this method takes one series. Use {PANEL_METHODS}, which take panels, or "
            f"give one unit, such as panel[{next(iter(data))!r}]."
        )
    if isinstance(data, str | os.PathLike):
        raise DataError(
            f"The data must be a TimeSeries or a DataFrame, not the name {str(data)!r}. "
            "Read a file with smcpop.read_series(path), or a named data set with smcpop.datasets.load(name)."
        )
    import pandas as pd

    from smcpop.data.reading.reader import read_table

    if not isinstance(data, pd.DataFrame):
        cure = "Use its to_frame()." if isinstance(data, pd.Series) else 'Use TimeSeries(times, {"count": values}).'
        raise DataError(f"The data must be a TimeSeries or a DataFrame, not of type {type(data).__name__}. {cure}")
    return read_table(data, Options(**options), prefer).units[""]


def accept_covariates(found: TimeSeries, data: TimeSeries) -> dict[str, TimeSeries]:
    """Return each column of a table of covariates as a series without gaps, on the clock of `data`."""
    times = found.times
    if found.origin is not None and found.time_unit is not None:
        if data.origin is None or data.time_unit is None:
            raise DataError(f"The covariates' times are dates, but those of {data.name} are numbers. Give numbers.")
        moments = (moment_at(found.origin, float(time), found.time_unit) for time in times)
        times = np.array([elapsed(data.origin, moment, data.time_unit) for moment in moments])
    known = {name: ~np.isnan(values) for name, values in found.columns.items()}
    return {name: TimeSeries(times[rows], {name: found[name][rows]}) for name, rows in known.items() if rows.any()}
