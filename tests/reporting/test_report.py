import html
import os
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.reporting.report import figures, findings
from tests.walks import COUNT, DATA, DRIFT, LEVEL, NAME, NOISE, RAIN, STILL, contents, files_in

DOUBT = "Doubt <em>this</em>."


@pytest.fixture(scope="module")
def browser():
    if (chromium := shutil.which("chromium")) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="module")
def doubted(chains, comparison, tmp_path_factory):
    """The folder of a comparison with chains, a warning, and a model that fails its checks."""
    too_calm = replace(comparison[1], draws={NOISE: comparison[1].draws[NOISE] / 2})
    result = smc.compare([replace(chains, warnings=(DOUBT,)), too_calm])
    smc.save(result, out := tmp_path_factory.mktemp("comparison"), threads=1)
    return out


@pytest.fixture
def visit(browser, tmp_path):
    """Open a report that has been taken from its folder. It may ask for nothing, and nothing may go wrong in it."""
    page, events = browser.new_page(offline=True), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.is_navigation_request() or events.append(request.url))

    def open_page(folder, width=1200):
        page.set_viewport_size({"width": width, "height": 700})
        page.goto(shutil.copy(folder / "report.html", tmp_path / f"{folder.name}.html").as_uri())
        for summary in page.locator("details").all():
            summary.evaluate("details => details.open = true")
        return page

    yield open_page
    page.close()
    assert events == []


@pytest.fixture
def no_figures(monkeypatch, reported):
    png = (reported / "figures" / "pairs.png").read_bytes()
    monkeypatch.setattr(figures, "png_of", lambda draw: (png, ""))


def text_of(folder):
    return html.unescape((folder / "report.html").read_text(encoding="utf-8"))


@pytest.mark.slow
@pytest.mark.parametrize("width", [320, 1200])
def test_a_page_leads_with_its_conclusion_and_warnings_and_fits_the_screen(width, visit, reported, doubted):
    for folder in (reported, doubted):
        page = visit(folder, width)
        leading = page.locator("main > *").evaluate_all("all => all.slice(0, 3).map(each => each.id || each.tagName)")
        assert leading == ["H1", "conclusion", "warnings"]
        assert page.locator("#warnings").bounding_box()["y"] < 600
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator("main > section:not(#warnings)").first.get_attribute("id") == "data"
        edges = page.locator(".cards td").evaluate_all("all => all.map(each => each.getBoundingClientRect().right)")
        assert len(edges) > 40 and max(edges) <= width  # no number needs scrolling sideways
        heading = page.locator(".model td").first.evaluate("cell => getComputedStyle(cell, '::before').content")
        assert heading == ('"Median"' if width == 320 else "none")
        images = page.locator("img").evaluate_all("all => all.map(each => [each.naturalWidth, each.width, each.alt])")
        assert len(images) == len(list(folder.rglob("*.png"))) > 5
        assert all(natural >= shown > 250 and alt for natural, shown, alt in images)


def test_a_fits_page_has_its_numbers_and_its_record(visit, reported, fit):
    page = visit(reported)
    assert f"log evidence of {fit.log_evidence:.2f}" in page.inner_text("#conclusion")
    assert "misses none of 7 observations" in page.inner_text("#conclusion")
    assert page.inner_text("#warnings").startswith("No warnings")
    name, median, *_, prior = page.locator(".model tbody tr").first.locator("th, td").all_inner_texts()
    assert (name, prior) == (DRIFT, "Normal(0, 1)")
    assert float(median) == pytest.approx(np.median(fit.draws[DRIFT]), rel=1e-3)
    assert "2021-04-13" in page.inner_text("#data table")
    assert f"smcpop {smc.__version__}" in page.inner_text("#record")


