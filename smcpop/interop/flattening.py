"""The data and their simulations with one dimension for each variable, as some of ArviZ's plots need them."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from smcpop.inference.datatree import as_counts

if TYPE_CHECKING:
    import xarray as xr

_GROUPS = ("observed_data", "posterior_predictive", "prior_predictive")


def flatten(tree: xr.DataTree, counts: Collection[str]) -> xr.DataTree:
    """Keep the cells that were observed. `counts` has the long names of the variables that are discrete."""
    import xarray as xr

    groups = {name: group.to_dataset() for name, group in tree.children.items()}
    flat = {name: _flat(groups[name], groups["observed_data"], counts) for name in _GROUPS if name in groups}
    return xr.DataTree.from_dict(groups | flat)


def _flat(group: xr.Dataset, observed: xr.Dataset, counts: Collection[str]) -> xr.Dataset:
    import xarray as xr

    def free(name: str) -> str:
        return free(f"{name}_") if name in observed.data_vars else name

    found = {}
    for name, data in observed.data_vars.items():
        places, axis = np.nonzero(data.notnull().values), free(f"{name}_observation")
        cells = group[name].isel({each: xr.Variable(axis, at) for each, at in zip(data.dims, places, strict=True)})
        found[name] = cells.rename({each: free(f"{name}_{each}") for each in data.coords})
    flat = xr.Dataset(found, attrs=group.attrs)
    if "draw" in flat.dims:
        is_lost = np.any([each.isnull().any(axis=(0, 2)) for each in found.values()], axis=0)
        flat = flat if is_lost.all() else flat.isel(draw=~is_lost)  # ArviZ's plots fail on a lost path
    for name, each in list(flat.data_vars.items()):
        values = {each.attrs["long_name"]: each.values}
        flat[name] = each.copy(data=next(iter(as_counts(values, counts, values).values())))
    return flat
