"""Metropolis-Hastings moves. Each returns proposals z' for the points z, and log q(z | z') - log q(z' | z)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from smcpop.likelihood.mixture import Mixture

Proposals = tuple[np.ndarray, np.ndarray]
Move = Callable[[Mixture, np.ndarray, float, np.random.Generator], Proposals]


def usual_step(dimension: int) -> float:
    """Below the classical 2.38 / sqrt(d), since a mixture's components are of unequal widths."""
    return 1.5 / math.sqrt(max(dimension, 1))


def independence(mixture: Mixture, points: np.ndarray, step: float, rng: np.random.Generator) -> Proposals:
    drawn = mixture.sample(len(points), rng)
    return drawn, mixture.log_density(points) - mixture.log_density(drawn)


def random_walk(mixture: Mixture, points: np.ndarray, step: float, rng: np.random.Generator) -> Proposals:
    return points + step * mixture.steps(len(points), rng), np.zeros(len(points))


class Moves(NamedTuple):
    """What a sampler is given: a move that can reach any mode, and one that explores the present one."""

    far: Move = independence
    near: Move = random_walk
