"""A panel's units one at a time. Given the parameters they are independent, so each is treated as a series."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from smcpop.data.panel import unit_name
from smcpop.errors import SmcpopError, SmcpopWarning
from smcpop.inference.comparison import seed_of_model
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit

Result = TypeVar("Result")


def refuse_unit(fit: Fit, **options: Any) -> None:
    """Refuse the options for a panel's units, if the fit is to one series."""
    for name, value in options.items():
        if value is not None and not isinstance(fit, PanelFit):
            raise SmcpopError(f"{name} is for a fit to a panel, and {fit.data.name} is one series.")


def is_unobserved(fit: Fit, observed: Iterable[str]) -> bool:
    return all(np.isnan(fit.data[column]).all() for column in observed)


def unit_fit(fit: PanelFit, unit: str) -> Fit:
    """One unit's fit. It keeps the panel's evidence, which weighs it against other models, but not its warnings."""
    return replace(fit.for_unit(unit), log_evidence=fit.log_evidence, log_evidence_se=fit.log_evidence_se, warnings=())


def chosen_units(fit: PanelFit, unit: Any) -> list[str]:
    """All the units, or the one or the list that was asked for."""
    wanted = list(fit.data) if unit is None else unit if isinstance(unit, list | tuple) else [unit]
    return list(fit.data.subset(*wanted))


def is_one(unit: Any) -> bool:
    return unit is not None and not isinstance(unit, list | tuple)


def each_unit(fit: PanelFit, units: Iterable[str], seed: int, work: Callable[[str, int], Result]) -> dict[str, Result]:
    """Do `work` for each unit and its seed, which is the same whichever others are chosen. The caller warns."""
    places: Mapping[str, int] = {unit: place for place, unit in enumerate(fit.data)}
    found = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SmcpopWarning)
        for unit in map(unit_name, units):
            try:
                found[unit] = work(unit, seed_of_model(seed, places[unit]))
            except SmcpopError as error:
                raise type(error)(f'Unit "{unit}": {error}') from None
    return found
