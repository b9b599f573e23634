"""The commands `loglik` and `mle`."""

from __future__ import annotations

import contextlib
import math
from typing import Annotated

from typer import Option

import smcpop as smc
from smcpop.cli.display import number, print_json, table
from smcpop.cli.inputs import load_problem
from smcpop.cli.options import Changes, Data, Filter, Json, Machines, OneModel, Reading, Seed, Threads, given
from smcpop.cli.values import as_float, assignments


def loglik(
    data: Data,
    model: OneModel,
    changes: Changes,
    reading: Reading,
    particles: Annotated[int, Option(help="Particles in each filter.")] = 10_000,
    runs: Annotated[int, Option(help="Independent filters. Two or more give a standard error.")] = 10,
    filter: Filter = "bootstrap",
    guided: Annotated[bool, Option("--guided", help="The same as --filter lookahead.")] = False,
    steps: Annotated[bool, Option("--steps", help="Print each row's figures too, or each unit's.")] = False,
    seed: Seed = None,
    threads: Threads = None,
    json: Json = False,
) -> None:
    """Estimate the log-likelihood at the values that --set gives."""
    from smcpop.inference.display import finite_or_none

    problem = load_problem(data, model, reading, changes)
    options = given(particles=particles, runs=runs, filter=filter, guided=guided, seed=seed, threads=threads)
    found = smc.particle_filter(*problem, **options)
    if isinstance(found, smc.PanelFilterResult):
        return _print_panel(found, steps, json, f"{runs:,} x {particles:,}")
    if json:
        keys = ("log_likelihood", "se", "failed_at", "warnings", "seed", "filter")
        lists = ("log_likelihoods", "times", "conditional_log_likelihood", "effective_sample_size")
        fields = {**{key: getattr(found, key) for key in keys}, **{key: getattr(found, key).tolist() for key in lists}}
        return print_json(finite_or_none(fields))
    if steps:
        columns = [found.conditional_log_likelihood, found.effective_sample_size, *found.filtered_mean.values()]
        heading = ["time", "log-likelihood", "effective particles", *(f"mean {name}" for name in found.filtered_mean)]
        print(
            table(heading, [[f"{time:g}", *map(number, row)] for time, *row in zip(found.times, *columns, strict=True)])
        )
    return _print_total(found, f"{runs:,} x {particles:,}")


def _print_total(found: smc.FilterResult | smc.PanelFilterResult, effort: str) -> None:
    error = f" (standard error {found.se:.2g})" if math.isfinite(found.se) else ""
    print(f"Log-likelihood {found.log_likelihood:.3f}{error}, from {effort} particles. Seed {found.seed}.")


def _print_panel(found: smc.PanelFilterResult, by_unit: bool, json: bool, effort: str) -> None:
    from smcpop.inference.display import finite_or_none

    units = found.to_frame().to_dict("index")
    if json:
        fields = {key: getattr(found, key) for key in ("log_likelihood", "se", "warnings", "seed", "filter")}
        return print_json(finite_or_none({**fields, "log_likelihoods": found.log_likelihoods.tolist(), "units": units}))
    if by_unit:
        print(
            table(["unit", "log-likelihood", "se"], [[unit, *map(number, row.values())] for unit, row in units.items()])
        )
    return _print_total(found, effort)


def mle(
    data: Data,
    model: OneModel,
    changes: Changes,
    reading: Reading,
    machines: Machines,
    starts: Annotated[int | None, Option(help="The number of searches.")] = None,
    start: Annotated[list[str] | None, Option(metavar="NAME=VALUE", help="Where they start. Repeatable.")] = None,
    particles: Annotated[int | None, Option(help="Particles in each search.")] = None,
    iterations: Annotated[int | None, Option(help="Passes through the data.")] = None,
    seed: Seed = None,
    json: Json = False,
) -> None:
    """Maximise the likelihood by iterated filtering from many starts."""
    ready, series = load_problem(data, model, reading, changes)
    begin = {name: as_float(text, f"--start {name}") for name, text in assignments(start, "--start", "r=2").items()}
    options = given(starts=starts, particles=particles, iterations=iterations)
    with contextlib.ExitStack() as stack:
        found = smc.mle(ready, series, start=begin, seed=seed, **options, **machines.options(stack))
    if json:
        return print_json(found.to_dict())
    print(found._headline())
    print(table(["parameter", "estimate"], [[name, number(value)] for name, value in found.estimates.items()]))
    near = (found.log_likelihoods > found.log_likelihoods.max() - 1).sum()
    print(f"\n{near} of {len(found.log_likelihoods)} searches ended within 1 of the best. Seed {found.seed}.")
    return None
