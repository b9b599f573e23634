"""report.html, which needs no other file, no network and no script, and the tables and figures that go with it."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from smcpop.data.elapsed import show_date
from smcpop.data.series import TimeSeries, headline
from smcpop.data.text import counted, show_number
from smcpop.inference.comparison import Comparison
from smcpop.inference.display import show_factor, with_error
from smcpop.inference.monitor import Show
from smcpop.inference.prediction.horizon import date_at
from smcpop.inference.prediction.predictive_checks import SURPRISING
from smcpop.inference.results import Fit
from smcpop.reporting.report.figures import Picture, bayes_factor_picture, pictures_of
from smcpop.reporting.report.findings import Findings, examine
from smcpop.reporting.report.formulas import formulas
from smcpop.reporting.tables import Files, as_csv, fits_in

_MOST_ROWS = 500  # of data on the page
_WORST = 5  # predictions


def number(value: Any, decimals: int | None = None) -> str:
    """Four significant digits, or a fixed number of `decimals`."""
    if isinstance(value, datetime):
        return show_date(value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, numbers.Real):
        return "automatic" if value is None else str(value)
    if math.isnan(value := float(value)):
        return "–"
    if decimals is not None:
        return f"{value:.{decimals}f}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def _conclusion(result: Fit | Comparison, findings: list[Findings]) -> str:
    if isinstance(result, Comparison):
        best = max(findings, key=lambda found: found.fit.log_evidence)
        if best.check is not None and (best.check.summary().tail_probability < SURPRISING).any():
            return f"{result.conclusion} Even {best.fit.model.name} fails a check against the data."
        return result.conclusion
    evidence = with_error(result.log_evidence, result.log_evidence_se)
    caution = "Read the warnings before you use these numbers." if findings[0].warnings else ""
    return " ".join(filter(None, [f"The model has a log evidence of {evidence}.", findings[0].verdict, caution]))


def _data_rows(data: TimeSeries) -> list[list[str]]:
    """The heading, and then the rows."""
    columns = [("time", [show_number(time) for time in data.times[:_MOST_ROWS]])]
    if data.origin is not None:
        columns.append(("date", [number(date_at(data, time)) for time in data.times[:_MOST_ROWS]]))
    columns += [(name, [show_number(each) for each in values[:_MOST_ROWS]]) for name, values in data.columns.items()]
    return [list(row) for row in zip(*([name, *cells] for name, cells in columns), strict=True)]


def _section(found: Findings, prefix: str, pictures: list[Picture]) -> dict[str, Any]:
    fit, scores = found.fit, found.scores
    worst = [] if scores is None else scores.nsmallest(_WORST, "tail_probability").to_dict("records")
    return {
        "fit": fit,
        "prefix": prefix,
        "found": found,
        "evidence": with_error(fit.log_evidence, fit.log_evidence_se),
        "parameters": fit._rows(),
        "pictures": pictures,
        "checks": [] if found.check is None else found.check.summary().reset_index().to_dict("records"),
        "worst": worst,
        "formulas": formulas(fit.model),
        "diagnostics": {key: value for key, value in fit.diagnostics.items() if not isinstance(value, Mapping)},
    }


def _render(**content: Any) -> bytes:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, exact=show_number, factor=show_factor, counted=counted, headline=headline)
    environment.globals.update(surprising=SURPRISING, data_rows=_data_rows)
    return environment.get_template("page.html").render(content).encode("utf-8", "replace")


def report_files(
    result: Fit | Comparison, record: Mapping[str, Any], threads: int | None, show: Show, faults: list[str]
) -> Files:
    """Yield the name and content of each file. Parts that had to be left out are added to `faults`."""
    fits, sections, overview = fits_in(result), [], []
    for index, (prefix, fit) in enumerate(fits.items()):
        show(index / len(fits), f"checks of {fit.model.name}")
        found = examine(fit, threads)
        yield from ((f"{prefix}{name}", as_csv(table)) for name, table in found.tables())
        show((index + 0.5) / len(fits), f"figures of {fit.model.name}")
        sections.append(_section(found, prefix, pictures_of(found, prefix)))
    findings = [section["found"] for section in sections]
    if isinstance(result, Comparison) and all(fit.history is not None for fit in result.fits):
        with findings[0].attempt("the figure of the Bayes factors"):
            overview.append(bayes_factor_picture(result))
    faults.extend(failure for found in findings for failure in found.failures)
    for picture in [*overview, *(picture for section in sections for picture in section["pictures"])]:
        yield picture.file, picture.png
    yield (
        "report.html",
        _render(
            comparison=result if isinstance(result, Comparison) else None,
            conclusion=_conclusion(result, findings),
            warnings=[(found.fit.model.name, warning) for found in findings for warning in found.warnings],
            sections=sections,
            overview=overview,
            series=list(dict.fromkeys(fit.data for fit in fits.values())),
            record=record,
        ),
    )
