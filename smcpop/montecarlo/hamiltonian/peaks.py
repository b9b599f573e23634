"""Climb to a surrogate's peaks: limited-memory BFGS (Liu and Nocedal 1989) from many starts, side by side.

The climbs go in rounds. After each, the effects are centred to suit the highest point, and the curvature there becomes
the metric of the next. A peak in partly centred coordinates is near the mode of the other parameters' margin, where the
joint peak of effects and their spread would be degenerate.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from smcpop.montecarlo.hamiltonian.mode import Mode, triangular
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING

_MEMORY, _ITERATIONS, _ROUNDS = 8, 40, 15
_FIRST_SWEEP = 48
_LEVEL = 0.02  # the rise in log density that is not worth another step
_NUDGE = 1e-3  # of a standard deviation, over which gradients are differenced


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("nd,nd->n", left, right)[:, np.newaxis]


@np.errstate(all="ignore")
def ascend(surrogate: Surrogate, starts: np.ndarray, metric: Mode) -> tuple[np.ndarray, np.ndarray]:
    """Return the points and their log densities after one round. A climber whose step fails tries a shorter one."""
    root = metric.root.copy()
    root[:, metric.stepped] = 0.0
    points, (heights, slopes) = starts.copy(), surrogate.gradient(starts)
    slopes = slopes @ root
    lengths, scales = np.minimum(3 / np.sqrt(_dots(slopes, slopes)), 1), np.ones((len(points), 1))
    memory: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    for _ in range(_ITERATIONS):
        steps, parts = slopes.copy(), []
        for step, fall, weight in reversed(memory):
            parts.append(weight * _dots(step, steps))
            steps -= parts[-1] * fall
        steps *= scales
        for (step, fall, weight), part in zip(memory, reversed(parts), strict=True):
            steps += (part - weight * _dots(fall, steps)) * step
        if not ((promise := _dots(steps, slopes)) > _LEVEL).any():
            break
        steps *= lengths
        tried, ahead = surrogate.gradient(moved := points + steps @ root.T)
        better, ahead = (tried - heights)[:, np.newaxis] > 1e-4 * lengths * promise, ahead @ root
        bends = _dots(steps, falls := slopes - ahead)
        learnt = better & (bends > 1e-12)
        memory = [
            *memory[1 - _MEMORY :],
            (np.where(learnt, steps, 0), np.where(learnt, falls, 0), np.where(learnt, 1 / bends, 0)),
        ]
        scales = np.where(learnt, bends / _dots(falls, falls), scales)
        points, slopes = np.where(better, moved, points), np.where(better, ahead, slopes)
        heights = np.where(better[:, 0], tried, heights)
        lengths = np.where(learnt, 1.0, np.where(better, 3 * lengths, lengths / 6))
    return points, heights


def laplace(surrogate: Surrogate, point: np.ndarray, rough: Mode) -> Mode:
    """The normal with the curvature at `point`, but nowhere wider than the prior. `rough` scales the differences."""
    smooth = np.setdiff1d(np.arange(len(point)), rough.stepped)
    widths = 1 / np.sqrt(np.square(np.linalg.inv(rough.root)).sum(axis=0))
    nudges = np.diag(_NUDGE * widths)[smooth]
    above, below = np.split(surrogate.gradient(point + np.vstack([nudges, -nudges]))[1][:, smooth], 2)
    curvature = (below - above) / (2 * nudges.sum(axis=1, keepdims=True))
    heights, axes = np.linalg.eigh(np.clip(curvature + curvature.T, -1e14, 1e14) / 2)
    root = np.eye(len(point))
    root[np.ix_(smooth, smooth)] = triangular(axes / np.sqrt(np.maximum(np.abs(heights), 1)))
    return Mode(point, root, rough.stepped)


def log_mass(height: float, mode: Mode) -> float:
    """Laplace's approximation."""
    return height + float(np.log(math.sqrt(2 * math.pi) * mode.root.diagonal()).sum())


