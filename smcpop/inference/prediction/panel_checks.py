"""Posterior predictive checks of a panel: of each unit, and of how the units differ."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import about_units, row_count
from smcpop.data.text import counted, listing
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.dynamics.paths import check_size, draw_paths
from smcpop.engine.streams import Streams
from smcpop.inference.display import as_html, as_text, finite_or_none
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import each_unit
from smcpop.inference.prediction.posterior_draws import CHECK
from smcpop.inference.prediction.side_checks import SideCheck, check_side_data
from smcpop.inference.prediction.statistics import SURPRISING, against, misfit, statistics_of
from smcpop.likelihood.panel.problem import bind_panel

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]
_SPREADS = ("mean", "maximum", "time of maximum")  # the statistics whose differences between units are checked
_FAR = 3  # times as far from the median as the end of the 95% interval: six SDs, which no panel reaches by chance
_BY_CHANCE = 0.02  # how seldom a sound model may have so many units fail one statistic; one unit of one is below it


@dataclass(frozen=True, eq=False, repr=False)
class PanelCheck:
    """What `predictive_check` returns for a panel.

    Attributes
    ----------
    paths
        Fresh series of every unit, each with a posterior draw of the shared parameters and of the unit's own.
    warnings
        The whole panel's statistics with a tail probability below 0.01, and the units' own where more fail than
        chance explains.
    """

    paths: PanelPaths
    warnings: tuple[str, ...]
    _rows: tuple[Row, ...]
    _overall: tuple[Row, ...]
    _side: tuple[SideCheck, ...] = ()

    def summary(self) -> pd.DataFrame:
        """Return a row for each unit, column and statistic, with the columns of `PredictiveCheck.summary`."""
        return _table(self._rows, ["unit", "column", "statistic"])

    def overall(self) -> pd.DataFrame:
        """Return the same for the whole panel: each statistic's average, the SDs of three, and the side data's."""
        return _table(self._overall, ["column", "statistic"])

    def to_dict(self) -> dict[str, Any]:
        """Return both tables and the warnings as strict JSON."""
        return finite_or_none({"statistics": self._rows, "overall": self._overall, "warnings": self.warnings})

    def _headline(self) -> str:
        return f"The data of {counted(len(self.paths), 'unit')} against fresh panels from the fitted model"

    def __repr__(self) -> str:
        table = self.overall().to_string(float_format=lambda value: f"{value:.4g}")
        return as_text(self._headline(), self.warnings, table)

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self.overall())


def _table(rows: Sequence[Row], index: list[str]) -> pd.DataFrame:
    import pandas as pd

    columns = [*index, "observed", "q025", "median", "q975", "tail_probability"]
    return pd.DataFrame(list(rows), columns=columns).set_index(index)


def _overall(by_statistic: Mapping[tuple[str, str], list[np.ndarray]]) -> Iterator[Row]:
    for (column, statistic), units in by_statistic.items():
        with np.errstate(all="ignore"):
            found = {f"average {statistic}": np.mean(units, axis=0)} if len(units) > 1 else {statistic: units[0]}
            if statistic in _SPREADS and len(units) > 1:  # less the first, so that equal values give exactly 0
                found[f"SD between units of the {statistic}"] = np.std(units - units[0], axis=0, ddof=1)
        yield from (
            {"column": column, "statistic": key, **against(float(each[0]), each[1:])} for key, each in found.items()
        )


def is_far(row: Mapping[str, Any]) -> bool:
    """Whether a value lies so far outside its predictions that the number of units is no excuse."""
    reach = row["q975" if row["observed"] > row["median"] else "q025"] - row["median"]
    return abs(row["observed"] - row["median"]) > _FAR * abs(reach) > 0


def _about_units(rows: Sequence[Row]) -> Iterator[str]:
    from scipy.stats import binom

    for column, statistic in dict.fromkeys((row["column"], row["statistic"]) for row in rows):
        own = [row for row in rows if (row["column"], row["statistic"]) == (column, statistic)]
        failed = sorted(
            (row for row in own if row["tail_probability"] < SURPRISING), key=lambda row: row["tail_probability"]
        )
        if binom.sf(len(failed) - 1, len(own), SURPRISING) >= _BY_CHANCE:
            failed = list(filter(is_far, failed))
        if failed and len(own) > 1:
            others = listing([f'"{row["unit"]}"' for row in failed[1:]], 5)
            yield f'Unit "{failed[0]["unit"]}": {misfit(failed[0])}' + f" The like holds for {others}." * bool(others)


def check_panel(fit: PanelFit, units: list[str], paths: int, seed: int, threads: int) -> PanelCheck:
    """The series of one number share a posterior draw, so together they are a fresh panel."""
    problem = bind_panel(fit.model, fit.data)
    model, places = problem.hierarchy.unit_model, {unit: place for place, unit in enumerate(fit.data)}
    check_size(model, paths, row_count(design := fit.data.subset(*units)))
    rng = Streams(seed, CHECK).rng
    drawn = np.resize(rng.permutation(fit._size), paths)

    def fresh(unit: str, own_seed: int) -> Any:
        own, free = problem.units[places[unit]], fit._values_of(places[unit], model, drawn)
        return replace(
            draw_paths(own.model, free, own.rows, Streams(own_seed, CHECK), threads), covariates=own.covariates
        )

    series, rows, by_statistic = each_unit(fit, units, seed, fresh), [], dict[tuple[str, str], list[np.ndarray]]()
    for unit in units:
        for (column, statistic), values in statistics_of(problem.units[places[unit]], series[unit]).items():
            rows.append(
                {"unit": unit, "column": column, "statistic": statistic, **against(float(values[0]), values[1:])}
            )
            by_statistic.setdefault((column, statistic), []).append(values)
    overall, lost = tuple(_overall(by_statistic)), about_units((unit, each.warnings) for unit, each in series.items())
    misfits = [misfit(row) for row in overall if row["tail_probability"] < SURPRISING]
    result = PanelPaths(series, {name: each[drawn] for name, each in fit.draws.items()}, lost, design)
    shared = np.reshape([fit.draws[name][drawn] for name in fit.model.priors], (-1, paths)).T
    side = check_side_data(fit.model, shared, rng)
    doubts = *misfits, *(doubt for each in side for doubt in each.warnings), *_about_units(rows), *lost
    return PanelCheck(result, doubts, tuple(rows), (*overall, *(row for each in side for row in each.rows)), side)
