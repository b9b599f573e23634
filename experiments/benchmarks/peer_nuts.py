"""Models in NumPyro, sampled by NUTS over parameters and states together.

Each model of one state is `x' = drift(x) + Normal(0, sigma)`, with x the log of the expected count. There are three
parameterisations. The centred one samples the states, and the non-centred one samples the standardised noise. The mixed
one is centred at the rows whose count says more about the state than the process does, and non-centred at the others.
The parameters have a dense mass matrix, and the states a diagonal one.
"""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

os.environ.setdefault("XLA_FLAGS", "--xla_cpu_multi_thread_eigen=false intra_op_parallelism_threads=1")

import jax
import jax.numpy as jnp
import numpyro
from numpyro import distributions as dist
from numpyro.infer import NUTS, init_to_value

FORMS = ("centred", "mixed", "non-centred")
_INFORMATIVE_COUNT = 5  # whose logarithm has an error of 0.45, about the size of these models' process noise


@dataclass(frozen=True)
class PeerModel:
    """`start` gives the state at t0, and `lead_time` the steps from there to the first row. Chains begin at `guess`."""

    priors: dict[str, Any]
    guess: dict[str, float]
    start: Callable[[dict], Any]
    drift: Callable[[Any, dict], Any]
    log_density: Callable[[Any, Any, dict], Any]
    lead_time: int


def _poisson(count: Any, x: Any, p: dict) -> Any:
    return count * x - jnp.exp(x)


MODELS = {
    "ricker": PeerModel(
        {
            "r": dist.LogNormal(2, 1.5),
            "sigma": dist.Uniform(0, 1),
            "phi": dist.LogNormal(3, 2),
            "N0": dist.LogNormal(0, 1.5),
        },
        {"r": 45.0, "sigma": 0.3, "phi": 10.0, "N0": 7.0},
        lambda p: jnp.log(p["phi"] * p["N0"]),
        lambda x, p: jnp.log(p["r"]) + x - jnp.exp(x) / p["phi"],
        _poisson,
        lead_time=0,
    ),
    "beverton-holt": PeerModel(
        {
            "a": dist.LogNormal(2, 1.5),
            "b": dist.LogNormal(-3, 2.5),
            "sigma": dist.Uniform(0, 1),
            "N0": dist.LogNormal(4, 2),
        },
        {"a": 10.0, "b": 0.3, "sigma": 0.55, "N0": 30.0},
        lambda p: jnp.log(p["N0"]),
        lambda x, p: jnp.log(p["a"]) + x - jnp.log1p(p["b"] * jnp.exp(x)) - p["sigma"] ** 2 / 2,
        _poisson,
        lead_time=1,
    ),
    "gompertz": PeerModel(
        dict.fromkeys(("r", "sigma", "tau"), dist.Uniform(0.01, 1)),
        dict.fromkeys(("r", "sigma", "tau"), 0.1),
        lambda p: jnp.zeros(()),
        lambda x, p: jnp.exp(-p["r"]) * x,
        lambda count, x, p: dist.Normal(x, p["tau"]).log_prob(np.log(count)),
        lead_time=1,
    ),
}


def _path(peer: PeerModel, p: dict, unknowns: Any, centred: np.ndarray) -> tuple[Any, Any]:
    """The states from t0 on, and the log density of the `unknowns`: a state where `centred`, or else its noise."""
    first, sigma = peer.start(p), p["sigma"]

    def step(x: Any, row: tuple) -> tuple:
        x = jnp.where(row[1], row[0], peer.drift(x, p) + sigma * row[0])
        return x, x

    later = unknowns if centred.all() else jax.lax.scan(step, first, (unknowns, centred))[1]
    states = jnp.concatenate([first[None], later])
    noise = jnp.where(centred, (later - peer.drift(states[:-1], p)) / sigma, unknowns)
    return states, -jnp.square(noise).sum() / 2 - centred.sum() * jnp.log(sigma)


