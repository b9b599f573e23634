"""Annealed importance sampling (Neal 2001) on the surrogate, corrected by the target (Vihola, Helske and Franks 2020).

A draw from the proposal q passes through the bridges q^(1 - b) × surrogate^b, with one move at each, and

    w = Π (surrogate / q)^(rise in b) × likelihood's unbiased estimate / surrogate's likelihood

The draws are independent, and each weight has the evidence for its mean. With no bridge this is importance sampling.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.montecarlo.centring import Centring
from smcpop.montecarlo.hamiltonian.dynamics import Dynamics, adapted
from smcpop.montecarlo.hamiltonian.mode import Mode
from smcpop.montecarlo.sample import Sample, log_prior
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.weights import log_ratio

CORRECTION = "correction"
"""The detail that holds the logarithm of the unbiased estimate over the surrogate's likelihood."""
_CELLS = 32_768  # points times coordinates that pass the bridges together, within the processor's cache


@dataclass(frozen=True)
class Bridges:
    """The proposal has these `shares` of the `modes`. The `powers` are those of the bridges, between 0 and 1."""

    centring: Centring
    modes: tuple[Mode, ...]
    shares: np.ndarray
    powers: np.ndarray

    @property
    def gradients(self) -> float:
        """How many each bridge takes."""
        return float(self.shares @ [mode.steps + len(mode.stepped) for mode in self.modes])


class Crossed(NamedTuple):
    """Draws of one mode at the end of the bridges. `ratios` are log(surrogate / q) at the start and at each bridge."""

    points: np.ndarray
    log_weights: np.ndarray
    ratios: np.ndarray
    chances: np.ndarray


def _cross(dynamics: Dynamics, powers: np.ndarray, count: int, rng: np.random.Generator) -> Crossed:
    walkers = dynamics.walkers(dynamics.mode.draw_standard(count, rng))
    ratios, chances = [dynamics.log_ratio(walkers)], np.empty((count, len(powers)))
    for index, power in enumerate(powers):
        chances[:, index] = dynamics.move(walkers, power, rng)
        ratios.append(dynamics.log_ratio(walkers))
    table = np.column_stack(ratios)
    return Crossed(dynamics.mode.points(walkers.standard), table @ np.diff([0, *powers, 1]), table, chances)


@dataclass(frozen=True)
class Crossing:
    """The `surrogate` has the centring of the `bridges`."""

    target: Target
    surrogate: Surrogate
    bridges: Bridges

    def _dynamics(self) -> list[Dynamics]:
        modes, shares = self.bridges.modes, self.bridges.shares
        return [Dynamics(self.surrogate, mode, (modes, shares) if len(modes) > 1 else None) for mode in modes]

    def by_mode(self, counts: np.ndarray, rng: np.random.Generator) -> list[Crossed]:
        """So many draws of each mode, weighted by the surrogate alone."""
        bridges, found, most = self.bridges, [], max(_CELLS // self.surrogate.dimension // 64, 2) * 64
        for dynamics, count in zip(self._dynamics(), counts, strict=True):
            parts = [
                _cross(dynamics, bridges.powers, min(most, count - done), rng) for done in range(0, max(count, 1), most)
            ]
            found.append(Crossed(*map(np.concatenate, zip(*parts, strict=True))))
        return found

    def backwards(self, points: Sequence[np.ndarray], rng: np.random.Generator) -> list[np.ndarray]:
        """The log weights with which each mode's posterior draws could have been reached (Grosse et al. 2015).

        A part of the posterior that the proposal seldom reaches shows here as often as its mass deserves.
        """
        found, powers = [], self.bridges.powers
        for dynamics, own in zip(self._dynamics(), points, strict=True):
            walkers = dynamics.walkers(dynamics.mode.standard(own))
            ratios = [dynamics.log_ratio(walkers)]
            for power in powers[::-1]:
                dynamics.move(walkers, power, rng)
                ratios.append(dynamics.log_ratio(walkers))
            found.append(np.diff([0, *powers, 1]) @ ratios[::-1])
        return found

    def draw(self, size: int, streams: Streams) -> Sample:
        """Independent draws, as normal scores. Their `log_ratio` is the whole weight, as in `Annealing.draw`."""
        parts = self.by_mode(streams.rng.multinomial(size, self.bridges.shares), streams.rng)
        order = streams.rng.permutation(size)
        points, log_weights = (np.concatenate([part[field] for part in parts])[order] for field in range(2))
        return corrected(self.target, self.surrogate, points, log_weights, streams)


def corrected(
    target: Target, surrogate: Surrogate, points: np.ndarray, log_weights: np.ndarray, streams: Streams
) -> Sample:
    """Weighted points of the surrogate as those of the target."""
    placed = target.placed(surrogate.scores(points))
    scores, (logs, details) = placed.points, target.estimate_given(placed, streams)
    correction = log_ratio(logs, approximate := surrogate.log_likelihood(points))
    base = log_ratio(log_prior(scores) + approximate, log_weights)
    return Sample(scores, base, log_weights + correction, np.zeros(len(points)), {**details, CORRECTION: correction})


def respaced(powers: np.ndarray, ratios: np.ndarray, count: int) -> np.ndarray:
    """So many powers, between which the weights' logarithms gain equal variances."""
    floor = np.quantile(np.maximum(ratios, -1e100), 0.03, axis=0)  # a few hopeless draws cost only themselves
    spreads = np.maximum(ratios, floor).std(axis=0) + 1e-9
    ends = np.array([0, *powers, 1])
    lengths = np.append(0, (np.minimum(spreads, 10 * np.median(spreads)) * np.diff(ends)).cumsum())
    return np.interp(np.linspace(0, lengths[-1], count + 2)[1:-1], lengths, ends)


def with_angle(mode: Mode, crossed: Crossed) -> Mode:
    """The later bridges are the hardest, so they set the step."""
    later = crossed.chances[crossed.log_weights > -np.inf, crossed.chances.shape[1] // 2 :]
    return replace(mode, angle=adapted(mode.angle, later)) if later.size else mode
