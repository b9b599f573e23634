"""Bayes factors as each prior is made narrower and wider."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Sequence
from typing import Any

from smcpop.errors import ModelError, SmcpopError
from smcpop.inference.priors.changes import Unsupported, not_shared
from smcpop.inference.priors.reweighting import reweighted, sample_of
from smcpop.inference.priors.widths import stretched
from smcpop.inference.results import Fit
from smcpop.language.lowering.priors import is_dependent
from smcpop.language.lowering.timed import element_name, whole_name
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of
from smcpop.montecarlo.weights import log_mean_exp

COLUMNS = (
    *("parameter", "change", "prior", "changed_in", "model", "against"),
    *("log_bayes_factor", "log_bayes_factor_se", "shift", "warning"),
)


def _together(model: Model) -> dict[str, list[str]]:
    """The free parameters under the name by which their prior changes. A `ByTime`'s values change all at once."""
    whole, variations, _ = parts_of(model)
    found: dict[str, list[str]] = {}
    for name in [*model.priors, *(name for name, each in variations.items() if each.kind == "separate")]:
        stem, prior = whole_name(name), whole._priors[name]
        last = whole._priors.get(element_name(stem, whole._timed[stem].times[-1])) if stem in whole._timed else None
        alike = last is not None and (is_dependent(prior) if is_dependent(last) else repr(prior) == repr(last))
        found.setdefault(stem if alike else name, []).append(name)
    return found


def _shared_priors(fits: Sequence[Fit]) -> dict[tuple[str, str], list[int]]:
    """The places of the models that have each prior. Models that agree on a name and its prior change it together."""
    holders: dict[tuple[str, str], list[int]] = {}
    for index, fit in enumerate(fits):
        for name, members in _together(fit.model).items():
            holders.setdefault((name, repr(parts_of(fit.model)[0]._priors[members[0]])), []).append(index)
    return holders


def _changed_evidence(fit: Fit, whole: str, factor: float) -> tuple[str, float, float, str]:
    """The new prior, the log evidence under it with its standard error, and any doubt. A refusal gives NaN."""
    name, *_ = members = _together(fit.model)[whole]
    if name not in fit.draws:
        return "", math.nan, math.nan, not_shared(whole).reason
    prior = stretched(fit.model.priors[name], factor)
    if prior is None:
        way = "wider" if factor > 1 else "narrower"
        return "", math.nan, math.nan, f"{fit.model.priors[name]!r} has no {way} form. Try other priors with reweight."
    try:
        model = fit.model.with_parameters(dict.fromkeys(members, prior))
    except ModelError as error:
        return "", math.nan, math.nan, str(error)
    try:
        found = reweighted(sample_of(fit), model)
    except Unsupported as error:
        return repr(model.priors[name]), math.nan, math.nan, error.reason
    return repr(model.priors[name]), *log_mean_exp(found.log_weights), " ".join(found.doubts)


def sensitivity_rows(fits: Sequence[Fit], factor: float) -> Iterator[dict[str, Any]]:
    """Yield a row of `COLUMNS` for each prior, each direction, and each model but the first."""
    if isinstance(factor, bool) or not isinstance(factor, numbers.Real) or not 1 < factor <= 100:
        raise SmcpopError(f"factor must be a number above 1 and at most 100, not {factor!r}.")
    for fit in fits:
        if fit.draws:
            sample_of(fit)
    for (name, _), holders in _shared_priors(fits).items():
        for change, stretch in (("narrower", 1 / float(factor)), ("wider", float(factor))):
            found = [("", fit.log_evidence, fit.log_evidence_se, "") for fit in fits]
            for index in holders:
                found[index] = _changed_evidence(fits[index], name, stretch)
            _, base, base_se, base_doubt = found[0]
            for fit, (_, log_evidence, se, doubt) in zip(fits[1:], found[1:], strict=True):
                yield {
                    "parameter": name,
                    "change": change,
                    "prior": max(found[index][0] for index in holders),
                    "changed_in": ", ".join(fits[index].model.name for index in holders),
                    "model": fit.model.name,
                    "against": fits[0].model.name,
                    "log_bayes_factor": log_evidence - base,
                    "log_bayes_factor_se": math.hypot(se, base_se),
                    "shift": (log_evidence - fit.log_evidence) - (base - fits[0].log_evidence),
                    "warning": doubt if math.isnan(log_evidence) else base_doubt or doubt,
                }
