"""A model's formulas as plain data: what the user's functions said when they were called on symbols."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from smcpop.language.distribution import Distribution, is_random, remove_noise
from smcpop.language.expression import Symbol, Term, substitute, symbols
from smcpop.language.lowering.written import Written
from smcpop.language.processes import TOLERANCE, Reaction

Kind = Literal["map", "euler", "sde", "ode", "exact", "leap"]

STEP = Symbol("step", "dt")  # the length of the present Euler step or leap
ONE_STEP = 1e300  # a longest step that never cuts the time between two rows
MAX_STATES = 1000  # with those that hold lags


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A traced process.

    `update` is the next state of a "map" or an "euler", and the drift of an "sde" or "ode". The "exact" and "leap"
    kinds have `reactions` instead, and so has an "ode" that is their rate equations. `tolerance` and `max_step` are
    the settings of an "ode", which the other kinds in continuous time hold for their skeletons. An "euler"
    that only approximates a diffusion has a `limit`: the "ode" of its drift.
    """

    kind: Kind
    dt: float = 0.0
    update: Mapping[str, Term] = field(default_factory=dict)
    noise: Mapping[str, Term] = field(default_factory=dict)
    reactions: tuple[Reaction, ...] = ()
    max_events: int = 0
    tolerance: float = TOLERANCE
    max_step: float = math.inf
    limit: Dynamics | None = None

    @property
    def switches(self) -> list[Term]:
        """The times, counted from t0, at which reactions start or stop."""
        return [time for reaction in self.reactions for time in (reaction.start, reaction.until) if time is not None]

    @property
    def terms(self) -> list[Term]:
        rates = [reaction.rate for reaction in self.reactions]
        return [*self.update.values(), *self.noise.values(), *rates, *self.switches]

    @property
    def deterministic(self) -> bool:
        return self.kind in ("map", "euler", "ode") and not is_random(self.terms)

    def rewritten(self, change: Callable[[list[Term]], list[Term]]) -> Dynamics:
        """Return a copy whose updates, noise and rates went through `change` together, so that draws stay shared."""
        terms = iter(change([*self.update.values(), *self.noise.values(), *(each.rate for each in self.reactions)]))
        return replace(
            self,
            update={name: next(terms) for name in self.update},
            noise={name: next(terms) for name in self.noise},
            reactions=tuple(replace(each, rate=next(terms)) for each in self.reactions),
        )

    def skeleton(self) -> Dynamics:
        """Return the process without its noise."""
        kind: Kind = self.kind if self.kind in ("map", "euler") else "ode"
        return self.limit or replace(self, kind=kind, noise={}).rewritten(remove_noise)


class SideSet(NamedTuple):
    """The next `size` side data, which were declared together. If `joint`, each is conditional on those before it."""

    name: str
    size: int
    joint: bool


class Earlier(NamedTuple):
    """A covariate as it was some `steps` of a map before t0, which is where its lag starts."""

    covariate: str
    steps: int

    @property
    def name(self) -> str:
        return f"{self.covariate}(t0 - {self.steps} dt)"


@dataclass(frozen=True, eq=False)
class Equations:
    """All the formulas of a model. `abundance` is the expected count, where the model declares one.

    `accumulators` and `lags` name states, and `interpolated` the covariates that are linear between their times. An
    observation's arguments may hold `Symbol("observed", name)`, the row's value of another variable or NaN, which
    makes it a conditional distribution. `outputs` alone may still hold lags: those for which no state was needed.
    """

    initial: Mapping[str, Term]
    dynamics: Dynamics
    observations: Mapping[str, Distribution]
    abundance: Term = None
    accumulators: tuple[str, ...] = ()
    lags: tuple[str, ...] = ()
    interpolated: tuple[str, ...] = ()
    side_data: tuple[tuple[Distribution, float], ...] = ()
    derived: tuple[tuple[str, Term], ...] = ()
    written: tuple[Written, ...] = ()
    side_sets: tuple[SideSet, ...] = ()
    outputs: tuple[tuple[str, Term], ...] = ()
    earlier: tuple[Earlier, ...] = ()

    def written_but(self, *parts: str) -> tuple[Written, ...]:
        """What stays true of `written` when these parts change."""
        return tuple(each for each in self.written if each.part not in parts)

    @property
    def observation_arguments(self) -> list[Term]:
        return [argument for distribution in self.observations.values() for argument in distribution.args]

    @property
    def terms(self) -> list[Term]:
        return [*self.initial.values(), *self.dynamics.terms, *self.observation_arguments]

    @property
    def side_arguments(self) -> list[Term]:
        return [argument for distribution, _ in self.side_data for argument in distribution.args]

    @property
    def output_terms(self) -> list[Term]:
        return [term for _, term in self.outputs]

    def with_output_terms(self, terms: list[Term]) -> Equations:
        return replace(self, outputs=tuple(zip(dict(self.outputs), terms, strict=True)))

    @property
    def all_terms(self) -> list[Term]:
        """`terms`, and the formulas that no kernel holds."""
        limit = [] if self.dynamics.limit is None else self.dynamics.limit.terms
        derived = [term for _, term in self.derived]
        return [*self.terms, *limit, self.abundance, *self.side_arguments, *derived, *self.output_terms]

    @property
    def conditioned_on(self) -> list[str]:
        """The observed variables whose values the distributions of others hold."""
        return list(dict.fromkeys(each.name for each in symbols(self.observation_arguments, "observed")))

    @property
    def marginals(self) -> Mapping[str, Distribution]:
        """Each observed variable's distribution given the state alone."""
        unseen = {("observed", name): math.nan for name in self.conditioned_on}
        return dict(zip(self.observations, substitute(self.observations.values(), unseen), strict=True))

    @property
    def deterministic(self) -> bool:
        """Whether one path gives the exact likelihood."""
        return self.dynamics.deterministic and not is_random(self.terms)

    @property
    def one_path(self) -> bool:
        """Whether the states are free of noise. The observation model may still hold draws."""
        return self.dynamics.deterministic and not is_random(self.initial.values())

    def skeleton(self) -> Equations:
        """Return the equations with all noise taken out but the observation model's, which keeps its draws."""
        initial = dict(zip(self.initial, remove_noise(self.initial.values()), strict=True))
        written = self.written_but("initial", "process")
        return replace(self, initial=initial, dynamics=self.dynamics.skeleton(), written=written)
