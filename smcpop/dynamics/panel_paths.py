"""Simulate the units of a panel."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import Panel, unit_name
from smcpop.dynamics.paths import Paths
from smcpop.dynamics.totals import total_of, unit_weights
from smcpop.errors import SmcpopError, unknown, warn

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class PanelPaths:
    """Paths of a panel's units. `paths["north"]` is one unit's `Paths`, which has that unit's parameter values.

    Attributes
    ----------
    units
        Each unit's `Paths`, by name. The paths of one number have the same shared values.
    parameters
        Those values, for each free shared parameter.
    warnings
        Reasons for doubt.
    """

    units: Mapping[str, Paths]
    parameters: Mapping[str, np.ndarray]
    warnings: tuple[str, ...]
    _design: Panel

    def __len__(self) -> int:
        return len(self.units)

    def __iter__(self) -> Iterator[str]:
        return iter(self.units)

    def __getitem__(self, unit: Any) -> Paths:
        if unit_name(unit) not in self.units:
            raise SmcpopError(unknown("unit", unit_name(unit), self.units))
        return self.units[unit_name(unit)]

    def __repr__(self) -> str:
        first = next(iter(self.units.values()))
        return (
            f"<PanelPaths: {len(first):,} of {', '.join([*first.states, *first.observations])} in {len(self):,} units>"
        )

    def total(self, units: Any = None, *, where: Mapping[str, Any] | None = None, weights: Any = None) -> Paths:
        """Return the sum over units of each state, output and observed variable, at the times that they all have.

        The sum is taken path by path, so its spread allows for the parameters that the units share.

        Parameters
        ----------
        units
            A list of units. By default all.
        where
            Only the units with these traits, such as ``{"water": "high"}``. A list means any of its levels.
        weights
            What to multiply each unit by, such as its area: a dictionary or Series by unit, a list in the panel's
            order, or the name of a trait.
        """
        found = total_of(self.units, unit_weights(list(self), self._design._traits_by_unit(), units, where, weights))
        warn(found.warnings)
        return found

    def panel(self, path: int = 0) -> Panel:
        """Return one path's observations in every unit, with the traits, as data to fit."""
        return Panel(
            {unit: each.series(path) for unit, each in self.units.items()}, self._design.traits, name="simulated"
        )

    def to_frame(self) -> pd.DataFrame:
        """Return each unit's `Paths.to_frame`, one after the other, indexed by unit."""
        import pandas as pd

        return pd.concat({unit: each.to_frame() for unit, each in self.units.items()}, names=["unit"]).droplevel(1)
