"""emcee (Foreman-Mackey et al. 2013) on a likelihood without noise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams, checked_seed
from smcpop.errors import SmcpopError, unknown, warn, whole_number
from smcpop.inference.diagnostics.convergence import length_needed, with_convergence
from smcpop.inference.monitor import Monitor, as_monitor
from smcpop.inference.progress import followed_by
from smcpop.inference.results import Fit
from smcpop.inference.samplers.options import series_target, target_se_for
from smcpop.inference.samplers.smc2 import Smc2, Smc2State
from smcpop.language.model import Model, as_model
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.problem import bind
from smcpop.montecarlo.importance import EvidenceState
from smcpop.montecarlo.moves import Guide, independence
from smcpop.montecarlo.sample import Sample, log_prior
from smcpop.montecarlo.tuning import TUNING

LIKELIHOODS = ("skeleton", "grid", "laplace", "kalman")
_MOST_PARTICLES = 4096  # as in smc2
_BURN_IN = 30  # iterations; the walkers start from posterior draws
_FIRST_LOOK = 200  # iterations, before which the walkers cannot be worth enough draws


def _emcee(guide: Guide, walkers: int, streams: Streams) -> Any:
    """Differential evolution and stretch moves, and independent draws, which let a walker change modes."""
    import emcee

    def log_posterior(points: np.ndarray) -> np.ndarray:
        return log_prior(points) + guide.target.estimate(points, streams).log_likelihoods

    far = emcee.moves.MHMove(lambda points, _: independence(points, guide, streams.rng))
    moves = [(emcee.moves.DEMove(), 0.25), (emcee.moves.StretchMove(), 0.15), (far, 0.6)]
    sampler = emcee.EnsembleSampler(walkers, guide.target.dimension, log_posterior, moves=moves, vectorize=True)
    sampler.random_state = np.random.RandomState(streams.rng.integers(2**32)).get_state()
    return sampler


def ensemble(
    model: Model,
    data: Any,
    *,
    likelihood: str = "skeleton",
    walkers: int | None = None,
    iterations: int | None = None,
    target_se: float = 0.02,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | Monitor = True,
) -> Fit:
    """Fit a model by ensemble MCMC with emcee (Foreman-Mackey et al. 2013), where the likelihood has no noise.

    The search of `smc2` places the walkers, and the evidence comes from the same step as there.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.
    likelihood
        "skeleton" fits `model.skeleton()`, which is another model if this one has process noise. The others fit
        the model itself: "grid" if it has one continuous state with a transition density, "laplace" if all its
        states are continuous, and "kalman" if it is linear and normal.
    walkers
        By default 32, or four for each parameter if that is more.
    iterations
        The length of each walker's chain after warm-up. By default as in `pmmh`.
    target_se, seed, threads, progress
        As in `smc2`.

    Examples
    --------
    >>> import smcpop as smc
    >>> smc.ensemble(smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"), seed=1).model.name
    'aphid-stops-sim-skeleton'
    """
    if likelihood not in LIKELIHOODS:
        raise SmcpopError(unknown("likelihood", likelihood, LIKELIHOODS))
    problem = bind(as_model(model).skeleton() if likelihood == "skeleton" else model, data)
    exact = likelihood_for(problem, "bootstrap" if likelihood == "skeleton" else likelihood, threads)
    if not (dimension := len(problem.names)):
        raise SmcpopError(f'Model "{problem.model.name}" has no free parameter for the walkers to explore.')
    count = whole_number("walkers", max(32, 4 * dimension) if walkers is None else walkers, 2 * dimension + 2, 10_000)
    planned = whole_number("iterations", _FIRST_LOOK if iterations is None else iterations, low=20, high=1_000_000)
    # A draw inside the observation model leaves noise in a skeleton's likelihood, which the walkers bear as in PMMH.
    target = series_target(exact, {"max_state_particles": _MOST_PARTICLES})
    inner = Smc2(
        target, TUNING.warm_up_particles, target_se_for(data, target_se), checked_seed(seed), most_tempered=dimension
    )
    monitor = Monitor(as_monitor(progress).visible)
    with followed_by("the walkers"):
        state: Smc2State = monitor.drive(inner, lambda last: last)
    assert isinstance(state.evidence, EvidenceState) and state.evidence.draws is not None
    streams, draws = Streams(inner.seed, state.stage + 1), state.evidence.draws
    if not draws.effective_size:
        raise target.refusal(draws, streams)
    starts = draws.resampled(streams.rng, count).points
    sampler = _emcee(Guide(target.at(state.evidence.effort), state.evidence.proposal, starts), count, streams)
    with monitor.bar(inner.label) as show, np.errstate(invalid="ignore"):
        sampler.run_mcmc(starts, _BURN_IN, skip_initial_state_check=True)
        while (done := sampler.iteration - _BURN_IN) < planned:
            show(done / planned, f"iteration {done:,}")
            sampler.run_mcmc(None, planned - done, skip_initial_state_check=True)
            trace = sampler.get_chain(discard=_BURN_IN).transpose(1, 0, 2)
            planned = planned if iterations else length_needed(trace)
    options = {"likelihood": likelihood, "walkers": count, "iterations": iterations, "target_se": target_se}
    fit = inner.finish(state, "ensemble", options, Sample.of(trace.reshape(-1, dimension)))
    fit = with_convergence(fit, trace, acceptance=float(sampler.acceptance_fraction.mean()))
    middle = np.array([np.median(values) for values in fit.draws.values()])
    fit = replace(fit, warnings=(*fit.warnings, *exact.warnings_at(middle)))
    warn(fit.warnings)
    return fit
