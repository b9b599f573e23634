"""Iterated filtering from many starts (IF2: Ionides, Nguyen, Atchadé, Stoev and King 2015).

Each particle carries parameter values that take a random walk, θ' ~ Normal(θ, σ²), on an unconstrained scale. Each pass
through the data starts from the last one's particles with a smaller σ, so that they gather at a likelihood's maximum.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from smcpop.engine.program import Program
from smcpop.engine.searching import SearchJob, run_searches
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, unknown, whole_number
from smcpop.inference.mle.arguments import check_estimable
from smcpop.inference.mle.scans import MAX_ROUNDS, Scanner
from smcpop.inference.mle.slices import replicated
from smcpop.inference.monitor import Monitor
from smcpop.inference.transforms import Scale, values_at
from smcpop.language.expression import symbols
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.protocol import FilterSetting
from smcpop.likelihood.tuning import checked_particles

_CANDIDATES = 20  # each start is the best of this many prior draws: few enough that the starts still differ
_SCREENING_PARTICLES = 64  # enough to tell a hopeless candidate from a fair one
_SCANNING_PARTICLES = 200  # a scan only proposes, and full filters then decide
_LEAST_GAIN = 1.0  # of log-likelihood, beyond the filters' noise, for which the searches are worth running again
_COARSEST = 4  # a walk's first σ, in widths of the peak. Its last is then two standard errors, at the default cooling
_UNSETTLED = (
    f"The searches were still finding better values after {MAX_ROUNDS} rounds, so this may not be the maximum. "
    "Use more iterations and particles, or give a start near these estimates."
)
_RUNS = 5  # filters at each search's end, which only rank the searches
_FARTHEST_START = -math.log(1e-6)  # a start on a bound moves in to here, since no random walk comes back from infinity
_AVERAGED_SHARES = (2, 10)  # the swarm drifts by chance, so estimates are its mean over the last half or the last tenth


class Searches(NamedTuple):
    """Each search's values and perturbed log-likelihood by iteration, and its estimate with the likelihood there."""

    traces: np.ndarray
    perturbed: np.ndarray
    estimates: np.ndarray
    log_likelihoods: np.ndarray
    errors: np.ndarray
    warnings: tuple[str, ...] = ()


