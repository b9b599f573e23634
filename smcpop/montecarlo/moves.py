"""Metropolis-Hastings moves. Each returns proposals z' for the points z, and log q(z | z') - log q(z' | z)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.sample import log_prior
from smcpop.montecarlo.target import Target
from smcpop.montecarlo.tuning import TUNING


class Guide(NamedTuple):
    """What a move may learn from: the target, and `others`, with their `mixture`, that exclude the moving points."""

    target: Target
    mixture: Mixture
    others: np.ndarray


Proposals = tuple[np.ndarray, np.ndarray]
Move = Callable[[np.ndarray, Guide, np.random.Generator], Proposals]


def independence(points: np.ndarray, guide: Guide, rng: np.random.Generator) -> Proposals:
    """A fresh draw from the mixture, which can reach any mode that is known."""
    drawn = guide.mixture.sample(len(points), rng)
    here, there = np.split(guide.mixture.log_density(np.concatenate([points, drawn])), 2)
    return drawn, here - there


def random_walk(points: np.ndarray, guide: Guide, rng: np.random.Generator) -> Proposals:
    """The step is below the classical 2.38 / sqrt(d), since a mixture's components are of unequal widths."""
    steps = guide.mixture.steps(len(points), rng)
    return points + 1.5 / math.sqrt(max(points.shape[1], 1)) * steps, np.zeros(len(points))


def differential_evolution(points: np.ndarray, guide: Guide, rng: np.random.Generator) -> Proposals:
    """A step along the difference of two other points (ter Braak 2006), at one of three scales for narrow modes."""
    first, second = guide.others[rng.integers(len(guide.others), size=(2, len(points)))]
    scales = 2.38 / math.sqrt(2 * max(points.shape[1], 1)) * 0.1 ** rng.integers(3, size=(len(points), 1))
    return points + scales * (first - second), np.zeros(len(points))


def prior_redraw(points: np.ndarray, guide: Guide, rng: np.random.Generator) -> Proposals:
    """One parameter is drawn again from its prior, which can reach a mode that is not known."""
    drawn, (size, dimension) = points.copy(), points.shape
    if dimension:
        drawn[np.arange(size), rng.integers(dimension, size=size)] = rng.standard_normal(size)
    return drawn, log_prior(points) - log_prior(drawn)


class Moves(NamedTuple):
    """What a sampler is given. The first of the `kinds` leads, and the others take over where they travel further.

    Particles that are no longer rising get at most so many `sweeps` at one power.
    """

    kinds: tuple[Move, ...] = (independence, random_walk, differential_evolution, prior_redraw)
    sweeps: int = TUNING.most_sweeps


MOVES = Moves()
