"""A fit under other priors, from its weighted draws.

    w' = w p'(θ) / p(θ),    Z' = mean of w',    se(log Z') = sd(w') / (Z' sqrt(n))

Each weight w already holds an unbiased estimate of the likelihood, so no filter runs.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.errors import SmcpopError, warn
from smcpop.inference.diagnostics.warnings import about_priors
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.priors.changes import CURE, Unsupported, changed_priors, pooled_in
from smcpop.inference.priors.pooled import moved
from smcpop.inference.priors.reach import EXPLORED, Columns, Unseen, given, normal_scores_of, unseen
from smcpop.inference.results import Fit
from smcpop.inference.transforms import values_at
from smcpop.inference.weighted import WeightedSample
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


@dataclass(frozen=True)
class Reweighted:
    """A sample's values with their weights under new priors. `changed` are the parameters whose scores differ.

    `unit_log_ratios` are the changes in a panel's units' log-likelihoods.
    """

    values: Columns
    log_weights: np.ndarray
    changed: tuple[str, ...]
    pareto_k: float
    doubts: tuple[str, ...]
    unit_log_ratios: np.ndarray | float


def sample_of(fit: Fit) -> WeightedSample:
    """Return the fit's weighted draws with their model, or say why it has none."""
    if fit._weighted is None:
        cause = "was saved by an earlier release, which did not keep its weighted draws. Fit it again"
        if fit.method == "sis":
            cause = "is by sis, whose jittered particles have no importance weights. Fit it by smc2"
        elif isinstance(fit, PanelFit) and not fit.draws:
            cause = "has no parameter that its units share. Change the model, and fit that,"
        raise SmcpopError(f'The fit of "{fit.model.name}" {cause} to try other priors.')
    return replace(fit._weighted, model=fit._weighted.model or fit.model)


@np.errstate(all="ignore")
def _log_ratios(old: Model, new: Model, changed: Collection[str], was: Columns, now: Columns, size: int) -> np.ndarray:
    """log p'(θ') - log p(θ). It is NaN or infinite where a value has been rounded onto the end of a support."""
    total, excluded = np.zeros(size), np.zeros(size, dtype=bool)
    for name, prior in new.priors.items():
        if name in changed:
            after, before = (
                given(prior, now).log_density(now[name]),
                given(old.priors[name], was).log_density(was[name]),
            )
            total, excluded = total + after - before, excluded | (after == -np.inf)
    return np.where(excluded, -np.inf, total)


def _columns(model: Model, normal_scores: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip(model.priors, values_at(model, normal_scores).T, strict=True))


def _about_reach(found: Unseen) -> str:
    amount = f"about {found.share:.0%}" if found.share < 1 else "more than as much again"
    where = f"reaches {'above' if found.side > 0 else 'below'} {found.end:.3g}"
    if math.isnan(found.end):
        where = f"lets the units differ {'more' if found.side > 0 else 'less'}"
    return (
        f'The new prior of "{found.name}" {where}, where the fit has no draws, and the likelihood may not be '
        f"negligible there. That could add {amount} to the evidence."
    )


def _about_lost_modes(old: Model, new: Model, changed: tuple[str, ...], log_gain: float) -> Iterator[str]:
    """A mode too small for the sampler to keep may be the main one, if the new priors favour it enough."""
    scores = np.random.default_rng(0).standard_normal((_PRIOR_DRAWS, len(old.priors))).clip(-EXPLORED, EXPLORED)
    ratios = _log_ratios(old, new, changed, values := _columns(old, scores), values, _PRIOR_DRAWS)
    if ratios[np.isfinite(ratios)].max(initial=-np.inf) - log_gain > -math.log(_LOST_SHARE):
        yield (
            f"Against the old priors, the new ones favour some values over {1 / _LOST_SHARE:,.0f} times as much as "
            "those that were drawn. If the likelihood has another mode there, the draws have missed it."
        )


