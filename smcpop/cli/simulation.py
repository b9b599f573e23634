"""The command `simulate`."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

from typer import Option

import smcpop as smc
from smcpop.cli.covariates import with_covariate_files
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
    from smcpop.data.text import listing
    from smcpop.engine.streams import checked_seed
    from smcpop.inference.display import finite_or_none

    (ready,), seed = changed([load_model(model)], changes), checked_seed(seed)
    if like is None and (unused := [name for name in given(**vars(reading)) if name not in ("t0", "covariates")]):
        raise SmcpopError(f"{flag(unused[0])} says how to read the file of --like. To choose the times, use --times.")
    if like is None and (changes.pooled or changes.separate):
        raise SmcpopError("--pooled and --separate need the units of a panel. Give them with --like and --unit.")
    when: Any = parse_times(times) if like is None else load_data(like, reading, [ready])
    if like is None and reading.covariates:
        when = with_covariate_files(smc.TimeSeries(when, {"": when}), reading, [ready])
    t0 = as_float(reading.t0, "--t0") if like is None and reading.t0 is not None else None
    found: Any = smc.simulate(ready, when, paths=paths, t0=t0, seed=seed, threads=threads)
    drawn = [f"{name}={values[0]:.4g}" if paths == 1 else name for name, values in found.parameters.items()]
    note(f"Seed {seed}." + f" Drawn from the priors: {listing(drawn, most=30)}." * bool(drawn))
    of_panel = isinstance(found, smc.PanelPaths)
    if json:
        facts = {"model": ready.name, "seed": seed, "warnings": found.warnings}
        if not of_panel:
            return print_json(finite_or_none({**facts, **_arrays(found)}))
        shared = {name: array.tolist() for name, array in found.parameters.items()}
        units = {unit: _arrays(found[unit]) for unit in found}
        return print_json(finite_or_none({**facts, "parameters": shared, "units": units}))
    from smcpop.reporting.tables import csv_text

    if not states:
        found = replace(found, units={unit: _observed(found[unit]) for unit in found}) if of_panel else _observed(found)
    frame = found.to_frame()
    if of_panel:
        frame = frame.join(when.traits, rsuffix="_trait")
    print(csv_text(frame if paths > 1 else frame.drop(columns="path")), end="")
    return None


def _observed(found: smc.Paths) -> smc.Paths:
    return smc.Paths(found.times, found.t0, found.observations, {}, covariates=found.covariates)


def _arrays(found: smc.Paths) -> dict[str, Any]:
    groups = {key: getattr(found, key) for key in ("observations", "states", "parameters")}
    arrays = {key: {name: array.tolist() for name, array in group.items()} for key, group in groups.items()}
    return {"t0": found.t0, "times": found.times.tolist(), **arrays}
