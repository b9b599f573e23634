"""A `Target` whose likelihood is a product over series: one series, or a panel's units."""

from __future__ import annotations

import abc
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.language.model import Model
from smcpop.likelihood.problem import Problem
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.montecarlo.sample import Sample
from smcpop.montecarlo.target import Target

Result = TypeVar("Result")
OfSeries = Callable[[Likelihood, Streams, FilterSetting, np.ndarray], Result]

# Details of an estimate, with a column for each series. A value from 1 up means all of it, and a smaller one a share.
ABANDONED = "abandoned"  # it rests on filters that abandoned paths, or lost weight to them
UNDEFINED = "undefined"  # likewise for filters that met NaN
RESTS_ON_NAN = "rests_on_nan"  # the first part of that alone


class ModelTarget(Target):
    """What the checks of a fit need, besides what a sampler does. `usual_se` is the default `target_se`."""

    usual_se: float

    @property
    @abc.abstractmethod
    def problem(self) -> Any:
        """The model and the data, with their `names` and `warnings`."""

    @property
    @abc.abstractmethod
    def series(self) -> Sequence[Problem]: ...

    @property
    @abc.abstractmethod
    def is_exact(self) -> bool:
        """Whether the filters have no noise."""

    @property
    @abc.abstractmethod
    def efforts(self) -> Sequence[Any]:
        """For each series: the filter's `setting`, its `log_variance` and any missed `paths`."""

    @abc.abstractmethod
    def each_series(
        self, function: OfSeries[Result], posterior: Sample, streams: Streams, only: Sequence[int] | None = None
    ) -> list[Result]:
        """Return `function(likelihood, streams, setting, values)` for each series, at its parameters' `values`."""

    @abc.abstractmethod
    def prior_draws(self, size: int, rng: np.random.Generator) -> Sample:
        """Draws that `each_series` can take."""

    @abc.abstractmethod
    def named(self, found: Iterable[tuple[int, Sequence[str]]]) -> tuple[str, ...]:
        """Say which series each warning is about, if there are several."""

    @abc.abstractmethod
    def explain_nan(self, series: int, points: np.ndarray, streams: Streams) -> str:
        """Say where the filters of one series meet NaN at these points, if they do."""

    @abc.abstractmethod
    def of(self, model: Model) -> Self:
        """The same effort for the same model with another step."""
