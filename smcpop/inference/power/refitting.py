"""The evidence from a fresh fit to the data and a future, for where carried weights give out."""

from __future__ import annotations

import math

from smcpop.errors import DataError, ModelError
from smcpop.inference.diagnostics import checks
from smcpop.inference.monitor import Monitor
from smcpop.inference.power.evidence import Evidence
from smcpop.inference.power.surveys import Design, Future
from smcpop.inference.power.thresholds import THRESHOLDS
from smcpop.inference.samplers.options import target_for
from smcpop.inference.samplers.smc2 import Smc2
from smcpop.language.extension import covering_data

# The other checks question the model, such as a prior that the data press against, and not its evidence's estimate.
_OF_THE_EVIDENCE = (
    checks.noisy_filters,
    checks.many_parameters,
    checks.uneven_weights,
    checks.lost_mass,
    checks.abandoned_paths,
    checks.missed_paths,
    checks.degenerate_filters,
)
_MOST_PARTICLES = 4096  # as the samplers' default


def refit(design: Design, future: Future, carried: Evidence, seed: int, threads: int) -> Evidence:
    """Fit by `smc2`, whatever the first sampler was. Its search starts from the prior, and so finds new modes too.

    A fit that has doubts is probably too low, as the `carried` estimate is, so the higher of the two stands.
    """
    used, data = design.fit.options, design.data(future)
    options = {
        "filter": "grid" if used.get("filter") == "grid" else "auto",
        "guided": None,
        "state_particles": None,
        "max_state_particles": max(used.get("max_state_particles") or 0, _MOST_PARTICLES),
        "particles": THRESHOLDS.refit_particles,
    }
    try:
        target = target_for(covering_data(design.fit.model, data), data, options, threads, None)
        sampler = Smc2(target, THRESHOLDS.refit_particles, THRESHOLDS.precise, seed)
        fit = Monitor(False).drive(
            sampler, lambda state: sampler.finish(state, "smc2", options, None, _OF_THE_EVIDENCE)
        )
    except (DataError, ModelError) as refusal:
        is_zero = isinstance(refusal, DataError) and carried.value == -math.inf
        return Evidence(carried.value, carried.low, carried.value if is_zero else carried.high, True, str(refusal))
    if not fit.warnings:
        return Evidence(fit.log_evidence, fit.log_evidence, fit.log_evidence, True, se=fit.log_evidence_se)
    value, noise = max(fit.log_evidence, carried.value), fit.diagnostics["log_likelihood_variance"]
    return Evidence(value, value - THRESHOLDS.margin, value + THRESHOLDS.margin + noise, True, fit.warnings[0])
