"""The fits that these experiments share. Each is made once in a process."""

from __future__ import annotations

import functools
import math
import time
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import smcpop as smc
from experiments.output import Output
from smcpop.inference.comparison import seed_of_model

MODELS = ("aphid-stops", "aphid-continues", "aphid-always", "aphid-birth-death")
COLORS = dict(zip(MODELS, smc.plots.PALETTE, strict=False))
PARAMETERS = ("lam", "mu", "alpha", "tau", "sigma2", "cv")

_FILTER = {"state_particles": 8, "filter": "bootstrap", "target_se": 1.0}
_QUICK: dict[str, dict[str, Any]] = {
    "smc2": {**_FILTER, "particles": 100},
    "pmmh": {**_FILTER, "iterations": 20},
    "sis": {"particles": 1000},
    "sir": {"particles": 500},
}

Pairs = tuple[tuple[str, Any], ...]


class Run(NamedTuple):
    fit: smc.Fit
    seconds: float


def fitted(
    out: Output, model: str, data: str, *, changes: Any = (), method: str = "smc2", seed: int = 1, **options: Any
) -> Run:
    """Fit a catalogue model, with `changes` to its parameters, on one core.

    The model gets the seed that `smcpop compare DATA MODELS... --seed SEED` gives it, so that the errors of two
    models are independent. The fit's warnings are not issued: the tables report them.
    """
    own_seed = seed_of_model(seed, MODELS.index(model.removesuffix("-sim")))
    settings = out.size(options, _QUICK[method])
    return _fitted(model, data, tuple(dict(changes).items()), method, own_seed, tuple(settings.items()))


@functools.cache
def _fitted(model: str, data: str, changes: Pairs, method: str, seed: int, options: Pairs) -> Run:
    changed, series = smc.models.get(model).with_parameters(dict(changes)), smc.datasets.load(data)
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=smc.SmcpopWarning):
        fit = getattr(smc, method)(changed, series, seed=seed, threads=1, progress=False, **dict(options))
    return Run(fit, time.process_time() - began)


def digits(value: float, like: float) -> str:
    """Round to the second significant digit of `like`."""
    return f"{value:.{max(1 - math.floor(math.log10(like)), 0) if 0 < like < math.inf else 2}f}"


def with_sd(value: float, sd: float) -> str:
    return f"{digits(value, sd)} ({digits(sd, sd)})"


def doubts(fits: Iterable[smc.Fit]) -> str:
    """The first sentence of each warning."""
    return "; ".join(dict.fromkeys(each.split(". ")[0] for fit in fits for each in fit.warnings)) or "none"
