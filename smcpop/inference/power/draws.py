"""A fit's posterior draws, with the `ByTime` values that the surveys to come will need, and their present states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.power.surveys import Design
from smcpop.inference.prediction.posterior_draws import about_smoother, draw_numbers, smoother_for
from smcpop.inference.priors.reach import given
from smcpop.inference.results import Fit
from smcpop.language.hierarchy import Hierarchy, Shared
from smcpop.language.lowering.priors import parents_first, quantiles_at

_TUNED_AT = 512  # draws. The smoother would take more replicates for more, to a precision that no verdict needs


@dataclass(frozen=True)
class Draws:
    """Rows of the `shared` parameters, and of each one that varies by unit, whose `own` values have a column a unit.

    `sources` are the rows' places among the fit's draws.
    """

    hierarchy: Hierarchy
    sources: np.ndarray
    shared: Shared
    own: Mapping[str, np.ndarray]

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, rows: np.ndarray) -> Draws:
        return Draws(self.hierarchy, self.sources[rows], self.shared[rows], {k: v[rows] for k, v in self.own.items()})

    def of_unit(self, place: int, names: Sequence[str] | None = None) -> np.ndarray:
        """A unit's values, by default of all the free parameters of the `unit_model`."""
        names = list(self.hierarchy.unit_model.priors) if names is None else names
        known = dict(zip(self.hierarchy.model.priors, self.shared.values.T, strict=True))
        known |= {name: each[:, place] for name, each in self.own.items()}
        return np.ascontiguousarray(np.reshape([known[name] for name in names], (len(names), len(self))).T)

    def redrawn(self, names: Sequence[str], rng: np.random.Generator) -> Draws:
        """With fresh values from the prior, given the others, for these `names`, of which the parents come first."""
        hierarchy, priors, size = self.hierarchy, self.hierarchy.model.priors, len(self)
        shared = Shared(self.shared.scores.copy(), self.shared.values.copy())
        scores, values = (dict(zip(priors, each.T, strict=True)) for each in (shared.scores, shared.values))
        for name in (name for name in names if name in priors):
            scores[name][:] = rng.standard_normal(size)
            values[name][:] = quantiles_at(given(priors[name], values), scores[name])
        fresh = {name: np.empty_like(each) for name, each in self.own.items() if name in names}
        for place in range(max((each.shape[1] for each in fresh.values()), default=0)):
            known = {name: each[:, [place]] for name, each in self.own.items() if name not in fresh}
            found = hierarchy.varying_values(shared, rng.standard_normal((size, 1, hierarchy.dimension)), place, known)
            for name, each in fresh.items():
                each[:, place] = found[name][:, 0]
        return replace(self, shared=shared, own={**self.own, **fresh})


def _fitted(fit: Fit) -> dict[str, np.ndarray]:
    return {**fit.draws, **(fit.unit_draws if isinstance(fit, PanelFit) else {})}


def draw_count(fit: Fit) -> int:
    """How many draws the fit holds, or 0 if nothing was free."""
    return max(map(len, _fitted(fit).values()), default=0)


def copies_of(fit: Fit) -> np.ndarray:
    """For each of the fit's draws, a number that only its copies share. Whole numbers may be equal and no copies."""
    if not (columns := [each.reshape(len(each), -1) for each in _fitted(fit).values()]):
        return np.empty(0, dtype=int)
    rows = np.hstack(columns)
    marks = np.arange(len(rows)) * (rows == np.round(rows)).all(axis=1)
    return np.unique(np.column_stack([rows, marks]), axis=0, return_inverse=True)[1].ravel()


def unfitted(hierarchy: Hierarchy, fit: Fit) -> list[str]:
    """The `ByTime` values that the fit lacks, with the parents of each before it."""
    names, fitted = [*parents_first(hierarchy.model.priors), *hierarchy.varying], _fitted(fit)
    return [name for name in dict.fromkeys(names) if name not in fitted]


def draws_of(design: Design, size: int, rng: np.random.Generator) -> Draws:
    """Take `size` of the fit's draws, each as evenly as possible."""
    fit, hierarchy = design.fit, design.hierarchy
    sources, priors = draw_numbers(draw_count(fit), size, rng), hierarchy.model.priors
    scores, values = np.zeros((2, size, len(priors)))
    places = [list(priors).index(name) for name in fit.model.priors]
    for place, name in zip(places, fit.model.priors, strict=True):
        values[:, place] = fit.draws[name][sources]
    own = {name: np.zeros((size, len(fit.data))) for name in hierarchy.varying}
    if isinstance(fit, PanelFit):
        assert fit._scores is not None
        scores[:, places] = fit._scores[sources]  # only a pooled parameter reads them
        own |= {name: each[sources] for name, each in fit.unit_draws.items()}
    return Draws(hierarchy, sources, Shared(scores, values), own).redrawn(unfitted(hierarchy, fit), rng)


def present_states(
    design: Design, draws: Draws, streams: Streams, threads: int
) -> tuple[Draws, list[np.ndarray], tuple[str, ...]]:
    """Draw each unit's states at its last observation, shaped (draws, states), and give any reasons to doubt them.

    The draws that come back are those at which a filter explained every unit.
    """
    found, explained, warnings = [], np.ones(len(draws), dtype=bool), list[str]()
    for surveys in design.surveys:
        values, groups = draws.of_unit(surveys.place, surveys.past.names), []
        smoother = smoother_for(design.fit, surveys.past, values[:_TUNED_AT], streams, threads)
        found.append(np.zeros((len(draws), len(surveys.past.model.states))))
        for batch in smoother.lineages(values, 1, streams):
            found[-1][batch.groups] = batch.states[:, :, -1].T
            groups.append(batch.groups)
        explained &= np.isin(np.arange(len(draws)), finished := np.concatenate(groups))
        if not explained.any():
            raise smoother.failure()
        warnings += about_smoother(smoother, len(draws), finished)
    return draws[explained], [each[explained] for each in found], tuple(warnings[:1])
