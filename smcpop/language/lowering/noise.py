"""Noise in continuous time that is written as formulas of one step: gamma white noise, and shared Wiener processes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from smcpop.language.continuous import Gamma, Normal
from smcpop.language.equations import ONE_STEP, STEP, Dynamics
from smcpop.language.expression import Symbol, Term, as_number, symbols
from smcpop.language.functions import minimum, sqrt
from smcpop.language.lowering.requirements import required
from smcpop.language.lowering.written import noted
from smcpop.language.vectors import elementwise, is_number, product, total

_NO_NOISE = 1e100  # a shape at which every draw is exactly 1


def gamma_noise(sd: Term) -> Term:
    """Return gamma white noise to multiply a rate by, in an `Euler` step, a `Map` or a tau leap.

    Over a step of length dt it is dW / dt, where dW is gamma with mean dt and variance sd² dt (Bretó, He, Ionides and
    King 2009). So its mean is 1, it is never negative, and its effect does not fade as the steps shorten.

    Examples
    --------
    >>> import smcpop as smc
    >>> deaths = smc.Jumps(lambda x, p, t: [smc.Reaction(p.mu * smc.gamma_noise(p.sd) * x.N, {"N": -1})], leap=0.1)
    """

    def one(each: Term) -> Term:
        each = as_number(each, "The sd of gamma_noise")
        if is_number(each, 0):
            return 1.0
        shape = required(each >= 0, minimum(STEP / (each * each), _NO_NOISE), "the sd of gamma_noise is negative")
        noted("gamma_noise", [each], draw := Gamma(shape=shape, rate=shape))
        return draw

    return elementwise(one, sd)


def with_shared_noise(limit: Dynamics, noise: Mapping[str, Mapping[Any, Term]]) -> Dynamics:
    """Return Euler-Maruyama steps, x' = x + drift dt + the sum over k of noise[k] sqrt(dt) Z[k].

    `limit` is the equation without noise, and `noise` gives each state's coefficients by their Wiener process.
    """
    normals = {source: Normal(0, 1) for row in noise.values() for source in row}
    root, update = sqrt(STEP), {}
    for name, drift in limit.update.items():
        shocks = [product(product(size, root), normals[source]) for source, size in noise.get(name, {}).items()]
        update[name] = total([Symbol("state", name), product(drift, STEP), *shocks])
    coefficients = [*limit.update.values(), *(size for row in noise.values() for size in row.values())]
    constant = not symbols(coefficients, "state", "time", "covariate")
    return Dynamics("euler", ONE_STEP if constant else limit.dt, update, limit=limit)
