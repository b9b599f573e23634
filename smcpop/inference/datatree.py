"""A fit in the layout of ArviZ: as an xarray tree, and as a NetCDF file."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from smcpop._version import __version__
from smcpop.data.covariates import covariate_table
from smcpop.engine.workers import run_tasks
from smcpop.inference.results import Fit
from smcpop.language.columns import match_covariates

if TYPE_CHECKING:
    import xarray as xr


def _storable(text: str) -> str:
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _variable_names(names: Iterable[str], dimensions: Iterable[str]) -> dict[str, str]:
    """Keep each name that NetCDF can hold, and find a free one for each of the rest."""
    nearest = {name: _storable(name).replace("/", "_") for name in names}
    reserved = {"", ".", *dimensions}
    kept = {name: name for name, near in nearest.items() if near == name and name not in reserved}
    for name, near in nearest.items():
        if name not in kept:
            while near in reserved or near in kept.values():
                near += "_"
            kept[name] = near
    return kept


def _group(arrays: Mapping[str, np.ndarray], coordinates: dict[str, np.ndarray]) -> xr.Dataset:
    import xarray as xr

    names, dimensions = _variable_names(arrays, coordinates), tuple(coordinates)
    variables = {
        names[name]: (dimensions, np.array(values), {"long_name": _storable(name)}) for name, values in arrays.items()
    }
    return xr.Dataset(variables, coordinates, {"inference_library": "smcpop", "inference_library_version": __version__})


def as_datatree(fit: Fit) -> xr.DataTree:
    """The groups and names are those that `to_arviz` documents."""
    import xarray as xr

    draws = {name: values.reshape(fit.chains, -1) for name, values in fit._quantities.items()}
    length = max((values.shape[1] for values in draws.values()), default=0)
    posterior = _group(draws, {"chain": np.arange(fit.chains), "draw": np.arange(length)})
    posterior.attrs.update(
        model=_storable(fit.model.name),
        method=fit.method,
        seed=fit.seed,
        log_evidence=fit.log_evidence,
        log_evidence_se=fit.log_evidence_se,
        effective_sample_size=fit.effective_sample_size,
        warnings=_storable("\n".join(fit.warnings)),
    )
    columns, times = fit.data.columns, {"time": np.array(fit.data.times)}
    used = match_covariates(fit.model, [*columns, *fit.data.covariates]).values()
    covariates = {name: columns[name] for name in used if name in columns}
    observed = {name: values for name, values in columns.items() if name not in covariates}
    groups = {"posterior": posterior, "observed_data": _group(observed, times)}
    if covariates:
        groups["constant_data"] = _group(covariates, times)
    if fit.data.covariates:
        table = covariate_table(fit.data)
        groups["covariates"] = _group(table.columns, {"time": np.array(table.times)})
    return xr.DataTree.from_dict(groups)


def as_netcdf(fit: Fit) -> bytes:
    """Made in memory, because HDF5 does not recover from a full disk; and off the main thread, where h5py's weak
    references would swallow a Ctrl-C."""
    buffer, tree = io.BytesIO(), as_datatree(fit)
    run_tasks([lambda stop: tree.to_netcdf(buffer, engine="h5netcdf")], threads=1)
    return buffer.getvalue()
