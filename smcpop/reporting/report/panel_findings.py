"""What the report adds to a fit to a panel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, cast

from smcpop.data.text import counted
from smcpop.dynamics.panel_paths import PanelPaths
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.horizon import show_time
from smcpop.inference.prediction.one_step_scores import one_step_scores
from smcpop.inference.prediction.panel_checks import PanelCheck
from smcpop.inference.prediction.predictive_checks import predictive_check
from smcpop.inference.prediction.smoothing import smooth
from smcpop.reporting.report.findings import Findings, state_table

if TYPE_CHECKING:
    import pandas as pd

MOST_UNITS = 240  # that are smoothed, scored and drawn, which takes a few tenths of a second each
_FEW_UNITS = 30  # up to which the units keep their order; more are shown with the worst checks first
_PATHS, _SCORE_DRAWS = 200, 1000  # enough for a small panel's bands, and to see a tail probability of 0.01
_CHECK_PATHS, _CHECK_VALUES = (250, 1000), 20_000_000  # fresh panels: the fewest that can warn, the usual, and 160 MB


@dataclass
class PanelFindings(Findings):
    """`shown` are the units that are smoothed and scored, in the report's order."""

    fit: PanelFit
    smoothed: PanelPaths | None = None  # type: ignore[assignment]
    check: PanelCheck | None = None  # type: ignore[assignment]
    shown: list[str] = field(default_factory=list)

    @property
    def is_ranked(self) -> bool:
        return self.check is not None and len(self.fit.data) > _FEW_UNITS

    @property
    def statistics(self) -> pd.DataFrame | None:
        return None if self.check is None else self.check.overall()

    def _place_of(self, row: Any) -> str:
        return f'{show_time(self.fit.data[row.unit], row.time)} in unit "{row.unit}"'

    @property
    def verdict(self) -> str:
        partial = self.scores is not None and len(self.shown) < len(self.fit.data)
        return super().verdict + f" Those are the observations of {counted(len(self.shown), 'unit')}." * partial

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        import pandas as pd

        if self.smoothed is not None:
            states = {unit: state_table(paths, self.fit.data[unit]) for unit, paths in self.smoothed.units.items()}
            yield "states.csv", pd.concat(states, names=["unit"]).droplevel(1)
        if self.check is not None:
            yield "checks.csv", self.check.overall()
            yield "unit-checks.csv", self.check.summary()
        if self.scores is not None:
            yield "scores.csv", self.scores


def examine_panel(fit: PanelFit, threads: int | None) -> PanelFindings:
    """Everything here follows from the fit's own seed."""
    found, units = PanelFindings(fit), list(fit.data)
    values = sum(map(len, fit.data.units.values())) * (len(fit.model.states) + len(fit.model.observed))
    with found.attempt("the predictive checks"):
        paths = max(_CHECK_PATHS[0], min(_CHECK_VALUES // values, _CHECK_PATHS[1]))
        found.check = cast("PanelCheck", predictive_check(fit, paths=paths, threads=threads))
    if found.check is not None and found.is_ranked:
        worst = found.check.summary().tail_probability.groupby("unit").min()
        units.sort(key=lambda unit: worst.get(unit, 2))
    found.shown = units[:MOST_UNITS]
    with found.attempt("the smoothed states"):
        found.smoothed = cast("PanelPaths", smooth(fit, unit=found.shown, paths=_PATHS, threads=threads))
    with found.attempt("the one-step scores"):
        found.scores = one_step_scores(fit, unit=found.shown, draws=_SCORE_DRAWS, threads=threads)
    return found
