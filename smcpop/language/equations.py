"""A model's formulas as plain data: what the user's functions said when they were called on symbols."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

from smcpop.language.distribution import Distribution, is_random, remove_noise
from smcpop.language.expression import Term
from smcpop.language.processes import TOLERANCE, Reaction

Kind = Literal["map", "sde", "ode", "exact", "leap"]


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A traced process.

    `update` is the next state of a "map", and the drift of an "sde" or "ode". The "exact" and "leap" kinds
    have `reactions` instead, and so has an "ode" that is their rate equations. `tolerance` and `max_step` are
    the settings of an "ode", which the other kinds in continuous time hold for their skeletons.
    """

    kind: Kind
    dt: float = 0.0
    update: Mapping[str, Term] = field(default_factory=dict)
    noise: Mapping[str, Term] = field(default_factory=dict)
    reactions: tuple[Reaction, ...] = ()
    max_events: int = 0
    tolerance: float = TOLERANCE
    max_step: float = math.inf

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
        return self.kind in ("map", "ode") and not is_random(self.terms)


@dataclass(frozen=True, eq=False)
class Equations:
    """All the formulas of a model. `abundance` is the expected count, where the model declares one."""

    initial: Mapping[str, Term]
    dynamics: Dynamics
    observations: Mapping[str, Distribution]
    abundance: Term = None

    @property
    def observation_arguments(self) -> list[Term]:
        return [argument for distribution in self.observations.values() for argument in distribution.args]

    @property
    def terms(self) -> list[Term]:
        return [*self.initial.values(), *self.dynamics.terms, *self.observation_arguments]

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

        def calm(terms: Mapping[str, Term]) -> dict[str, Term]:
            return dict(zip(terms, remove_noise(terms.values()), strict=True))

        kind: Kind = "map" if self.dynamics.kind == "map" else "ode"
        return replace(
            self,
            initial=calm(self.initial),
            dynamics=replace(self.dynamics, kind=kind, update=calm(self.dynamics.update), noise={}),
        )
