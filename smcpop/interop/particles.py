"""The bridge to Chopin and Papaspiliopoulos's `particles` package, which is an optional extra."""

from __future__ import annotations

import importlib.util
from typing import TYPE_CHECKING, Any

from smcpop.errors import SmcpopError
from smcpop.language.model import Model
from smcpop.likelihood.problem import bind

if TYPE_CHECKING:
    from smcpop.interop.particles_samplers import Bridge


def to_particles(model: Model, data: Any) -> Bridge:
    """Hand a model, its prior and its data to the `particles` package (Chopin and Papaspiliopoulos 2020).

    The algorithms are those of `particles`. The model's compiled kernels move and weigh the particles, with random
    numbers that follow from `numpy.random.seed`.

    Parameters
    ----------
    model, data
        A `Model`, and a `TimeSeries` or DataFrame.

    Returns
    -------
    Bridge
        Its methods `filter(values, **options)`, `pmmh(**options)` and `smc2(**options)` take the options of
        `particles` and return its objects, ready to `run()`. Its attributes `ssm_cls`, `prior` and `data` are the
        arguments of those names, for use by hand.

    Examples
    --------
    >>> import smcpop as smc
    >>> bridge = smc.to_particles(smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b"))  # doctest: +SKIP
    >>> chain = bridge.pmmh(niter=1000, Nx=200)  # doctest: +SKIP
    >>> chain.run()  # doctest: +SKIP
    """
    if importlib.util.find_spec("particles") is None:
        raise SmcpopError(
            'The bridge needs the particles package: pip install "smcpop[particles]". '
            "It requires numpy below 2, so it may need an environment of its own."
        )
    from smcpop.interop.particles_samplers import Bridge

    return Bridge(bind(model, data))
