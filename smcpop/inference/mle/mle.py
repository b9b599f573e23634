"""Maximum likelihood for any model."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.engine.derived import derived_values
from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import warn, whole_number
from smcpop.inference.diagnostics.discretisation import about_steps_of
from smcpop.inference.display import as_html, as_text, finite_or_none, with_error
from smcpop.inference.mle.arguments import checked_start
from smcpop.inference.mle.failures import unexplained
from smcpop.inference.mle.if2 import If2
from smcpop.inference.mle.slices import replicated
from smcpop.inference.mle.warnings import about_dependent_priors, used_parameters
from smcpop.language.model import Model
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind

if TYPE_CHECKING:
    import pandas as pd

_FINAL_RUNS = 20  # enough for a standard error that is itself good to a sixth
_SAME_PEAK = 1.0  # searches that end on one peak differ by less log-likelihood than this, beside the filter's noise
_NOISY_SE = 0.3  # from here on, the error of a difference of two AICs nears 1
_VAGUE = 1e10  # a prior that spans so large a factor above its median has no range to be far above
_NEAR_BOUND = 0.01  # a walk on the logit scale only ever nears a bound, so this share of it counts as reaching it


@dataclass(frozen=True, eq=False, repr=False)
class Search:
    """What `mle` returns.

    Attributes
    ----------
    model, estimates
        The model fixed at the estimates, and those alone: the values at the best end of a search.
    log_likelihood, se
        The log-likelihood there and its standard error, from fresh filters, since the best of many is too high.
    traces, perturbed_log_likelihoods
        Arrays of shape (starts, iterations): each parameter's value, and the log-likelihood under the random walk.
    ends, log_likelihoods, log_likelihood_ses
        Each search's estimates, which average its last iterations; the log-likelihood there; and its standard error.
        The better of two averages is kept, so these log-likelihoods are too high by up to 0.6 standard errors.
    warnings, seed
        Reasons for doubt, and the seed that repeats the result.
    """

    model: Model
    estimates: Mapping[str, float]
    log_likelihood: float
    se: float
    traces: Mapping[str, np.ndarray]
    perturbed_log_likelihoods: np.ndarray
    ends: Mapping[str, np.ndarray]
    log_likelihoods: np.ndarray
    log_likelihood_ses: np.ndarray
    warnings: tuple[str, ...]
    seed: int

    @property
    def aic(self) -> float:
        """Akaike's information criterion, 2 k - 2 `log_likelihood` for k estimates."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def derived(self) -> dict[str, float]:
        """The model's derived quantities at the estimates, by name."""
        return {name: float(values[0]) for name, values in derived_values(self.model, {}).items()}

    def summary(self) -> pd.DataFrame:
        """Return the end of each search, the best first."""
        import pandas as pd

        ends = pd.DataFrame(dict(self.ends))
        found = pd.DataFrame({"log_likelihood": self.log_likelihoods, "se": self.log_likelihood_ses})
        return pd.concat([found, ends], axis=1).iloc[np.argsort(-self.log_likelihoods)].rename_axis("start")

    def to_dict(self) -> dict[str, Any]:
        """Return the result as `smcpop mle --json` prints it."""
        keys = ("log_likelihood", "se", "aic", "estimates", "warnings", "seed")
        found = {key: getattr(self, key) for key in keys} | ({"derived": self.derived} if self.derived else {})
        return finite_or_none({"model": self.model.name, **found, "log_likelihoods": self.log_likelihoods.tolist()})

    def _headline(self) -> str:
        return (
            f"{self.model.name}: maximum log-likelihood {with_error(self.log_likelihood, self.se)}, AIC {self.aic:.2f}"
        )

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value:.4g}" for name, value in {**self.estimates, **self.derived}.items())
        return as_text(self._headline(), self.warnings, listed)

    def _repr_html_(self) -> str:
        return as_html(self._headline(), self.warnings, self.summary().head(5))


