"""What a run was asked to do: checked, written as JSON, and carried out from that JSON alone."""

from __future__ import annotations

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from smcpop.data.panel import Panel, data_from_dict, data_to_dict, row_count
from smcpop.data.series import TimeSeries
from smcpop.engine.cluster import Cluster
from smcpop.engine.streams import checked_seed
from smcpop.engine.workers import checked_threads
from smcpop.errors import ModelError, SmcpopError, SmcpopWarning
from smcpop.inference.comparison import Comparison, fits_of, prepare, seed_of_model
from smcpop.inference.monitor import Monitor
from smcpop.inference.progress import before_more_models
from smcpop.inference.results import Fit
from smcpop.inference.samplers.registry import sampler_named
from smcpop.inference.updating import extended, update_fit
from smcpop.language.extension import with_times
from smcpop.language.model import Model, as_model
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.likelihood.panel.problem import bind_any
from smcpop.runs.manifest import Record, Result
from smcpop.runs.records import from_json, to_json, versions

NO_CONTEXT: Mapping[str, Any] = {"note": None, "observe": None, "earlier_rows": []}


@dataclass(frozen=True)
class Resources:
    """Where the work is done. That never changes a result, so it is no part of a request."""

    threads: int | None
    executor: Any
    progress: bool

    def __post_init__(self) -> None:
        checked_threads(self.threads)
        if self.executor is not None:
            Cluster(self.executor)

    @property
    def options(self) -> dict[str, Any]:
        return {"threads": self.threads, **({} if self.executor is None else {"executor": self.executor})}


@dataclass(frozen=True)
class Request:
    """`task` is "fit" or "update". Each model has its own data, as `bind` chose them.

    `context` passes on to the result: the command line's note, the `observe` option, and the number of rows before
    each update.
    """

    task: str
    models: tuple[Model, ...]
    data: tuple[TimeSeries | Panel, ...]
    method: str
    options: Mapping[str, Any]
    seed: int | None
    context: Mapping[str, Any]

    def to_record(self) -> Record:
        record = {
            "task": self.task,
            "method": self.method,
            "options": to_json(self.options),
            "seed": self.seed,
            "versions": versions(),
            "context": self.context,
            "models": [model_to_dict(model) for model in self.models],
            "data": [data_to_dict(series) for series in self.data],
        }
        try:
            return json.loads(json.dumps(record, allow_nan=False))
        except (TypeError, ValueError) as error:
            raise SmcpopError(f"A run's options must be plain numbers or text: {error}.") from None

    @classmethod
    def from_record(cls, record: Record) -> Request:
        models, data = tuple(map(model_from_dict, record["models"])), tuple(map(data_from_dict, record["data"]))
        options, context = dict(from_json(record["options"])), {**NO_CONTEXT, **record["context"]}
        return cls(record["task"], models, data, record["method"], options, record["seed"], context)


def fit_request(
    models: Any, data: Any, method: str, observe: str | None, seed: int | None, options: Record, note: Any
) -> Request:
    """Return the request to fit one model, or to compare a list of them."""
    sampler_named(method, options)
    if isinstance(models, Fit | Comparison):
        raise SmcpopError("run fits models. To write a result that you already have, use save.")
    if hasattr(models, "__iter__") and not isinstance(models, str):
        listed = prepare(models, data, observe)
    else:
        model = as_model(models, of_panel=True)
        listed = [model if observe is None else model.with_observation(observe)]
    context = {**NO_CONTEXT, "note": note, "observe": observe if isinstance(observe, str) else None}
    series = tuple(bind_any(model, data, listed).data for model in listed)
    return Request("fit", tuple(listed), series, method, options, checked_seed(seed), context)


def update_request(earlier: Result, data: Any, model: Any, context: Mapping[str, Any]) -> Request:
    """Return the request to add rows to a result, having checked that neither its rows nor its models changed."""
    fits = fits_of(earlier)
    if model is not None:
        _check_same_models(fits, list(model) if isinstance(model, list | tuple) else [model], context["observe"])
    series = tuple(extended(fit, data).data for fit in fits)
    context = {**context, "earlier_rows": [*context["earlier_rows"], row_count(fits[0].data)]}
    return Request("update", tuple(fit.model for fit in fits), series, "smc2", {}, earlier.seed, context)


def _check_same_models(fits: Sequence[Fit], models: list[Any], observe: str | None) -> None:
    if len(models) != len(fits):
        raise ModelError(f"The run has {len(fits)} model(s), but {len(models)} were given. Give all, in their order.")
    for fit, given in zip(fits, [as_model(each, of_panel=True) for each in models], strict=True):
        # Either may have ByTime values that the other has yet to gain: from an earlier update, or for this one.
        saved, given = with_times(fit.model, given._by_time), with_times(given, fit.model._by_time)
        if observe is not None and not same_model(saved, given):
            given = given.with_observation(observe)
        if not same_model(saved, given):
            old, new = saved.parameters, given.parameters
            changes = [
                f"{name} was {old.get(name, 'absent')} and is {new.get(name, 'absent')}"
                for name in {**old, **new}
                if repr(old.get(name)) != repr(new.get(name))
            ]
            raise ModelError(
                f'Model "{fit.model.name}" has changed since it was fitted: '
                f"{'; '.join(changes) or 'its declaration differs'}. An update cannot change the model: fit it afresh."
            )


def _fit(request: Request, index: int, earlier: Result | None, resources: Resources, monitor: Monitor) -> Fit:
    if request.task == "update":
        assert earlier is not None
        return update_fit(fits_of(earlier)[index], request.data[index], resources.threads, resources.executor, monitor)
    assert request.seed is not None
    options = {**request.options, **resources.options}
    sampler: Callable[..., Fit] = sampler_named(request.method, options)
    seed = request.seed if len(request.models) == 1 else seed_of_model(request.seed, index)
    return sampler(request.models[index], request.data[index], seed=seed, progress=monitor, **options)


def carry_out(request: Request, earlier: Result | None, resources: Resources, monitor: Monitor) -> Result:
    """Return what the sampler, `compare` or an update would. The caller issues its warnings, once it is safe."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=SmcpopWarning, module=__name__)
        fits = []
        for index in range(count := len(request.models)):
            with before_more_models(count - index - 1):
                fits.append(_fit(request, index, earlier, resources, monitor.of_model(index)))
    return fits[0] if len(fits) == 1 else Comparison(tuple(fits), request.seed)


def covers(request: Request, other: Request) -> bool:
    """Whether `request` has a value wherever `other` has one."""

    def filled(series: TimeSeries | Panel) -> set[tuple[Any, ...]]:
        if isinstance(series, Panel):
            return {(unit, *cell) for unit in series for cell in filled(series[unit])}
        return {(name, time) for name, values in series.columns.items() for time in series.times[~np.isnan(values)]}

    return all(filled(theirs) <= filled(ours) for ours, theirs in zip(request.data, other.data, strict=True))
