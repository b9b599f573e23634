"""What the report adds to a fit: its latent states and checks, and what they amount to."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from smcpop.data.series import TimeSeries
from smcpop.data.text import counted
from smcpop.dynamics.paths import Paths
from smcpop.errors import SmcpopWarning
from smcpop.inference.display import BAND_LEVELS
from smcpop.inference.prediction.horizon import date_at, show_time
from smcpop.inference.prediction.one_step_scores import one_step_scores
from smcpop.inference.prediction.predictive_checks import PredictiveCheck, predictive_check
from smcpop.inference.prediction.side_checks import SideCheck
from smcpop.inference.prediction.smoothing import smooth
from smcpop.inference.prediction.statistics import SURPRISING
from smcpop.inference.results import Fit
from smcpop.reporting.omissions import Omission

if TYPE_CHECKING:
    import pandas as pd


_MOST_NAMED = 5


@dataclass
class Findings:
    """A part that could not be computed is None, and has a sentence in `failures`."""

    fit: Fit
    smoothed: Paths | None = None
    check: PredictiveCheck | None = None
    scores: pd.DataFrame | None = None
    failures: list[Omission] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """Keep one part's failure from costing the rest of the report."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SmcpopWarning)  # each part also returns them
                yield
        except Exception as error:
            self.failures.append(Omission.of(error, f"The report lacks {part}: "))

    @property
    def warnings(self) -> list[str]:
        """The sampler's first, then the checks'."""
        parts = (part.warnings for part in (self.fit, self.check, self.smoothed) if part is not None)
        found = [warning for part in parts for warning in part]
        if self.scores is not None:
            found += [*self._about_misses(self.scores), *self.scores.attrs.get("warnings", ())]
        return list(dict.fromkeys([*found, *map(str, self.failures)]))

    @property
    def statistics(self) -> pd.DataFrame | None:
        """The predictive checks by which the model is judged."""
        return None if self.check is None else self.check.summary()

    @property
    def side_checks(self) -> tuple[SideCheck, ...]:
        return () if self.check is None else self.check._side

    def _place_of(self, row: Any) -> str:
        return show_time(self.fit.data, row.time)

    def _about_misses(self, scores: pd.DataFrame) -> Iterator[str]:
        """A long series has a few misses by chance, and those are no cause for a warning."""
        from scipy.stats import binom

        missed = scores[scores.missed].sort_values("tail_probability", kind="stable")
        too_many = binom.sf(len(missed) - 1, len(scores), SURPRISING) < 0.05
        if len(missed) and (too_many or missed.tail_probability.min() * len(scores) < 0.05):
            named = [
                f'"{row.column}" = {row.observed:.6g} at {self._place_of(row)}, where it predicted '
                f"{row.q025:.4g} to {row.q975:.4g}"
                for row in missed.head(_MOST_NAMED).itertuples()
            ]
            more = [f"and {len(missed) - len(named):,} more"] * (len(missed) > len(named))
            yield f"The model misses {counted(len(missed), 'observation')}: {'; '.join([*named, *more])}."

    @property
    def verdict(self) -> str:
        """How the model did in its checks."""
        sentences = []
        if (statistics := self.statistics) is not None:
            tails = statistics.tail_probability
            passed = int((tails >= SURPRISING).sum())
            sentences.append(f"It reproduces {passed} of {counted(len(tails), 'statistic')} of the data.")
        if self.scores is not None:
            missed, observations = int(self.scores.missed.sum()), counted(len(self.scores), "observation")
            sentences.append(f"Predicting one step ahead, it misses {missed or 'none'} of {observations}.")
        return " ".join(sentences)

    @property
    def states(self) -> Paths | None:
        """The smoothed paths without their observations, which may bear the states' names."""
        return None if self.smoothed is None else replace(self.smoothed, observations={})

    def tables(self) -> Iterator[tuple[str, pd.DataFrame]]:
        """Yield each CSV file's name and content."""
        if self.smoothed is not None:
            yield "states.csv", state_table(self.smoothed, self.fit.data)
        if self.check is not None:
            yield "checks.csv", self.check.summary()
        if self.scores is not None:
            yield "scores.csv", self.scores


def state_table(smoothed: Paths, data: TimeSeries) -> pd.DataFrame:
    """Each state's bands at each time."""
    import pandas as pd

    states = replace(smoothed, observations={})
    bands = {name: states.bands(name, list(BAND_LEVELS.values())) for name in states.states}
    table = pd.concat(bands, names=["state"]).set_axis(list(BAND_LEVELS), axis=1).reset_index()
    if data.origin is not None:
        table.insert(2, "date", [date_at(data, time) for time in table.time])
    return table


def examine(fit: Fit, threads: int | None) -> Findings:
    """Everything here follows from the fit's own seed."""
    found = Findings(fit)
    with found.attempt("the smoothed states"):
        found.smoothed = smooth(fit, threads=threads)
    with found.attempt("the predictive checks"):
        found.check = predictive_check(fit, threads=threads)
    with found.attempt("the one-step scores"):
        found.scores = one_step_scores(fit, threads=threads)
    return found
