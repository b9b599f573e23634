"""A finished fit as it would be if its `ByTime` parameters had had more times, of which the data said nothing."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from smcpop.engine.streams import Streams
from smcpop.inference.history import History
from smcpop.inference.results import Fit
from smcpop.language.lowering.priors import prior_values
from smcpop.language.model import Model

_STAGE = 2**31 + 1  # of the fit's seed, which no sampler or check reaches


def lengthened(fit: Fit, model: Model) -> Fit:
    """Return what an update goes on from, for a `model` with further values. Their posterior is still their prior."""
    if fit.history is None or fit._scores is None or len(model.priors) == len(fit.model.priors):
        return fit
    scores = Streams(fit.seed, _STAGE).rng.standard_normal((len(fit._scores), len(model.priors)))
    scores[:, np.isin(list(model.priors), list(fit.model.priors))] = fit._scores
    history = History._deferred(functools.partial(_lengthened_history, fit.history, model, fit.seed))
    draws = dict(zip(model.priors, prior_values(model.priors, scores).T, strict=True))
    return replace(fit, model=model, draws=draws, history=history, _scores=scores, _weighted=None)


def _lengthened_history(history: History, model: Model, seed: int, *arguments: Any) -> History:
    history._complete(*arguments)
    rows, count = len(history.times), max((each.shape[1] for each in history.draws.values()), default=1000)
    scores = Streams(seed, _STAGE + 1).rng.standard_normal((rows * count, len(model.priors)))
    values = prior_values(model.priors, scores, {name: each.ravel() for name, each in history.draws.items()})
    draws = {name: each.reshape(rows, count) for name, each in zip(model.priors, values.T, strict=True)}
    with np.errstate(over="ignore", invalid="ignore"):
        means = {name: history.means.get(name, each.mean(axis=1)) for name, each in draws.items()}
        sds = {name: history.sds.get(name, each.std(axis=1)) for name, each in draws.items()}
    return replace(history, means=means, sds=sds, draws=draws)
