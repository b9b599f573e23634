"""Run many short chains from a peak, and learn from them the centring, the proposal and the step of the moves."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcpop.engine import WIDTH
from smcpop.montecarlo.hamiltonian.dynamics import Dynamics, Walkers, adapted
from smcpop.montecarlo.hamiltonian.mode import Mode
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING


class Warmed(NamedTuple):
    """`points` are the last window's, iteration by iteration."""

    surrogate: Surrogate
    mode: Mode
    points: np.ndarray


def _has_settled(trace: np.ndarray) -> bool:
    """Whether, in every coordinate, the chains have stopped drifting and each has seen half of the variance."""
    variances, (first, second) = trace.var(axis=(0, 1)), np.array_split(trace, 2)
    drift = np.square(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1)))
    return bool(((trace.var(axis=0).mean(axis=0) >= variances / 2) & (drift <= TUNING.drift**2 * variances)).all())


def _without_stragglers(walkers: Walkers, moved: np.ndarray, rng: np.random.Generator) -> Walkers:
    """Chains that are stuck, or far lower than any typical point, start again where others are."""
    low, middle = np.quantile(np.maximum(walkers.logs, -1e300), [0.4, 0.7])
    spread = max(middle - low, 0.5 * np.sqrt(walkers.standard.shape[1]))
    sound = (moved | ~moved.any()) & (walkers.logs >= min(middle - 8 * spread, walkers.logs.max()))
    if not sound.any():
        return walkers
    chosen = np.where(sound, np.arange(len(sound)), rng.choice(np.flatnonzero(sound), len(sound)))
    return Walkers(*(each[chosen] for each in walkers))


def _first_points(surrogate: Surrogate, peak: Mode, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the peak's normal, each pulled in until it is about as high as such a draw should be."""
    standard, least = rng.standard_normal((count, surrogate.dimension)), surrogate.log_density(peak.centre[np.newaxis])
    standard[:, peak.stepped] = 0.0
    for _ in range(20):
        if not (low := surrogate.log_density(peak.points(standard)) < least - surrogate.dimension - 5).any():
            break
        standard[low] *= 0.7
    return peak.points(standard)


def warm_up(surrogate: Surrogate, peak: Mode, rng: np.random.Generator, recentre: bool = True) -> Warmed:
    """The windows grow until one shows that the chains have settled. None of their draws counts."""
    chains = WIDTH * max(TUNING.warm_up_chains // WIDTH, -(-surrogate.dimension // (3 * WIDTH)))
    mode, now, length = peak, _first_points(surrogate, peak, chains, rng), TUNING.first_window
    for window in range(TUNING.most_windows):
        walkers, trace, moved = Dynamics(surrogate, mode).walkers(mode.standard(now)), [], np.zeros(chains, dtype=bool)
        for iteration in range(length := length + window * length // 4):
            chances = Dynamics(surrogate, mode).move(walkers, 1.0, rng)
            mode, moved = replace(mode, angle=adapted(mode.angle, chances)), moved | (chances > 0.1)
            if iteration == length // 3:
                walkers = _without_stragglers(walkers, moved, rng)
            if iteration >= length // 3:
                trace.append(mode.points(walkers.standard))
        points = np.concatenate(trace)
        if recentre:
            centred = surrogate.recentred(points, rng)
            surrogate, points = centred, surrogate.moved_to(centred, points)
        mode = mode.refitted(surrogate, points, rng, warps=window > 0)
        now = points[-chains:]
        if window > 1 and _has_settled(np.array(trace)):
            break
    return Warmed(surrogate, mode, points)