def sampler(name: str, counts: np.ndarray, form: str, warm_up: int, draws: int) -> Callable[[int], tuple[dict, float]]:
    """Compile a chain. The result takes a seed, and returns the parameters' draws and the chain's processor seconds."""
    peer, seen = MODELS[name], np.flatnonzero(~np.isnan(counts))
    later = np.nan_to_num(counts[1 - peer.lead_time :])
    centred = later >= _INFORMATIVE_COUNT if form == "mixed" else np.full(len(later), form == "centred")

    def model() -> None:
        p = {key: numpyro.sample(key, prior) for key, prior in peer.priors.items()}
        unknowns = numpyro.sample("path", dist.ImproperUniform(dist.constraints.real, (), (len(later),)))
        states, process = _path(peer, p, unknowns, centred)
        numpyro.factor("joint", process + peer.log_density(counts[seen], states[seen + peer.lead_time], p).sum())

    path = np.where(centred, np.log(np.where(later > 0, later, 0.5)), 0.0)
    start = init_to_value(values={**peer.guess, "path": path})
    return _compiled(model, peer.priors, start, warm_up, draws)


def _kalman(logs: np.ndarray, p: dict) -> Any:
    """The log density of the species' log-normal counts, with the states integrated out."""

    def step(belief: tuple, y: Any) -> tuple:
        mean, covariance = p["a"] + p["B"] @ belief[0], p["B"] @ belief[1] @ p["B"].T + jnp.diag(p["sigma"] ** 2)
        total = 0.0
        for index in range(len(mean)):
            column, miss = covariance[index], y[index] - mean[index]
            variance = column[index] + 0.15**2
            mean, covariance = mean + column * miss / variance, covariance - jnp.outer(column, column) / variance
            total -= (miss * miss / variance + jnp.log(variance)) / 2
        return (mean, covariance), total

    return jax.lax.scan(step, (jnp.zeros(4), jnp.zeros((4, 4))), logs)[1].sum()


def regression_sampler(
    name: str, counts: np.ndarray, inputs: np.ndarray, form: str, warm_up: int, draws: int
) -> Callable[[int], tuple[dict, float]]:
    """As `sampler`, for "covariates", or the species with "poisson" or "log-normal" errors.

    The counts are large, so the states are centred. With log-normal errors the form may also be "marginal".
    """
    logs, size = np.log(np.maximum(counts, 0.5) / 30), counts.shape[1]
    priors = {"a": dist.Normal(jnp.zeros(size), 1), "sigma": dist.HalfNormal(jnp.full(size, 0.5))}
    if name == "covariates":
        priors |= {"B": dist.Uniform(-jnp.ones((1, 1)), 1), "beta": dist.Normal(jnp.zeros((inputs.shape[1], 1)), 0.5)}
    else:
        priors["B"] = dist.Normal(0.5 * jnp.eye(size), 0.5)

    def model() -> None:
        p = {key: numpyro.sample(key, prior) for key, prior in priors.items()}
        if form == "marginal":
            numpyro.factor("counts", _kalman(logs, p))
            return
        states = numpyro.sample("path", dist.ImproperUniform(dist.constraints.real, (), logs.shape))
        means = (
            p["a"] + jnp.vstack([jnp.zeros(size), states[:-1]]) @ p["B"].T + (inputs @ p["beta"] if "beta" in p else 0)
        )
        seen = (
            dist.Normal(states, 0.15).log_prob(logs) if name == "log-normal" else counts * states - 30 * jnp.exp(states)
        )
        numpyro.factor("joint", dist.Normal(means, p["sigma"]).log_prob(states).sum() + seen.sum())

    guess = {
        "a": np.zeros(size),
        "sigma": np.full(size, 0.3),
        "B": 0.5 * np.eye(size),
        "beta": np.zeros((inputs.shape[1], 1)),
    }
    return _compiled(model, priors, init_to_value(values={**guess, "path": logs}), warm_up, draws)


def _compiled(model: Any, priors: dict, start: Any, warm_up: int, draws: int) -> Callable[[int], tuple[dict, float]]:
    kernel = NUTS(model, dense_mass=[tuple(priors)], init_strategy=start)
    first = kernel.init(jax.random.PRNGKey(0), warm_up, None, (), {})

    def step(state: Any, _: None) -> tuple:
        state = kernel.sample(state, (), {})
        return state, {key: state.z[key] for key in priors}

    chain = jax.jit(lambda state: jax.lax.scan(step, state, length=warm_up + draws)[1]).lower(first).compile()

    def run(seed: int) -> tuple[dict, float]:
        state, began = first._replace(rng_key=jax.random.PRNGKey(seed)), time.process_time()
        found = jax.block_until_ready(chain(state))
        seconds = time.process_time() - began
        constrained = {key: dist.biject_to(prior.support)(found[key][warm_up:]) for key, prior in priors.items()}
        return {key: np.asarray(values, float) for key, values in constrained.items()}, seconds

    return run
