"""Choose the filter and its number of particles from pilot runs.

Cost is counted, never timed, so that one seed gives one result on a busy machine too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.inference.samplers.parameter_particles import Stage
from smcpop.inference.target import Setting, Target
from smcpop.likelihood.particle.bootstrap import checked_particles

_PAIRS = 64
_FEWEST = 32  # and every chosen number is a multiple, which fills the vectors
_WORTH_GUIDING = 200  # with fewer bootstrap particles than this, a guided filter has little to gain
HOPELESS = 16.0  # at this variance, no affordable number of filters gives a mean that can be trusted


@dataclass(frozen=True)
class Pilot:
    """`noise` is the variance of one filter's log-likelihood at a typical parameter value."""

    setting: Setting
    noise: float
    cost: float


def pilot(stage: Stage, values: np.ndarray, streams: Streams) -> Pilot:
    """Run pairs of filters at some of the equally weighted `values`."""
    from scipy.special import erfcx

    chosen = np.repeat(values[streams.rng.integers(len(values), size=_PAIRS)], 2, axis=0)
    batch = stage.target.filter(chosen, stage.setting, streams, stop=stage.rows)
    totals = batch.increments[:, :-1].sum(axis=1) + stage.power * batch.increments[:, -1]
    with np.errstate(invalid="ignore"):
        likeness = np.nan_to_num(np.exp(-np.abs(totals[::2] - totals[1::2]))).mean()
    # For normal noise the mean of exp(-|difference|) is erfcx(sd). Unlike a variance, it survives a failed filter.
    sds = np.geomspace(30, 0.01, 200)
    noise = float(np.interp(likeness, erfcx(sds), sds)) ** 2
    return Pilot(stage.setting, noise, stage.target.likelihood.cost(batch, stage.setting.guided))


@dataclass(frozen=True)
class Tuner:
    """What the user has left open: the number of particles between `fewest` and `most`, and the `filters` to try."""

    fewest: int
    most: int
    filters: tuple[bool, ...]

    @property
    def first(self) -> Setting:
        return Setting(self.fewest, self.filters[0])

    def tune(self, stage: Stage, values: np.ndarray, streams: Streams, wanted: float, found: Pilot) -> Pilot:
        """Return the cheapest setting whose noise is about `wanted`, or failing that the best within the limit."""
        best = self._scale(stage, values, streams, wanted, found, _WORTH_GUIDING * (len(self.filters) > 1))
        if len(self.filters) > 1 and (best.setting.guided or self._enough(best, wanted) > _WORTH_GUIDING):
            other = replace(stage, setting=replace(best.setting, guided=not best.setting.guided))
            best = min(best, pilot(other, values, streams), key=_price)
        best = self._scale(stage, values, streams, wanted, best, 0)
        # Where many more particles barely help, as at a gross outlier, they would only waste the user's time.
        futile = best.setting.particles >= 8 * found.setting.particles and best.noise > max(found.noise / 2, 2 * wanted)
        return found if futile or best.noise > HOPELESS else best

    def _enough(self, found: Pilot, wanted: float) -> int:
        particles = found.setting.particles * min(max(found.noise / wanted, 1 / 8), 8)
        return min(max(_FEWEST * math.ceil(particles / _FEWEST - 0.25), self.fewest), self.most)

    def _scale(
        self, stage: Stage, values: np.ndarray, streams: Streams, wanted: float, found: Pilot, limit: int
    ) -> Pilot:
        """Noise falls as one over the particles only once there are enough, so check each step."""
        for _ in range(6):
            particles = min(self._enough(found, wanted), limit or self.most)
            if particles == found.setting.particles or 1 / 1.4 < found.noise / wanted < 1.4:
                break
            if limit and found.setting.particles >= limit:
                break
            found = pilot(replace(stage, setting=replace(found.setting, particles=particles)), values, streams)
        return found


def _price(found: Pilot) -> float:
    return found.noise * found.cost


def make_tuner(target: Target, particles: Any, most: Any, guided: Any) -> Tuner:
    """Check the samplers' options `state_particles`, `max_state_particles` and `guided`."""
    if guided not in (None, True, False):
        raise SmcpopError(f"guided must be True, False or None (to choose from a pilot run), not {guided!r}.")
    if guided:
        target.likelihood.check_guide()
    filters = (False, True) if guided is None and target.likelihood.can_guide else (bool(guided),)
    most = checked_particles(most, "max_state_particles")
    fixed = None if particles is None else checked_particles(particles, "state_particles")
    if target.likelihood.deterministic:
        return Tuner(1, 1, filters)
    return Tuner(min(_FEWEST, most), most, filters) if fixed is None else Tuner(fixed, fixed, filters)
