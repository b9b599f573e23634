"""Profile likelihoods, by iterated filtering or on a likelihood without noise."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.dynamics.skeleton import checked_grid
from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import SmcpopError, unknown, warn, whole_number
from smcpop.inference.display import as_text
from smcpop.inference.mle.arguments import check_level, checked_start
from smcpop.inference.mle.exact_profile import ExactProfile
from smcpop.inference.mle.failures import unexplained
from smcpop.inference.mle.if2 import If2, best_of_each
from smcpop.inference.mle.maximise import find_peak
from smcpop.inference.mle.mcap import FEWEST_POINTS, NEAR_TOP, Adjusted, smoothed_profile, usual_cutoff
from smcpop.inference.mle.objectives import Objective
from smcpop.inference.mle.slices import noise_warnings, replicated
from smcpop.language.distribution import Distribution
from smcpop.language.model import Model
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting

if TYPE_CHECKING:
    import pandas as pd

_FINAL_RUNS = 10  # filters at each value. The smoother averages over neighbours too
_ROUNDING = 1e-12  # filters that agree so closely have no noise
_MISFIT = 0.5  # of log-likelihood, which moves the end of a 95% interval by an eighth of its distance from the peak
_FEWEST_INSIDE = 4  # values inside the interval: one more than a parabola needs


@dataclass(frozen=True, eq=False, repr=False)
class Profile:
    """What `profile` returns.

    Attributes
    ----------
    parameter, estimate, interval, level
        The parameter, the peak of the smoothed profile, and its Monte Carlo adjusted confidence interval.
    cutoff
        How far below the peak the interval's ends lie. Without Monte Carlo error it is 1.92 at the 95% level.
    points
        For each value tried: the `log_likelihood`, its `se`, and the other parameters' best values.
    curve
        The smoothed profile, indexed by the parameter's value.
    warnings, seed
        Reasons for doubt, and the seed that repeats the result.
    """

    parameter: str
    estimate: float
    interval: tuple[float, float]
    level: float
    cutoff: float
    points: pd.DataFrame
    curve: pd.Series
    warnings: tuple[str, ...]
    seed: int

    def __repr__(self) -> str:
        low, high = self.interval
        headline = f"{self.parameter}: {self.estimate:.4g}, with the {self.level:.0%} interval {low:.4g} to {high:.4g}"
        return as_text(headline, self.warnings)


def _warnings(name: str, found: Adjusted, grid: np.ndarray, prior: Distribution) -> Iterator[str]:
    low, high = found.interval
    for end, edge, word in ((low, grid[0], "lower"), (high, grid[-1], "upper")):
        if end == edge and not end == 0 == prior.support[0]:  # nothing lies below a rate of zero
            yield f'The interval reaches the {word} end of the values tried for "{name}", so that end is no bound.'
    gaps = ~found.inside & (found.grid > low) & (found.grid < high)
    if (found.curve[gaps] < found.curve.max() - found.cutoff - _MISFIT).any():
        yield f'The profile of "{name}" has several peaks, and the interval takes in the valleys between them.'
    if low < prior.support[0] or high > prior.support[1]:
        yield f'The interval for "{name}" follows the grid beyond the range that its prior {prior!r} allows.'


def _smoothing_warnings(name: str, found: Adjusted, grid: np.ndarray, noise: float) -> Iterator[str]:
    low, high = found.interval
    if math.isnan(found.monte_carlo_se):
        yield f'The profile of "{name}" has no clear peak in the grid, so its interval is not adjusted for noise.'
    if ((grid >= low) & (grid <= high)).sum() < _FEWEST_INSIDE:
        yield f'Few of the values tried for "{name}" lie in its interval, which is therefore rough. Try more there.'
    elif found.misfit > _MISFIT + 3 * noise:
        yield (
            f'The points of the profile of "{name}" lie about {found.misfit:.2g} from its curve, which the filters\' '
            "noise does not explain. The searches may have stopped short: use more iterations and starts."
        )


def profile(
    model: Model,
    data: Any,
    parameter: str,
    grid: Any,
    *,
    level: float = 0.95,
    starts: int = 2,
    start: Mapping[str, float] | None = None,
    particles: int = 1000,
    iterations: int = 60,
    random_walk: float | Mapping[str, float] = 1.0,
    cooling: float = 0.05,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = True,
    likelihood: str | None = None,
    random: Sequence[str] = (),
) -> Profile:
    """Maximise over the other parameters at each value of one, and give a confidence interval for it.

    The interval is widened for the Monte Carlo error in the profile (Ionides et al. 2017). A likelihood without noise
    is not smoothed: its peak and the interval's ends are solved for.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame. With a `likelihood`, the data may be a `Panel`.
    parameter, grid
        A free parameter, and at least 7 of its values, from one side of the interval to the other.
    level
        The interval's confidence.
    starts, start, particles, iterations, random_walk, cooling, seed, threads, executor, progress
        As in `mle`, for each value.
    likelihood, random
        As in `maximise`, whose gradient search then takes the place of iterated filtering.

    Examples
    --------
    >>> import numpy as np, smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(mu=0.01, alpha=4, tau=4, sigma2=10)
    >>> low, high = smc.profile(model, smc.datasets.load("sim-b"), "lam", np.linspace(1.2, 2.4, 12), seed=1).interval
    >>> low < 1.7 < high
    True
    """
    seed, tries = checked_seed(seed), whole_number("starts", starts, high=1000)
    check_level(level)
    if likelihood is not None:
        return _without_noise(
            Objective(model, data, likelihood, random=random), parameter, grid, level, start, tries, seed
        )
    if isinstance(data, Panel) or random:
        raise SmcpopError('Iterated filtering takes no panel and no random effects. Pass likelihood="laplace".')
    filtered, streams = ParticleLikelihood(bind(model, data), "bootstrap", threads, executor), Streams(seed)
    grid = _checked_grid(model, parameter, grid)
    if2, best = If2(filtered, particles, iterations, random_walk, cooling, held=parameter), grid[:, np.newaxis]
    given = {**checked_start(model, start, tries * len(grid)), parameter: np.repeat(grid, tries)}
    prior, warnings = model.priors[parameter], [*filtered.problem.warnings]
    if if2.walks:
        ends = if2.search(tries * len(grid), given, streams, progress, groups=len(grid))
        best = ends.estimates[best_of_each(ends.log_likelihoods, len(grid))]
        warnings += ends.warnings
    maxima, errors = replicated(filtered, best, 2 * if2.particles, _FINAL_RUNS, streams)
    if not (finite := maxima > -np.inf).any():
        raise unexplained(filtered.problem, best, {})
    if exact := bool(errors[finite].max() < _ROUNDING):
        setting = FilterSetting(1, filtered.filters[0])
        solver = ExactProfile(model, lambda rows: filtered.estimate(rows, 0, setting).log_likelihoods, parameter, best)
        maxima, best = solver.maxima, solver.points
    if prior.discrete:  # there is nothing between its values to smooth over
        found = Adjusted(grid, maxima, usual_cutoff(level))
    elif exact:
        found = solver.solve(level)
    elif finite.sum() < FEWEST_POINTS:
        raise SmcpopError(f'The likelihood is zero at all but {finite.sum()} values of "{parameter}". Narrow the grid.')
    else:
        found = smoothed_profile(grid[finite], maxima[finite], level)
    warnings += _warnings(parameter, found, grid if exact else grid[finite], prior)
    near = maxima > maxima.max() - NEAR_TOP * found.cutoff
    if not exact and not prior.discrete:
        warnings += _smoothing_warnings(parameter, found, grid, float(np.sqrt(np.square(errors[near]).mean())))
    if not exact:
        warnings += noise_warnings(parameter, grid[near], maxima[near], errors[near])
    return _result(model, parameter, level, found, grid, maxima, errors, best, warnings, seed)


def _checked_grid(model: Model, parameter: str, grid: Any) -> np.ndarray:
    if parameter not in model.priors:
        raise SmcpopError(unknown("free parameter", parameter, model.priors))
    grid = np.unique(checked_grid(model, parameter, grid))
    if len(grid) < FEWEST_POINTS:
        raise SmcpopError(
            f'A profile needs at least {FEWEST_POINTS} different values of "{parameter}", not {len(grid)}.'
        )
    return grid


def _without_noise(
    objective: Objective, parameter: str, grid: Any, level: float, start: Any, starts: int, seed: int
) -> Profile:
    """Start every value's search from the overall maximum."""
    if parameter in objective.asked.effects.random and parameter not in objective.model.priors:
        raise SmcpopError(f'"{parameter}" is a random effect, which is integrated out, so it has no profile.')
    grid = _checked_grid(model := objective.model, parameter, grid)
    peak, _ = find_peak(objective, start, starts)
    [values] = peak.space.values(peak.point)
    points = np.where(np.array(list(model.priors)) == parameter, grid[:, np.newaxis], values)
    solver = ExactProfile(model, objective.asked.log_likelihoods, parameter, points)
    if solver.maxima.max() == -np.inf:
        raise SmcpopError(f'The likelihood is zero at every value of "{parameter}" in the grid.')
    found = solver.solve(level)
    warnings = [*objective.warnings_at(values), *_warnings(parameter, found, grid, model.priors[parameter])]
    return _result(model, parameter, level, found, grid, solver.maxima, 0 * grid, solver.points, warnings, seed)


def _result(
    model: Model,
    parameter: str,
    level: float,
    found: Adjusted,
    grid: np.ndarray,
    maxima: np.ndarray,
    errors: np.ndarray,
    best: np.ndarray,
    warnings: list[str],
    seed: int,
) -> Profile:
    import pandas as pd

    warn(warnings)
    others = pd.DataFrame(best, columns=list(model.priors)).drop(columns=parameter)
    points = pd.concat([pd.DataFrame({"log_likelihood": maxima, "se": errors}), others], axis=1)
    points = points.set_index(pd.Index(grid, name=parameter))
    curve = pd.Series(found.curve, pd.Index(found.grid, name=parameter), name="log_likelihood")
    return Profile(parameter, found.peak, found.interval, level, found.cutoff, points, curve, tuple(warnings), seed)
