"""A fit to a panel in the layout of ArviZ, with the dimension `unit`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from smcpop.data.covariates import covariate_table
from smcpop.data.series import TimeSeries
from smcpop.dynamics.replicates import lost_series, replicate_data
from smcpop.engine.derived import derived_values
from smcpop.engine.streams import Streams
from smcpop.engine.workers import checked_threads
from smcpop.inference import datatree
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit
from smcpop.language.model import Model
from smcpop.likelihood.panel.problem import PanelProblem, bind_panel

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 1_000_000  # in a predictive group, which is then 8 MB
_SERIES = (20, 1000)  # fresh panels: the fewest that show a range, and enough for a band
_SPARSE = 10  # cells for each row of the longest unit, beyond which one axis of all the times is mostly gaps
_Typed = Callable[[Mapping[str, np.ndarray]], dict[str, np.ndarray]]  # makes integers of the counts


def tree_of(fit: Fit, threads: int | None = None) -> xr.DataTree:
    """The tree of any fit."""
    return (
        _panel_tree(fit, checked_threads(threads)) if isinstance(fit, PanelFit) else datatree.as_datatree(fit, threads)
    )


class _Grid:
    """Where each unit's rows lie on a common axis: `time`, or `row` if the units have few times in common."""

    def __init__(self, times: Sequence[np.ndarray]) -> None:
        union, longest = np.unique(np.concatenate(times)), max(map(len, times))
        self.is_timed = len(union) <= _SPARSE * longest
        self.axis = {"time": union} if self.is_timed else {"row": np.arange(longest)}
        self.length = len(union) if self.is_timed else longest
        self.places = [np.searchsorted(union, each) if self.is_timed else np.arange(len(each)) for each in times]
        self.times = times

    def laid(self, units: Sequence[Mapping[str, np.ndarray]]) -> dict[str, np.ndarray]:
        """Each unit's arrays, whose last axis is its rows, with the axes (unit, time) last and NaN in the gaps."""
        found: dict[str, np.ndarray] = {}
        for unit, arrays in enumerate(units):
            for name, values in arrays.items():
                if name not in found:
                    found[name] = np.full((*values.shape[:-1], len(units), self.length), np.nan)
                found[name][..., unit, self.places[unit]] = values
        return found

    def timed(self, group: xr.Dataset) -> xr.Dataset:
        times = self.laid([{"time": each} for each in self.times])["time"]
        return group if self.is_timed else group.assign_coords(time=(("unit", "row"), times))


def _parameters(
    shared: Mapping[str, np.ndarray],
    own: Mapping[str, np.ndarray],
    model: Model,
    chains: int,
    length: int,
    units: np.ndarray,
) -> xr.Dataset:
    """A parameter that varies has its own name, and its shared value, if it has one, ends in `_shared`."""
    (shared, shared_axes), (own, axes) = datatree.gathered(shared, model), datatree.gathered(own, model)
    arrays = dict(own)
    for name, values in shared.items():
        label = f"{name}_shared" if name in own else name
        while label in arrays or (label != name and label in shared):
            label += "_"
        arrays[label] = values
        if name in shared_axes:
            axes[label] = shared_axes[name]
    return datatree.parameters_group(arrays, axes, model, chains, length, unit=units)


def _simulated_groups(
    fit: PanelFit, problem: PanelProblem, grid: _Grid, units: np.ndarray, typed: _Typed, threads: int
) -> dict[str, xr.Dataset]:
    hierarchy, streams, places = problem.hierarchy, Streams(fit.seed, datatree.STAGE), range(len(units))
    model = hierarchy.unit_model
    most = int(np.clip(_MOST_VALUES // (len(units) * grid.length * len(problem.units[0].observed)), *_SERIES))

    def predictive(free: Sequence[np.ndarray], chains: int, draws: np.ndarray) -> xr.Dataset:
        found = [
            replicate_data(unit.model, values, unit.rows, unit.observed, streams, threads)
            for values, unit in zip(free, problem.units, strict=True)
        ]
        pairs = zip(problem.units, found, strict=True)
        lost = float(np.mean([lost_series(unit.model, unit.rows, unit.observed, each) for unit, each in pairs]))
        group = datatree.draws_group(typed(grid.laid(found)), chains, draws, unit=units, **grid.axis)
        return grid.timed(group).assign_attrs(lost=lost)

    shared = hierarchy.shared(streams.rng.standard_normal((most, len(problem.names))))
    scores = streams.rng.standard_normal((len(units), most, 1, hierarchy.dimension))
    varying = [hierarchy.varying_values(shared, scores[place], place) for place in places]
    prior = dict(zip(problem.names, shared.values.T, strict=True))
    prior |= derived_values(fit.model, prior) if prior else {}
    own = {name: np.hstack([each[name] for each in varying]) for name in hierarchy.varying}
    chains, length = datatree.chains_and_length(fit.chains, fit._size)
    draws = np.arange(0, length, math.ceil(length / max(most // chains, 1)))
    rows = (length * np.arange(chains)[:, np.newaxis] + draws).ravel()
    return {
        "prior": _parameters(prior, own, fit.model, 1, most, units),
        "prior_predictive": predictive(
            [hierarchy.values(shared, scores[place], place)[:, 0] for place in places], 1, np.arange(most)
        ),
        "posterior_predictive": predictive([fit._values_of(place, model, rows) for place in places], chains, draws),
    }


def _as_array(values: Sequence[Any]) -> np.ndarray:
    if isinstance(values[0], str):
        return np.array(list(map(datatree.storable, values)), dtype=np.object_)
    return np.array(values)


def _panel_tree(fit: PanelFit, threads: int) -> xr.DataTree:
    import xarray as xr

    problem, units = bind_panel(fit.model, fit.data), _as_array(list(fit.data))
    grid = _Grid([unit.data.times for unit in problem.units])

    def group(arrays: Mapping[str, np.ndarray], on: _Grid = grid) -> xr.Dataset:
        return on.timed(datatree.group_of(arrays, {"unit": units, **on.axis}))

    own = {**fit.unit_draws, **fit.unit_derived}
    posterior = _parameters(fit._quantities, own, fit.model, *datatree.chains_and_length(fit.chains, fit._size), units)
    observed = {column for unit in problem.units for column in unit.observed}
    columns = grid.laid([unit.data.columns for unit in problem.units])
    counts = {column for unit in problem.units for column in datatree.counts_of(unit)}
    typed = functools.partial(datatree.as_counts, counts=counts, data=columns)
    groups = {
        "posterior": posterior.assign_attrs(datatree.facts_of(fit)),
        "observed_data": group(typed({name: values for name, values in columns.items() if name in observed})),
        **_simulated_groups(fit, problem, grid, units, typed, threads),
    }
    traits = {name + "_trait" * (name in columns): _as_array(values) for name, values in fit.data._traits.items()}
    if constant := {**traits, **{name: values for name, values in columns.items() if name not in observed}}:
        groups["constant_data"] = group(constant)
    if any(unit.data.covariates for unit in problem.units):
        tables: list[TimeSeries | None] = [
            covariate_table(unit.data) if unit.data.covariates else None for unit in problem.units
        ]
        own_times = _Grid([np.empty(0) if each is None else each.times for each in tables])
        groups["covariates"] = group(
            own_times.laid([{} if each is None else each.columns for each in tables]), own_times
        )
    return xr.DataTree.from_dict(groups)
