"""forecast.html and scenarios.html, which like the report need no other file, and their tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from smcpop.data.text import counted, show_number
from smcpop.inference.comparison import Comparison, fits_of
from smcpop.inference.display import show_chance
from smcpop.inference.forecasts.forecast_results import Forecast
from smcpop.inference.forecasts.panel_forecast import PanelForecast
from smcpop.inference.forecasts.scenario_results import Scenarios
from smcpop.inference.results import Fit
from smcpop.reporting.forecast_tables import Outlook, tables_of
from smcpop.reporting.omissions import Omission
from smcpop.reporting.plots.canvas import new_figure
from smcpop.reporting.plots.forecasts import MOST_LINES, forecast, risk, risks_of, scenario_bands
from smcpop.reporting.report.figures import Draw, picture_of
from smcpop.reporting.report.page import render
from smcpop.reporting.report.wording import number, paragraphs
from smcpop.reporting.tables import Files, as_csv

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS = 500
_MOST_DRAWN = 24  # units
_SIZE, _UNIT_SIZE = (4.6, 3.1), (4.6, 2.6)  # inches


@dataclass(frozen=True)
class Table:
    """A table as the page shows it. The first cell of a row is its heading."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    left_out: int


def _percent(share: float, se: float | None, sign: str = "") -> str:
    if math.isnan(share):
        return "–"
    return f"{100 * share:{sign}.1f}{'' if sign else '%'}" + ("" if se is None else f" ± {100 * se:.1f}")


def _cells(row: Mapping[str, Any], first: Forecast, against: str) -> dict[str, str]:
    """A row of any of the tables, under headings in words."""
    risks, cells = risks_of(first), dict[str, str]()
    if "start" in row:
        cells |= {"Last time": first._when(row["time"]), "Median at the start": number(row["start"])}
    cells["Median at the end" if "start" in row else "Median"] = number(row["median"])
    cells["95% interval"] = f"{number(row['q025'])} to {number(row['q975'])}"
    then = "" if "decline" in row else " by then"
    headings = {
        "decline": "Chance of a decline",
        "extinction": f"Chance of {risks.get('extinction')}{then}",
        "extinction_change": "Change in that risk, in points",
        "passed": f"Chance of {risks.get('exceedance')} by then",
        "exceedance": f"Chance of {risks.get('exceedance')}",
        "exceedance_change": "Change in that chance, in points",
        "higher": f"Ends above “{against}”",
        "lower": f"Ends below “{against}”",
    }
    for key in (key for key in headings if key in row):
        is_itself = row.get("scenario") == against and key.endswith(("_change", "higher", "lower"))
        cells[headings[key]] = (
            "–" if is_itself else _percent(row[key], row.get(f"{key}_se"), "+" * key.endswith("_change"))
        )
    return cells


def _table(title: str, frame: pd.DataFrame, first: Forecast, against: str = "") -> Table:
    names = ["date" if name == "time" and "date" in frame else name for name in frame.index.names]
    records = frame.head(_MOST_ROWS).reset_index().to_dict("records")
    cells = [_cells(row, first, against) for row in records]
    keys = [[show_number(row[name]) if name == "time" else number(row[name]) for name in names] for row in records]
    words = [(first.paths.time_unit or name) if name == "time" else name for name in names]
    return Table(
        title,
        [", ".join(words).capitalize(), *cells[0]],
        [[", ".join(key), *each.values()] for key, each in zip(keys, cells, strict=True)],
        len(frame) - len(records),
    )


def _on_panel(plot: Any, result: Any, size: tuple[float, float] = _SIZE, **options: Any) -> Any:
    return plot(result, ax=new_figure(*size).subplots(), **options)


def _plan(result: Outlook, first: Forecast) -> Iterator[tuple[str, str, Draw]]:
    """Each figure's group, caption and drawing."""
    if isinstance(result, Scenarios):
        yield "whole", f"Each scenario's {first.variable}, on one scale", partial(scenario_bands, result)
    elif isinstance(result, Forecast):
        yield "main", f"Forecast of {first.variable}", partial(_on_panel, forecast, result)
    else:
        for unit, each in itertools.islice(result.units.items(), _MOST_DRAWN):
            yield "unit", f"Unit {unit}", partial(_on_panel, forecast, each, _UNIT_SIZE)
    lines = 1 if isinstance(result, Forecast) else len(result)
    for kind, words in risks_of(first).items() if lines <= MOST_LINES else ():
        caption = f"The chance of {words} by each time, give or take two Monte Carlo errors"
        size = _SIZE[0], _SIZE[1] + 0.1 * max(lines - 2, 0)
        yield "main", caption, partial(_on_panel, risk, result, size, of=kind)


def _about_units(found: PanelForecast) -> str:
    units = list(found.units.values())
    falling = sum(each.trend.decline > 0.5 for each in units)
    sentences = [f"A decline is more likely than not in {falling:,} of {counted(len(units), 'unit')}."]
    for kind, words in risks_of(units[0]).items():
        name = max(found, key=lambda unit: getattr(found[unit], kind).probability)
        chances = getattr(found[name], kind)
        sentences.append(
            f'The chance of {words} is highest in "{name}", at {show_chance(chances.probability, chances.se)}.'
        )
    return " ".join(sentences)


def forecast_files(
    result: Outlook, source: Fit | Comparison, facts: Mapping[str, Any], doubts: Sequence[str], faults: list[Omission]
) -> Files:
    """Yield the name and content of each file. A figure that had to be left out is added to `faults`.

    `facts` are for the page's record, and `doubts` are warnings that the result itself does not hold.
    """
    files = dict(tables_of(result))
    yield from ((name, as_csv(table)) for name, table in files.items())
    shown = result._whole if isinstance(result, Scenarios) else result
    first = shown if isinstance(shown, Forecast) else shown[next(iter(shown))]
    if isinstance(result, Scenarios):
        stem, against = "scenarios", next(iter(result))
        summary = _table(f"By {first._when(first.times[-1])}", files["scenarios.csv"], first, against)
        details = [
            _table(f"Over time: {name}", each.summary(), first) for name, each in result._whole.forecasts.items()
        ]
        if "scenarios-by-unit.csv" in files:
            details.insert(0, _table("By unit", files["scenarios-by-unit.csv"], first, against))
    elif isinstance(result, PanelForecast):
        stem, summary = "forecast", _table("By unit", files["forecast-summary.csv"], first)
        details = [_table("Over time", files["forecast.csv"], first)]
    else:
        stem, summary, details = "forecast", _table("Over time", files["forecast.csv"], first), []
    pictures = []
    for group, caption, draw in _plan(result, first):
        try:
            pictures.append(picture_of(group, "", caption, draw))
        except Exception as error:
            faults.append(Omission.of(error, f'The page lacks the figure "{caption}": '))
    yield (
        f"{stem}.html",
        render(
            "forecast.html",
            title=f"{stem.capitalize()} for {fits_of(source)[0].data.name}",
            headline=result._headline(),
            conclusion=paragraphs(_about_units(result) if isinstance(result, PanelForecast) else result.conclusion),
            warnings=[*doubts, *shown.warnings, *map(str, faults)],
            pictures=pictures,
            undrawn=max(len(result) - _MOST_DRAWN, 0) if isinstance(result, PanelForecast) else 0,
            summary=summary,
            details=details,
            record={**facts, "Paths": f"{len(first.paths):,}", "Seed": str(first.seed)},
        ),
    )
