"""What the report adds to a fit: its latent states and checks, and what they amount to."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from smcpop.data.text import counted
from smcpop.dynamics.paths import Paths
from smcpop.errors import SmcpopError, SmcpopWarning
from smcpop.inference.display import BAND_LEVELS
from smcpop.inference.prediction.horizon import date_at, show_time
from smcpop.inference.prediction.one_step_scores import one_step_scores
from smcpop.inference.prediction.predictive_checks import SURPRISING, PredictiveCheck, predictive_check
from smcpop.inference.prediction.smoothing import smooth
from smcpop.inference.results import Fit

if TYPE_CHECKING:
    import pandas as pd


_MOST_NAMED = 5


def describe(error: Exception) -> str:
    text = str(error) if isinstance(error, SmcpopError) else f"{type(error).__name__}: {error}"
    return text.rstrip(". :") + "."


@dataclass
class Findings:
    """A part that could not be computed is None, and has a sentence in `failures`."""

    fit: Fit
    smoothed: Paths | None = None
    check: PredictiveCheck | None = None
    scores: pd.DataFrame | None = None
    failures: list[str] = field(default_factory=list)

    @contextlib.contextmanager
    def attempt(self, part: str) -> Iterator[None]:
        """Keep one part's failure from costing the rest of the report."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", SmcpopWarning)  # each part also returns them
                yield
        except Exception as error:
            self.failures.append(f"The report lacks {part}: {describe(error)}")

    @property
    def warnings(self) -> list[str]:
        """The sampler's first, then the checks'."""
        parts = (part.warnings for part in (self.fit, self.check, self.smoothed) if part is not None)
        found = [warning for part in parts for warning in part]
        if self.scores is not None:
            found += [*self._about_misses(self.scores), *self.scores.attrs.get("warnings", ())]
        return list(dict.fromkeys([*found, *self.failures]))

    def _about_misses(self, scores: pd.DataFrame) -> Iterator[str]:
        """A long series has a few misses by chance, and those are no cause for a warning."""
        from scipy.stats import binom

        missed = scores[scores.missed].sort_values("tail_probability", kind="stable")
        too_many = binom.sf(len(missed) - 1, len(scores), SURPRISING) < 0.05
        if len(missed) and (too_many or missed.tail_probability.min() * len(scores) < 0.05):
            named = [
                f'"{row.column}" = {row.observed:.6g} at {show_time(self.fit.data, row.time)}, where it predicted '
                f"{row.q025:.4g} to {row.q975:.4g}"
                for row in missed.head(_MOST_NAMED).itertuples()
            ]
            more = [f"and {len(missed) - len(named):,} more"] * (len(missed) > len(named))
            yield f"The model misses {counted(len(missed), 'observation')}: {'; '.join([*named, *more])}."

    @property
    def verdict(self) -> str:
        """How the model did in its checks."""
        sentences = []
        if self.check is not None:
            tails = self.check.summary().tail_probability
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
        import pandas as pd

        if (states := self.states) is not None:
            bands = {name: states.bands(name, list(BAND_LEVELS.values())) for name in states.states}
            table = pd.concat(bands, names=["state"]).set_axis(list(BAND_LEVELS), axis=1).reset_index()
            if self.fit.data.origin is not None:
                table.insert(2, "date", [date_at(self.fit.data, time) for time in table.time])
            yield "states.csv", table
        if self.check is not None:
            yield "checks.csv", self.check.summary()
        if self.scores is not None:
            yield "scores.csv", self.scores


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
