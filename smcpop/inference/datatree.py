"""A fit in the layout of ArviZ: as an xarray tree, and as a NetCDF file."""

from __future__ import annotations

import importlib.util
import io
import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop._version import __version__
from smcpop.data.covariates import covariate_table
from smcpop.dynamics.replicates import lost_series, replicate_data
from smcpop.engine.derived import derived_values
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads, run_tasks
from smcpop.errors import SmcpopError
from smcpop.inference.results import Fit
from smcpop.language.lowering.priors import draw_from_priors
from smcpop.language.model import Model
from smcpop.language.panel_model import parts_of
from smcpop.likelihood.problem import Problem, bind

if TYPE_CHECKING:
    import xarray as xr

STAGE = 2**31  # of the fit's seed, which no sampler or check reaches
_PARTS = (4, 2, 3, 5)  # of a single chain, in order of preference. If none divides it, halves leave out its last draw
_PRIOR_DRAWS = 1000  # enough for a density plot
_MOST_VALUES = 250_000  # in a predictive group, which is then 2 MB
_SERIES = (100, 4000)  # the fewest that give a band, and as many as smc2 has draws
_DIMENSIONS = ("chain", "draw", "time")
_LIBRARY = {"inference_library": "smcpop", "inference_library_version": __version__}


def storable(text: str) -> str:
    return re.sub("[\0\ud800-\udfff]", "\ufffd", text)


def _variable_names(names: Iterable[str], dimensions: Iterable[str]) -> dict[str, str]:
    """Keep each name that NetCDF can hold, and find a free one for each of the rest."""
    nearest = {name: storable(name).replace("/", "_") for name in names}
    reserved = {"", ".", *dimensions}
    kept = {name: name for name, near in nearest.items() if near == name and name not in reserved}
    for name, near in nearest.items():
        if name not in kept:
            while near in reserved or near in kept.values():
                near += "_"
            kept[name] = near
    return kept


def group_of(arrays: Mapping[str, np.ndarray], coordinates: dict[str, np.ndarray]) -> xr.Dataset:
    import xarray as xr

    # A column has one name in all the groups that hold it.
    names, dimensions = (
        _variable_names(arrays, {*coordinates, *(_DIMENSIONS if {"time", "row"} & coordinates.keys() else ())}),
        tuple(coordinates),
    )
    variables = {
        names[name]: (dimensions[: np.ndim(values)], np.array(values), {"long_name": storable(name)})
        for name, values in arrays.items()
    }
    return xr.Dataset(variables, coordinates, dict(_LIBRARY))


def _chains_and_length(fit: Fit) -> tuple[int, int]:
    return chains_and_length(fit.chains, max(map(len, fit.draws.values()), default=0))


def chains_and_length(chains: int, total: int) -> tuple[int, int]:
    """ArviZ's rank plots and R-hat need several chains, so a single one is cut into consecutive parts."""
    chains = chains if chains > 1 or total < 4 else next((each for each in _PARTS if total % each == 0), 2)
    return chains, total // chains


def draws_group(arrays: Mapping[str, np.ndarray], chains: int, draws: np.ndarray, **more: np.ndarray) -> xr.Dataset:
    shaped = {
        name: values[: chains * len(draws)].reshape(chains, len(draws), *values.shape[1:])
        for name, values in arrays.items()
    }
    return group_of(shaped, {"chain": np.arange(chains), "draw": draws, **more})


def time_dimensions(model: Model) -> dict[str, str]:
    """The dimension of each `ByTime` parameter. It is `time` for the longest times, and for others like `e_time`."""
    longest = max(model._by_time.values(), key=len, default=())
    names = {longest: "time"}
    for name, times in model._by_time.items():
        names.setdefault(times, storable(name).replace("/", "_") + "_time")
    return {name: names[times] for name, times in model._by_time.items()}


def gathered(arrays: Mapping[str, np.ndarray], model: Model) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """Put each `ByTime` parameter's elements, fixed ones included, on a last axis. Also return the axes' names."""
    fixed, wholes, owners = parts_of(model)[0].fixed, {}, dict[str, str]()
    for name, timed in model._timed.items():
        elements = timed.names(name)
        if any(each in arrays for each in elements) and all(each in arrays or each in fixed for each in elements):
            values = [arrays[each] if each in arrays else fixed[each] for each in elements]
            wholes[name] = np.stack(np.broadcast_arrays(*values), axis=-1)
            owners |= dict.fromkeys(elements, name)
    found = {owners.get(name, name): wholes[owners[name]] if name in owners else each for name, each in arrays.items()}
    return found, {name: axis for name, axis in time_dimensions(model).items() if name in wholes}


def parameters_group(
    arrays: Mapping[str, np.ndarray],
    timed: Mapping[str, str],
    model: Model,
    chains: int,
    length: int,
    **more: np.ndarray,
) -> xr.Dataset:
    """Draws of parameters. Those in `timed` have a further, last axis, with the name that it gives."""
    import xarray as xr

    times = {axis: np.array(model._by_time[name]) for name, axis in time_dimensions(model).items()}
    coordinates = {"chain": np.arange(chains), "draw": np.arange(length), **more}
    names, variables = _variable_names(arrays, {*coordinates, *timed.values()}), {}
    for name, values in arrays.items():
        last = [timed[name]] if name in timed else []
        shaped = np.array(values[: chains * length].reshape(chains, length, *values.shape[1:]))
        variables[names[name]] = [*coordinates][: shaped.ndim - len(last)] + last, shaped, {"long_name": storable(name)}
    return xr.Dataset(variables, coordinates | {axis: times[axis] for axis in timed.values()}, dict(_LIBRARY))


