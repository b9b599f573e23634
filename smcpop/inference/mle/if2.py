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
from smcpop.inference.mle.exact_profile import polished
from smcpop.inference.mle.scans import MAX_ROUNDS, Scanner
from smcpop.inference.mle.slices import replicated
from smcpop.inference.monitor import Monitor
from smcpop.inference.transforms import Scale, values_at
from smcpop.language.expression import symbols
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.pilots import checked_particles
from smcpop.likelihood.protocol import FilterSetting

_CANDIDATES = 20  # each start is the best of this many prior draws: few enough that the starts still differ
_SCREENING_PARTICLES = 64  # enough to tell a hopeless candidate from a fair one
_SCANNING_PARTICLES = 200  # a scan only proposes, and full filters then decide
_LEAST_GAIN = 1.0  # of log-likelihood, beyond the filters' noise, for which the searches are worth running again
_COARSEST = 4  # a walk's first σ, in widths of the peak. Its last is then two standard errors, at the default cooling
_OFF_PEAK = 0.125  # of log-likelihood, which is lost at half a standard error from a peak
_NARROWING = 5  # of a walk whose swarm spread too far for its mean to stay on the peak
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
            earlier, narrowed = None, False
            for done in range(MAX_ROUNDS):
                show(1 - 0.95 / 2**done, f"searching from {count} starts")
                traces, perturbed, averages = self._iterate(starts, sds, streams.key())
                tried = np.concatenate(averages)
                found, errors = self._evaluate(tried, streams)
                best = best_of_each(found, count)
                ends = Searches(traces, perturbed, tried[best], found[best], errors[best])
                if self.likelihood.exact:
                    ends = self._polished(ends, groups, scanner)
                if earlier is not None:
                    ends = _better_of(ends, earlier)
                if (again := self._check(ends, groups, sds, scanner, streams)) is None:
                    if (
                        narrowed
                        or self.likelihood.exact
                        or done == MAX_ROUNDS - 1
                        or not _swarm_fits_better(ends, groups)
                    ):
                        return ends._replace(warnings=self._about_spread(ends, scanner) if groups == 1 else ())
                    again, narrowed = (ends.estimates, sds / _NARROWING), True
                earlier = ends
                starts, sds = again
        if ends.log_likelihoods.max() == -np.inf:
            return ends
        return ends._replace(warnings=(_UNSETTLED,))

    def _polished(self, ends: Searches, groups: int, scanner: Scanner) -> Searches:
        """Without noise, a gradient search can finish each search, or the best of each of several groups."""
        estimates, heights = ends.estimates.copy(), ends.log_likelihoods.copy()
        moving = np.isin(np.arange(estimates.shape[1]), self._columns)
        for place in range(len(heights)) if groups == 1 else best_of_each(heights, groups):
            if heights[place] > -np.inf:
                heights[place], estimates[place] = polished(scanner, estimates[place], moving)
        return ends._replace(estimates=estimates, log_likelihoods=heights)

    def _about_spread(self, ends: Searches, scanner: Scanner) -> tuple[str, ...]:
        """Find searches that fit equally well although they ended further apart than the peak is wide."""
        heights, best = ends.log_likelihoods, ends.log_likelihoods.argmax()
        level = ends.estimates[heights >= heights[best] - 2 * _OFF_PEAK - 2 * np.nan_to_num(ends.errors)]
        spans = np.ptp(level, axis=0) / scanner.widths(ends.estimates[best])
        if not spans.max() > 1:
            return ()
        name, values = self.problem.names[spans.argmax()], level[:, spans.argmax()]
        return (
            f'Searches that fit about equally well ended with "{name}" from {values.min():.4g} to {values.max():.4g}. '
            "The likelihood has a ridge or several peaks, so the estimates are not the only ones. Use profile or smc2.",
        )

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


def _better_of(later: Searches, earlier: Searches) -> Searches:
    """Keep a search's earlier round wherever the later one has clearly lost ground."""
    noise = np.hypot(np.nan_to_num(later.errors), np.nan_to_num(earlier.errors))
    lost = earlier.log_likelihoods > later.log_likelihoods + 2 * noise
    pairs = zip(earlier[:-1], later[:-1], strict=True)
    return Searches(*(np.where(lost, np.transpose(old), np.transpose(new)).T for old, new in pairs))  # type: ignore


@np.errstate(invalid="ignore")
def _swarm_fits_better(ends: Searches, groups: int) -> bool:
    """Whether the best swarms beat their own means, as on a curved ridge or around two peaks.

    A model whose parameters really drift does that too, so it is cause for one narrower round and for no warning.
    """
    leaders = best_of_each(ends.log_likelihoods, groups)
    last = ends.perturbed[leaders, -max(ends.perturbed.shape[1] // _AVERAGED_SHARES[-1], 2) :]
    noise = np.hypot(last.std(axis=1) / math.sqrt(last.shape[1]), ends.errors[leaders])
    return bool(np.median(last.mean(axis=1) - ends.log_likelihoods[leaders] - 2 * noise) > _OFF_PEAK)


def best_of_each(log_likelihoods: np.ndarray, groups: int) -> np.ndarray:
    """Return the place of the highest in each of `groups` equal runs of `log_likelihoods`."""
    by_group = log_likelihoods.reshape(groups, -1)
    return by_group.shape[1] * np.arange(groups) + by_group.argmax(axis=1)
