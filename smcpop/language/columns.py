"""Find the columns of the data that a model names."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.data.text import listing, look_up, shell_word
from smcpop.data.variables import columns_for, looks_like_counts
from smcpop.errors import DataError, unknown
from smcpop.language.model import Model


def _find(name: str, columns: Sequence[str]) -> str | None:
    found = look_up(name, columns)
    return columns[found[0]] if len(found) == 1 else None


def match_covariates(model: Model, columns: Sequence[str], needed: bool = True) -> dict[str, str]:
    """Map each covariate to its column, whatever its case, accents and spacing."""
    matched: dict[str, str] = {}
    for name in model.covariates:
        taken = {*model.observed, *model.covariates, *matched.values()} - {name}
        column = _find(name, [column for column in columns if column not in taken])
        if column is not None:
            matched[name] = column
        elif needed:
            raise DataError(f'Model "{model.name}" needs the covariate "{name}". {unknown("column", name, columns)}')
    return matched


def covariates_in(model: Model, series: TimeSeries, needed: bool = True) -> dict[str, np.ndarray | TimeSeries]:
    """Return each covariate's column of `series`, or its own series. Unless `needed`, some may be left out."""
    sources: dict[str, np.ndarray | TimeSeries] = {**series.columns, **series.covariates}
    return {name: sources[column] for name, column in match_covariates(model, list(sources), needed).items()}


def match_columns(model: Model, columns: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Map columns to observed variables: by name; `count1`, `count2` as replicates of `count`; or the only column."""
    matched: dict[str, str] = {}
    for name in model.observed:
        free = [column for column in columns if column not in matched and column not in set(model.observed) - {name}]
        found = columns_for(name, {column: columns[column] for column in free})
        if not found and len(model.observed) == len(columns) == 1:
            found = list(columns)
        if not found:
            raise DataError(
                f'Model "{model.name}" observes "{name}", and cannot tell which column that is. '
                f"{unknown('column', name, columns)} {_cure(model, columns)}"
            )
        matched.update(dict.fromkeys(found, name))
    return matched


def _cure(model: Model, columns: Mapping[str, np.ndarray]) -> str:
    if len(model.observed) > 1 or not columns:
        return f"Name the columns as the model names its variables: {listing(model.observed)}."
    likeliest = max(columns, key=lambda name: looks_like_counts(name, columns[name]))
    names = ", ".join(json.dumps(name, ensure_ascii=False) for name in (likeliest, *model.covariates))
    return f"Choose one, as in --column {shell_word(likeliest)} (data.select({names}) in Python)."


def unused_counts(columns: Mapping[str, np.ndarray], used: Collection[str], rivals: Sequence[Model]) -> list[str]:
    """Return a warning if columns that look like counts are neither `used` nor named by a rival model."""
    named = [name for rival in rivals for name in (*rival.observed, *rival.covariates)]
    wanted = {*used, *(column for name in named for column in columns_for(name, columns))}
    unused = [f'"{name}"' for name in columns if name not in wanted and looks_like_counts(name, columns[name])]
    if not unused:
        return []
    subject = f"Column {unused[0]} looks" if len(unused) == 1 else f"Columns {listing(unused)} look"
    return [
        f"{subject} like counts, but will not be used. Replicate counts need the observed variable's name and a "
        "number, as in count1 and count2. If nothing is amiss, pass only the columns that the model uses."
    ]
