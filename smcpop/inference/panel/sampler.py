"""SMC² on a panel: `exploration`, and then importance sampling with frozen proposals for the units.

    Z = mean of w,    w = p(z) ∏ L_i(z) / q(z),    z ~ q

Each L_i is a unit's unbiased estimate. The proposal q is refitted between batches, which leaves every weight unbiased.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import whole_number
from smcpop.inference.evidence.importance_sampling import checked_target_se
from smcpop.inference.panel.draws import PanelDraws, proposed, weighed
from smcpop.inference.panel.exploration import Exploration, Explored
from smcpop.inference.panel.results import PanelFit, panel_fit
from smcpop.inference.panel.warnings import panel_warnings, tail_shape
from smcpop.language.model import Model
from smcpop.likelihood.choice import chosen_filter
from smcpop.likelihood.mixture_fit import fit_mixture
from smcpop.likelihood.panel.likelihood import PanelLikelihood
from smcpop.likelihood.panel.problem import bind_panel
from smcpop.likelihood.tuning import make_tuner
from smcpop.likelihood.weights import normalised

_TARGET_SE = 0.05  # the work to reach it grows with the square of the units
_MIN_DRAWS = 1000  # fewer show too little of the weights' tail
_BATCH = 500  # draws between checkpoints
_WORST_SHARE = 1 / 16  # draw no more than would reach the target with this effective share
_MAX_PARTICLES = 625_000  # of all filters, over target_se squared: 250 million by default, or minutes on short series
_CHEAP_FILTERS = 300_000  # up to so many, go on for the posterior's sake after the evidence is precise enough
_WORTH = 3000  # the effective draws to go on for


@dataclass(frozen=True)
class PanelState:
    stage: int
    explored: Explored
    draws: PanelDraws | None = None


@dataclass(frozen=True)
class PanelSampler:
    """`earlier` holds the shared scores of a fit to part of the data, from which an update starts."""

    exploration: Exploration
    target_se: float
    seed: int
    earlier: np.ndarray | None = None

    @property
    def likelihood(self) -> PanelLikelihood:
        return self.exploration.likelihood

    @property
    def label(self) -> str:
        return self.likelihood.problem.model.name

    def start(self) -> PanelState:
        # An update numbers its stages from its data, clear of the earlier fit's.
        stage = 0 if self.earlier is None else 4096 * (int(self.likelihood.problem.observations.sum()) % 2**19 + 1)
        return PanelState(stage + 1, self.exploration.start(Streams(self.seed, stage), self.earlier))

    def step(self, state: PanelState) -> PanelState:
        streams, explored = Streams(self.seed, state.stage), state.explored
        if not explored.done:
            explored, last = self.exploration.step(explored, streams)
            return PanelState(state.stage + 1, explored, last if explored.done else None)
        draws = state.draws
        assert draws is not None
        if not draws.separate and len(draws) >= _BATCH:
            weights = np.minimum(normalised(draws.log_weights), len(draws) ** -0.5)  # so that no one draw rules the fit
            explored = replace(explored, proposal=fit_mixture(draws.normal_scores, weights).defended())
        return counted(replace(state, explored=explored), self.draw(explored, self.wanted(state), streams))

    def draw(self, explored: Explored, size: int, streams: Streams) -> PanelDraws:
        points = proposed(explored.proposal, size, len(self.likelihood.problem.names), streams.rng)
        return weighed(self.likelihood, explored.by_place, *points, streams)[0]

    def wanted(self, state: PanelState) -> int:
        """The size of the next batch, which is 0 once more draws are not needed or cannot be afforded."""
        assert state.draws is not None
        have, se, filters = len(state.draws), state.draws.estimate[1], sum(unit.draws for unit in state.explored.units)
        if math.isnan(se):
            return 0
        particles = sum(unit.draws * unit.setting.particles for unit in state.explored.units)
        most = min(1 / _WORST_SHARE, _MAX_PARTICLES / particles) / self.target_se**2
        need = min(1.05 * have * (se / self.target_se) ** 2, most) if se > self.target_se else 0
        if all(unit.setting.filter != "bootstrap" for unit in state.explored.units):
            worth = 1 / np.square(state.draws.unit_weights).sum(axis=0).max()
            need = max(need, min(have * _WORTH / worth, _CHEAP_FILTERS / filters, 4 * _WORTH))
        more = math.ceil(max(need, _MIN_DRAWS)) - have
        return min(max(more, _BATCH // 5), max(_BATCH, have // 2)) if more > 0 else 0

    def progress(self, state: PanelState) -> tuple[float, str] | None:
        if not state.explored.done:
            share, doing = self.exploration.share_done(state.explored)
            return 0.6 * share, doing
        if not self.wanted(state):
            return None
        assert state.draws is not None
        precise = (self.target_se / max(state.draws.estimate[1], self.target_se)) ** 2
        return 0.6 + 0.4 * min(precise, len(state.draws) / _MIN_DRAWS), "evidence"

    def finish(
        self,
        state: PanelState,
        method: str,
        options: dict[str, Any],
        chains: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> PanelFit:
        """Return the fit. Its draws are the weighted ones, resampled, unless `chains` give shared and own scores."""
        assert state.draws is not None
        streams, explored, draws = Streams(self.seed, state.stage), state.explored, state.draws
        fit = panel_fit(
            self.likelihood.problem, explored.by_place, draws, chains, streams.rng, method, options, self.seed
        )
        fit = replace(fit, diagnostics={**fit.diagnostics, "pareto_k": tail_shape(draws)})
        return replace(
            fit, warnings=tuple(panel_warnings(self.likelihood, explored, draws, fit, self.target_se, streams))
        )


def counted(state: PanelState, draws: PanelDraws) -> PanelState:
    """End a stage by adding a batch to the estimate."""
    assert state.draws is not None
    return PanelState(state.stage + 1, state.explored, state.draws.followed_by(draws))


class ForSeries(float):
    """A default `target_se`, which a panel replaces with its own. The same number, if the user gives it, stays."""


def target_se_for(data: Any, given: Any) -> Any:
    if not isinstance(given, ForSeries):
        return given
    return _TARGET_SE if isinstance(data, Panel) else float(given)


def make_sampler(
    model: Model,
    data: Panel,
    options: dict[str, Any],
    particles: Any,
    seed: int | None,
    threads: int | None,
    executor: Any,
) -> PanelSampler:
    """Check the options that the samplers share."""
    particles = whole_number("particles", particles, low=50, high=1_000_000)
    target_se, seed = checked_target_se(options["target_se"]), checked_seed(seed)
    method = chosen_filter(options["filter"], options["guided"])
    likelihood = PanelLikelihood(bind_panel(model, data), method, threads, executor)
    tuner = make_tuner(likelihood.pattern, options["state_particles"], options["max_state_particles"])
    return PanelSampler(Exploration(likelihood, tuner, particles), target_se, seed)