def test_a_comparisons_page_has_its_table_and_each_models_warnings(visit, doubted):
    page, result = visit(doubted), smc.load(doubted)
    assert page.inner_text("#conclusion") == result.conclusion
    warnings = page.locator("#warnings li").all_inner_texts()
    assert warnings[0] == f"{NAME}: {DOUBT}"
    assert any(each.startswith(f"{STILL.name}: The model does not reproduce") for each in warnings)
    assert page.locator("#model-2 .flagged").count() and not page.locator("#model-1 .flagged").count()
    name, _, factor, *_ = page.locator("#comparison tbody tr").last.locator("a, td").all_inner_texts()
    assert (name, float(factor)) == (STILL.name, pytest.approx(np.exp(-result.log_bayes_factors[1]), rel=0.01))
    assert f"The data are {float(factor):.2g} times" in result.conclusion  # the same way round
    assert "R-hat" in page.inner_text("#model-1") and "flatter the model" in page.inner_text("#model-1")
    page.locator("#comparison a").last.click()
    assert abs(page.locator("#model-2").bounding_box()["y"]) < 50


def test_names_stay_text_in_the_page(visit, reported, doubted):
    for folder in (reported, doubted):
        page = visit(folder)
        assert page.locator("script, i, u, em, img:not([src^='data:']), b:not(#warnings b)").count() == 0
        for name in (NAME, DRIFT, NOISE, LEVEL, COUNT, RAIN, DATA.name, *DATA.notes, STILL.description):
            assert name in page.inner_text("main")
        assert DATA.name in page.title()
        assert f"Predictions of {COUNT}" in page.locator("img").evaluate_all("all => all.map(each => each.alt)")


def test_results_display_in_a_notebook_with_names_as_text(browser, fit, comparison):
    page = browser.new_page(offline=True)
    for result, names in [(replace(fit, warnings=(DOUBT,)), [DRIFT, NOISE]), (comparison, comparison.names)]:
        page.set_content(result._repr_html_())
        assert page.locator("tbody th").all_inner_texts() == names
        assert all(text in page.inner_text(".mathjax_ignore") for text in (NAME, *result.warnings))
        assert page.locator("script, i, em").count() == 0


def test_the_checks_tables_are_those_of_the_public_functions(reported, fit):
    states, checks, scores = (pd.read_csv(reported / f"{name}.csv") for name in ("states", "checks", "scores"))
    assert (states.state[0], states.date[0]) == (LEVEL, "2021-04-13")
    np.testing.assert_allclose(states.iloc[:, 3:], smc.smooth(fit, threads=1).bands(LEVEL))
    np.testing.assert_allclose(checks.iloc[:, 2:], smc.predictive_check(fit, threads=1).summary())
    np.testing.assert_allclose(scores.log_score, smc.one_step_scores(fit, threads=1).log_score)


def test_a_missed_observation_is_named_among_the_warnings(fit, out, no_figures):
    outlier = replace(DATA, columns={**DATA.columns, COUNT: np.append(DATA[COUNT][:-1], 15)})
    smc.save(replace(fit, data=outlier), out, threads=1)
    assert f'misses 1 observation: "{COUNT}" = 15 at time 8 (2021-06-01)' in text_of(out)
    assert "Read the warnings" in text_of(out)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "part"),
    [(findings, "smooth"), (findings, "predictive_check"), (findings, "one_step_scores"), (figures, "png_of")],
)
def test_a_part_that_fails_is_left_out_and_resume_adds_it(module, part, fit, out, reported, no_figures):
    def fail(*_, **__):
        raise MemoryError("no room")

    with pytest.MonkeyPatch.context() as patch, pytest.warns(smc.SmcpopWarning, match="is saved.*MemoryError"):
        patch.setattr(module, part, fail)
        smc.save(fit, out, threads=1)
    assert contents(smc.load(out)) == contents(fit)
    assert "The report lacks" in text_of(out) and f"{fit.log_evidence:.2f}" in text_of(out)
    smc.resume(out, threads=1)
    assert "The report lacks" not in text_of(out) and set(files_in(out)) == set(files_in(reported))


def test_a_page_that_fails_costs_neither_the_fit_nor_the_tables(fit, out, monkeypatch):
    monkeypatch.setattr("smcpop.reporting.report.page.examine", None)
    with pytest.warns(smc.SmcpopWarning, match="is saved.*TypeError"):
        smc.save(fit, out)
    assert contents(smc.load(out)) == contents(fit) and (out / "posterior.nc").exists()


def test_a_model_without_free_parameters_has_a_page(out, no_figures):
    smc.run(STILL.with_parameters({DRIFT: 1, NOISE: 0.5}), DATA, out, seed=1, threads=1)
    assert "No parameter is free" in text_of(out) and f"{NOISE} = 0.5" in text_of(out)
