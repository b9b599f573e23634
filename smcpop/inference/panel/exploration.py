"""Find a panel's posterior, and with it proposals for the shared parameters and for each unit's own.

This is adaptive importance sampling (Cappé, Douc, Guillin, Marin and Robert 2008) through a sequence of targets. A few
units come in by powers of their likelihoods, which takes many stages but costs little. The rest come in by blocks
that triple, so the work grows in step with the units. Where the look-ahead filter's Laplace approximation stood in
for the filter, the last stages pass to the filter. Only the very last stage's weights enter the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import DataError, ModelError
from smcpop.inference.panel.draws import PanelDraws, proposed, weighed
from smcpop.language.hierarchy import Shared
from smcpop.likelihood.mixture import Mixture
from smcpop.likelihood.mixture_fit import fit_mixture
from smcpop.likelihood.panel.likelihood import MAX_UNIT_DRAWS, PanelLikelihood
from smcpop.likelihood.panel.problem import PanelProblem
from smcpop.likelihood.panel.proposal import UnitProposal
from smcpop.likelihood.panel.unit import ADAPTATION_ROWS, Unit, UnitState, measured, strengthened, total_variance
from smcpop.likelihood.protocol import APPROXIMATION
from smcpop.likelihood.tuning import ParticleTuner
from smcpop.likelihood.weights import capped, effective_size, normalised, resample

_FIRST_UNITS = (
    6  # enough to show a spread, and few enough for their noise to stay small while their proposals are rough
)
_GROWTH = 3  # narrows the posterior by about as much as two stages can follow
_VARIANCE = (
    0.85  # of the panel's log-likelihood. At it, the fewest draws that the evidence takes about reach the target
)
_ROUGH_VARIANCE = 1.3  # will do for as long as the draws only guide the proposals
_SEPARATE_VARIANCE = 2.0  # where nothing is shared the units' noise is not multiplied, so it may be larger
_FILTER_VARIANCES = 0.03, 0.4  # between which more particles pay better than more draws of a unit's parameters
_USUAL_DRAWS = 8  # of a unit's parameters, among which its share of the variance is divided
_POOR_APPROXIMATION = 0.5  # a variance of its error in one unit, from which it may have led to the wrong place
_TEMPERING_DRAWS = 16  # the most for each unit and shared value while the power rises
_DRAWS_PER_SCORE = 60  # the fewest in a stage, for each shared parameter
_PRIOR_DRAWS = 1000  # among which the approximation may show false modes
_FIRST_POWERS = tuple(np.geomspace(1e-9, 1, 52).tolist())
_RISES = np.append(1.2 ** np.arange(12), 2.0 ** np.arange(4, 30))  # the factors on the power that a stage chooses from
_KEPT_SHARE = 0.35  # of the effective draws, when the power rises
_FEW_SHARE, _KEPT_OF_FEW = 0.06, 0.55  # more is kept where that would leave less than this share of all draws
_FEWEST_EFFECTIVE = 20  # draws, with fewer of which their number says nothing about a higher power
_LEAST_RISE = 3  # a place in `_RISES`. Smaller steps cost stages, and capped weights can follow this one
_FIT_SHARE = 0.12  # the effective share to which uneven weights are capped, so that the proposal moves by steps
_GOOD_SHARE = 0.25  # the effective share, but for the units' noise, at which a proposal has found its target
_LENIENCE, _LEAST_GOOD_SHARE = 0.6, 0.025  # the factor on that share with each try, and how far it falls
_NEGLIGIBLE = 0.025  # in log evidence, over all units: half its usual standard error, and not worth a blind filter
_FEW_SURVIVORS = 0.03  # a share of the draws
_PATIENCE, _MAX_TRIES = 2, 30  # stages, after which the power rises regardless; and after which a block is given up


@dataclass(frozen=True)
class Explored:
    """The first `len(units)` of the units in `order` have come in, to this `power`.

    `points` are a few equally weighted shared scores. `tries` counts the stages on the present target. The
    approximation is `vetted` once, and so the look-ahead filter is `checked`. A `lost` proposal never settled.
    """

    order: tuple[int, ...]
    units: tuple[UnitState, ...]
    points: np.ndarray
    approximates: bool
    proposal: Mixture | None = None
    power: float = 0.0
    tries: int = 0
    vetted: bool = False
    checked: bool = False
    done: bool = False
    lost: bool = False

    @property
    def by_place(self) -> dict[int, UnitState]:
        return dict(zip(self.order, self.units, strict=False))


def _order(problem: PanelProblem, rng: np.random.Generator) -> tuple[tuple[int, ...], int]:
    """The units with the most data go first, after a block that spans the traits. Also return that block's size."""
    waiting = sorted(rng.permutation(problem.observed_units).tolist(), key=lambda place: -problem.observations[place])
    traits = np.reshape(list(problem.hierarchy.traits.values()), (-1, len(problem.units))).T
    traits, first = traits / (traits.std(axis=0) + 1e-300), [waiting.pop(0)]
    while waiting and len(first) < max(_FIRST_UNITS, traits.shape[1] + 2):
        distances = np.abs(traits[waiting, np.newaxis] - traits[first]).sum(axis=2).min(axis=1)
        first.append(waiting.pop(int(distances.argmax())))
    return (*first, *waiting), len(first)


