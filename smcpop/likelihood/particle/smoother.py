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
from smcpop.likelihood.particle.missed_paths import MissedPaths, about_missed_paths, missed_at, misses_steered_paths
from smcpop.likelihood.pilots import ParticleTuner, TemperedLikelihood, starved_row
from smcpop.likelihood.protocol import FilterSetting, Likelihood

MOST_PARTICLES = 4096  # as the samplers' default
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
    """`size` filters for each parameter draw."""

    likelihood: Likelihood
    setting: FilterSetting
    size: int
    warnings: tuple[str, ...] = ()

    def affordable(self, wanted: int) -> int:
        """How many groups to run. On a long series, paths share up to ten times fewer parameter draws."""
        if self.setting.filter != "bootstrap":
            return wanted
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
            keep_details=self.setting.filter == "bootstrap",
        )

    def log_shares(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """Each filter's log share of its group's likelihood; minus infinity throughout a group that has failed."""
        logs = log_likelihoods.reshape(-1, self.size)
        totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return (logs - np.where(totals > -np.inf, totals, 0.0)).ravel()

    def lineages(self, values: np.ndarray, copies: int, streams: Streams) -> Iterator[Lineages]:
        """Yield, batch by batch, `copies` paths for each row of `values` whose group explains the data."""
        step, found = max(_BATCH // (self.size * self.setting.particles), 1), False
        draw = self._trace if self.setting.filter == "bootstrap" else self._whole
        for first in range(0, len(values), step):
            batch = draw(values[first : first + step], copies, streams)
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

    def _winners(self, totals: np.ndarray, copies: int, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        """Each group that has not failed, `copies` times, with a filter chosen in proportion to its likelihood."""
        groups = np.repeat(np.flatnonzero(totals.reshape(-1, self.size).max(axis=1) > -np.inf), copies)
        luck = streams.rng.gumbel(size=(len(groups), self.size))
        return groups, groups * self.size + (totals.reshape(-1, self.size)[groups] + luck).argmax(axis=1)

    def _whole(self, values: np.ndarray, copies: int, streams: Streams) -> Lineages:
        """A filter that looks at all the data draws its own path, and each copy has filters to itself."""
        repeated = np.repeat(values, self.size * copies, axis=0)
        batch = self.likelihood.estimate(repeated, streams.key(), self.setting, keep_paths=True)
        assert batch.paths is not None
        groups, winners = self._winners(batch.log_likelihoods, 1, streams)
        return Lineages(batch.paths[winners].swapaxes(0, 1), groups // copies)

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
        groups, winners = self._winners(totals, copies, streams)
        return Lineages(tree.lineages(winners * n + streams.rng.integers(n, size=len(groups))), groups)


def tuned_smoother(likelihood: Likelihood, values: np.ndarray, streams: Streams, particles: int | None) -> Smoother:
    """Choose the filter by pilot runs at `values`, starting from the `particles` that a sampler used, if any."""
    if likelihood.exact:
        return Smoother(likelihood, FilterSetting(1, likelihood.filters[0]), 1)
    fewest = particles or 1
    tuner = ParticleTuner(likelihood.filters, fewest, max(fewest, MOST_PARTICLES))
    found = tuner.pilot_and_tune(TemperedLikelihood(likelihood, tuner.smallest()), values, streams, _VARIANCE)
    elusive = False
    if found.setting.filter == "lookahead" and missed_at(likelihood, found.setting, values, streams):
        tuner = replace(tuner, filters=("bootstrap",))
        found = tuner.pilot_and_tune(TemperedLikelihood(likelihood, tuner.smallest()), values, streams, _VARIANCE)
        elusive = misses_steered_paths(likelihood, found.setting, values, None, streams)
    row, fault = starved_row(likelihood, found.setting, values, streams), ""
    if row is not None:  # a wide initial state starves a small filter without raising its variance much
        more = replace(found.setting, particles=min(8 * found.setting.particles, tuner.most))
        if starved_row(likelihood, more, values, streams) is None:
            found, row = replace(found, setting=more), None
    if row is not None:
        fault = f"hardly any explains the observation at {likelihood.problem.describe_row(row)}"
    elif found.variance > _TOO_NOISY:
        fault = f"the variance of their log-likelihood is about {found.variance:.2g}"
    warning = (
        f"Filters of {found.setting.particles:,} particles follow the data poorly ({fault}), so the latent states may "
        "be biased. Look for an outlier with one_step_scores, or fit again with more state_particles."
    )
    warnings = (*[warning] * bool(fault), *about_missed_paths(MissedPaths(elusive=elusive)))
    # The more draws are asked for, the smaller their Monte Carlo error, below which the bias should stay.
    return Smoother(likelihood, found.setting, max(4, round(math.sqrt(len(values)) / 6)), warnings)
