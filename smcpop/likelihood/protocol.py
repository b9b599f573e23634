"""All that a sampler knows of a model: parameter values in, unbiased estimates of the likelihood out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from smcpop.engine.filtering import Estimates
from smcpop.likelihood.problem import Problem


@dataclass(frozen=True)
class FilterSetting:
    """Which filter estimates the likelihood, and with how many particles. More particles mean less noise."""

    particles: int = 1
    filter: str = "bootstrap"


class Likelihood(Protocol):
    """`filters` are those that a setting may name, the plainest first. An `exact` likelihood has no noise.

    `stops` are the numbers of rows for which the likelihood of the data so far can be given. A filter has one after
    every row, and a method that needs the whole series has only the last.
    """

    problem: Problem
    filters: tuple[str, ...]
    exact: bool
    stops: Sequence[int]

    def estimate(
        self,
        values: np.ndarray,
        key: int,
        setting: FilterSetting,
        *,
        start: int = 0,
        stop: int | None = None,
        states: np.ndarray | None = None,
        needed: np.ndarray | None = None,
        power: float = 1.0,
        keep_states: bool = False,
        keep_details: bool = False,
    ) -> Estimates:
        """Estimate the likelihood of rows `start` up to `stop`, once for each row of the free parameters' `values`.

        There is an increment for each stop after `start`. Beyond row 0, `states` are those that an earlier call kept.
        An estimate may give up, with minus infinity, once it is certain to end below its entry in `needed`. In that
        total the last increment counts `power` times.
        """

    def cost(self, batch: Estimates, setting: FilterSetting) -> float:
        """The counted work of a batch, in units that all of `filters` share."""
        return 1.0

    def explain_nan(self, values: np.ndarray, batch: Estimates, index: int) -> str:
        """Say where estimate `index` of a batch first met NaN."""
        return ""

    def warnings_at(self, values: np.ndarray) -> Sequence[str]:
        """The reasons to distrust an approximation at one row of values."""
        return ()
