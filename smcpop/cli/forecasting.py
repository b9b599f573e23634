"""The commands that look ahead from a saved run: `forecast` and `scenarios`."""

from __future__ import annotations

import contextlib
import functools
import re
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import smcpop as smc
from smcpop.cli.covariates import load_covariates
from smcpop.cli.display import note, print_json, print_outlook
from smcpop.cli.options import Json, Reading, Run, Seed, Threads, flag, given
from smcpop.cli.outputs import failing_if_unwritten
from smcpop.cli.plan_files import load_plans
from smcpop.cli.provenance import remembered
from smcpop.cli.values import as_float, assignments, parse_times
from smcpop.data.text import shell_word, show_number
from smcpop.errors import SmcpopError, warn


@dataclass(frozen=True)
class Question:
    """What to forecast, and how far."""

    ahead: Annotated[float | None, Option(metavar="T", help="How far to go, in the data's unit of time.")] = None
    times: Annotated[str | None, Option(metavar="FROM:TO[:STEP]", help="Or a list of times or dates.")] = None
    below: Annotated[float | None, Option(metavar="LEVEL", help="Give the chance of falling to this or lower.")] = None
    threshold: Annotated[float | None, Option(metavar="LEVEL", help="Give the chance of rising above this.")] = None
    peak: Annotated[
        bool | None, Option("--peak/--no-peak", help="Speak of the peak. By default, if one lies ahead.")
    ] = None
    variable: Annotated[str | None, Option(metavar="NAME", help="A state, an output or an observed variable.")] = None
    model: Annotated[str | None, Option(metavar="NAME", help="One model of a comparison, not the average.")] = None
    unit: Annotated[
        list[str] | None, Option("--unit", metavar="NAME", help="A unit of a panel, not all. Repeatable.")
    ] = None
    total: Annotated[bool, Option("--total", help="The sum of a panel's units.")] = False
    where: Annotated[
        list[str] | None, Option("--where", metavar="TRAIT=LEVEL", help="Sum only the units with this. Repeatable.")
    ] = None
    weights: Annotated[str | None, Option(metavar="TRAIT", help="In the sum, multiply each unit by this.")] = None
    new_unit: Annotated[bool, Option("--new-unit", help="A further unit of a panel, from its start.")] = False
    trait: Annotated[
        list[str] | None, Option("--trait", metavar="NAME=VALUE", help="A trait of the new unit. Repeatable.")
    ] = None
    covariate: Annotated[
        list[str] | None, Option(metavar="NAME=VALUES", help="One value, or a list with one for each time.")
    ] = None
    covariates: Annotated[str | None, Option(metavar="FILE", help="Future covariates, with their times.")] = None
    paths: Annotated[int | None, Option(help="How many paths.")] = None
    seed: Seed = None

    def as_typed(self) -> list[str]:
        """The words of a command line that asks it."""
        words = []
        for name, value in given(**vars(self)).items():
            if isinstance(value, bool):
                words += [flag(name)] if value else ["--no-peak"] * (name == "peak")
                continue
            for each in value if isinstance(value, list) else [value]:
                words += [flag(name), show_number(each) if isinstance(each, float) else str(each)]
        return words


def forecast(run: Run, question: Question, threads: Threads = None, json: Json = False) -> None:
    """Forecast from a saved run.

    It says where the population is going, and gives the chance of passing a level. It also writes forecast.html and
    CSV tables in the run's folder.
    """
    _answer(["forecast", run], smc.forecast, question, threads, json)


