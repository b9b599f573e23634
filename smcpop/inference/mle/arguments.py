"""The checks on the arguments that the optimisers share."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np

from smcpop.errors import ModelError, SmcpopError, unknown
from smcpop.language.model import Model


def check_estimable(model: Model, names: Iterable[str]) -> None:
    """Refuse a model in which there is nothing to estimate, or in which the parameters `names` cannot be moved."""
    if not model.priors:
        raise ModelError(f'Model "{model.name}" has no free parameter to estimate. Give one a prior.')
    for name in names:
        if model.priors[name].discrete:
            raise ModelError(
                f'A search cannot keep to whole numbers. Fix the whole-number parameter "{name}" (--set {name}=VALUE).'
            )


def checked_start(model: Model, start: Any, count: int = 1) -> dict[str, np.ndarray]:
    """Return `count` starting values for each parameter that `start` names."""
    if start is not None and not hasattr(start, "keys"):
        raise ModelError(f'start must be a dictionary by name, such as {{"r": 1.5}}, not {start!r}.')
    given = {}
    for name, value in ({} if start is None else dict(start)).items():
        if name in model.fixed:
            raise ModelError(f'There is no free parameter "{name}" to start: it is fixed. Give it a prior.')
        if name not in model.priors:
            raise ModelError(f"In start: {unknown('free parameter', name, model.priors)}")
        try:
            given[name] = np.broadcast_to(np.asarray(value, dtype=float), count)
        except (TypeError, ValueError):
            several = f", or one for each of the {count} starts" * (count > 1)
            raise ModelError(f'The start for "{name}" must be a number{several}.') from None
        low, high = model.priors[name].support
        if not (np.isfinite(given[name]) & (given[name] >= low) & (given[name] <= high)).all():
            raise ModelError(
                f'A start for "{name}" is outside its support, {low:g} to {high:g}. No search goes outside its prior, '
                "so widen that."
            )
    return given


def check_level(level: Any) -> None:
    """Refuse a confidence level that is no probability."""
    if not isinstance(level, numbers.Real) or not 0 < float(level) < 1:
        raise SmcpopError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")