def _next_power(sizes: np.ndarray, draws: int, tries: int) -> int:
    """The place of the power to go on to, given the draws' effective `sizes` at each. The first is the present one."""
    if sizes[0] < _FEWEST_EFFECTIVE and tries < _PATIENCE:
        return 0
    least = max(_KEPT_SHARE * sizes[0], min(_FEW_SHARE * draws, _KEPT_OF_FEW * sizes[0]), _FEWEST_EFFECTIVE)
    return max(int((sizes >= least).cumprod().sum()) - 1, _LEAST_RISE)


def _has_settled(share: float, variance: float, tries: int) -> bool:
    """Whether an effective `share` of the draws shows that the proposal has found its target.

    The units' noise costs a share whatever the proposal. So does an odd shape, which further tries will not cure.
    """
    return share > max(_GOOD_SHARE * math.exp(-min(variance, 1.5)) * _LENIENCE**tries, _LEAST_GOOD_SHARE)


@dataclass(frozen=True)
class Exploration:
    """`particles` is the number of draws in a stage while the power rises. Later stages have half as many."""

    likelihood: PanelLikelihood
    tuner: ParticleTuner
    particles: int

    @property
    def _dimension(self) -> int:
        return len(self.likelihood.problem.names)

    @property
    def _variance(self) -> float:
        return _VARIANCE if self._dimension else _SEPARATE_VARIANCE

    def start(self, streams: Streams, posterior: np.ndarray | None = None, approximates: bool = True) -> Explored:
        """Start from the prior; or from the shared scores of a `posterior` given most of the data, with all units."""
        order, first = _order(self.likelihood.problem, streams.rng)
        approximates = approximates and not self._has_false_modes(order[:first], posterior, streams)
        state = Explored(order, (), np.empty((ADAPTATION_ROWS, 0)), approximates)
        if not self._dimension:
            return self._adapted(replace(state, power=1.0), len(order), streams)
        if posterior is None:
            return self._allocated(state, {place: self._fresh(place, approximates) for place in order[:first]})
        points = posterior[streams.rng.integers(len(posterior), size=ADAPTATION_ROWS)]
        state = replace(state, points=points, proposal=fit_mixture(posterior).defended(), power=1.0)
        return self._adapted(state, len(order), streams)

    def step(self, state: Explored, streams: Streams) -> tuple[Explored, PanelDraws]:
        """Weigh a batch of draws, fit the proposals to it, and pass to the next target if they have found this one."""
        size = max(self.particles // (1 if state.power < 1 else 2), _DRAWS_PER_SCORE * self._dimension)
        powers = tuple(np.unique(np.minimum(state.power * _RISES, 1)).tolist()) if state.power else _FIRST_POWERS
        points, log_proposal = proposed(state.proposal, size, self._dimension, streams.rng)
        batches = weighed(self.likelihood, state.by_place, points, log_proposal, streams, powers)
        if stronger := self._strengthened(state, batches[0], streams):
            return stronger, batches[0]
        sizes = np.array([effective_size(each.log_weights) for each in batches])
        chosen = min(_next_power(sizes, size, state.tries), len(powers) - 1)
        draws, rose = batches[chosen], powers[chosen] > state.power
        good = draws.separate or _has_settled(sizes[chosen] / size, total_variance(state.units), state.tries)
        state = replace(
            self._refitted(state, draws, streams), power=powers[chosen], tries=0 if rose else state.tries + 1
        )
        if rose or state.power < 1 or not (good or state.tries >= _MAX_TRIES):
            return self._adapted(state, len(state.units), streams), draws
        return self._next_target(replace(state, lost=not good), streams), draws

    def share_done(self, state: Explored) -> tuple[float, str]:
        if state.power < 1:
            return 0.3 * state.power**0.25, f"the first {len(state.units)} units"
        return 0.3 + 0.6 * len(state.units) / len(state.order), f"{len(state.units):,} of {len(state.order):,} units"

    def _fresh(self, place: int, approximates: bool) -> UnitState:
        """The approximation pays where it is much quicker than the filter, which it is not against a blind leap."""
        unit, proposal = self.likelihood.unit(place), UnitProposal.of_prior(self.likelihood.problem.hierarchy.dimension)
        filters, events = unit.likelihood.filters, unit.likelihood.problem.model._equations.dynamics.kind == "exact"
        pays = filters[0] == "lookahead" or ("lookahead" in filters and events)
        return UnitState(proposal, APPROXIMATION if approximates and pays else unit.smallest(self._tuner(place)))

    def _has_false_modes(self, places: tuple[int, ...], posterior: np.ndarray | None, streams: Streams) -> bool:
        """Try the approximation over the prior, where the process draws whole numbers."""
        units = self.likelihood.allocated({place: self._fresh(place, True) for place in places}, _VARIANCE)
        points = streams.rng.standard_normal((_PRIOR_DRAWS, self._dimension)) if posterior is None else posterior
        tasks = [
            (place, (unit, self._shared(points[:_PRIOR_DRAWS]), self._tuner(place)))
            for place, unit in units.items()
            if unit.setting == APPROXIMATION and self._tuner(place).filters[0] == "bootstrap"
        ]
        return any(self.likelihood.map(Unit.has_false_modes, tasks, streams))

    def _tuner(self, place: int) -> ParticleTuner:
        return replace(self.tuner, filters=self.likelihood.unit(place).likelihood.filters)

    def _shared(self, points: np.ndarray) -> Shared:
        return self.likelihood.problem.hierarchy.shared(points)

    def _refitted(self, state: Explored, draws: PanelDraws, streams: Streams) -> Explored:
        if draws.separate:
            variances = draws.variances.mean(axis=0)
        else:
            log_weights = capped(draws.log_weights, _FIT_SHARE * len(draws))
            weights, chosen = normalised(log_weights), resample(log_weights, ADAPTATION_ROWS, streams.rng)
            proposal = fit_mixture(draws.normal_scores, weights).defended()
            state = replace(state, proposal=proposal, points=draws.normal_scores[chosen])
            variances = weights @ draws.variances
        units = map(measured, state.units, variances.tolist())
        return self._allocated(state, dict(zip(state.order, units, strict=False)))

    def _allocated(self, state: Explored, units: Mapping[int, UnitState]) -> Explored:
        most = MAX_UNIT_DRAWS if state.power == 1 else _TEMPERING_DRAWS
        rough = len(units) < len(state.order) or any(unit.setting == APPROXIMATION for unit in units.values())
        variance = max(self._variance, _ROUGH_VARIANCE) if rough and state.power == 1 else self._variance
        return replace(state, units=tuple(self.likelihood.allocated(units, variance, most).values()))

    def _adapted(self, state: Explored, count: int, streams: Streams) -> Explored:
        """Have the first `count` units in, and adapt those that have something to gain by it."""
        units = {place: self._fresh(place, state.approximates) for place in state.order[:count]} | state.by_place
        # Without draws to average, each filter must shrink its noise to its share as more units come in.
        tighter = count > len(state.units) and not self.likelihood.problem.hierarchy.dimension
        behind = [
            place for place, unit in units.items() if tighter or unit.power != state.power or self._is_costly(unit)
        ]
        return self._improved(Unit.adapted, state, units, behind, streams)

    def _is_costly(self, unit: UnitState) -> bool:
        return unit.draws > self.likelihood.fewest_draws

    def _improved(
        self,
        method: Callable[..., UnitState],
        state: Explored,
        units: dict[int, UnitState],
        places: list[int],
        streams: Streams,
    ) -> Explored:
        shared, wanted = self._shared(state.points), self._variance / len(units)
        if self.likelihood.problem.hierarchy.dimension:
            wanted = float(np.clip(_USUAL_DRAWS * wanted, *_FILTER_VARIANCES))
        tasks = [(place, (units[place], shared, state.power, self._tuner(place), wanted)) for place in places]
        return self._allocated(
            state, units | dict(zip(places, self.likelihood.map(method, tasks, streams), strict=True))
        )

    def _next_target(self, state: Explored, streams: Streams) -> Explored:
        units, count, everyone, shared = state.by_place, len(state.units), len(state.order), self._shared(state.points)
        rough = [place for place, unit in units.items() if unit.setting == APPROXIMATION]
        if rough and not state.vetted:
            tasks = [(place, (units[place], shared, self._tuner(place))) for place in rough[:_FIRST_UNITS]]
            if np.mean(self.likelihood.map(Unit.approximation_error, tasks, streams)) > _POOR_APPROXIMATION:
                return self.start(streams, approximates=False)
            state = replace(state, vetted=True)
        if count < everyone:
            more = everyone if 1.5 * _GROWTH * count > everyone else _GROWTH * count
            return self._adapted(replace(state, tries=0), more, streams)
        if state.tries < 2 and any(map(self._is_costly, state.units)):  # new units' proposals are still rough
            return self._adapted(state, count, streams)
        if rough:
            units |= {place: replace(units[place], setting=self._fresh(place, False).setting) for place in rough}
            return self._improved(Unit.tuned, replace(state, tries=1), units, rough, streams)
        return replace(state, done=True) if state.checked else self._checked(state, streams)

    def _checked(self, state: Explored, streams: Streams) -> Explored:
        """Give a blind filter to each unit whose steering is seen to miss paths, if the user allows that."""
        shared = self._shared(state.points)
        found = self.likelihood.map(
            Unit.checked, [(place, (unit, shared)) for place, unit in state.by_place.items()], streams
        )
        least = np.argsort([unit.missed for unit in found])
        for index in least[np.cumsum([found[index].missed for index in least]) < _NEGLIGIBLE]:
            found[index] = replace(found[index], missed=0.0)
        state = replace(state, units=tuple(found), checked=True, tries=1)
        blind = {
            place: replace(unit, setting=self._tuner(place).smallest("bootstrap"))
            for place, unit in state.by_place.items()
            if unit.missed and "bootstrap" in self._tuner(place).filters
        }
        if not blind:
            return replace(state, done=True)
        return self._improved(Unit.adapted, state, state.by_place | blind, list(blind), streams)

    def _strengthened(self, state: Explored, draws: PanelDraws, streams: Streams) -> Explored | None:
        """Where nearly every draw has no weight, give a stronger filter to the units that fail most, or explain."""
        alive = (draws.log_likelihoods > -np.inf).mean(axis=0)
        survivors = alive.min() if draws.separate else (draws.log_weights > -np.inf).mean()
        if survivors >= _FEW_SURVIVORS:
            return None
        units, worst = state.by_place, state.order[int(alive.argmin())]
        failing = [place for place, share in zip(units, alive, strict=False) if share < min(2 * alive.min() + 0.01, 1)]
        if stronger := {place: each for place in failing if (each := strengthened(units[place], self._tuner(place)))}:
            return replace(state, units=tuple((units | stronger).values()))
        if survivors:
            return None
        problem, shared = self.likelihood.problem, self._shared(draws.normal_scores)
        if nan := self.likelihood.unit(worst).explain_nan(streams, units[worst], shared):
            raise ModelError(f'Unit "{problem.unit_names[worst]}": {nan}')
        what = "the side data" if alive.min() == 1 else f'unit "{problem.unit_names[worst]}"'
        raise DataError(
            f'No parameter value of model "{problem.model.name}" explains {what} along with the rest: the likelihood '
            f"was zero at all {len(draws):,} values tried. Check the data, widen the priors, let parameters vary by "
            "unit, or allow more observation error."
        )
