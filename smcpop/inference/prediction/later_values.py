"""The values of `ByTime` parameters that a forecast needs and the fit lacks. Each path draws its own from the prior."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.by_unit import unit_fit
from smcpop.inference.prediction.posterior_draws import LATER, available_draws
from smcpop.inference.results import Fit
from smcpop.language.extension import covering
from smcpop.language.hierarchy import Hierarchy, Inputs, Shared, hierarchy_on
from smcpop.language.lowering.priors import prior_values
from smcpop.language.model import Model

Named = dict[str, np.ndarray]


@dataclass(frozen=True)
class Origin:
    """The `fit` of one series or unit that a forecast goes on from.

    For a unit, `panel` is the whole fit, and `traits` and `own` are the unit's traits and its draws of what varies.
    One that `is_new` is not among the panel's.
    """

    fit: Fit
    panel: PanelFit | None = None
    traits: Inputs = field(default_factory=dict)
    own: Mapping[str, np.ndarray] = field(default_factory=dict)
    is_new: bool = False
    _hierarchies: dict[float, Hierarchy] = field(default_factory=dict)

    @staticmethod
    def of_unit(panel: PanelFit, unit: str) -> Origin:
        place = list(panel.data).index(unit)
        traits = {key: values[[place]] for key, values in hierarchy_on(panel.model, panel.data).traits.items()}
        own = {name: each[:, place] for name, each in panel.unit_draws.items()}
        return Origin(unit_fit(panel, unit), panel, traits, own)

    @property
    def in_step(self) -> bool:
        """Whether these paths must match those of other units one by one."""
        return self.panel is not None

    @property
    def size(self) -> int:
        """The number of posterior draws, or 0 if nothing was free."""
        return available_draws(self.panel or self.fit)

    def hierarchy_until(self, end: float) -> Hierarchy:
        if end not in self._hierarchies:
            self._hierarchies[end] = Hierarchy(covering((self.panel or self.fit).model, end), self.traits)
        return self._hierarchies[end]

    def model_until(self, end: float) -> Model:
        """The model of the series or unit, with every value that it needs up to time `end`."""
        hierarchy = self.hierarchy_until(end) if self.fit.model._timed else None
        if hierarchy is None or hierarchy.model is (self.panel or self.fit).model:
            return self.fit.model
        return hierarchy.model if self.panel is None else hierarchy.unit_model

    def values_at(self, draws: np.ndarray) -> np.ndarray:
        """The values of the fit's own free parameters, a row for each of these posterior draws."""
        return np.reshape([self.fit.draws[name][draws] for name in self.fit.model.priors], (-1, len(draws))).T

    def shared_until(self, end: float, draws: np.ndarray, seed: int) -> tuple[Named, Named]:
        """The values of the free parameters that any units share, and the normal scores of the fresh ones."""
        model, size = self.hierarchy_until(end).model, len(draws)
        known, fresh = {name: each[draws] for name, each in (self.panel or self.fit).draws.items()}, Named()
        for number, (name, timed) in enumerate(model._timed.items()):
            names = [each for each in timed.names(name) if each in model._priors and each not in known]
            fresh |= dict(
                zip(names, Streams(seed, LATER + number).rng.standard_normal((len(names), size)), strict=True)
            )
        values = prior_values(model.priors, _columns(model, fresh, size), known)
        return dict(zip(model.priors, values.T, strict=True)), fresh

    def values_until(self, end: float, draws: np.ndarray, seed: int, rng: np.random.Generator) -> np.ndarray:
        """The values of that model's free parameters: the posterior's at `draws`, and fresh ones given those.

        The fresh values that units share follow from `seed` alone, however far each unit goes. `rng` gives its own.
        """
        model, size = self.model_until(end), len(draws)
        if model is self.fit.model:
            return self.values_at(draws)
        hierarchy = self.hierarchy_until(end)
        values, scores = (_columns(hierarchy.model, each, size) for each in self.shared_until(end, draws, seed))
        if self.panel is None:
            return values
        own = {name: each[draws, np.newaxis] for name, each in self.own.items()}
        luck = rng.standard_normal((size, 1, hierarchy.dimension))
        return hierarchy.values(Shared(scores, values), luck, 0, own)[:, 0]


def _columns(model: Model, named: Named, size: int) -> np.ndarray:
    """A column for each free parameter, with zeros for those that are not named."""
    return np.reshape([named.get(name, np.zeros(size)) for name in model.priors], (-1, size)).T
