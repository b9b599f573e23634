"""The samplers by name, for callers that let the user choose."""

from __future__ import annotations

import importlib
import inspect
from collections.abc import Callable, Iterable

from smcpop.errors import SmcpopError, unknown
from smcpop.inference.results import Fit

METHODS = ("smc2", "pmmh", "sis", "sir", "ensemble")


def sampler_named(method: str, options: Iterable[str] = ()) -> Callable[..., Fit]:
    """Return a sampler, having checked that it takes these options."""
    if method not in METHODS:
        raise SmcpopError(unknown("method", method, METHODS))
    sampler = getattr(importlib.import_module(f"smcpop.inference.samplers.{method}"), method)
    known = list(inspect.signature(sampler).parameters)[2:]
    for option in options:
        if option not in known:
            raise SmcpopError(f"Method {method}: {unknown('option', option, known)}")
    return sampler
