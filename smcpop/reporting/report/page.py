"""report.html, which needs no other file, no network and no script, and the tables and figures that go with it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from smcpop.data.text import counted, show_number
from smcpop.inference.comparison import Comparison, fits_of
from smcpop.inference.display import show_factor, with_error
from smcpop.inference.folding import MOST_SINGLE, fixed_values
from smcpop.inference.monitor import Show
from smcpop.inference.panel.results import PanelFit
from smcpop.inference.prediction.horizon import date_at
from smcpop.inference.prediction.statistics import SURPRISING
from smcpop.inference.priors.overlap import REPEATS_PRIOR, overlaps
from smcpop.inference.results import Fit
from smcpop.reporting.omissions import Omission
from smcpop.reporting.report import explanations, factors
from smcpop.reporting.report.figures import Picture, Plan, bayes_factor_picture, pictures_of, series_plan
from smcpop.reporting.report.findings import Findings, examine
from smcpop.reporting.report.formulas import formulas
from smcpop.reporting.report.panel_explanations import about_panel, about_shares, about_starts, of_unit, panel_formulas
from smcpop.reporting.report.panel_figures import panel_plan, share_pictures
from smcpop.reporting.report.panel_findings import PanelFindings, examine_panel
from smcpop.reporting.report.wording import brief, number, time_unit, when
from smcpop.reporting.tables import Files, as_csv, fits_in

_MOST_ROWS = 500  # of data on the page
_WORST = 5  # predictions


def _conclusion(result: Fit | Comparison, findings: list[Findings]) -> str:
    if isinstance(result, Comparison):
        best = max(findings, key=lambda found: found.fit.log_evidence)
        if best.statistics is not None and (best.statistics.tail_probability < SURPRISING).any():
            return f"{result.conclusion} Even {best.fit.model.name} fails a check against the data."
        return result.conclusion
    evidence = with_error(result.log_evidence, result.log_evidence_se)
    caution = "Read the warnings before you use these numbers." if findings[0].warnings else ""
    return " ".join(filter(None, [f"The model has a log evidence of {evidence}.", findings[0].verdict, caution]))


def _data_rows(fit: Fit) -> list[list[str]]:
    """The heading, and then the rows."""
    if isinstance(fit, PanelFit):
        return _unit_rows(fit)
    data = fit.data
    columns = [(time_unit(fit), [show_number(time) for time in data.times[:_MOST_ROWS]])]
    if data.origin is not None:
        columns.append(("date", [number(date_at(data, time)) for time in data.times[:_MOST_ROWS]]))
    columns += [(name, [show_number(each) for each in values[:_MOST_ROWS]]) for name, values in data.columns.items()]
    return [list(row) for row in zip(*([name, *cells] for name, cells in columns), strict=True)]


def _unit_rows(fit: PanelFit) -> list[list[str]]:
    """The heading, and then a row for each unit."""
    rows = [["unit", *fit.data._traits, "rows", "from", "to"]]
    for place, (unit, series) in zip(range(_MOST_ROWS), fit.data.units.items(), strict=False):
        ends = [number(date_at(series, time) or show_number(time)) for time in series.times[[0, -1]]]
        rows.append([unit, *(number(each[place]) for each in fit.data._traits.values()), str(len(series)), *ends])
    return rows


def _examined(fit: Fit, threads: int | None) -> tuple[Findings, Callable[[bool], Iterable[Plan]]]:
    """Return a fit's findings, and what plans its figures, with or without those of the data."""
    if isinstance(fit, PanelFit):
        return (of_panel := examine_panel(fit, threads)), partial(panel_plan, of_panel)
    return (found := examine(fit, threads)), partial(series_plan, found)


