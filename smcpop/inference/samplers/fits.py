"""From a target's weighted draws to the `Fit` or `PanelFit` that the user gets."""

from __future__ import annotations

import collections
import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit
from smcpop.inference.transforms import values_at
from smcpop.inference.weighted import WeightedSample
from smcpop.likelihood.model_target import ABANDONED, ModelTarget
from smcpop.likelihood.panel.target import UNITS, PanelTarget
from smcpop.montecarlo.sample import FACTORS, LATENT, Sample
from smcpop.montecarlo.search import Finding, best
from smcpop.montecarlo.tuning import TUNING
from smcpop.montecarlo.weighing import distances_in_sds
from smcpop.montecarlo.weights import log_mean_exp, normalised, resample

_MAX_UNIT_VALUES = 2_000_000  # draws times units. A larger panel holds fewer draws, which are worth about 500 anyway


def posterior_of(target: ModelTarget, draws: Sample, rng: np.random.Generator) -> Sample:
    """Resample the weighted draws. Each independent factor is resampled by its own weights."""
    size = TUNING.kept_draws * (2 if draws.effective_size > TUNING.kept_draws else 1)
    size = max(min(size, _MAX_UNIT_VALUES // len(target.series)), TUNING.fewest_draws)
    # In this order, systematic resampling gives the tails their exact share.
    order = distances_in_sds(draws.points, normalised(draws.factors[0])).argsort()
    rows = np.column_stack([order[rng.permutation(resample(each[order], size, rng))] for each in draws.factors])
    posterior = replace(draws, details={})[rows[:, 0]]
    if LATENT not in draws.details:
        return posterior
    return replace(posterior, details={LATENT: draws.details[LATENT][rows, np.arange(len(target.series))]})


def _shared_fields(target: ModelTarget, draws: Sample, posterior: Sample) -> dict[str, Any]:
    problem, settings = target.problem, [effort.setting for effort in target.efforts]
    usual = collections.Counter(setting.filter for setting in settings).most_common(1)[0][0]
    return {
        "model": problem.declared,
        "data": problem.data,
        "draws": dict(zip(problem.names, values_at(problem.model, posterior.points).T, strict=True)),
        "log_evidence": draws.log_evidence,
        "log_evidence_se": draws.standard_error,
        "effective_sample_size": draws.effective_size,
        "diagnostics": {
            "state_particles": max(setting.particles for setting in settings if setting.filter == usual),
            "filter": usual,
            "guided": usual == "lookahead",
            "log_likelihood_variance": sum(effort.log_variance for effort in target.efforts),
            "evidence_draws": len(draws),
            "pareto_k": draws.pareto_k,
        },
        "_scores": posterior.points,
    }


@functools.singledispatch
def fit_of(
    target: ModelTarget,
    draws: Sample,
    posterior: Sample,
    found: Sequence[Finding],
    rng: np.random.Generator,
    fields: dict[str, Any],
) -> Fit:
    """`fields` are those of the fit that the target does not give."""
    fields = fields | _shared_fields(target, draws, posterior)
    fields["diagnostics"] |= {
        "explored_by_approximation": found[-1].approximate,
        "sequential_log_evidence": (best(found) if target.dimension else draws).log_evidence,
        "abandoned": int(draws.details[ABANDONED].sum()),
    }
    return Fit(**fields, _weighted=WeightedSample(draws.points, draws.log_weights))


@fit_of.register(PanelTarget)
def _panel_fit(
    target: PanelTarget,
    draws: Sample,
    posterior: Sample,
    found: Sequence[Finding],
    rng: np.random.Generator,
    fields: dict[str, Any],
) -> PanelFit:
    units, places, count = target.effort.units, list(target.by_place), len(target.problem.units)
    fields = fields | _shared_fields(target, draws, posterior)
    fields["diagnostics"] |= {
        "units_by_filter": dict(collections.Counter(unit.setting.filter for unit in units)),
        "filters_per_draw": sum(unit.draws for unit in units),
    }
    shares, logs, weighted = np.zeros(count), np.zeros((len(draws), count)), None
    if FACTORS in draws.details:
        shares[places] = [log_mean_exp(each)[0] for each in draws.details[UNITS].T]
    else:  # the weights favour lucky estimates, whose logs are too high by half their variance
        logs[:, places] = draws.details[UNITS] - np.array([unit.log_variance for unit in units]) / 2
        weighted = WeightedSample(draws.points, draws.log_weights, None, _unit_values(target, draws, rng), logs)
        shares = weighted.unit_shares(draws.log_weights)
    return PanelFit(
        **fields, unit_draws=_unit_values(target, posterior, rng), unit_log_likelihoods=shares, _weighted=weighted
    )


def _unit_values(target: PanelTarget, sample: Sample, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The varying parameters, shaped (draws, units). A unit without observations draws its own from the prior."""
    hierarchy, latent, count = target.problem.hierarchy, sample.details[LATENT], len(target.problem.units)
    shared, columns = hierarchy.shared(sample.points), {place: at for at, place in enumerate(target.by_place)}
    found = {name: np.empty((len(sample), count)) for name in hierarchy.varying}
    for place in range(count):
        own = latent[:, columns[place]] if place in columns else rng.standard_normal(latent[:, 0].shape)
        for name, values in hierarchy.varying_values(shared, own[:, np.newaxis], place).items():
            found[name][:, place] = values[:, 0]
    return found