def _warnings(model: Model, estimates: Mapping[str, float], log_likelihoods: np.ndarray, se: float) -> Iterator[str]:
    best, second = np.append(np.sort(log_likelihoods)[::-1], math.nan)[:2]
    if best - second > _SAME_PEAK + 4 * se:
        yield (
            f"Only one search reached {best:.1f}; the next best ended at {second:.1f}. There may be a higher peak. "
            "Use more starts or iterations."
        )
    if se > _NOISY_SE:
        yield f"The filter is noisy at the estimate (standard error {se:.2g}). Use more particles."
    for name, value in estimates.items():
        low, high = model.priors[name].support
        for end in (low, high):
            if math.isfinite(end) and end != 0 and abs(value - end) < _NEAR_BOUND * min(abs(end), high - low):
                yield f'The estimate of "{name}" is at its prior\'s bound, {end:g}, which the search cannot pass.'
        with np.errstate(divide="ignore", over="ignore"):
            median, far = model.priors[name].quantile(np.array([0.5, 0.9999]))
        if math.isinf(high) and value > far and not (low == 0 and median * _VAGUE < far):
            yield f'The estimate of "{name}", {value:.3g}, is far above its prior\'s range. The data may not bound it.'
    yield from about_dependent_priors(model, estimates)
    for name in [name for name in estimates if name not in used_parameters(model)]:
        yield f'The likelihood does not depend on "{name}", so its estimate and the AIC mean nothing. Fix its value.'


def mle(
    model: Model,
    data: Any,
    *,
    starts: int = 12,
    start: Mapping[str, Any] | None = None,
    particles: int = 1000,
    iterations: int = 100,
    random_walk: float | Mapping[str, float] = 1.0,
    cooling: float = 0.05,
    seed: int | None = None,
    threads: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Search:
    """Maximise the likelihood by iterated filtering (IF2: Ionides et al. 2015) from many starts.

    The priors give only the starts and the bounds of the search. The searches are run again if a scan around the best
    end finds a better order of magnitude for a parameter without a `start`, or a peak far narrower than the walk.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    starts
        The number of searches.
    start
        Starting values by name: one, or one for each search. The rest are promising draws from the priors.
    particles, iterations
        The size and the length of each search.
    random_walk
        The standard deviation of the parameters' random walk over the whole first pass through the data, for all
        or by name. It is on the log or logit scale that a prior's bounds imply; without bounds, in units of the
        prior's spread. Use about 0.1 for a local search.
    cooling
        The share of that which is left in the last pass.
    seed, threads, executor, progress
        As in `smc2`.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(mu=0.01, alpha=4, tau=4, sigma2=10)
    >>> found = smc.mle(model, smc.datasets.load("sim-b"), starts=2, iterations=30, seed=1)
    >>> 1.5 < found.estimates["lam"] < 2
    True
    """
    likelihood, seed = ParticleLikelihood(bind(model, data), "bootstrap", threads, executor), checked_seed(seed)
    names, streams, count = likelihood.problem.names, Streams(seed), whole_number("starts", starts, high=10_000)
    if2 = If2(likelihood, particles, iterations, random_walk, cooling)
    ends = if2.search(count, given := checked_start(model, start, count), streams, progress)
    best = ends.estimates[ends.log_likelihoods.argmax()]
    (top,), (se,) = replicated(likelihood, best[np.newaxis], 5 * if2.particles, _FINAL_RUNS, streams)
    if top == -math.inf:
        raise unexplained(likelihood.problem, ends.estimates, given)
    estimates = dict(zip(names, best.tolist(), strict=True))
    about_ends = _warnings(model, estimates, ends.log_likelihoods, se)
    steps = about_steps_of(likelihood.problem, best[np.newaxis], streams, threads)
    warn(warnings := (*ends.warnings, *about_ends, *likelihood.problem.warnings, *steps))
    traces = dict(zip(names, np.moveaxis(ends.traces, 2, 0), strict=True))
    found = ends.perturbed, dict(zip(names, ends.estimates.T, strict=True)), ends.log_likelihoods, ends.errors
    return Search(model.with_parameters(estimates), estimates, float(top), float(se), traces, *found, warnings, seed)
