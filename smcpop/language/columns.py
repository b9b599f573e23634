"""Find the columns of the data that a model names."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

from smcpop.data.text import look_up
from smcpop.errors import DataError, unknown
from smcpop.language.model import Model


def _find(name: str, columns: Sequence[str]) -> str | None:
    found = look_up(name, columns)
    return columns[found[0]] if len(found) == 1 else None


def replicates_of(name: str, columns: Iterable[str]) -> list[str]:
    """The columns that are `name` and a number, as `count1` and `count_2` are."""
    return [each for each in columns if re.fullmatch(rf"{re.escape(name)}[ _.]?\d+", each, re.IGNORECASE)]


def match_covariates(model: Model, columns: Sequence[str]) -> dict[str, str]:
    """Map each covariate to its column, whatever its case, accents and spacing."""
    matched: dict[str, str] = {}
    for name in model.covariates:
        taken = {*model.observed, *model.covariates, *matched.values()} - {name}
        column = _find(name, [column for column in columns if column not in taken])
        if column is None:
            raise DataError(f'Model "{model.name}" needs the covariate "{name}". {unknown("column", name, columns)}')
        matched[name] = column
    return matched


def match_columns(model: Model, columns: list[str]) -> dict[str, str]:
    """Map columns to observed variables: by name; `count1`, `count2` as replicates of `count`; or the only column."""
    matched: dict[str, str] = {}
    for name in model.observed:
        free = [column for column in columns if column not in matched and column not in set(model.observed) - {name}]
        found = [exact] if (exact := _find(name, free)) else replicates_of(name, free)
        if not found and len(model.observed) == len(columns) == 1:
            found = columns
        if not found:
            raise DataError(
                f'Model "{model.name}" observes "{name}", and cannot tell which column that is. '
                f"{unknown('column', name, columns)} Choose with --column, or with data.select(...) in Python."
            )
        matched.update(dict.fromkeys(found, name))
    return matched
