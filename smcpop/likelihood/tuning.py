"""Choose the filter and its number of particles from pilot runs (after Pitt, Silva, Giordani and Kohn 2012).

Cost is counted, never timed, so that one seed gives one result on a busy machine too.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.filtering import Estimates
from smcpop.engine.streams import Streams
from smcpop.errors import whole_number
from smcpop.likelihood.protocol import FilterSetting, Likelihood

MAX_PARTICLES = 10_000_000
FEWEST_PARTICLES = 32  # and every chosen number is a multiple, which fills the vectors
HOPELESS_VARIANCE = 16.0  # no affordable number of such filters gives a mean that can be trusted
_PILOT_PAIRS = 64  # enough to know a variance within about a quarter
_WORTH_GUIDING = 200  # with fewer bootstrap particles than this, a guided filter has little to gain


def checked_particles(particles: Any, name: str = "particles", low: int = 1) -> int:
    """Return a number of particles, or refuse it."""
    return whole_number(name, particles, low=low, high=MAX_PARTICLES)


@dataclass(frozen=True)
class TemperedLikelihood:
    """The likelihood of the rows up to `stop`, with that of its last increment raised to `power`."""

    likelihood: Likelihood
    setting: FilterSetting
    stop: int | None = None
    power: float = 1.0

    def estimate(self, values: np.ndarray, streams: Streams, **options: Any) -> Estimates:
        return self.likelihood.estimate(
            values, streams.key(), self.setting, stop=self.stop, power=self.power, **options
        )


@dataclass(frozen=True)
class Pilot:
    """`variance` is that of one filter's log-likelihood at a typical parameter value."""

    setting: FilterSetting
    variance: float
    cost: float


def pilot(tempered: TemperedLikelihood, values: np.ndarray, streams: Streams) -> Pilot:
    """Run pairs of filters at some of the equally weighted `values`.

    For normal noise of standard deviation s, E exp(-|difference|) = erfcx(s). Unlike a variance, that mean survives
    a failed filter.
    """
    from scipy.special import erfcx

    if tempered.likelihood.exact:
        return Pilot(tempered.setting, 0.0, 0.0)
    batch = tempered.estimate(np.repeat(values[streams.rng.integers(len(values), size=_PILOT_PAIRS)], 2, 0), streams)
    totals = batch.increments[:, :-1].sum(axis=1) + tempered.power * batch.increments[:, -1]
    with np.errstate(invalid="ignore"):
        likeness = np.nan_to_num(np.exp(-np.abs(totals[::2] - totals[1::2]))).mean()
    sds = np.geomspace(30, 0.01, 200)
    variance = float(np.interp(likeness, erfcx(sds), sds)) ** 2
    return Pilot(tempered.setting, variance, tempered.likelihood.cost(batch, tempered.setting))


@dataclass(frozen=True)
class ParticleTuner:
    """What the user has left open: the number of particles between `fewest` and `most`."""

    fewest: int
    most: int

    def tune(
        self, tempered: TemperedLikelihood, values: np.ndarray, streams: Streams, wanted: float, found: Pilot
    ) -> Pilot:
        """Return the cheapest setting whose variance is about `wanted`, or failing that the best within the limit."""

        def tried(setting: FilterSetting) -> Pilot:
            return pilot(replace(tempered, setting=setting), values, streams)

        def scaled(now: Pilot, limit: int) -> Pilot:
            for _ in range(6):  # the variance falls as one over the particles only once there are enough
                particles = min(self._enough(now, wanted), limit or self.most)
                if particles == now.setting.particles or 1 / 1.4 < now.variance / wanted < 1.4:
                    break
                if limit and now.setting.particles >= limit:
                    break
                now = tried(replace(now.setting, particles=particles))
            return now

        others = [name for name in tempered.likelihood.filters if name != found.setting.filter]
        best = scaled(found, _WORTH_GUIDING * bool(others))
        if others and (best.setting.filter == "guided" or self._enough(best, wanted) > _WORTH_GUIDING):
            best = min(best, tried(replace(best.setting, filter=others[0])), key=lambda each: each.variance * each.cost)
        best = scaled(best, 0)
        # Where many more particles barely help, as at a gross outlier, they would only waste the user's time.
        barely = best.variance > max(found.variance / 2, 2 * wanted)
        futile = barely and best.setting.particles >= 8 * found.setting.particles
        return found if futile or best.variance > HOPELESS_VARIANCE else best

    def _enough(self, found: Pilot, wanted: float) -> int:
        particles = found.setting.particles * min(max(found.variance / wanted, 1 / 8), 8)
        return min(max(FEWEST_PARTICLES * math.ceil(particles / FEWEST_PARTICLES - 0.25), self.fewest), self.most)


def make_tuner(likelihood: Likelihood, particles: Any, most: Any) -> ParticleTuner:
    """Check the samplers' options `state_particles` and `max_state_particles`."""
    most = checked_particles(most, "max_state_particles")
    fixed = None if particles is None else checked_particles(particles, "state_particles")
    if likelihood.exact:
        return ParticleTuner(1, 1)
    return ParticleTuner(min(FEWEST_PARTICLES, most), most) if fixed is None else ParticleTuner(fixed, fixed)
