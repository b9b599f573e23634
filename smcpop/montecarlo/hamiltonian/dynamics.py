"""Hamiltonian moves, for a batch of points whose trajectories all have the same number of steps.

They are made in the coordinates in which a t distribution q, fitted to the posterior, is standard. The integrator
follows a standard normal's circles exactly, and kicks only by the rest of the force (Shahbaba et al. 2014), so its
steps can be long however many parameters there are. A trajectory is a quarter of a circle, which would forget its start
if q were right. Each move leaves q^(1 - b) × surrogate^b unchanged, for the `power` b.

A coordinate in which the likelihood only steps has no force. It is held during a trajectory, and moved by Metropolis.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from smcpop.montecarlo.hamiltonian.mode import Mode, log_mixture
from smcpop.montecarlo.surrogate import Surrogate
from smcpop.montecarlo.tuning import TUNING

_LONGEST_STEP = 0.9  # two to a trajectory. With one, the posterior's narrow parts get heavy weights
_SHORTEST_JUMP = 0.05  # of a Metropolis step's scales, which reach to a hundred times as much


class Walkers(NamedTuple):
    """Points in q's standard coordinates, with the surrogate's log density, before the warp, and its slopes."""

    standard: np.ndarray
    logs: np.ndarray
    slopes: np.ndarray

    def take(self, chosen: np.ndarray, other: Walkers) -> None:
        for ours, theirs in zip(self, other, strict=True):
            np.copyto(ours, theirs, where=chosen if ours.ndim == 1 else chosen[:, np.newaxis])


@dataclass(frozen=True)
class Dynamics:
    """Where the proposal is a mixture `among` several modes, with their shares, a walker keeps to its own `mode`."""

    surrogate: Surrogate
    mode: Mode
    among: tuple[Sequence[Mode], np.ndarray] | None = None

    @np.errstate(all="ignore")
    def walkers(self, standard: np.ndarray) -> Walkers:
        logs, slopes = self.surrogate.gradient((warped := self.mode.located(standard)).points)
        return Walkers(standard, logs + warped.log_jacobian, self.mode.warp.pulled(warped, slopes) @ self.mode.root)

    def log_ratio(self, walkers: Walkers) -> np.ndarray:
        """The surrogate over the proposal."""
        if self.among is None:
            return walkers.logs - self.mode.log_base(walkers.standard)
        warped = self.mode.located(walkers.standard)
        return walkers.logs - warped.log_jacobian - log_mixture(*self.among, warped.points)

    def _log_bridge(self, walkers: Walkers, power: float) -> np.ndarray:
        return self.mode.log_base(walkers.standard) + power * self.log_ratio(walkers)

    def _kick(self, walkers: Walkers, power: float) -> np.ndarray:
        """The force of the bridge, less that of a standard normal."""
        standard, freedom = walkers.standard, self.mode.freedom
        pull = (freedom + standard.shape[1]) / (freedom + np.einsum("nd,nd->n", standard, standard))
        force = power * walkers.slopes + (1 - (1 - power) * pull)[:, np.newaxis] * standard
        force[:, self.mode.stepped] = 0.0
        return force

    @np.errstate(all="ignore")
    def move(self, walkers: Walkers, power: float, rng: np.random.Generator) -> np.ndarray:
        """Move the walkers in place, and return each trajectory's chance of acceptance."""
        mode, count = self.mode, len(walkers.logs)
        angles = min(mode.angle, math.pi / 2 / mode.steps * 1.2) * rng.uniform(0.6, 1.2, (count, 1))
        momenta = rng.standard_normal(walkers.standard.shape)
        momenta[:, mode.stepped] = 0.0
        before = self._log_bridge(walkers, power) - 0.5 * np.einsum("nd,nd->n", momenta, momenta)
        moved, cosines, sines = walkers, np.cos(angles), np.sin(angles)
        for step in range(mode.steps):
            momenta += (angles if step else angles / 2) * self._kick(moved, power)
            standard, momenta = cosines * moved.standard + sines * momenta, cosines * momenta - sines * moved.standard
            standard[:, mode.stepped], momenta[:, mode.stepped] = walkers.standard[:, mode.stepped], 0.0
            moved = self.walkers(standard)
        momenta += angles / 2 * self._kick(moved, power)
        gain = self._log_bridge(moved, power) - 0.5 * np.einsum("nd,nd->n", momenta, momenta) - before
        walkers.take(gain > -rng.standard_exponential(count), moved)
        for place in mode.stepped:
            standard = walkers.standard.copy()
            standard[:, place] += _SHORTEST_JUMP * 100 ** rng.random(count) * rng.standard_normal(count)
            jump = self._log_bridge(moved := self.walkers(standard), power) - self._log_bridge(walkers, power)
            walkers.take(jump > -rng.standard_exponential(count), moved)
        return np.nan_to_num(np.exp(np.minimum(gain, 0)))


def adapted(angle: float, chances: np.ndarray) -> float:
    """The angle that would bring the mean of these chances of acceptance nearer to the aim."""
    refused = max(1 - float(chances.mean()), 1e-3)
    return min(
        angle * float(np.clip(((1 - TUNING.acceptance) / refused) ** (1 / 3 + refused), 0.3, 1.5)), _LONGEST_STEP
    )
