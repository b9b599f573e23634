"""The commands `fit` and `compare`."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import fields, replace
from functools import partial
from typing import Annotated, Any

from typer import Option

import smcpop as smc
from smcpop.cli.display import note, print_result
from smcpop.cli.inputs import load_data, load_problem
from smcpop.cli.model_words import changed, is_file_model, load_model
from smcpop.cli.options import (
    Changes,
    Data,
    Json,
    Machines,
    Models,
    OneModel,
    Reading,
    Saving,
    Seed,
    Tuning,
    flag,
    given,
)
from smcpop.cli.outputs import save_and_print
from smcpop.cli.provenance import provenance
from smcpop.errors import SmcpopError

Method = Annotated[str, Option(metavar="NAME", help="smc2, pmmh, sis, sir or ensemble.")]


def fit(
    data: Data,
    model: OneModel,
    *,
    method: Method = "smc2",
    changes: Changes,
    reading: Reading,
    tuning: Tuning,
    saving: Saving,
    machines: Machines,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Fit a model, and print its posterior and its evidence."""
    ready, series = load_problem(data, model, reading, changes)
    options = {"seed": seed, **given(**vars(tuning))}
    origin = provenance([model], reading, changes)
    _infer([ready], series, method, options, saving, machines, origin, partial(print_result, as_json=json))


def compare(
    data: Data,
    models: Models,
    *,
    method: Method = "smc2",
    changes: Changes,
    reading: Reading,
    tuning: Tuning,
    saving: Saving,
    machines: Machines,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Compare models by Bayes factors, each against the first."""
    from smcpop.cli.sharing import describe_observation, shared_observation

    if len(models) < 2:
        raise SmcpopError("compare needs at least two models. To fit one, use smcpop fit.")
    declared = [load_model(word) for word in models]
    if reading.unit is None and (changes.pooled or changes.separate):
        raise SmcpopError("--pooled and --separate need a panel. Name the column of units with --unit.")
    series = load_data(data, reading, declared)
    if changes.observe is None and not any(map(is_file_model, models)):  # a user's own is never replaced unasked
        changes = replace(changes, observe=shared_observation(declared, series))
    ready, options = changed(declared, changes), {"seed": seed, **given(**vars(tuning))}
    shared = None if changes.observe is None else describe_observation(changes.observe, ready[0])
    if shared:
        note(shared)

    def show(result: smc.Fit | smc.Comparison) -> None:
        print_result(result, json, {"observation_model": changes.observe})
        if shared and not json:
            print(shared)

    _infer(ready, series, method, options, saving, machines, provenance(models, reading, changes), show)


def _sampler(method: str, options: Collection[str]) -> Callable[..., smc.Fit]:
    """Return a sampler, or refuse an option that it lacks by its flag."""
    from smcpop.inference.samplers.registry import sampler_named

    sampler = sampler_named(method)
    known = ["scheduler" if name == "executor" else name for name in inspect.signature(sampler).parameters]
    if extra := [name for name in options if name not in known]:
        own = ", ".join(flag(field.name) for field in fields(Tuning) if field.name in known)
        raise SmcpopError(f"{flag(extra[0])} is not for --method {method}, which takes {own}.")
    return sampler


def _infer(
    models: Sequence[smc.Model],
    series: smc.TimeSeries | smc.Panel,
    method: str,
    options: dict[str, Any],
    saving: Saving,
    machines: Machines,
    origin: dict[str, Any],
    show: Callable[[smc.Fit | smc.Comparison], None],
) -> None:
    sampler = _sampler(method, [*options, *given(scheduler=machines.scheduler)])
    with contextlib.ExitStack() as stack:
        options = {**options, **machines.options(stack)}
        if saving.out is not None:
            chosen = models if len(models) > 1 else models[0]
            options |= {"method": method, "overwrite": saving.overwrite, "_note": origin}
            save_and_print(saving.out, partial(smc.run, chosen, series, saving.out, **options), show)
        elif len(models) > 1:
            show(smc.compare(models, series, method=method, **options))
        else:
            show(sampler(models[0], series, **options))
