"""Iterated filtering from many starts (IF2: Ionides, Nguyen, Atchadé, Stoev and King 2015)."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, unknown, whole_number
from smcpop.inference.mle.iterated_filtering import climb
from smcpop.inference.mle.slices import replicated
from smcpop.inference.monitor import Monitor
from smcpop.inference.transforms import values_at
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.protocol import FilterSetting
from smcpop.likelihood.tuning import checked_particles

_CANDIDATES, _SCREENING_PARTICLES = 20, 64  # each start is the best of this many prior draws
_RUNS = 5


@dataclass(frozen=True)
class Ends:
    """Each search's values and perturbed log-likelihood by iteration, and its estimate with the likelihood there."""

    traces: np.ndarray
    perturbed: np.ndarray
    estimates: np.ndarray
    log_likelihoods: np.ndarray
    errors: np.ndarray


@dataclass(frozen=True)
class If2:
    """The search's settings, checked."""

    likelihood: ParticleLikelihood
    particles: int
    coolings: np.ndarray
    walks: Mapping[str, float]

    def starts(self, count: int, given: Mapping[str, np.ndarray], streams: Streams) -> np.ndarray:
        """Return `count` starts. What `given` leaves open comes from promising draws of the prior."""
        problem = self.likelihood.problem
        tries = _CANDIDATES if len(given) < len(problem.names) else 1
        values = values_at(problem.model, streams.rng.standard_normal((count * tries, len(problem.names))))
        for name, column in given.items():
            values[:, problem.names.index(name)] = np.repeat(column, tries)
        found = self.likelihood.estimate(values, streams.key(), FilterSetting(_SCREENING_PARTICLES)).log_likelihoods
        return values[tries * np.arange(count) + found.reshape(count, tries).argmax(axis=1)]

    def search(self, starts: np.ndarray, streams: Streams, monitor: Monitor) -> Ends:
        with monitor.bar(self.likelihood.problem.model.name) as show:
            show(0.05, f"climbing from {len(starts)} starts")
            key = streams.key()
            traces, perturbed, pairs = climb(self.likelihood, starts, self.walks, self.coolings, self.particles, key)
            show(0.9, "evaluating the ends")
            tried = np.concatenate(pairs)
            heights, errors = replicated(self.likelihood, tried, 2 * self.particles, _RUNS, streams, strict=False)
        better = 2 * np.arange(len(starts)) + heights.reshape(-1, 2).argmax(axis=1)
        return Ends(traces, perturbed, tried[better], heights[better], errors[better])


def make_if2(likelihood: ParticleLikelihood, particles: Any, iterations: Any, walk: Any, cooling: Any) -> If2:
    """Check the options that `mle` and `profile` share."""
    names = likelihood.problem.names
    walks = dict(walk) if isinstance(walk, Mapping) else dict.fromkeys(names, walk)
    for name, sd in walks.items():
        if name not in names:
            raise SmcpopError(f"In random_walk: {unknown('free parameter', name, names)}")
        if not isinstance(sd, numbers.Real) or not 0 < float(sd) < math.inf:
            raise SmcpopError(f'random_walk must be a positive number for "{name}", not {sd!r}.')
    if not isinstance(cooling, numbers.Real) or not 0 < float(cooling) <= 1:
        raise SmcpopError(f"cooling must be above 0 and at most 1, not {cooling!r}.")
    coolings = np.geomspace(1, float(cooling), whole_number("iterations", iterations, high=100_000))
    return If2(
        likelihood, checked_particles(particles, low=2), coolings, {name: walks.get(name, 1.0) for name in names}
    )
