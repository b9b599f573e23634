"""The bridge to Chopin and Papaspiliopoulos's `particles` package, which is an optional extra."""

from __future__ import annotations

import importlib.util
import sys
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
        cure = "so it may need an environment of its own"
        if sys.version_info >= (3, 13):
            cure = "which has no wheels from Python 3.13 on, so install it in an environment with Python 3.11 or 3.12"
        raise SmcpopError(
            'The bridge needs the particles package: pip install "smcpop[particles]". '
            f"It requires numpy below 2, {cure}."
        )
    from smcpop.interop.particles_samplers import Bridge

    return Bridge(bind(model, data))
