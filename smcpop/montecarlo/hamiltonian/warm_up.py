"""Run many short chains from a peak, and learn from them the centring, the proposal and the step of the moves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from smcpop.engine import WIDTH
from smcpop.montecarlo.hamiltonian.dynamics import Dynamics, Walkers, adapted
from smcpop.montecarlo.hamiltonian.margins import Margins, fitted_margins
from smcpop.montecarlo.hamiltonian.mode import Mode
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING


class Warmed(NamedTuple):
    """`points` are the last window's, iteration by iteration. `strays` are where chains were that left the mode."""

    surrogate: Surrogate
    mode: Mode
    points: np.ndarray
    strays: np.ndarray


def _has_settled(trace: np.ndarray) -> bool:
    """Whether, in every coordinate, the chains have stopped drifting and each has seen half of the variance."""
    variances, (first, second) = trace.var(axis=(0, 1)), np.array_split(trace, 2)
    drift = np.square(first.mean(axis=(0, 1)) - second.mean(axis=(0, 1)))
    return bool(((trace.var(axis=0).mean(axis=0) >= variances / 2) & (drift <= TUNING.drift**2 * variances)).all())


def _strays(trace: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """The chains that have been far from the others in a `watched` coordinate. No normal can fit them too."""
    apart = np.abs(trace - np.median(trace, axis=(0, 1)))
    return (apart > TUNING.strayed * 1.48 * np.median(apart, axis=(0, 1)))[:, :, watched].any(axis=2).mean(axis=0) > 0.5


def _stragglers(walkers: Walkers) -> np.ndarray:
    """The chains that are far lower than any typical point."""
    low, middle = np.quantile(np.maximum(walkers.logs, -1e300), [0.4, 0.7])
    return walkers.logs < middle - 8 * max(middle - low, 0.5 * np.sqrt(walkers.standard.shape[1]))


def _first_points(surrogate: Surrogate, peak: Mode, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draws of the peak's normal, each pulled in until it is about as high as such a draw should be."""
    standard, least = rng.standard_normal((count, surrogate.dimension)), surrogate.log_density(peak.centre[np.newaxis])
    standard[:, peak.stepped] = 0.0
    for _ in range(20):
        if not (low := surrogate.log_density(peak.points(standard)) < least - surrogate.dimension - 5).any():
            break
        standard[low] *= 0.7
    return peak.points(standard)


def warm_up(surrogate: Surrogate, peak: Mode, rng: np.random.Generator, known: Sequence[Mode] = ()) -> Warmed:
    """The windows grow until one shows that the chains have settled. None of their draws counts.

    A chain that falls behind, or into a `known` mode, starts again where another is.
    The first mode sets the centring for all.
    """
    fewest, most = TUNING.warm_up_chains
    chains = WIDTH * math.ceil(max(min(max(2 * surrogate.dimension, fewest), most), surrogate.dimension / 3) / WIDTH)
    mode, now, length = peak, _first_points(surrogate, peak, chains, rng), TUNING.first_window
    watched = np.setdiff1d(np.arange(surrogate.dimension), np.append(surrogate.effects, peak.stepped))
    for window in range(TUNING.most_windows):
        walkers, visited = Dynamics(surrogate, mode).walkers(mode.standard(now)), []
        for iteration in range(length := length + window * length // 4):
            mode = replace(mode, angle=adapted(mode.angle, Dynamics(surrogate, mode).move(walkers, 1.0, rng)))
            if iteration >= length // 3:
                visited.append(mode.points(walkers.standard))
        trace = np.array(visited)
        lost = _stragglers(walkers)
        for other in known:
            lost |= other.log_density(trace[-1]) > mode.log_density(trace[-1])
        trace = trace if (left := lost.mean() > 0.9) else trace[:, ~lost]
        points, strays = np.concatenate(trace), _strays(trace, watched)
        central = np.tile(~strays | strays.all(), len(trace))
        if not known:
            centred = surrogate.recentred(points[central], rng)
            surrogate, points = centred, surrogate.moved_to(centred, points)
        margins = fitted_margins(surrogate, points, central, mode.stepped, rng) if window else Margins.none()
        mode, now = mode.refitted(surrogate, points[central], margins), points[-chains:]
        if left or (window > 1 and _has_settled(trace[:, central[: len(strays)]])):
            break
    return Warmed(surrogate, mode, points, points[-len(strays) :][strays])