def reweighted(sample: WeightedSample, new: Model) -> Reweighted:
    """Weigh the sample by the priors of `new`, or raise `Unsupported`."""
    old = sample.model
    assert old is not None
    changed, values = changed_priors(old, new), _columns(old, sample.normal_scores)
    if sample.log_weights.max() == -np.inf:
        raise Unsupported("Every one of the fit's draws has weight zero.")
    scores, units = dict(zip(old.priors, sample.normal_scores.T, strict=True)), sample.unit_values or {}
    pools = [moved(name, old, new, values, scores[name], units[name]) for name in pooled_in(old) if name in changed]
    shifted = {name: column for pool in pools for name, column in pool.values.items()}
    rescored = tuple(name for name in old.priors if name in changed or name in shifted)
    plain = set(rescored) - {pool.name for pool in pools}
    ratios = _log_ratios(old, new, plain, values, values | shifted, len(sample.log_weights))
    with np.errstate(invalid="ignore"):
        ratios = ratios + sum(pool.log_ratios for pool in pools)
    known = ratios < np.inf
    if normalised(sample.log_weights)[~known].sum() > _LOST_SHARE:
        raise Unsupported("Many draws lie so near the end of a prior that the ratio of the priors cannot be computed.")
    log_weights = sample.log_weights + np.where(known, ratios, -np.inf)
    if (size := effective_size(log_weights)) < _TOO_FEW:
        raise Unsupported(
            f"Under the new priors, the fit's {len(log_weights):,} weighted draws are worth only {size:.0f}."
        )
    weights = normalised(log_weights)
    ends = [
        unseen(name, old.priors[name], new.priors[name], values, scores[name], weights, side)
        for name in changed
        if name not in shifted
        for side in (-1, 1)
    ]
    ends += [end for pool in pools for end in pool.unseen(old, new, values, weights)]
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
    unit_ratios = sum((pool.unit_log_ratios for pool in pools), 0.0)
    return Reweighted(values | shifted, log_weights, rescored, shape, tuple(doubts), unit_ratios)


def _of_units(sample: WeightedSample, found: Reweighted, chosen: np.ndarray) -> dict[str, Any]:
    """The fields that a `PanelFit` adds."""
    if sample.unit_values is None or sample.unit_log_likelihoods is None:
        return {}
    with np.errstate(invalid="ignore"):
        changed = replace(sample, unit_log_likelihoods=sample.unit_log_likelihoods + found.unit_log_ratios)
    return {
        "unit_draws": {name: values[chosen] for name, values in sample.unit_values.items()},
        "unit_log_likelihoods": changed.unit_shares(found.log_weights),
    }


def _lasting_warnings(fit: Fit) -> list[str]:
    """Those that are about the likelihood and the sampler, and not about the priors that are being replaced."""
    outdated = set() if fit._scores is None else set(about_priors(fit.model, fit._scores))
    return [each for each in fit.warnings if each not in outdated and not each.endswith(CURE)]


def reweight(fit: Fit, priors: Mapping[str, Any]) -> Fit:
    """Return the fit as it would be under other priors, from its weighted draws and with no new filters.

    The result has its own log evidence and standard error. It has no `history`, and cannot be updated. Where the
    draws cannot support the change, it warns or is refused: when they are worth too few, or when a new prior reaches
    past the old one and the likelihood is not negligible there.

    Parameters
    ----------
    fit
        By any sampler but `sis`. For a panel, the priors must be those of shared or pooled parameters.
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
    chosen = rng.permutation(resample(found.log_weights, fit._size if isinstance(fit, PanelFit) else _DRAWS, rng))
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
            *(f"{doubt} {CURE}" for doubt in found.doubts),
            *about_priors(model, scores),
        ),
        _scores=scores,
        _weighted=sample,
        **_of_units(sample, found, chosen),
    )
    warn(result.warnings)
    return result
