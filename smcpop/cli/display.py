"""Results to standard output; everything else to standard error."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from smcpop.inference.comparison import Comparison
    from smcpop.inference.forecasts.forecast_results import Forecast
    from smcpop.inference.forecasts.panel_forecast import PanelForecast
    from smcpop.inference.forecasts.scenario_results import Scenarios
    from smcpop.inference.panel.results import PanelFit
    from smcpop.inference.results import Fit

_MOST_UNITS = 30  # about a screenful


def note(text: str) -> None:
    """A message that cannot be written, as to a log on a full disk, must not cost the result."""
    with contextlib.suppress(OSError):
        print(text, file=sys.stderr, flush=True)


def print_json(result: Any) -> None:
    print(json.dumps(result, indent=2, allow_nan=False))


def table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Names to the left, and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(heading, *rows, strict=True)]
    lines = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in [heading, *rows])
    return "\n".join("  " + "  ".join(cells) for cells in lines)


def number(value: float | None) -> str:
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:#.4g}".removesuffix(".")


def parameter_table(parameters: Mapping[str, Mapping[str, float | None]]) -> str:
    columns = list(next(iter(parameters.values())))
    return table(["parameter", *columns], [[name, *map(number, row.values())] for name, row in parameters.items()])


def _print_units(fit: PanelFit) -> None:
    from smcpop.inference.folding import fold
    from smcpop.inference.sparklines import sparkline, sparklines_as_text

    units, draws = dict(itertools.islice(fit._unit_rows().items(), _MOST_UNITS)), {**fit.unit_draws, **fit.unit_derived}
    single, vectors = fold(fit.model, draws)
    for name in single:
        rows = [[unit, *map(number, each[name].values())] for unit, each in units.items()]
        print(f"\n{table([f'{name} by unit', *next(iter(units.values()))[name]], rows)}")
    for vector in vectors:
        values = vector.stacked(draws)
        lines = [sparkline(unit, vector, values[:, place]) for place, unit in enumerate(units)]
        print(f"\n{sparklines_as_text(lines, f'{vector.name} by unit', '  ')}")
    if len(fit.data) > _MOST_UNITS:
        print(f"  These are the first {_MOST_UNITS} of {len(fit.data):,} units. --json and --out give them all.")


def _print_fit(fit: Fit) -> None:
    from smcpop.inference.folding import fixed_values
    from smcpop.inference.panel.results import PanelFit
    from smcpop.inference.sparklines import sparklines_as_text

    varies, rows, (single, vectors) = isinstance(fit, PanelFit) and bool(fit.unit_draws), fit._rows(), fit._folded()
    print(fit._headline())
    if single:
        print(parameter_table({name: rows[name] for name in single}))
    if vectors:
        print("\n" * bool(single) + sparklines_as_text(fit._sparklines(vectors), "vector", "  "))
        print("  --json and --out give every element.")
    if not fit.draws:
        print(f"  No {'shared ' * varies}parameter is free.")
    if isinstance(fit, PanelFit) and varies:
        _print_units(fit)
    if fixed := fixed_values(fit.model, "{:g}".format):
        print(f"  Fixed: {', '.join(f'{name}={value}' for name, value in fixed.items())}")
    print()


def print_result(result: Fit | Comparison, as_json: bool, extra: Mapping[str, Any] | None = None) -> None:
    from smcpop.inference.display import show_factor
    from smcpop.inference.results import Fit

    if as_json:
        return print_json({**result.to_dict(), **(extra or {})})
    if isinstance(result, Fit):
        _print_fit(result)
        print(f"Seed {result.seed}." + " Read the warnings before you use these numbers." * bool(result.warnings))
        return None
    for fit in result.fits:
        _print_fit(fit)
    keys = ("log_evidence", "log_evidence_se", "log_bayes_factor", "log_bayes_factor_se", "probability")
    rows = []
    for name, row in zip(result.names, result._shown_rows(), strict=True):
        rows.append([name, *(f"{row[key]:.3f}" for key in keys)])
        rows[-1].insert(5, show_factor(row["log_bayes_factor"]))
    print(f"Bayes factors for {result._ranked()[0].model.name} against each model (seed {result.seed})")
    print(table(["model", "log evidence", "se", "log Bayes factor", "se", "Bayes factor", "probability"], rows))
    print(f"\n{result.conclusion}")
    return None


def print_outlook(found: Forecast | PanelForecast | Scenarios) -> None:
    """The conclusion comes before the table."""
    from smcpop.inference.forecasts.panel_forecast import PanelForecast
    from smcpop.inference.forecasts.scenario_results import Scenarios
    from smcpop.reporting.report.wording import paragraphs

    if isinstance(found, PanelForecast):
        for place, unit in enumerate(found):
            print("\n" * bool(place) + f'Unit "{unit}"')
            print_outlook(found[unit])
        return
    print(found._headline(), *paragraphs(found.conclusion), "", sep="\n")
    if isinstance(found, Scenarios):
        heading, names, figures = "scenario", list(found), found._shown()
    else:
        dates, figures = found._dated(found.times), found.summary().drop(columns="date", errors="ignore")
        heading, names = "date" if dates else "time", dates or [f"{time:.10g}" for time in found.times]
    rows = [[name, *map(number, row)] for name, row in zip(names, figures.to_numpy(), strict=True)]
    print(table([heading, *figures.columns], rows))