def counts_of(problem: Problem) -> list[str]:
    return [name for name in problem.observed if problem.distribution_of(name).discrete]


def as_counts(
    columns: Mapping[str, np.ndarray], counts: Collection[str], data: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """ArviZ tells counts by their type, which has no room for a gap in the `data` or for a lost path."""
    return {
        name: values.astype(np.int64)
        if name in counts and all((np.abs(each) < 2**53).all() for each in (values, data[name]))
        else values
        for name, values in columns.items()
    }


def _simulated_groups(fit: Fit, problem: Problem, threads: int) -> dict[str, xr.Dataset]:
    """Draw from the prior, and simulate data from the prior and the posterior, with the fit's seed."""
    model, streams, times = problem.model, Streams(fit.seed, STAGE), np.array(problem.data.times)
    most = int(np.clip(_MOST_VALUES // (len(times) * len(problem.observed)), *_SERIES))

    def predictive(free: np.ndarray, chains: int, draws: np.ndarray) -> xr.Dataset:
        found = replicate_data(model, free[: chains * len(draws)], problem.rows, problem.observed, streams, threads)
        lost = lost_series(model, problem.rows, problem.observed, found).reshape(chains, -1)
        if (whole := ~lost.any(axis=0)).any():  # ArviZ's plots fail on a series that is not
            found, draws = {name: each[np.tile(whole, chains)] for name, each in found.items()}, draws[whole]
        found = as_counts(found, counts_of(problem), problem.data.columns)
        return draws_group(found, chains, draws, time=times).assign_attrs(lost=float(lost.mean()))

    free = draw_from_priors(model.priors, _PRIOR_DRAWS, streams.rng)
    prior = dict(zip(model.priors, free.T, strict=True))
    prior |= derived_values(model, prior) if prior else {}
    groups = {
        "prior": parameters_group(*gathered(prior, model), model, 1, _PRIOR_DRAWS),
        "prior_predictive": predictive(free, 1, np.arange(min(most, _PRIOR_DRAWS))),
    }
    if not model.priors:  # there was nothing to learn
        return {**groups, "posterior_predictive": groups["prior_predictive"]}
    chains, length = _chains_and_length(fit)
    draws = np.arange(0, length, math.ceil(length / max(most // chains, 1)))
    places = (length * np.arange(chains)[:, np.newaxis] + draws).ravel()
    free = np.column_stack([fit.draws[name][places] for name in model.priors])
    return {**groups, "posterior_predictive": predictive(free, chains, draws)}


def facts_of(fit: Fit) -> dict[str, Any]:
    """The attributes of the posterior group."""
    return {
        "model": storable(fit.model.name),
        "method": fit.method,
        "chains": fit.chains,
        "seed": fit.seed,
        "log_evidence": fit.log_evidence,
        "log_evidence_se": fit.log_evidence_se,
        "effective_sample_size": fit.effective_sample_size,
        "warnings": storable("\n".join(fit.warnings)),
    }


def as_datatree(fit: Fit, threads: int | None = None) -> xr.DataTree:
    """The groups and names are those that `to_arviz` documents."""
    import xarray as xr

    chains, length = _chains_and_length(fit)
    posterior = parameters_group(*gathered(fit._quantities, fit.model), fit.model, chains, length)
    posterior.attrs.update(facts_of(fit))
    problem, times = bind(fit.model, fit.data), {"time": np.array(fit.data.times)}
    observed = as_counts({name: fit.data[name] for name in problem.observed}, counts_of(problem), problem.data.columns)
    groups = {"posterior": posterior, "observed_data": group_of(observed, times)}
    if fit.draws.keys() >= fit.model.priors.keys():
        groups |= _simulated_groups(fit, problem, checked_threads(threads))
    if covariates := {name: values for name, values in fit.data.columns.items() if name not in observed}:
        groups["constant_data"] = group_of(covariates, times)
    if fit.data.covariates:
        table = covariate_table(fit.data)
        groups["covariates"] = group_of(table.columns, {"time": np.array(table.times)})
    return xr.DataTree.from_dict(groups)


def as_netcdf(tree: xr.DataTree) -> bytes:
    """Made in memory, because HDF5 does not recover from a full disk; and off the main thread, where h5py's weak
    references would swallow a Ctrl-C."""
    if not all(map(importlib.util.find_spec, ("h5netcdf", "h5py"))):
        raise SmcpopError(
            "posterior.nc needs two more packages: pip install h5netcdf h5py. smc.to_arviz needs neither."
        )
    buffer = io.BytesIO()
    run_tasks([lambda stop: tree.to_netcdf(buffer, engine="h5netcdf")], threads=1)
    return buffer.getvalue()
