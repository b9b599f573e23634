"""The commands that work on a saved run: `forecast`, `update` and `resume`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import smcpop as smc
from smcpop.cli.covariates import load_covariates
from smcpop.cli.display import note, print_forecast, print_json, print_result
from smcpop.cli.inputs import load_data
from smcpop.cli.model_words import changed, load_model
from smcpop.cli.options import Changes, Data, Json, Machines, Reading, Run, Seed, Threads, given
from smcpop.cli.provenance import check_model_files, remembered
from smcpop.cli.values import as_float, assignments, parse_times
from smcpop.data.text import shell_word
from smcpop.errors import SmcpopError


@contextlib.contextmanager
def resumable(run: str) -> Iterator[None]:
    """Say where the run went or, after Ctrl-C, how to go on."""
    from smcpop.runs.folder import MANIFEST

    try:
        yield
    except BaseException as stop:  # a library may have turned the interrupt into an error
        if (Path(run).expanduser() / MANIFEST).exists():
            stop.add_note(f"To go on: smcpop resume {shell_word(run)}")
        raise
    note(f"Saved in {run}. The report is {Path(run) / 'report.html'}.")


def forecast(
    run: Run,
    ahead: Annotated[float | None, Option(metavar="T", help="How far to go, in the data's unit of time.")] = None,
    times: Annotated[str | None, Option(metavar="FROM:TO[:STEP]", help="Or a list of times or dates.")] = None,
    threshold: Annotated[float | None, Option(metavar="LEVEL", help="Give the chance of passing this.")] = None,
    variable: Annotated[str | None, Option(metavar="NAME", help="A state or an observed variable.")] = None,
    model: Annotated[str | None, Option(metavar="NAME", help="One model of a comparison, not the average.")] = None,
    unit: Annotated[
        list[str] | None, Option("--unit", metavar="NAME", help="A unit of a panel, not all. Repeatable.")
    ] = None,
    new_unit: Annotated[bool, Option("--new-unit", help="A further unit of a panel, from its start.")] = False,
    trait: Annotated[
        list[str] | None, Option("--trait", metavar="NAME=VALUE", help="A trait of the new unit. Repeatable.")
    ] = None,
    covariate: Annotated[
        list[str] | None, Option(metavar="NAME=VALUES", help="One value, or a list with one for each time.")
    ] = None,
    covariates: Annotated[str | None, Option(metavar="FILE", help="Future covariates, with their times.")] = None,
    paths: Annotated[int | None, Option(help="How many paths.")] = None,
    seed: Seed = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Forecast from a saved run.

    It gives bands, the peak, and the chance of passing a threshold.
    """
    from smcpop.inference.comparison import fits_of
    from smcpop.runs.saving import note_of

    result = smc.load(run)
    if model is not None:
        result = smc.Comparison(fits_of(result))[model]
    future: Any = {}
    for name, text in assignments(covariate, "--covariate", "rain=3,0,1.5").items():
        values = [as_float(part, f"--covariate {name}") for part in text.split(",")]
        future[name] = values if len(values) > 1 else values[0]
    if covariates is not None:
        if future:
            raise SmcpopError("Give the future covariates with --covariate or with --covariates, not both.")
        reading = remembered(note_of(run) or {}, "reading", Reading(covariates=[covariates]))
        (future,) = load_covariates(reading, [fit.model for fit in fits_of(result)])
    options = given(ahead=ahead, threshold=threshold, variable=variable, covariates=future or None, paths=paths)
    if trait and not new_unit:
        raise SmcpopError("--trait describes a new unit. Add --new-unit, or choose units with --unit.")
    options |= given(
        unit=(unit[0] if len(unit) == 1 else unit) if unit else None,
        new_unit=_traits(trait, fits_of(result)[0].data) if new_unit else None,
    )
    found = smc.forecast(result, _times_or_dates(times), seed=seed, threads=threads, **options)
    return print_json(found.to_dict()) if json else print_forecast(found)


def _traits(typed: list[str] | None, data: Any) -> dict[str, float | str]:
    """Each is a number if the panel's trait of that name is."""
    numeric = data.traits.select_dtypes("number") if isinstance(data, smc.Panel) else ()
    texts = assignments(typed, "--trait", "water=high")
    return {name: as_float(text, f"--trait {name}") if name in numeric else text for name, text in texts.items()}


def _times_or_dates(text: str | None) -> list[float] | list[str] | None:
    if text is None:
        return None
    if re.match(r"\d{4}-\d\d-\d\d:", text):
        raise SmcpopError("--times takes dates as a list, such as 2024-05-07,2024-05-14. For a span, use --ahead.")
    try:
        return parse_times(text)
    except SmcpopError:
        if ":" in text:
            raise
        return [part.strip() for part in text.split(",")]


def update(
    run: Run,
    data: Data,
    *,
    model: Annotated[
        list[str] | None, Option("--model", metavar="MODEL", help="Check that the run's models are these. Repeatable.")
    ] = None,
    reading: Reading,
    machines: Machines,
    json: Json = False,
) -> None:
    """Bring new observations into a saved SMC² run. The file is read as the run's was, unless you say otherwise."""
    from smcpop.inference.comparison import fits_of
    from smcpop.runs.saving import note_of

    fits, origin = fits_of(smc.load(run)), note_of(run) or {}
    if not model:
        check_model_files(origin)
    today = changed([load_model(word) for word in model], remembered(origin, "changes", Changes())) if model else None
    if data not in smc.datasets.names():
        earlier = remembered(origin, "reading", reading)
        # The run has its t0, but a panel's new units need theirs.
        reading = earlier if earlier.unit else replace(earlier, t0=reading.t0)
    units = [
        series for fit in fits for series in (fit.data.units.values() if isinstance(fit, smc.PanelFit) else [fit.data])
    ]
    held = list(dict.fromkeys(name for series in units for name in series.covariates))
    if isinstance(fits[0], smc.PanelFit) and reading.unit is None:
        raise SmcpopError("The run is of a panel. Name the column of units with --unit.")
    series = load_data(data, reading, [fit.model for fit in fits], held)
    with contextlib.ExitStack() as stack, resumable(run):
        result = smc.update(run, series, model=today, **machines.options(stack))
    print_result(result, json)


def resume(run: Run, machines: Machines, json: Json = False) -> None:
    """Finish an interrupted run.

    The result is exactly the one that it would have had.
    """
    with contextlib.ExitStack() as stack, resumable(run):
        result = smc.resume(run, **machines.options(stack))
    print_result(result, json)
