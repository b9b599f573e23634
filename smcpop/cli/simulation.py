"""The command `simulate`."""

from __future__ import annotations

import functools
from typing import Annotated, Any

from typer import Option

import smcpop as smc
from smcpop.cli.covariates import load_covariates
from smcpop.cli.display import note, print_json
from smcpop.cli.inputs import load_data
from smcpop.cli.model_words import changed, load_model
from smcpop.cli.options import Changes, Json, OneModel, Reading, Seed, Threads, flag, given
from smcpop.cli.values import as_float, parse_times
from smcpop.errors import SmcpopError


def simulate(
    model: OneModel,
    changes: Changes,
    reading: Reading,
    times: Annotated[str, Option(metavar="FROM:TO[:STEP]", help="Or a list with commas.")] = "0:10",
    like: Annotated[str | None, Option(metavar="DATA", help="Use these data's times and covariates.")] = None,
    paths: Annotated[int, Option(help="How many paths.")] = 1,
    states: Annotated[bool, Option("--states", help="Add the states and the parameters' values.")] = False,
    seed: Seed = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Simulate data and print them as CSV. A parameter without --set is drawn from its prior."""
    from smcpop.engine.streams import checked_seed
    from smcpop.inference.display import finite_or_none

    (ready,), seed = changed([load_model(model)], changes), checked_seed(seed)
    if like is None and (unused := [name for name in given(**vars(reading)) if name not in ("t0", "covariates")]):
        raise SmcpopError(f"{flag(unused[0])} says how to read the file of --like. To choose the times, use --times.")
    when: Any = parse_times(times) if like is None else load_data(like, reading, [ready])
    if like is None and reading.covariates:
        timeline = smc.TimeSeries(when, {"": when})
        when = functools.reduce(smc.TimeSeries.with_covariates, load_covariates(reading, [ready]), timeline)
    t0 = as_float(reading.t0, "--t0") if like is None and reading.t0 is not None else None
    found = smc.simulate(ready, when, paths=paths, t0=t0, seed=seed, threads=threads)
    drawn = [f"{name}={values[0]:.4g}" if paths == 1 else name for name, values in found.parameters.items()]
    note(f"Seed {seed}." + f" Drawn from the priors: {', '.join(drawn)}." * bool(drawn))
    if json:
        groups = {key: getattr(found, key) for key in ("observations", "states", "parameters")}
        arrays = {key: {name: array.tolist() for name, array in group.items()} for key, group in groups.items()}
        facts = {"model": ready.name, "seed": seed, "t0": found.t0, "warnings": found.warnings}
        return print_json(finite_or_none({**facts, "times": found.times.tolist(), **arrays}))
    from smcpop.reporting.tables import csv_text

    shown = found if states else smc.Paths(found.times, found.t0, found.observations, {}, covariates=found.covariates)
    frame = shown.to_frame()
    print(csv_text(frame if paths > 1 else frame.drop(columns="path")), end="")
    return None
