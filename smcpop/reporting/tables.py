"""A result as files for other programs: CSV tables and NetCDF."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Any

from smcpop.data.covariates import covariate_table
from smcpop.data.elapsed import show_date
from smcpop.inference.comparison import Comparison
from smcpop.inference.datatree import as_netcdf
from smcpop.inference.panel.datatree import tree_of
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit

if TYPE_CHECKING:
    import pandas as pd

Files = Iterator[tuple[str, bytes]]


def _cell(value: Any) -> Any:
    """An apostrophe keeps a spreadsheet from running text as a formula."""
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) else value
    if isinstance(value, datetime):
        return show_date(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def csv_text(frame: pd.DataFrame) -> str:
    """Return a table as CSV, with the levels of its index that have names. Numbers keep all their digits.

    Text is always quoted, so that a semicolon in a name starts no new cell in any locale.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow(map(_cell, frame.columns))
    writer.writerows(map(_cell, row) for row in frame.itertuples(index=False, name=None))
    return text.getvalue()


def as_csv(frame: pd.DataFrame) -> bytes:
    return csv_text(frame).encode("utf-8", "replace")


def fits_in(result: Fit | Comparison) -> dict[str, Fit]:
    """Each fit, by the prefix of its files. Folders are numbered, because a model's name may be any text."""
    if isinstance(result, Fit):
        return {"": result}
    return {f"model-{number}/": fit for number, fit in enumerate(result.fits, start=1)}


def _unit_tables(fit: PanelFit) -> Iterator[tuple[str, pd.DataFrame]]:
    import pandas as pd

    if fit.unit_draws:
        yield "units.csv", fit.unit_summary()
    if len(fit.data.traits.columns):
        yield "traits.csv", fit.data.traits
    if own := {unit: covariate_table(each).to_frame() for unit, each in fit.data.units.items() if each.covariates}:
        yield "covariates.csv", pd.concat(own, names=["unit"])


def table_files(result: Fit | Comparison, threads: int | None = None) -> Files:
    """Yield the name and content of each file."""
    if isinstance(result, Comparison):
        yield "summary.csv", as_csv(result.summary().assign(folder=[prefix[:-1] for prefix in fits_in(result)]))
        if isinstance(result[0], PanelFit):
            yield "unit-shares.csv", as_csv(result.unit_shares())
    for prefix, fit in fits_in(result).items():
        yield f"{prefix}summary.csv", as_csv(fit.summary())
        yield f"{prefix}data.csv", as_csv(fit.data.to_frame())
        if isinstance(fit, PanelFit):
            yield from ((prefix + name, as_csv(table)) for name, table in _unit_tables(fit))
        elif fit.data.covariates:
            yield f"{prefix}covariates.csv", as_csv(covariate_table(fit.data).to_frame())
        if fit.model._by_time and len(by_time := fit.time_summary()):
            yield f"{prefix}by-time.csv", as_csv(by_time)
        if (history := fit._without_dear_history().history) is not None:
            yield f"{prefix}history.csv", as_csv(history._table())
    for prefix, fit in fits_in(result).items():  # last, since they alone need h5py
        yield f"{prefix}posterior.nc", as_netcdf(tree_of(fit, threads))