class If2:
    """The settings that `mle` and `profile` share, checked. The parameter `held` stays at its start."""

    def __init__(
        self, likelihood: ParticleLikelihood, particles: Any, iterations: Any, walk: Any, cooling: Any, held: str = ""
    ) -> None:
        names = likelihood.problem.names
        walks = dict(walk) if isinstance(walk, Mapping) else dict.fromkeys(names, walk)
        for name, sd in walks.items():
            if name not in names:
                raise SmcpopError(f"In random_walk: {unknown('free parameter', name, names)}")
            if not isinstance(sd, numbers.Real) or not 0 < float(sd) < math.inf:
                raise SmcpopError(f'random_walk must be a positive number for "{name}", not {sd!r}.')
        if not isinstance(cooling, numbers.Real) or not 0 < float(cooling) <= 1:
            raise SmcpopError(f"cooling must be above 0 and at most 1, not {cooling!r}.")
        self.likelihood, self.problem = likelihood, likelihood.problem
        self.particles = checked_particles(particles, low=2)
        self.coolings = np.geomspace(1, float(cooling), whole_number("iterations", iterations, high=100_000))
        self.walks = {name: walks.get(name, 1.0) for name in names if name != held}
        check_estimable(self.problem.model, self.walks)
        self._columns = [names.index(name) for name in self.walks]
        self._scale = Scale.of(self.problem.model.priors[name] for name in self.walks)

    def search(
        self, count: int, given: Mapping[str, np.ndarray], streams: Streams, progress: bool, groups: int = 1
    ) -> Searches:
        """Run `count` searches, in `groups` that each have a maximum of their own.

        What `given` leaves open of their starts comes from promising draws of the prior.
        """
        starts, sds = self._starts(count, given, streams), self._walk_sds()
        setting = FilterSetting(1 if self.likelihood.exact else min(self.particles, _SCANNING_PARTICLES))
        scanner = Scanner(
            self.problem.model,
            lambda values: self.likelihood.estimate(values, streams.key(), setting).log_likelihoods,
            held=given,
        )
        with Monitor(progress).bar(self.problem.model.name) as show:
            if (scanner.vague[self._columns]).any():  # a first round would be wasted, and can be very slow
                starts = scanner.improve(starts, _LEAST_GAIN)
                widths = self._widths(scanner, starts[scanner.evaluate(starts).argmax()])
                sds = np.where(scanner.vague[self._columns] & ~scanner.logged[self._columns], np.fmin(sds, widths), sds)
            for done in range(MAX_ROUNDS):
                show(1 - 0.95 / 2**done, f"searching from {count} starts")
                traces, perturbed, averages = self._iterate(starts, sds, streams.key())
                tried = np.concatenate(averages)
                found, errors = self._evaluate(tried, streams)
                best = best_of_each(found, count)
                ends = Searches(traces, perturbed, tried[best], found[best], errors[best])
                if (again := self._check(ends, groups, sds, scanner, streams)) is None:
                    return ends
                starts, sds = again
        if ends.log_likelihoods.max() == -np.inf:
            return ends
        return ends._replace(warnings=(_UNSETTLED,))

    def _evaluate(self, values: np.ndarray, streams: Streams) -> tuple[np.ndarray, np.ndarray]:
        return replicated(self.likelihood, values, 2 * self.particles, _RUNS, streams, strict=False)

    @np.errstate(all="ignore")
    def _widths(self, scanner: Scanner, peak: np.ndarray) -> np.ndarray:
        return scanner.widths(peak)[self._columns] / self._scale.slopes(peak[self._columns])

    def _check(
        self, ends: Searches, groups: int, sds: np.ndarray, scanner: Scanner, streams: Streams
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Return new starts and walks if a scan beats the best end of some group, or a walk dwarfs the peak."""
        leaders = best_of_each(ends.log_likelihoods, groups)
        proposed = scanner.improve(ends.estimates[leaders], _LEAST_GAIN)
        found, errors = self._evaluate(proposed, streams)
        noise = np.hypot(np.nan_to_num(errors), np.nan_to_num(ends.errors[leaders]))
        beaten = found > ends.log_likelihoods[leaders] + _LEAST_GAIN + 4 * noise
        starts = ends.estimates.copy()
        if beaten.any():
            starts = scanner.improve(starts, _LEAST_GAIN)
            starts[leaders] = np.where(beaten[:, np.newaxis], proposed, ends.estimates[leaders])
        peak = starts[leaders[np.where(beaten, found, ends.log_likelihoods[leaders]).argmax()]]
        widths = self._widths(scanner, peak)
        if not beaten.any() and not (sds > _COARSEST * widths).any():
            return None
        return starts, np.where(self._walk_sds() > _COARSEST * widths, widths, self._walk_sds())

    def _starts(self, count: int, given: Mapping[str, np.ndarray], streams: Streams) -> np.ndarray:
        names = self.problem.names
        tries = _CANDIDATES if len(given) < len(names) else 1
        scores = streams.rng.standard_normal((count * tries, len(names)))
        values = np.nan_to_num(values_at(self.problem.model, scores))  # a vague prior's draws can be infinite
        for name, column in given.items():
            values[:, names.index(name)] = np.repeat(column, tries)
        found = self.likelihood.estimate(values, streams.key(), FilterSetting(_SCREENING_PARTICLES)).log_likelihoods
        return values[best_of_each(found, count)]

    @np.errstate(invalid="ignore")
    def _walk_sds(self) -> np.ndarray:
        """Return each walk's σ over the whole first pass. Without bounds, its unit is the prior's spread."""
        lower, upper = values_at(self.problem.model, np.outer([-0.5, 0.5], np.ones(len(self.problem.names))))
        unbounded = np.isinf(self._scale.low) & np.isinf(self._scale.high)
        return np.where(unbounded, (upper - lower)[self._columns], 1.0) * list(self.walks.values())

    def _by_row(self, sds: np.ndarray) -> np.ndarray:
        """Share each σ out between the first row and each later one."""
        equations, share = self.problem.model._equations, 1 / math.sqrt(len(self.problem.rows))
        later = symbols([*equations.dynamics.terms, *equations.observation_arguments], "parameter")
        acting = {each.name for each in later}
        # A parameter of the initial state alone acts once, so it takes its whole step then.
        return sds[:, np.newaxis] * np.array([[share, share] if name in acting else [1, 0] for name in self.walks])

    def _iterate(self, starts: np.ndarray, sds: np.ndarray, key: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return, for each start: the values and the perturbed log-likelihood by iteration, and the averages."""
        problem, model, iterations = self.problem, self.problem.model, len(self.coolings)
        columns, scale = self._columns, self._scale
        free = scale.to_free(starts[:, columns])
        at_bound = (starts[:, columns] == scale.low) | (starts[:, columns] == scale.high)
        free = np.where(at_bound, np.clip(free, -_FARTHEST_START, _FARTHEST_START), free)
        program = Program(model, list(problem.observed.values()), own_parameters=True)
        slots = np.array([list(model.parameters).index(name) for name in self.walks])
        walk = free, slots, scale.low, scale.high, self._by_row(sds), self.coolings
        job = SearchJob(program, problem.rows, program.thetas(starts), *walk, key, self.particles)
        cluster, threads = self.likelihood.cluster, self.likelihood.threads
        parts = [run_searches(job, threads)] if cluster is None else cluster.run(run_searches, job, len(starts))
        means, perturbed = (np.concatenate(each) for each in zip(*parts, strict=True))
        averages = [means[:, -math.ceil(iterations / part) :].mean(axis=1, keepdims=True) for part in _AVERAGED_SHARES]
        values = np.repeat(starts[:, np.newaxis], iterations + len(averages), axis=1)
        values[:, :, columns] = scale.from_free(np.concatenate([means, *averages], axis=1))
        return values[:, :iterations], perturbed, values[:, iterations:]


def best_of_each(log_likelihoods: np.ndarray, groups: int) -> np.ndarray:
    """Return the place of the highest in each of `groups` equal runs of `log_likelihoods`."""
    by_group = log_likelihoods.reshape(groups, -1)
    return by_group.shape[1] * np.arange(groups) + by_group.argmax(axis=1)