def _section(found: Findings, prefix: str, pictures: list[Picture]) -> dict[str, Any]:
    fit, scores = found.fit, found.scores
    worst = [] if scores is None else scores.nsmallest(_WORST, "tail_probability").to_dict("records")
    shares: dict[str, float] = {}
    negative, (single, vectors) = "", fit._folded()
    checks = [] if found.statistics is None else found.statistics.reset_index().to_dict("records")
    side_checks = [row for each in found.side_checks for row in each.rows]
    with found.attempt("the comparison of priors and posteriors"):
        shares = overlaps(fit)
    with found.attempt("the note on negative predictions"):
        negative = "" if isinstance(fit, PanelFit) else explanations.about_negative_predictions(found)
    return {
        "overlaps": shares,
        "learning": explanations.about_learning(fit, shares) if shares else "",
        "negative": negative,
        "fit": fit,
        "prefix": prefix,
        "found": found,
        "evidence": with_error(fit.log_evidence, fit.log_evidence_se),
        "parameters": fit._rows(),
        "single": single,
        "undrawn": max(sum(name in fit.draws for name in single) - MOST_SINGLE, 0),
        "vectors": list(zip(vectors, fit._sparklines(vectors), strict=True)),
        "fixed": fixed_values(fit.model, show_number),
        "about_history": explanations.about_history(fit),
        "pictures": pictures,
        "checks": checks[: len(checks) - len(side_checks)],
        "side_checks": side_checks,
        "worst": worst,
        "formulas": panel_formulas(fit) if isinstance(fit, PanelFit) else formulas(fit.model),
        "about_data": about_panel(fit) if isinstance(fit, PanelFit) else explanations.about_data(fit),
        "about_start": about_starts(fit) if isinstance(fit, PanelFit) else explanations.about_start(fit),
        "diagnostics": {key: value for key, value in fit.diagnostics.items() if not isinstance(value, Mapping | list)},
    }


def _grounds(result: Comparison, found: Findings) -> dict[str, Any]:
    """What the Bayes factor rests on. `found` takes note of any failure."""
    grounds: dict[str, Any] = {"best": result._ranked()[0].model.name, "observations": [], "priors": [], "trials": []}
    with found.attempt("the observations that carry the Bayes factor"):
        about = about_shares if isinstance(found, PanelFindings) else factors.about_observations
        grounds["observations"] = list(about(result))
    with found.attempt("the trial of other priors"):
        grounds["priors"], grounds["trials"] = factors.about_priors(result)
    return grounds


def render(template: str, **content: Any) -> bytes:
    """Fill in a page. All text is escaped."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, brief=brief, exact=show_number, factor=show_factor, counted=counted, when=when
    )
    environment.globals.update(
        surprising=SURPRISING,
        repeats_prior=REPEATS_PRIOR,
        data_rows=_data_rows,
        of_unit=of_unit,
        vector_priors=explanations.vector_priors,
    )
    return environment.get_template(template).render(content).encode("utf-8", "replace")


def report_files(
    result: Fit | Comparison, record: Mapping[str, Any], threads: int | None, show: Show, faults: list[Omission]
) -> Files:
    """Yield the name and content of each file. Parts that had to be left out are added to `faults`."""
    cheap = tuple(fit._without_dear_history() for fit in fits_of(result))
    result = replace(result, fits=cheap) if isinstance(result, Comparison) else cheap[0]
    fits, overview = fits_in(result), []
    sections: list[dict[str, Any]] = []
    for index, (prefix, fit) in enumerate(fits.items()):
        show(index / len(fits), f"checks of {fit.model.name}")
        found, plan = _examined(fit, threads)
        yield from ((f"{prefix}{name}", as_csv(table)) for name, table in found.tables())
        show((index + 0.5) / len(fits), f"figures of {fit.model.name}")
        new_data = all(fit.data != each["fit"].data for each in sections)
        sections.append({**_section(found, prefix, pictures_of(found, prefix, plan(new_data))), "new_data": new_data})
    findings = [section["found"] for section in sections]
    if isinstance(result, Comparison) and all(fit.history is not None for fit in result.fits):
        with findings[0].attempt("the figure of the Bayes factors"):
            overview.append(bayes_factor_picture(result))
    if isinstance(result, Comparison) and isinstance(result[0], PanelFit):
        with findings[0].attempt("the figures of the units' shares"):
            overview.extend(share_pictures(result))
    grounds = _grounds(result, findings[0]) if isinstance(result, Comparison) else None
    faults.extend(failure for found in findings for failure in found.failures)
    for picture in [*overview, *(picture for section in sections for picture in section["pictures"])]:
        yield picture.file, picture.png
    yield (
        "report.html",
        render(
            "page.html",
            comparison=result if isinstance(result, Comparison) else None,
            conclusion=_conclusion(result, findings),
            warnings=[(found.fit.model.name, warning) for found in findings for warning in found.warnings],
            is_panel=isinstance(findings[0], PanelFindings),
            sections=sections,
            overview=overview,
            grounds=grounds,
            record=record,
        ),
    )
