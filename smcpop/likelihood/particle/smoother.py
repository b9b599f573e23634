"""Latent states given the data, at parameter values that are already draws from their posterior.

A particle of one filter is a biased draw: it is exact only if the filter is itself chosen in proportion to its
likelihood estimate (Andrieu, Doucet and Holenstein 2010). Weighting all filters so would count the data twice, since
the parameters have seen them. So each parameter draw gets a *team* of filters, which compete only with each other.
The bias that is left falls as one over the team's size.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from smcpop.engine.filtering import Filtered
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError
from smcpop.likelihood.particle.bootstrap import ParticleLikelihood
from smcpop.likelihood.particle.genealogy import Genealogy

_PAIRS = 24
_FEWEST, _MOST = 32, 4096
_NOISE, _TOO_NOISY = 1.5, 5.0  # variances of one filter's log-likelihood
_WORTH_GUIDING = 200
_BATCH = 65_536  # particles that are stepped together
_STEPS = 200_000  # particles times rows in a team, above which fewer teams run


@dataclass(frozen=True)
class Lineages:
    """Paths shaped (states, paths, rows), and for each the number of its team."""

    states: np.ndarray
    teams: np.ndarray


@dataclass(frozen=True)
class Teams:
    """`size` filters of `particles` for each parameter draw. `noise` is the variance of one's log-likelihood."""

    likelihood: ParticleLikelihood
    particles: int
    guided: bool
    size: int
    noise: float = 0.0

    @property
    def doubts(self) -> tuple[str, ...]:
        if self.noise <= _TOO_NOISY:
            return ()
        return (
            f"Filters of {self.particles:,} particles follow the data poorly (the variance of their log-likelihood is "
            f"about {self.noise:.2g}), so the latent states may be biased. Look for an outlier with one_step_scores, "
            "or fit again with more state_particles.",
        )

    def affordable(self, wanted: int) -> int:
        """How many teams to run. On a long series, paths share up to ten times fewer parameter draws."""
        steps = self.size * self.particles * self.likelihood.rows
        return max(min(wanted, wanted * _STEPS // steps), min(wanted, 50), wanted // 10)

    def step(self, values: np.ndarray, states: np.ndarray | None, row: int, streams: Streams) -> Filtered:
        """Carry a filter for each row of `values` through one row of the data."""
        options = {"start": row, "stop": row + 1, "states": states, "keep_states": True, "keep_details": True}
        return self.likelihood.run(values, streams.key(), self.particles, guided=self.guided, **options)  # type: ignore[arg-type]

    def log_shares(self, log_likelihoods: np.ndarray) -> np.ndarray:
        """Each filter's log share of its team's likelihood; minus infinity throughout a team that has failed."""
        logs = log_likelihoods.reshape(-1, self.size)
        totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
        return (logs - np.where(totals > -np.inf, totals, 0.0)).ravel()

    def lineages(self, values: np.ndarray, copies: int, streams: Streams) -> Iterator[Lineages]:
        """Yield, batch by batch, `copies` paths for each row of `values` whose team explains the data."""
        step, found = max(_BATCH // (self.size * self.particles), 1), False
        for first in range(0, len(values), step):
            batch = self._trace(values[first : first + step], copies, streams)
            if len(batch.teams):
                found = True
                yield replace(batch, teams=first + batch.teams)
        if not found:
            raise self.failure()

    def failure(self) -> SmcpopError:
        """The error for when every filter has lost all its particles."""
        problem = self.likelihood.problem
        return SmcpopError(
            f'No filter of {self.particles:,} particles found a path of model "{problem.model.name}" that explains '
            f"{problem.data.name}. Fit again with smc2 and more state_particles, or allow more observation error."
        )

    def _trace(self, values: np.ndarray, copies: int, streams: Streams) -> Lineages:
        values, n = np.repeat(values, self.size, axis=0), self.particles
        tree, states, totals = Genealogy(), None, np.zeros(len(values))
        offsets = n * np.arange(len(values))[:, np.newaxis]
        for row in range(self.likelihood.rows):
            batch = self.step(values, states, row, streams)
            assert batch.states is not None and batch.parents is not None
            states, totals = batch.states, totals + batch.increments[:, 0]
            flat = states[:, :, :n].transpose(1, 0, 2).reshape(states.shape[1], -1)
            tree.add(flat, (batch.parents.astype(np.intp) + offsets).ravel())
        teams = np.repeat(np.flatnonzero(totals.reshape(-1, self.size).max(axis=1) > -np.inf), copies)
        luck = streams.rng.gumbel(size=(len(teams), self.size))  # the largest sum wins in proportion to its likelihood
        winners = teams * self.size + (totals.reshape(-1, self.size)[teams] + luck).argmax(axis=1)
        return Lineages(tree.lineages(winners * n + streams.rng.integers(n, size=len(teams))), teams)


def form_teams(
    likelihood: ParticleLikelihood, values: np.ndarray, streams: Streams, particles: int | None, guided: bool | None
) -> Teams:
    """Choose the filter by pilot runs at `values`, starting from what a sampler used, if it used a filter."""
    if likelihood.deterministic:
        return Teams(likelihood, 1, False, 1)
    # The more draws are asked for, the smaller their Monte Carlo error, below which the bias should stay.
    size = max(4, round(math.sqrt(len(values)) / 6))
    start = max(particles or 0, _FEWEST)
    most = _MOST if particles is None else max(start, min(16 * start, _MOST))
    teams = _piloted(Teams(likelihood, start, bool(guided) and likelihood.can_guide, size), values, streams)
    undecided = guided is None and likelihood.can_guide
    while teams.noise > _NOISE and teams.particles < most:
        if undecided and teams.particles > _WORTH_GUIDING:
            rival, undecided = _piloted(replace(teams, guided=True), values, streams), False
            teams = rival if rival.noise < teams.noise / 3 else teams
            continue
        more = _FEWEST * math.ceil(teams.particles * min(teams.noise, 4) / _FEWEST)
        teams = _piloted(replace(teams, particles=min(more, most)), values, streams)
    return teams


def _piloted(teams: Teams, values: np.ndarray, streams: Streams) -> Teams:
    pairs = np.repeat(values[streams.rng.integers(len(values), size=_PAIRS)], 2, axis=0)
    logs = teams.likelihood.run(pairs, streams.key(), teams.particles, guided=teams.guided).log_likelihoods
    with np.errstate(invalid="ignore"):
        gaps = np.fmin(np.abs(logs[::2] - logs[1::2]), 6.0)  # so that one failed filter does not decide
    return replace(teams, noise=float(np.square(gaps).mean() / 2))
