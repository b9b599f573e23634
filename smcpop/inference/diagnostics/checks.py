"""The third step of a fit: the one list of checks. Each names a reason not to trust the result, and its cause.

Advice is given only where it has been tried on the fit at hand, or follows from the cause.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from smcpop.engine.diagnosis import OVERFLOW, work_bound
from smcpop.engine.discretisation.halving import is_approximate, step_counts
from smcpop.engine.discretisation.timing import about_timing
from smcpop.engine.streams import Streams
from smcpop.errors import ModelError
from smcpop.inference.diagnostics.discretisation import about_halving
from smcpop.inference.diagnostics.warnings import about_nan, about_priors
from smcpop.inference.transforms import values_at
from smcpop.language.model import Model
from smcpop.likelihood.explanations import are_too_many, has_several
from smcpop.likelihood.model_target import ABANDONED, RESTS_ON_NAN, UNDEFINED, ModelTarget
from smcpop.likelihood.particle.likelihood_bounds import sharpness
from smcpop.likelihood.particle.missed_paths import (
    TOO_MANY_PLANS,
    MissedPaths,
    about_missed_paths,
    misses_steered_paths,
    variance_at_edge,
)
from smcpop.likelihood.pilots import TemperedLikelihood, pilot, starved_row
from smcpop.likelihood.protocol import FilterSetting, Likelihood
from smcpop.montecarlo.hamiltonian.bridges import CORRECTION
from smcpop.montecarlo.hamiltonian.evidence import correction_share
from smcpop.montecarlo.importance import is_luck
from smcpop.montecarlo.sample import Sample
from smcpop.montecarlo.search import Finding
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import normalised


@dataclass(frozen=True)
class Finished:
    """The weighted `draws`, the equally weighted `posterior`, and what the search `found`.

    If the fit did not follow gradients, `obstacle` is the reason. Following them may have shown it `rugged`.
    """

    target: ModelTarget
    draws: Sample
    posterior: Sample
    found: Sequence[Finding]
    target_se: float
    streams: Streams
    obstacle: str = ""
    rugged: bool = False

    @property
    def typical(self) -> Sample:
        """Enough of the posterior to show its edge."""
        return self.posterior[:: max(len(self.posterior) // TUNING.fewest_draws, 1)]

    def shares(self, detail: str) -> np.ndarray:
        """For each series, the share of the posterior that a detail touches."""
        weights = np.array([normalised(each) for each in self.draws.factors])
        return (weights * np.minimum(self.draws.details[detail], 1).T).sum(axis=1)

    def shares_within_reach(self, detail: str) -> np.ndarray:
        """Where every path is lost the weight is zero, so look also at the heart of the proposal."""
        central = self.draws.log_base >= np.median(self.draws.log_base)
        return np.maximum(self.shares(detail), np.minimum(self.draws.details[detail][central], 1).mean(axis=0) / 5)


def the_problem(fit: Finished) -> Iterable[str]:
    return fit.target.problem.warnings


def _more_particles(likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray) -> str:
    """The advice, if four times the particles are seen to cut the variance."""
    settings = (FilterSetting(times * setting.particles, setting.filter) for times in (1, 4))
    now, more = (pilot(TemperedLikelihood(likelihood, each), values, streams) for each in settings)
    if not more.variance < min(now.variance / 2, TUNING.hopeless_variance):
        return "More particles hardly help. Look for an outlier, or allow more observation error."
    return (
        f"Four times the particles gave {more.variance / now.variance:.0%} of the variance: allow more state particles."
    )


def noisy_filters(fit: Finished) -> Iterator[str]:
    target = fit.target
    if target.variance <= TUNING.noisy_variance:
        return
    worst = int(np.argmax([effort.log_variance for effort in target.efforts]))
    cause = "No proposal follows the posterior of this unit's own parameters."
    if not target.is_exact:
        cause = target.each_series(_more_particles, fit.typical, fit.streams, [worst])[0]
    yield (
        f"The estimates of the log-likelihood have a variance of about {target.variance:.2g}, where 1 is ideal. The "
        f"evidence is probably too low, by more than its standard error. {target.named([(worst, [cause])])[0]}"
    )


def _is_misled(fit: Finished) -> bool:
    quiet = fit.target.variance <= TUNING.noisy_variance
    return (
        quiet
        and CORRECTION in fit.draws.details
        and correction_share(fit.draws, fit.target.variance) < TUNING.poor_share
    )


def many_parameters(fit: Finished) -> Iterator[str]:
    """Where nothing proposes well, the heavy weights can be too rare to show at all."""
    if _is_misled(fit):
        yield (
            "The smooth approximation that proposes the parameters is far from this model's likelihood: correcting "
            f"it left {correction_share(fit.draws, fit.target.variance):.1%} of the effective draws. The posterior may "
            "lack a part, and the evidence be too low. The approximation takes the states to be about normal, which "
            "fails for counts near zero and for sudden crashes."
        )
    elif fit.rugged:
        yield (
            "The posterior has many modes, a thin curved ridge, or a part where its smooth approximation is undefined. "
            "With so many parameters, some of it may have been missed, and the evidence may be too low. Effects that "
            "only the process uses can be noise in the process instead, which leaves few parameters to search."
        )
    elif fit.obstacle and CORRECTION not in fit.draws.details and fit.target.dimension > TUNING.most_tempered:
        yield (
            f"This fit of {fit.target.dimension} parameters could not follow gradients, because {fit.obstacle}. "
            f"Without them, a fit of more than {TUNING.most_tempered} can miss much of the posterior and give too low "
            "an evidence, with no other sign."
        )


def _where_the_weight_is(fit: Finished) -> str:
    """The cause of uneven weights, unless an earlier check has given it."""
    target, draws = fit.target, fit.draws
    if target.variance > TUNING.noisy_variance or not target.dimension or _is_misled(fit):
        return ""
    if is_luck(target, draws, fit.streams):
        return " The heaviest draws were lucky: at their values, the estimates of the likelihood are far too noisy."
    heaviest = draws.points[[int(draws.log_weights.argmax())]]
    distances = np.abs(heaviest[0] - np.median(draws.points, axis=0)) / (
        np.ptp(np.quantile(draws.points, [0.16, 0.84], axis=0), axis=0) / 2 + 1e-300
    )
    if distances.max() < 3:
        return " The posterior has a shape, such as a thin curved ridge or many small peaks, that no proposal followed."
    name, value = (
        target.problem.names[distances.argmax()],
        values_at(target.problem.model, heaviest)[0, distances.argmax()],
    )
    return f' The heaviest draw has "{name}" at {value:.4g}, where the posterior reaches further than any proposal did.'


def uneven_weights(fit: Finished) -> Iterator[str]:
    draws, se = fit.draws, fit.draws.standard_error
    if draws.effective_size < min(TUNING.few_draws, 0.25 / fit.target_se**2):  # a rough target needs few
        yield (
            f"The final sample is worth only {draws.effective_size:.1f} draws, so the sampler has not mapped the "
            f"posterior. Its means and intervals cannot be trusted, and nor can the evidence."
            f"{_where_the_weight_is(fit)}"
        )
    elif (shape := draws.pareto_k) > TUNING.heavy_tail:
        yield (
            f"A few draws dominate the evidence (Pareto k = {shape:.2f}; the limit is {TUNING.heavy_tail}), so it and "
            f"its standard error cannot be trusted.{_where_the_weight_is(fit)}"
        )
    elif se > 2 * fit.target_se:
        yield (
            f"The log evidence has a standard error of {se:.2g}, short of the {fit.target_se:g} that was aimed for. "
            f"The limit on the work stopped it at {len(draws):,} draws."
        )


def lost_mass(fit: Finished) -> Iterator[str]:
    highest = max((each.particles.log_evidence for each in fit.found if not each.approximate), default=-np.inf)
    if highest > fit.draws.log_evidence + TUNING.missed_evidence:
        yield (
            f"The search found a log evidence of {highest:.1f}, well above the final {fit.draws.log_evidence:.1f}. The "
            "final draws have missed the main mode, so the results cannot be trusted."
        )


def _undefined_somewhere(likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray) -> str:
    """Explain a NaN that is the model's fault. One that comes of a vague prior's huge or tiny numbers is not."""
    values = values[((np.abs(values) < 1e20) & (np.abs(values) > 1e-20)).all(axis=1)]
    if not len(values):
        return ""
    least = FilterSetting(min(setting.particles, 16), "bootstrap" if setting.filter == "lookahead" else setting.filter)
    batch = likelihood.estimate(values, streams.key(), least, stop=likelihood.stops[min(2, len(likelihood.stops) - 1)])
    suspects = np.flatnonzero((batch.invalid > 0) & (np.abs(batch.culprits) < 1e20).all(axis=1))[:8]
    explanations = (likelihood.explain_nan(values, batch, index) for index in suspects)
    return next((each for each in explanations if OVERFLOW not in each), "")


def undefined_paths(fit: Finished) -> Iterator[str]:
    target, resting, near = fit.target, fit.shares(RESTS_ON_NAN), fit.shares_within_reach(UNDEFINED)
    if near.max() > TUNING.lost_share:
        worst = int((resting if resting.max() > TUNING.undefined_share else near).argmax())
        touched = np.flatnonzero(fit.draws.details[UNDEFINED][:, worst])
        touched = touched[np.argsort(-fit.draws.log_weights[touched], kind="stable")[: TUNING.adaptation_rows]]
        nan = target.explain_nan(worst, fit.draws.points[touched], fit.streams) or "Some paths became NaN."
        if resting[worst] > TUNING.undefined_share:
            (nan,) = target.named([(worst, [nan])])
            raise ModelError(f"{nan} This happens at values that the data favour, so the fit would be wrong.")
    else:
        draws, worst = target.prior_draws(TUNING.fewest_draws // 4, fit.streams.rng), 0
        (nan,) = target.each_series(_undefined_somewhere, draws, fit.streams, [worst])
    yield from target.named([(worst, list(about_nan(nan)))])


def abandoned_paths(fit: Finished) -> Iterable[str]:
    def lost(setting: FilterSetting) -> str:
        cause = "the grid filter could not follow all of the states' mass"
        cause = cause if setting.on_grid else f"some paths {work_bound(fit.target.problem.model)}"
        return f"At values that the data favour, {cause}. The posterior may be cut short, and the evidence too low."

    return fit.target.named(
        (int(at), [lost(fit.target.efforts[int(at)].setting)])
        for at in np.flatnonzero(fit.shares_within_reach(ABANDONED) > TUNING.lost_share)
    )


def missed_paths(fit: Finished) -> Iterable[str]:
    """A bootstrap filter must find what the look-ahead filter does, if it took over or the explanations are several."""
    target = fit.target
    found = {at: list(about_missed_paths(effort.paths)) for at, effort in enumerate(target.efforts)}
    for dropped, check in [(True, _about_fallback), (False, _about_explanations)]:
        if chosen := [
            at for at, effort in enumerate(target.efforts) if effort.paths.dropped == dropped and not found[at]
        ]:
            found.update(zip(chosen, target.each_series(check, fit.typical, fit.streams, chosen), strict=True))
    return target.named(found.items())


def _about_fallback(likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray) -> list[str]:
    elusive = setting.filter == "bootstrap" and misses_steered_paths(likelihood, setting, values, None, streams)
    return list(about_missed_paths(MissedPaths(elusive=elusive)))


def _about_explanations(
    likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray
) -> list[str]:
    if setting.filter == "bootstrap" and has_several(likelihood, values):
        return _about_fallback(likelihood, streams, setting, values)
    return [TOO_MANY_PLANS] if setting.filter == "lookahead" and are_too_many(likelihood, values) else []


def _about_filter(likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray) -> list[str]:
    problem = likelihood.problem
    found = list(about_timing(problem.model, problem.rows, values))
    starved = starved_row(likelihood, setting, values, streams) is not None
    # An outlier starves the filter even where the observation error is largest.
    blunt = values[sharpness(problem, values).argsort()[: len(values) // 4 + 1]] if starved else values
    if starved and (row := starved_row(likelihood, setting, blunt, streams)) is not None:
        more = FilterSetting(min(32 * setting.particles, 2**16))
        helps = starved_row(likelihood, more, values, streams) is None
        found.append(
            f"Hardly any of {setting.particles:,} state particles explains the observation at "
            f"{problem.describe_row(row)}, so the evidence may be too low by more than its standard error. Check "
            "whether it is an outlier, or allow more observation error."
            f"{f' With state_particles={more.particles}, enough of them do.' * helps}"
        )
    elif starved or variance_at_edge(likelihood, setting, values, streams) > TUNING.failing_variance:
        found.append(
            "The prior allows far smaller observation errors than the filter can handle, and the data may not rule "
            "them out. The posterior may be cut short there, and the evidence too low. Raise the lower end of the "
            "observation error's prior."
        )
    return found


def degenerate_filters(fit: Finished) -> Iterable[str]:
    """Look for what leaves no trace in the weights, because no particle gets there."""
    return fit.target.named(enumerate(fit.target.each_series(_about_filter, fit.typical, fit.streams)))


def _filtered(likelihood: Likelihood, streams: Streams, setting: FilterSetting, values: np.ndarray) -> np.ndarray:
    return likelihood.estimate(values, streams.key(), setting).log_likelihoods


def long_steps(fit: Finished) -> Iterable[str]:
    """The step is halved in all series at once, since errors that are small in each add up."""
    target, model = fit.target, fit.target.problem.model
    if not is_approximate(model._equations.dynamics):
        return ()

    def log_likelihoods(other: Model, draws: np.ndarray) -> np.ndarray:
        either = target if other is model else target.of(other)
        return np.sum(either.each_series(_filtered, fit.posterior[draws], fit.streams), axis=0)

    rows = max((each.rows for each in target.series), key=lambda each: step_counts(model, each)[1].max(initial=0))
    return about_halving(model, rows, len(fit.posterior), target.is_exact, log_likelihoods)


def the_priors(fit: Finished) -> Iterable[str]:
    return about_priors(fit.target.problem.model, fit.posterior.points)


Check = Callable[[Finished], Iterable[str]]
CHECKS: tuple[Check, ...] = (
    the_problem,
    noisy_filters,
    many_parameters,
    uneven_weights,
    lost_mass,
    undefined_paths,
    abandoned_paths,
    missed_paths,
    degenerate_filters,
    long_steps,
    the_priors,
)


def doubts(fit: Finished, checks: Sequence[Check] = CHECKS) -> tuple[str, ...]:
    return tuple(warning for check in checks for warning in check(fit))
