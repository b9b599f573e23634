"""A fit under other priors, from its weighted draws.

    w' = w p'(θ) / p(θ),    Z' = mean of w',    se(log Z') = sd(w') / (Z' sqrt(n))

Each weight w already holds an unbiased estimate of the likelihood, so no filter runs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.data.panel import Panel
from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, warn
from smcpop.inference.diagnostics.warnings import about_priors
from smcpop.inference.priors.reach import EXPLORED, Columns, Unseen, given, normal_scores_of, unseen
from smcpop.inference.results import Fit
from smcpop.inference.transforms import values_at
from smcpop.inference.weighted import WeightedSample
from smcpop.language.lowering.priors import is_dependent, parameters_in
from smcpop.language.model import Model
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weights import effective_size, log_mean_exp, normalised, pareto_k, resample

_DRAWS = 4000  # as many as a fit by smc2 holds
_TOO_FEW, _FEW = 30, 200  # effective draws: too few for a standard error, and for an interval's ends
_TOO_MUCH_UNSEEN, _MUCH_UNSEEN = 0.1, 0.01  # shares of the evidence: five times the usual standard error, and half
_LOST_SHARE = 0.001  # of a posterior: a mode this small can escape a sampler
_PRIOR_DRAWS = 1000  # at which the two priors are compared, away from the posterior
_SUFFIX = ", reweighted"
_OF_THE_OLD_POSTERIOR = ("r_hat", "ess", "acceptance", "sequential_log_evidence")
_CURE = "Fit the model afresh with these priors."


class Unsupported(SmcpopError):
    """The draws cannot say what the fit would be under the new priors. `reason` is the message without its cure."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"{reason} {_CURE}")
        self.reason = reason

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Unsupported, (self.reason,)


@dataclass(frozen=True)
class Reweighted:
    """A sample's values with their weights under new priors. `changed` are the parameters whose priors differ."""

    values: Columns
    log_weights: np.ndarray
    changed: tuple[str, ...]
    pareto_k: float
    doubts: tuple[str, ...]


def sample_of(fit: Fit) -> WeightedSample:
    """Return the fit's weighted draws with their model, or say why it has none."""
    if isinstance(fit.data, Panel):
        raise SmcpopError(f'The fit of "{fit.model.name}" is to a panel. To try other priors, fit it again with smc2.')
    if isinstance(fit.data, Panel):
        raise SmcpopError(
            f'The fit of "{fit.model.name}" is to a panel, whose units\' priors are inside its likelihood. Fit it '
            "again to try other priors."
        )
    if fit._weighted is None:
        cause = (
            "is by sis, whose jittered particles have no importance weights. Fit it by smc2"
            if fit.method == "sis"
            else "was saved by an earlier release, which did not keep its weighted draws. Fit it again"
        )
        raise SmcpopError(f'The fit of "{fit.model.name}" {cause} to try other priors.')
    return replace(fit._weighted, model=fit._weighted.model or fit.model)


def _changed(old: Model, new: Model) -> tuple[str, ...]:
    """The parameters whose priors may differ. A change that is more than one of weights is refused."""
    in_likelihood = parameters_in([*old._equations.terms, *old._equations.side_arguments])
    for name in old.parameters:
        if name in old.priors and name not in new.priors:
            raise Unsupported(f'Fixing "{name}" makes another model, and no draw has exactly that value.')
        if name in old.fixed and (name in new.priors or name in in_likelihood and old.fixed[name] != new.fixed[name]):
            raise Unsupported(f'"{name}" was fixed at {old.fixed[name]:g}, so the draws say nothing of other values.')
    changed = []
    for name, before in old.priors.items():
        after = new.priors[name]
        if is_dependent(before) or is_dependent(after):
            same = old.parameters[name] is new.parameters[name] and old.fixed == new.fixed
        else:
            same = before == after
        if same:
            continue
        if before.discrete != after.discrete or before._mixed or after._mixed:
            raise Unsupported(
                f'The priors of "{name}", {before!r} and {after!r}, are not both densities or both on whole numbers, '
                "so they have no ratio."
            )
        changed.append(name)
    return tuple(changed)


@np.errstate(all="ignore")
def _log_ratios(old: Model, new: Model, changed: tuple[str, ...], values: Columns, size: int) -> np.ndarray:
    """log p'(θ) - log p(θ). It is NaN or infinite where a value has been rounded onto the end of a support."""
    total, excluded = np.zeros(size), np.zeros(size, dtype=bool)
    for name, prior in new.priors.items():
        if name in changed:
            after, before = (given(each, values).log_density(values[name]) for each in (prior, old.priors[name]))
            total, excluded = total + after - before, excluded | (after == -np.inf)
    return np.where(excluded, -np.inf, total)


def _columns(model: Model, normal_scores: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(model.priors, values_at(model, normal_scores).T, strict=True))


def _about_reach(found: Unseen) -> str:
    amount = f"about {found.share:.0%}" if found.share < 1 else "more than as much again"
    return (
        f'The new prior of "{found.name}" reaches {"above" if found.side > 0 else "below"} {found.end:.3g}, where the '
        f"fit has no draws, and the likelihood may not be negligible there. That could add {amount} to the evidence."
    )


