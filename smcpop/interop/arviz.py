"""The bridge to ArviZ."""

from __future__ import annotations

import importlib.metadata
import warnings
from typing import TYPE_CHECKING

from smcpop.errors import SmcpopError, warn
from smcpop.inference.datatree import counts_of, storable
from smcpop.inference.panel.datatree import tree_of
from smcpop.inference.results import Fit
from smcpop.interop.flattening import flatten
from smcpop.likelihood.panel.problem import PanelProblem, bind_any

if TYPE_CHECKING:
    import xarray as xr

_MANY_LOST = 0.025  # a share that would fill one tail of a 95% band


def _for_installed_arviz(tree: xr.DataTree) -> xr.DataTree:
    """ArviZ works with trees from version 1 on. Python 3.11 can install only earlier ones."""
    try:
        if not importlib.metadata.version("arviz").startswith("0."):
            return tree
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # its import announces version 1
            from smcpop.interop.inference_data import InferenceTree
    except ImportError:
        return tree
    return InferenceTree(children=dict(tree.children))


def to_arviz(fit: Fit, *, flat: bool = False, threads: int | None = None) -> xr.DataTree:
    """Return a fit as the `xarray.DataTree` that ArviZ works with.

    Its groups are `posterior` and `prior` (chain, draw), with the derived quantities; `posterior_predictive` and
    `prior_predictive` (chain, draw, time); `observed_data` (time); and, for covariates, `constant_data`, or
    `covariates` if they have times of their own. The simulations use the fit's seed, and give one result on any
    number of `threads`. A single chain is cut into parts, which ArviZ then compares. A name that NetCDF cannot hold,
    such as "a/b" or "chain", gets an underscore; `long_name` has the name as it was.

    A `ByTime` parameter is one variable with the further dimension `time`. If its times differ from the longest that
    the model has, the dimension is named after it, like `e_time`.

    Of a panel, the data and the parameters that vary also have the dimension `unit`, and `constant_data` has the
    traits. The shared value of a pooled `lam` is `lam_shared`. Units with few times in common have `row` for `time`.

    With `flat`, the data and the predictive groups hold only the values that were observed. A variable `y` then has the
    one dimension `y_observation`, with the coordinates `y_time` and `y_unit`, and counts are integers even if they had
    gaps. `plot_ppc_rootogram` needs that.

    Where an ArviZ before version 1 is installed, the tree is also an `InferenceData`.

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
    tree = tree_of(fit, threads)
    warn(
        f"{group.attrs['lost']:.0%} of the series in {name} overflowed, were undefined or took too much work. Its "
        "plots leave them out, so they show too narrow a range."
        for name, group in tree.children.items()
        if group.attrs.get("lost", 0) > _MANY_LOST
    )
    if flat:
        problem = bind_any(fit.model, fit.data)
        series = problem.units if isinstance(problem, PanelProblem) else [problem]
        tree = flatten(tree, {storable(name) for each in series for name in counts_of(each)})
    return _for_installed_arviz(tree)
