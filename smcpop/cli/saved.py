"""The commands that change a saved run: `update` and `resume`."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from functools import partial
from typing import Annotated

from typer import Option

import smcpop as smc
from smcpop.cli.display import print_result
from smcpop.cli.inputs import load_data
from smcpop.cli.model_words import changed, load_model
from smcpop.cli.options import Changes, Data, Json, Machines, Reading, Run
from smcpop.cli.outputs import save_and_print
from smcpop.cli.provenance import check_model_files, remembered
from smcpop.errors import SmcpopError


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
    if not (reading.covariates or reading.column):  # a record from before t0 may have come in the data's own rows
        held = [name for name in held if not any(name in dict(fit.model._equations.earlier) for fit in fits)]
    if isinstance(fits[0], smc.PanelFit) and reading.unit is None:
        raise SmcpopError("The run is of a panel. Name the column of units with --unit.")
    series = load_data(data, reading, [fit.model for fit in fits], held)
    with contextlib.ExitStack() as stack:
        work = partial(smc.update, run, series, model=today, **machines.options(stack))
        save_and_print(run, work, partial(print_result, as_json=json))


def resume(run: Run, machines: Machines, json: Json = False) -> None:
    """Finish an interrupted run.

    The result is exactly the one that it would have had.
    """
    with contextlib.ExitStack() as stack:
        save_and_print(run, partial(smc.resume, run, **machines.options(stack)), partial(print_result, as_json=json))