def _about_lost_modes(old: Model, new: Model, changed: tuple[str, ...], log_gain: float) -> Iterator[str]:
    """A mode too small for the sampler to keep may be the main one, if the new priors favour it enough."""
    scores = np.random.default_rng(0).standard_normal((_PRIOR_DRAWS, len(old.priors))).clip(-EXPLORED, EXPLORED)
    ratios = _log_ratios(old, new, changed, _columns(old, scores), _PRIOR_DRAWS)
    if ratios[np.isfinite(ratios)].max(initial=-np.inf) - log_gain > -math.log(_LOST_SHARE):
        yield (
            f"Against the old priors, the new ones favour some values over {1 / _LOST_SHARE:,.0f} times as much as "
            "those that were drawn. If the likelihood has another mode there, the draws have missed it."
        )


def reweighted(sample: WeightedSample, new: Model) -> Reweighted:
    """Weigh the sample by the priors of `new`, or raise `Unsupported`."""
    old = sample.model
    assert old is not None
    changed, values = _changed(old, new), _columns(old, sample.normal_scores)
    if sample.log_weights.max() == -np.inf:
        raise Unsupported("Every one of the fit's draws has weight zero.")
    ratios = _log_ratios(old, new, changed, values, len(sample.log_weights))
    known = ratios < np.inf
    if normalised(sample.log_weights)[~known].sum() > _LOST_SHARE:
        raise Unsupported("Many draws lie so near the end of a prior that the ratio of the priors cannot be computed.")
    log_weights = sample.log_weights + np.where(known, ratios, -np.inf)
    if (size := effective_size(log_weights)) < _TOO_FEW:
        raise Unsupported(
            f"Under the new priors, the fit's {len(log_weights):,} weighted draws are worth only {size:.0f}."
        )
    scores, weights = dict(zip(old.priors, sample.normal_scores.T, strict=True)), normalised(log_weights)
    ends = [
        unseen(name, old.priors[name], new.priors[name], values, scores[name], weights, side)
        for name in changed
        for side in (-1, 1)
    ]
    doubts, shape = [], pareto_k(log_weights)
    if (total := sum(end.share for end in ends)) > _MUCH_UNSEEN:
        doubts.append(_about_reach(replace(max(ends, key=lambda end: end.share), share=total)))
        if total > _TOO_MUCH_UNSEEN:
            raise Unsupported(doubts[0])
    if changed and size < _FEW:
        doubts.append(f"Under the new priors, the fit's draws are worth only {size:.0f}.")
    elif changed and shape > TUNING.heavy_tail:
        doubts.append(
            f"Under the new priors, a few draws dominate (Pareto k = {shape:.2f}; the limit is {TUNING.heavy_tail})."
        )
    doubts += _about_lost_modes(old, new, changed, log_mean_exp(log_weights)[0] - log_mean_exp(sample.log_weights)[0])
    return Reweighted(values, log_weights, changed, shape, tuple(doubts))


def _lasting_warnings(fit: Fit) -> list[str]:
    """Those that are about the likelihood and the sampler, and not about the priors that are being replaced."""
    outdated = set() if fit._scores is None else set(about_priors(fit.model, fit._scores))
    return [each for each in fit.warnings if each not in outdated and not each.endswith(_CURE)]


def reweight(fit: Fit, priors: Mapping[str, Any]) -> Fit:
    """Return the fit as it would be under other priors, from its weighted draws and with no new filters.

    The result has its own log evidence and standard error. It has no `history`, and cannot be updated. Where the
    draws cannot support the change, it warns or is refused: when they are worth too few, or when a new prior reaches
    past the old one and the likelihood is not negligible there.

    Parameters
    ----------
    fit
        Of one series, by any sampler but `sis`.
    priors
        The new priors by name, as in `Model.with_parameters`. A prior may depend on other parameters.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.smc2(model, smc.datasets.load("sim-b"), particles=200, target_se=0.1, seed=1)
    >>> smc.reweight(fit, {"alpha": smc.Uniform(0, 100)}).log_evidence < fit.log_evidence
    True
    """
    if not isinstance(fit, Fit):
        raise SmcpopError(
            f"reweight takes one fit of a model, not a {type(fit).__name__}. Of a comparison, reweight each of "
            "result.fits and pass them to compare."
        )
    sample, model = sample_of(fit), fit.model.with_parameters(priors)
    found = reweighted(sample, model)
    rng = Streams(fit.seed).rng
    chosen = rng.permutation(resample(found.log_weights, _DRAWS, rng))
    draws, scores = {name: values[chosen] for name, values in found.values.items()}, sample.normal_scores[chosen]
    for index, (name, prior) in enumerate(model.priors.items()):
        if name in found.changed:
            scores[:, index] = normal_scores_of(given(prior, draws), draws[name]).clip(-8, 8)
    log_evidence, se = log_mean_exp(found.log_weights)
    diagnostics = {key: value for key, value in fit.diagnostics.items() if key not in _OF_THE_OLD_POSTERIOR}
    result = replace(
        fit,
        model=model,
        method=fit.method.removesuffix(_SUFFIX) + _SUFFIX,
        draws=draws,
        log_evidence=log_evidence,
        log_evidence_se=se,
        effective_sample_size=effective_size(found.log_weights),
        chains=1,
        history=None,
        diagnostics={**diagnostics, "pareto_k": found.pareto_k},
        warnings=(
            *_lasting_warnings(fit),
            *(f"{doubt} {_CURE}" for doubt in found.doubts),
            *about_priors(model, scores),
        ),
        _scores=scores,
        _weighted=sample,
    )
    warn(result.warnings)
    return result
