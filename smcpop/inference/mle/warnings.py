"""The reasons not to trust a search's estimates, each as a sentence for the user."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from smcpop.data.text import listing
from smcpop.inference.mle.mcap import usual_cutoff
from smcpop.inference.mle.search import BestFit
from smcpop.language.expression import symbols
from smcpop.language.lowering.priors import is_dependent, parameters_in
from smcpop.language.model import Model

_APART = 3.0  # standard errors, at which a single normal peak has lost over twice the cutoff of a 95% interval


def used_parameters(model: Model) -> set[str]:
    """The parameters that the likelihood's formulas hold."""
    return {each.name for each in symbols([*model._equations.terms, *model._equations.side_arguments], "parameter")}


def about_dependent_priors(model: Model, estimates: Mapping[str, float]) -> Iterator[str]:
    """A prior that depends on other parameters is often meant as part of the model, which a likelihood leaves out."""
    used = used_parameters(model) & set(estimates)
    priors: dict[str, Any] = {name: prior for name, prior in model.priors.items() if is_dependent(prior)}
    for name in [name for name in priors if name in used]:
        prior = priors[name]
        if not parameters_in([prior]) <= used:
            yield (
                f'The likelihood leaves out the prior of "{name}", {prior!r}, so "{name}" is estimated freely and not '
                f'as a random effect. Use smc2, or maximise with random=["{name.partition("[")[0]}"].'
            )
            continue
        low, high = prior.given({key: np.float64(value) for key, value in estimates.items()}).support
        if not low <= estimates[name] <= high:
            yield (
                f'"{name}" = {estimates[name]:.4g} is outside {low:.4g} to {high:.4g}, which its prior {prior!r} '
                "allows at these estimates. A search cannot follow a moving bound: estimate a share of the range."
            )


def about_fixed_effects(model: Model, errors: Mapping[str, float]) -> Iterator[str]:
    """Year effects that are written as a standard deviation times standard normal values look like fixed effects."""
    for name, timed in model._timed.items():
        own = [errors[each] for each in timed.names(name) if each in errors]
        if len(own) > 2 and np.isnan(own).all():
            yield (
                f'The prior of "{name}" depends on no other parameter, so each of its values is estimated freely. To '
                f'integrate them out as random effects, pass random=["{name}"].'
            )


def about_peak(
    fit: BestFit, point: np.ndarray, inside: np.ndarray, information: np.ndarray, covariance: np.ndarray
) -> Iterator[str]:
    """Say which estimates have no standard error and why. `information` is that of the coordinates `inside`."""
    space = fit.space
    for (name, value), within in zip(space.estimates(point).items(), inside, strict=True):
        if not within:
            prior = space.model.priors[name]
            end = min(prior.support, key=lambda end: abs(end - value))
            # Zero, and one for a proportion, are nature's bounds, beyond which no prior can be widened.
            natural = end in (0, *prior._range) and abs(value - end) < 1e-3
            cure = f"Fix it at {end:g}, or use profile." if natural else "Widen the prior, or fix the parameter."
            yield (
                f'"{name}" = {value:.4g} fits no better than an end of the range that its prior {prior!r} allows, so '
                f"it has no standard error. {cure}"
            )
    if np.isnan(np.diag(covariance)[inside]).any():
        curvatures = np.diag(information)
        rough = [f'"{name}"' for name in np.array(space.names)[inside][~((curvatures > 0) & (curvatures < np.inf))]]
        cause = "The data may not tell some parameters apart: fix one, or give another start."
        if rough:
            cause = f"It is level or has an edge along {listing(rough)}, as at a switch time. Fix that, or use profile."
        yield f"The best fit found is not a single smooth peak, so there are no standard errors. {cause}"
    yield from _about_rivals(fit, point, covariance)


def _about_rivals(fit: BestFit, point: np.ndarray, covariance: np.ndarray) -> Iterator[str]:
    """Find a search that ended far outside the intervals, at values which the data do not rule out."""
    ends, losses = fit.space.coordinates(fit.ends), fit.heights.max() - fit.heights
    distances = np.nan_to_num(np.abs(ends - point) / np.sqrt(np.diag(covariance)))
    rivals = np.flatnonzero((losses < usual_cutoff(0.95)) & (distances.max(axis=1) > _APART))
    if len(rivals):
        rival = rivals[losses[rivals].argmin()]
        name = fit.space.names[distances[rival].argmax()]
        yield (
            f'Another peak, with "{name}" = {fit.space.estimates(ends[rival])[name]:.4g}, fits about as well (its '
            f"log-likelihood is {losses[rival]:.2f} lower). The standard errors leave it out, and there may be others. "
            "Use more starts, profile or smc2."
        )


def about_convergence(converged: bool) -> Iterator[str]:
    if not converged:
        yield "The search stopped short of the best fit. Run it again with these estimates as its start."
