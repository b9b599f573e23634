"""The reasons not to trust a fit, each as a sentence for the user."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from smcpop.engine.diagnosis import work_bound
from smcpop.engine.streams import Streams
from smcpop.errors import ModelError
from smcpop.inference.evidence.importance_sampling import EvidenceState
from smcpop.inference.evidence.missed_mass import BLINDING_VARIANCE, PRIOR_DRAW_MARGIN, variance_at_edge
from smcpop.inference.transforms import values_at
from smcpop.language.model import Model
from smcpop.likelihood.protocol import Likelihood
from smcpop.likelihood.tuning import starved_row
from smcpop.likelihood.weights import effective_size, normalised

HEAVY_TAIL = 0.7  # the Pareto shape above which no practical sample gives a mean (Vehtari et al. 2024)
FEW_DRAWS = 100  # effective draws, which give a mean to a tenth of a standard deviation
OUT_OF_REACH = (
    "The prior allows far smaller observation errors than the filter can handle, and the data may not rule "
    "them out. The posterior may be cut short there, and the evidence too low. Raise the lower end of the "
    "observation error's prior, or use more state_particles."
)
_NOISY = 3.0  # a variance of the log-likelihood above which the weights' own spread understates the error
_NEAR_BOUND = 0.08  # a share of the prior


def about_nan(explanation: str) -> Iterator[str]:
    if explanation:
        yield f"{explanation} Such paths were given no weight."


def about_evidence(evidence: EvidenceState, shape: float, likelihood: Likelihood, target_se: float) -> Iterator[str]:
    """Check the importance sampling step, whose weights' tail has the Pareto `shape`."""
    draws, se = evidence.draws, evidence.estimate[1]
    assert draws is not None
    if evidence.variance > _NOISY:
        yield (
            f"With {evidence.setting.particles:,} state particles, one filter's log-likelihood has a variance of about "
            f"{evidence.variance:.2g}, where 1 is ideal. The evidence is probably too low, by more than its standard "
            "error. Look for an outlier, allow more observation error, or raise max_state_particles."
        )
    if math.isnan(se):
        yield "Every final filter failed, so the log evidence is the sequential estimate and has no standard error."
        return
    # Only smc2 has the option `particles`, and a likelihood without noise has no use for state particles.
    noise = "" if likelihood.exact else ", or give smc2 or pmmh more state_particles"
    cure = f"Narrow the priors, or fit each mode by itself{noise}."
    worth = effective_size(draws.log_weights)
    if worth < min(FEW_DRAWS, 0.25 / target_se**2):  # a rough target needs few
        yield (
            f"The final sample is worth only {worth:.1f} draws, so the sampler has not mapped the posterior. Its means "
            f"and intervals cannot be trusted, and nor can the evidence. {cure}"
        )
    if shape > HEAVY_TAIL:
        yield (
            f"A few draws dominate the evidence (Pareto k = {shape:.2f}; the limit is {HEAVY_TAIL}), so it and its "
            f"standard error cannot be trusted. {cure}"
        )
    elif se > max(2.5 * target_se, 0.05):
        yield f"The log evidence has a standard error of {se:.2f}, well above the {target_se:g} that was aimed for."
    weights, bound = normalised(draws.log_weights), work_bound(likelihood.problem.model)
    if weights[draws.invalid > 0].sum() > 0.01:
        raise ModelError(f"{evidence.nan} This happens at values that the data favour, so the fit would be wrong.")
    # Where every path is abandoned the weight is zero, so look also at the heart of the proposal.
    central = draws.log_proposal >= np.median(draws.log_proposal)
    touched = max(weights[draws.abandoned > 0].sum(), (draws.abandoned[central] > 0).mean() / 5)
    if touched > 0.002:
        yield (
            f"At values that the data favour, some paths {bound}. The posterior may be cut "
            "short, and the evidence too low."
        )


def about_missed_mass(
    evidence: EvidenceState, likelihood: Likelihood, normal_scores: np.ndarray, streams: Streams
) -> Iterator[str]:
    """Check for mass that the evidence step could not see either."""
    if evidence.best_missed > evidence.estimate[0] + PRIOR_DRAW_MARGIN:
        yield (
            f"A fresh draw from the prior has a log-likelihood of {evidence.best_missed:.1f}, which is too high for "
            "this evidence. The sampler has missed the main mode. Fit parts of the priors' range separately."
        )
    values = values_at(likelihood.problem.model, normal_scores)
    if (row := starved_row(likelihood, evidence.setting, values, streams)) is not None:
        yield (
            f"Hardly any of {evidence.setting.particles:,} state particles explains the observation at "
            f"{likelihood.problem.describe_row(row)}, so the evidence may be too low by more than its standard error. "
            "Check that value, allow more observation error, or use more state_particles."
        )
    if (
        evidence.variance <= _NOISY
        and variance_at_edge(likelihood, evidence.setting, values, streams) > BLINDING_VARIANCE
    ):
        yield OUT_OF_REACH


def about_priors(model: Model, normal_scores: np.ndarray) -> Iterator[str]:
    """Find posteriors that are pressed against a prior's bound, or lie far out in its tail."""
    from scipy.special import ndtr

    for (name, prior), own in zip(model.priors.items(), normal_scores.T, strict=True):
        if prior.discrete:
            continue
        # As shares of the prior, the draws' density is the likelihood.
        shares = dict(zip(prior.support, (ndtr(own), ndtr(-own)), strict=True))
        # Zero, and one for a proportion, are nature's bounds and not the prior's.
        chosen = [end for end in shares if math.isfinite(end) and end != 0 and end != prior._range[1]]
        if pressed := [end for end in chosen if shares[end].mean() < _NEAR_BOUND and _piled_up(shares[end])]:
            yield (
                f'The posterior of "{name}" is pressed against its prior\'s bound at {pressed[0]:g}. The data would '
                "take it further: widen the prior."
            )
        elif math.isinf(np.ptp(prior.support)) and abs(own.mean()) > 3.5:
            centre = prior._from_normal(np.median(own))
            yield f'The posterior of "{name}", near {centre:.3g}, is far in the tail of its prior, {prior!r}.'


def _piled_up(distances: np.ndarray) -> bool:
    """Whether distances from a bound are nearer exponential than half normal, as when the likelihood rises there.

    Mean over SD is 1 for the first and 1.32 for the second. The quartiles' ratio, 4.8 or 3.6, rules out a mere tail.
    """
    lower, upper = np.quantile(distances, [0.25, 0.75])
    return bool(distances.mean() < 1.22 * distances.std() and upper > 3.7 * lower)
