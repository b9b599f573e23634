"""Latent states given the data, at parameter values that are already draws from their posterior.

A particle of one filter is a biased draw: it is exact only if the filter is itself chosen in proportion to its
likelihood estimate (Andrieu, Doucet and Holenstein 2010). Weighting all filters so would count the data twice, since
the parameters have seen them. So each parameter draw gets a group of replicate filters, which compete only with each
other. The bias that is left falls as one over their number.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.filtering import Estimates
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.likelihood.particle.genealogy import Genealogy
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.likelihood.tuning import FEWEST_PARTICLES, ParticleTuner, TemperedLikelihood, pilot

_MOST_PARTICLES = 4096  # as the samplers' default
_VARIANCE = 1.0  # of one filter's log-likelihood, at which four replicates leave no measurable bias
_TOO_NOISY = 5.0  # a variance at which one replicate always wins, so that they remove no bias
_BATCH = 65_536  # particles that are stepped together
_STEPS = 200_000  # particles times rows in a group, above which fewer groups run


@dataclass(frozen=True)
class Lineages:
    """Paths shaped (states, paths, rows), and for each the number of its group."""

    states: np.ndarray
    groups: np.ndarray


@dataclass(frozen=True)
class Smoother:
    """`size` filters for each parameter draw. `variance` is the variance of one's log-likelihood."""

    likelihood: Likelihood
    setting: FilterSetting
    size: int
    variance: float = 0.0

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.variance <= _TOO_NOISY:
            return ()
        return (
            f"Filters of {self.setting.particles:,} particles follow the data poorly (the variance of their "
            f"log-likelihood is about {self.variance:.2g}), so the latent states may be biased. Look for an outlier "
            "with one_step_scores, or fit again with more state_particles.",
        )

    def affordable(self, wanted: int) -> int:
        """How many groups to run. On a long series, paths share up to ten times fewer parameter draws."""
        steps = self.size * self.setting.particles * self.likelihood.stops[-1]
        return max(min(wanted, wanted * _STEPS // steps), min(wanted, 50), wanted // 10)

    def step(self, values: np.ndarray, states: np.ndarray | None, row: int, streams: Streams) -> Estimates:
        """Carry a filter for each row of `values` through one row of the data."""
        return self.likelihood.estimate(
            values,
            streams.key(),
            self.setting,
            start=row,
            stop=row + 1,
            states=states,
            keep_states=True,
            keep_details=True,
        )

    def log_shares(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """Each filter's log share of its group's likelihood; minus infinity throughout a group that has failed."""
        logs = log_likelihoods.reshape(-1, self.size)
        totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return (logs - np.where(totals > -np.inf, totals, 0.0)).ravel()

    def lineages(self, values: np.ndarray, copies: int, streams: Streams) -> Iterator[Lineages]:
        """Yield, batch by batch, `copies` paths for each row of `values` whose group explains the data."""
        step, found = max(_BATCH // (self.size * self.setting.particles), 1), False
        for first in range(0, len(values), step):
            batch = self._trace(values[first : first + step], copies, streams)
            if len(batch.groups):
                found = True
                yield replace(batch, groups=first + batch.groups)
        if not found:
            raise self.failure()

    def failure(self) -> SmcpopError:
        """The error for when every filter has lost all its particles."""
        problem = self.likelihood.problem
        return SmcpopError(
            f'No filter of {self.setting.particles:,} particles found a path of model "{problem.model.name}" that '
            f"explains {problem.data.name}. Fit again with smc2 and more state_particles, or allow more error."
        )

    def _trace(self, values: np.ndarray, copies: int, streams: Streams) -> Lineages:
        values, n = np.repeat(values, self.size, axis=0), self.setting.particles
        tree, states, totals = Genealogy(), None, np.zeros(len(values))
        offsets = n * np.arange(len(values))[:, np.newaxis]
        for row in range(self.likelihood.stops[-1]):
            batch = self.step(values, states, row, streams)
            assert batch.states is not None and batch.parents is not None
            states, totals = batch.states, totals + batch.increments[:, 0]
            flat = states[:, :, :n].transpose(1, 0, 2).reshape(states.shape[1], -1)
            tree.add(flat, (batch.parents.astype(np.intp) + offsets).ravel())
        groups = np.repeat(np.flatnonzero(totals.reshape(-1, self.size).max(axis=1) > -np.inf), copies)
        luck = streams.rng.gumbel(size=(len(groups), self.size))  # the largest sum wins in proportion to its likelihood
        winners = groups * self.size + (totals.reshape(-1, self.size)[groups] + luck).argmax(axis=1)
        return Lineages(tree.lineages(winners * n + streams.rng.integers(n, size=len(groups))), groups)


def tuned_smoother(likelihood: Likelihood, values: np.ndarray, streams: Streams, particles: int | None) -> Smoother:
    """Choose the filter by pilot runs at `values`, starting from the `particles` that a sampler used, if any."""
    if likelihood.exact:
        return Smoother(likelihood, FilterSetting(), 1)
    fewest = max(particles or 0, FEWEST_PARTICLES)
    most = _MOST_PARTICLES if particles is None else max(fewest, min(16 * fewest, _MOST_PARTICLES))
    whole = TemperedLikelihood(likelihood, FilterSetting(fewest, likelihood.filters[0]))
    found = ParticleTuner(fewest, most).tune(whole, values, streams, _VARIANCE, pilot(whole, values, streams))
    # The more draws are asked for, the smaller their Monte Carlo error, below which the bias should stay.
    return Smoother(likelihood, found.setting, max(4, round(math.sqrt(len(values)) / 6)), found.variance)
