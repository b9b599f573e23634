"""The clock that a panel's units keep together, so that their paths can be added up at any time."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.horizon import until_last_observation, usual_gap
from smcpop.language.covariate_columns import match_covariates
from smcpop.language.visits import survey_covariates
from smcpop.likelihood.panel.problem import bind_panel
from smcpop.likelihood.problem import Problem, bind


@dataclass(frozen=True)
class Pace:
    """`now` is the latest observation of the chosen units. `gap` is the panel's usual one, and `rows` its most.

    Units that go `together` all start from `now`, at that gap. Otherwise each starts from its own last observation.
    """

    now: float
    gap: float
    rows: int
    together: bool

    @staticmethod
    def of(fit: PanelFit, chosen: Collection[str], together: bool) -> Pace:
        panel, wanted = bind_panel(fit.model, fit.data), set(chosen)
        pasts = {panel.unit_names[place]: until_last_observation(panel.units[place]) for place in panel.observed_units}
        now = max((float(each.data.times[-1]) for name, each in pasts.items() if name in wanted), default=-np.inf)
        gaps = sorted(usual_gap(each) for each in pasts.values() if len(each.rows) > 1) or [
            *map(usual_gap, pasts.values())
        ]
        return Pace(now, gaps[(len(gaps) - 1) // 2], max(len(each.rows) for each in pasts.values()), together)

    def carries(self, whole: Problem) -> bool:
        """Whether a unit is to be carried to `now`. One that begins later cannot be."""
        return self.together and whole.data.t0 is not None and whole.data.t0 <= self.now

    def until_now(self, whole: Problem) -> tuple[Problem, tuple[str, ...]]:
        """A unit's rows up to `now`, with an empty one there if it has none, and a warning if covariates are held."""
        data, doubts = whole.data, tuple[str, ...]()
        end = int(np.searchsorted(data.times, self.now, "right"))
        times, columns = data.times[:end], {name: each[:end] for name, each in data.columns.items()}
        if not end or times[-1] < self.now:
            found = match_covariates(whole.model, list(columns))
            surveyed = [column for name in survey_covariates(whole.model) for column in found.get(name, ())]
            held = {name: data[name][max(end - 1, 0)] for name in columns if name not in {*whole.observed, *surveyed}}
            columns = {name: np.append(each, held.get(name, np.nan)) for name, each in columns.items()}
            times = np.append(times, self.now)
            if held and end == len(data.times):
                doubts = (
                    f"Its covariates keep their last values until time {self.now:.10g}, when the scenarios begin. To "
                    "give others, add rows to its data.",
                )
        return bind(whole.model, replace(data, times=times, columns=columns), may_be_empty=True), doubts
