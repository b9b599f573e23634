"""Results as JSON and arrays.

This layout is the saved-run format, which every later release must read. So each field is named here, and not found
by introspection: add to it, and change nothing without a new format version and a migration in `manifest`.
"""

from __future__ import annotations

import functools
import importlib.metadata
import math
import platform
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop._version import __version__
from smcpop.data.panel import data_from_dict, data_to_dict
from smcpop.inference.history import History
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.results import Fit
from smcpop.inference.weighted import WeightedSample
from smcpop.language.serialisation import model_from_dict, model_to_dict

_NOT_FINITE = "$float"
_FIGURES = ("method", "options", "seed", "chains", "log_evidence", "log_evidence_se", "effective_sample_size")


@functools.cache
def versions() -> dict[str, str]:
    """The software that a result depends on."""
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "llvmlite")}
    return {"smcpop": __version__, "python": platform.python_version(), **libraries, "machine": platform.machine()}


def to_json(value: Any) -> Any:
    """Make nested data strict JSON. NaN and the infinities become {"$float": "nan"} and the like."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: to_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [to_json(each) for each in value]
    return {_NOT_FINITE: repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def from_json(value: Any) -> Any:
    """The inverse of `to_json`."""
    if isinstance(value, dict):
        if isinstance(value.get(_NOT_FINITE), str):
            return float(value[_NOT_FINITE])
        return {key: from_json(each) for key, each in value.items()}
    return [from_json(each) for each in value] if isinstance(value, list) else value


def fit_record(fit: Fit) -> dict[str, Any]:
    """All of a fit but its arrays. "priors" repeats for people what "model" holds for programs."""
    original = None if fit._weighted is None else fit._weighted.model
    history = fit._without_dear_history().history
    return {
        **{key: to_json(getattr(fit, key)) for key in _FIGURES},
        "warnings": list(fit.warnings),
        "diagnostics": to_json(fit.diagnostics),
        "parameters": list(fit.draws),
        "priors": {name: repr(prior) for name, prior in fit.model.priors.items()},
        "model": model_to_dict(fit.model),
        "data": data_to_dict(fit.data),
        **({} if original is None else {"reweighted_from": model_to_dict(original)}),
        **({"unit_parameters": list(fit.unit_draws)} if isinstance(fit, PanelFit) else {}),
        **({"history_warnings": list(history.warnings)} if history and history.warnings else {}),
    }


def fit_arrays(fit: Fit) -> dict[str, np.ndarray]:
    """A fit's arrays. Parameters go by position, because their names may be any text."""

    def stacked(by_name: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.array([by_name[name] for name in fit.draws])

    arrays = {"draws": stacked(fit.draws)}
    if fit._scores is not None:
        arrays["scores"] = fit._scores
    if isinstance(fit, PanelFit):
        arrays.update(unit_draws=np.array(list(fit.unit_draws.values())), unit_log_likelihoods=fit.unit_log_likelihoods)
    if fit._weighted is not None:
        arrays.update(weighted_scores=fit._weighted.normal_scores, log_weights=fit._weighted.log_weights)
        if (values := fit._weighted.unit_values) is not None and (
            logs := fit._weighted.unit_log_likelihoods
        ) is not None:
            arrays.update(weighted_unit_values=np.array(list(values.values())), weighted_unit_log_likelihoods=logs)
    if (history := fit._without_dear_history().history) is not None:
        arrays.update(
            history_times=history.times,
            history_log_evidence=history.log_evidence,
            history_means=stacked(history.means),
            history_sds=stacked(history.sds),
            history_draws=stacked(history.draws),
        )
    return arrays


def fit_from(record: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Fit:
    """The inverse of `fit_record` and `fit_arrays`."""

    def named(key: str) -> dict[str, np.ndarray]:
        return dict(zip(record["parameters"], arrays[key], strict=True))

    history = weighted = None
    if "log_weights" in arrays:
        original = model_from_dict(record["reweighted_from"]) if "reweighted_from" in record else None
        weighted = WeightedSample(arrays["weighted_scores"], arrays["log_weights"], original)
        if "weighted_unit_values" in arrays:
            values = dict(zip(record["unit_parameters"], arrays["weighted_unit_values"], strict=True))
            weighted = replace(
                weighted, unit_values=values, unit_log_likelihoods=arrays["weighted_unit_log_likelihoods"]
            )
    if "history_times" in arrays:
        means, sds, draws = map(named, ("history_means", "history_sds", "history_draws"))
        doubts = tuple(record.get("history_warnings", ()))
        history = History(arrays["history_times"], arrays["history_log_evidence"], means, sds, draws, doubts)
    of_units: dict[str, Any] = {}
    if "unit_parameters" in record:
        unit_draws = dict(zip(record["unit_parameters"], arrays["unit_draws"], strict=True))
        of_units = {"unit_draws": unit_draws, "unit_log_likelihoods": arrays["unit_log_likelihoods"]}
    data: Any = data_from_dict(record["data"])
    return (PanelFit if of_units else Fit)(
        **of_units,
        **{key: from_json(record[key]) for key in _FIGURES},
        warnings=tuple(record["warnings"]),
        diagnostics=from_json(record["diagnostics"]),
        model=model_from_dict(record["model"]),
        data=data,
        draws=named("draws"),
        history=history,
        _scores=arrays.get("scores"),
        _weighted=weighted,
    )