def scenarios(
    run: Run,
    plans: Annotated[str, Argument(metavar="PLANS", help="A Python file with a dictionary of smc.Scenario by name.")],
    question: Question,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Compare ways of managing the population of a saved run.

    Each scenario is compared with the first. It also writes scenarios.html and CSV tables in the run's folder.
    """
    _answer(
        ["scenarios", run, plans], functools.partial(smc.scenarios, plans=load_plans(plans)), question, threads, json
    )


def _answer(words: list[str], compute: Callable[..., Any], question: Question, threads: int | None, json: bool) -> None:
    """A folder that cannot be written never costs the answer."""
    from smcpop.inference.comparison import fits_of
    from smcpop.reporting.omissions import Omission
    from smcpop.reporting.report.forecast_page import forecast_files
    from smcpop.runs.exports import export_forecast, warn_of
    from smcpop.runs.folder import Folder
    from smcpop.runs.saving import opened

    command, run = words[:2]
    result, record, doubts = opened(folder := Folder(run))
    warn(doubts)
    if question.model is not None:
        result = smc.Comparison(fits_of(result))[question.model]
    total, options = _total(question, fits_of(result)[0].data), _options(question, fits_of(result), run)
    with contextlib.redirect_stdout(sys.stderr):  # a scenario's functions may print
        found = compute(result, threads=threads, **options)
        found = found if total is None else found.total(**total)
    facts = {
        "Command": " ".join(map(shell_word, ["smcpop", *words, *question.as_typed()])),
        "Fit saved": record["saved"],
        "Software": f"smcpop {smc.__version__}",
    }
    faults: list[Omission] = []
    written = export_forecast(folder, record, command, forecast_files(found, result, facts, doubts, faults), faults)
    with failing_if_unwritten():
        which = "Not all of its page and tables were" if written else "Its page and tables were not"
        warn_of(faults, f"The answer is complete. {which} written.")
        print_json(found.to_dict()) if json else print_outlook(found)
        if written:
            note(f"Wrote {', '.join(str(Path(run) / name) for name in reversed(written))}.")


def _total(question: Question, data: Any) -> dict[str, Any] | None:
    """The arguments of `total`, checked before any work. None if the units are not to be summed."""
    from smcpop.dynamics.totals import unit_weights

    if not question.total:
        if question.where or question.weights:
            raise SmcpopError(f"{'--where' if question.where else '--weights'} describes a sum of units. Add --total.")
        return None
    if not isinstance(data, smc.Panel):
        raise SmcpopError(f"--total is for a run of a panel, and {data.name} is one series.")
    if question.new_unit:
        raise SmcpopError("--total sums the panel's own units, so it does not go with --new-unit.")
    where: dict[str, list[Any]] = {}
    for typed in question.where or ():
        for name, level in _traits([typed], data, "--where").items():
            where.setdefault(name, []).append(level)
    unit_weights(list(data), data._traits_by_unit(), question.unit or None, where, question.weights)
    return {"where": where, "weights": question.weights}


def _options(question: Question, fits: Any, run: str) -> dict[str, Any]:
    """The library's options."""
    from smcpop.runs.saving import note_of

    future: Any = {}
    for name, text in assignments(question.covariate, "--covariate", "rain=3,0,1.5").items():
        values = [as_float(part, f"--covariate {name}") for part in text.split(",")]
        future[name] = values if len(values) > 1 else values[0]
    if question.covariates is not None:
        if future:
            raise SmcpopError("Give the future covariates with --covariate or with --covariates, not both.")
        reading = remembered(note_of(run) or {}, "reading", Reading())
        data = None if question.new_unit else fits[0].data
        future = load_covariates(question.covariates, reading, [fit.model for fit in fits], data)
    if question.trait and not question.new_unit:
        raise SmcpopError("--trait describes a new unit. Add --new-unit, or choose units with --unit.")
    unit = question.unit or None
    return given(
        **{key: getattr(question, key) for key in ("ahead", "below", "threshold", "peak", "variable", "paths", "seed")},
        times=_times_or_dates(question.times),
        covariates=future or None,
        unit=unit[0] if unit and len(unit) == 1 and not question.total else unit,
        new_unit=_traits(question.trait, fits[0].data, "--trait") if question.new_unit else None,
    )


def _traits(typed: list[str] | None, data: Any, option: str) -> dict[str, float | str]:
    """Each is a number if the panel's trait of that name is."""
    numeric = data.traits.select_dtypes("number") if isinstance(data, smc.Panel) else ()
    texts = assignments(typed, option, "water=high")
    return {name: as_float(text, f"{option} {name}") if name in numeric else text for name, text in texts.items()}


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
