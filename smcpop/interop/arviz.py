"""The bridge to ArviZ."""

from __future__ import annotations

from typing import TYPE_CHECKING

from smcpop.errors import SmcpopError
from smcpop.inference.datatree import as_datatree
from smcpop.inference.results import Fit

if TYPE_CHECKING:
    import xarray as xr


def to_arviz(fit: Fit) -> xr.DataTree:
    """Return a fit as the `xarray.DataTree` that ArviZ works with.

    Its groups are `posterior` (chain, draw), `observed_data` (time) and, for covariates, `constant_data`, or
    `covariates` for those with times of their own. The posterior includes the derived quantities. A name
    that NetCDF cannot hold, such as "a/b" or "chain", gets an underscore; `long_name` has the name as it was.

    Examples
    --------
    >>> import smcpop as smc
    >>> model = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
    >>> fit = smc.smc2(model, smc.datasets.load("sim-b"), particles=200, target_se=0.1, seed=1)
    >>> smc.to_arviz(fit)["posterior"]["alpha"].dims
    ('chain', 'draw')
    """
    if not isinstance(fit, Fit):
        raise SmcpopError(f'to_arviz takes one fit, not a {type(fit).__name__}. Of a comparison, pass result["name"].')
    return as_datatree(fit)