@dataclass(frozen=True)
class Climbers:
    """`top` is the normal at the highest of the `points`, which comes first, and the `surrogate` is centred for it."""

    surrogate: Surrogate
    points: np.ndarray
    heights: np.ndarray
    top: Mode

    @staticmethod
    def at(surrogate: Surrogate, starts: np.ndarray, stepped: np.ndarray) -> Climbers:
        unit = Mode(starts[0], np.eye(surrogate.dimension), stepped)
        return Climbers(surrogate, starts, surrogate.log_density(starts), unit)

    def climbed(self, rng: np.random.Generator) -> Climbers:
        """Go on until the highest climber rests, and no other is rising fast enough to come near it."""
        surrogate, points, top = self.surrogate, self.points, self.top
        for left in reversed(range(_ROUNDS)):
            before = surrogate.log_density(points)
            points, heights = ascend(surrogate, points, top)
            order = np.argsort(-heights, kind="stable")[: int((heights > -np.inf).sum())]
            points, heights, rises = points[order], heights[order], heights[order] - before[order]
            top = laplace(surrogate, points[0], top)
            if len(surrogate.effects):
                near = top.points(_NUDGE * rng.standard_normal((TUNING.fewest_draws // 8, surrogate.dimension)))
                centred = surrogate.recentred(near, rng)
                surrogate, points = centred, surrogate.moved_to(centred, points)
                top = laplace(surrogate, points[0], top)
            apart = np.square(top.standard(points)).sum(axis=1) > 1
            hopeful = apart & (rises > 1) & (heights + left * rises > heights[0] - TUNING.negligible_peak)
            if rises[0] < 1 and not hopeful.any():
                break
            kept = apart | (np.arange(len(points)) == 0)
            points = points[kept]
        return Climbers(surrogate, points, surrogate.log_density(points), top)

    def _summits(self, axis: int, size: int, rng: np.random.Generator) -> list[tuple[float, np.ndarray]]:
        """Those of a sweep over one parameter's prior, apart from the top's own, with their heights.

        The effects may have taken up what another value of the parameter would explain. So each height is taken
        after a Newton step in the other coordinates.
        """
        from scipy.special import ndtri

        top, places = self.top, ndtri((np.arange(size) + rng.random()) / size)
        if len(column := np.flatnonzero(self.surrogate.effects == axis)):
            effects = self.surrogate.effects_at(top.centre[np.newaxis])._replace(standard=places[:, np.newaxis])
            places = self.surrogate.centring.coordinates(effects)[:, column[0]]
        root, scan = np.delete(top.root, top.stepped, axis=1), np.tile(top.centre, (size, 1))
        scan[:, axis], own = places, root[axis] / (np.linalg.norm(root[axis]) + 1e-300)
        logs, slopes = self.surrogate.gradient(scan)
        steps = slopes @ root
        moved = scan + (steps - np.outer(steps @ own, own)) @ root.T
        heights = np.maximum(logs, self.surrogate.log_density(moved))
        scan[heights > logs], padded = moved[heights > logs], np.pad(heights, 1, constant_values=-np.inf)
        tops = np.flatnonzero((heights > padded[:-2]) & (heights >= padded[2:]))
        if len(tops) and axis not in top.stepped:
            tops = np.delete(tops, np.abs(places[tops] - top.centre[axis]).argmin())
        return [(heights[at], scan[at].copy()) for at in tops[np.argsort(-heights[tops])[: TUNING.most_peaks]]]

    def other_hills(self, rng: np.random.Generator) -> np.ndarray:
        """The best summits along the parameters. One that shows any is swept more finely."""
        surrogate = self.surrogate
        sizes = np.full(surrogate.dimension, _FIRST_SWEEP)
        sizes[surrogate.effects] //= 3  # they are many, and their priors are about as narrow as they are
        found = {axis: summits for axis, size in enumerate(sizes) if (summits := self._summits(axis, size, rng))}
        finer = min(int(TUNING.climb_work / surrogate.cost / max(len(found), 4)), TUNING.finest_scan)
        found |= {axis: self._summits(axis, finer, rng) for axis in found if finer > 2 * _FIRST_SWEEP}
        summits = sorted((each for own in found.values() for each in own), key=lambda each: -each[0])
        return np.reshape([point for _, point in summits[: TUNING.most_climbs // 2]], (-1, surrogate.dimension))
