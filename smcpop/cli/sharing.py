"""Choose one observation model for catalogue models whose own cannot be compared."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from smcpop.data.panel import Panel
from smcpop.data.series import TimeSeries
from smcpop.errors import DataError, SmcpopError
from smcpop.inference.comparison import prepare
from smcpop.language.error_models import ERROR_MODELS
from smcpop.language.model import Model

_LARGEST_LOG = 15


def _works(models: Sequence[Model], data: TimeSeries | Panel, observe: str | None) -> bool:
    try:
        prepare(models, data, observe)
    except SmcpopError:
        return False
    return True


def shared_observation(models: Sequence[Model], data: TimeSeries | Panel) -> str | None:
    """Return the first model's kind of error if it suits all the data, or else one that does; None for no change."""
    families = [type(next(iter(model._equations.observations.values()))) for model in models]
    of_logs = {model._equations.abundance is not None for model in models}
    if len(of_logs) == 1 and (len(set(families)) == 1 or _works(models, data, None)):
        return None
    units = data.units.values() if isinstance(data, Panel) else [data]
    values = np.concatenate([each[~np.isnan(each)] for series in units for each in series.columns.values()])
    if len(of_logs) > 1 and (values % 1).any() and values.max() < _LARGEST_LOG:
        of_log = next(model.name for model in models if model._equations.abundance is not None)
        raise DataError(
            f'Model "{of_log}" observes log abundance and others observe abundance, and {data.name} looks like '
            "logarithms. Give abundances, with --observe to choose one error model for them all."
        )
    own = [name for name, error in ERROR_MODELS.items() if error.family is families[0]]
    return next((name for name in [*own, "negative-binomial", "normal"] if _works(models, data, name)), None)


def describe_observation(name: str, model: Model) -> str:
    """Name the shared observation model, with its parameters as `model` has them."""
    error = ERROR_MODELS[name]
    priors = "".join(
        f", {each} ~ {model.priors[each]!r}" if each in model.priors else f", {each} = {model.fixed[each]:g}"
        for each in error.parameters
        if each in model.parameters
    )
    formula = f"{error.description}{priors}"
    return f'All models use the "{name}" observation model for the abundance N: {formula}. --observe chooses it.'
