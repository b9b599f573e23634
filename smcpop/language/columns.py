"""Find the columns of the data that hold a model's observed variables."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from smcpop.data.series import TimeSeries
from smcpop.data.text import listing, shell_word
from smcpop.data.variables import columns_for, looks_like_counts, number_after, replicates_of
from smcpop.errors import DataError, unknown, warn
from smcpop.language.covariate_columns import covariate_columns
from smcpop.language.model import Model
from smcpop.language.visits import Number, survey_covariates, without_visits

Visit = tuple[str, Number]


def observed_columns(model: Model, series: TimeSeries, rivals: Sequence[Model] | None = None) -> dict[str, Visit]:
    """Map columns to the declared variables and their visits. Given the `rivals`, warn of counts that none uses."""
    model = without_visits(model)
    found = covariate_columns(model, [*series.columns, *series.covariates])
    covariates = {column for own in found.values() for column in own.values()}
    others = {column: values for column, values in series.columns.items() if column not in covariates}
    matched = match_columns(model, others)
    for name, variables in survey_covariates(model).items():
        if None in found[name] and 1 not in found[name]:  # then se2 beside se shows that y2 beside y is a visit
            numbered = {c: v for v in variables for c in replicates_of(v, others) if number_after(v, c) in found[name]}
            matched |= {column: v for column, v in numbered.items() if column not in {*matched, *model.observed}}
    if rivals is not None:
        warn(unused_counts(others, matched, rivals))
    return {column: (name, number_after(name, column)) for column, name in matched.items()}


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
    wanted.update(column for rival in rivals for name in rival.covariates for column in replicates_of(name, columns))
    unused = [f'"{name}"' for name in columns if name not in wanted and looks_like_counts(name, columns[name])]
    if not unused:
        return []
    subject = f"Column {unused[0]} looks" if len(unused) == 1 else f"Columns {listing(unused)} look"
    return [
        f"{subject} like counts, but will not be used. Replicate counts need the observed variable's name and a "
        "number, as in count1 and count2. If nothing is amiss, pass only the columns that the model uses."
    ]
