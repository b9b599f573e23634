import errno
import html
import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

import smcpop as smc
from smcpop.reporting.report import forecast_page
from smcpop.runs import folder
from smcpop.runs.folder import Folder
from tests.cli.conftest import MODEL_FILE
from tests.panels import BY_TRAIT, FORMULA, MARKUP, PATH, fitted
from tests.reporting.test_report import browser  # noqa: F401
from tests.walk_fixtures import no_report  # noqa: F401
from tests.walks import files_in

# Python hides these outside pytest, and an old matplotlib gives some when it is first used.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

QUICK = "--ahead 2 --paths 200 --threads 1"
NAMES = ["do nothing", MARKUP, FORMULA, PATH]
PLANS = f"""
import smcpop as smc

def halved(x, p, t):
    print("a trace")
    return {{"N": x.N / 2}}

fast = smc.Scenario(parameters={{"r": 1}})
options = dict(zip({NAMES!r}, [smc.Scenario(), smc.Scenario(action=halved), fast, fast]))
"""
FORECAST = {"forecast.html", "forecast.csv", "forecast-summary.csv"}


@pytest.fixture(scope="module")
def fit():
    exec(MODEL_FILE, defined := {})
    data = smc.TimeSeries(range(2020, 2024), {"count": [12, 10, 9, 7]})
    return smc.smc2(defined["growth"], data, particles=100, target_se=0.1, seed=1, threads=1)


@pytest.fixture
def run(smcpop, fit, no_report, monkeypatch):  # noqa: F811
    monkeypatch.setattr("smcpop.runs.exports.table_files", lambda *_: iter(()))
    smc.save(fit, "run")
    Path("plans.py").write_text(PLANS)
    return Path("run")


@pytest.fixture
def quick(run, no_figures):
    return run


def names_in(run):
    return {name for name in os.listdir(run) if name.startswith(("forecast", "scenarios"))}


def test_a_forecast_leads_with_its_conclusion_and_writes_what_it_printed(smcpop, quick, fit):
    expected, ran = smc.forecast(fit, ahead=2, below=5, paths=200), smcpop(f"forecast run --below 5 {QUICK}")
    assert ran.out.splitlines()[1] == expected.conclusion and "2024 " in ran.out and "2024.0" not in ran.out
    assert names_in(quick) == FORECAST and all(str(quick / name) in ran.err for name in FORECAST)
    assert pd.read_csv("run/forecast.csv").to_numpy() == pytest.approx(expected.summary().reset_index().to_numpy())
    assert pd.read_csv("run/forecast-summary.csv").extinction[0] == expected.extinction.probability
    page = html.unescape((quick / "forecast.html").read_text(encoding="utf-8"))
    assert expected.conclusion in page and "smcpop forecast run --ahead 2 --below 5 --paths 200" in page
    assert "peak" not in ran.out and "The peak is" in smcpop(f"forecast run --peak {QUICK}").out
    assert "extinction" not in pd.read_csv("run/forecast.csv")


def test_scenarios_names_stay_text_and_json_stands_alone(smcpop, quick):
    ran = smcpop(f"scenarios run plans.py --below 5 --json {QUICK}")
    summary = ran.json["summary"]
    assert list(summary) == NAMES and summary[MARKUP]["extinction"] > summary["do nothing"]["extinction"]
    assert names_in(quick) == {"scenarios.html", "scenarios.csv", "scenarios-by-time.csv"} and "a trace" in ran.err
    table = pd.read_csv("run/scenarios.csv")
    assert table.scenario.tolist() == ["do nothing", MARKUP, f"'{FORMULA}", PATH]
    assert table.extinction.tolist() == pytest.approx([row["extinction"] for row in summary.values()])
    assert "<script" not in (quick / "scenarios.html").read_text(encoding="utf-8")
    assert f'\nUnder "{PATH}"' in smcpop(f"scenarios run plans.py {QUICK}").out


@pytest.mark.parametrize(
    ("text", "word", "found"),
    [
        ("wait = S(); cull = S()", "", ["wait", "cull"]),
        ("wait = S(); cull = S()", ":cull", ["cull"]),
        ("wait = S(); mine = {'a': wait}; rates = {'r': 1}", "", ["a"]),
        ("mine = {'a': S()}; plans = {'b': S()}", "", ["b"]),
        ("mine = {'a': S()}; plans = {'b': S()}", ":mine", ["a"]),
        ("mine = {'a': S()}; yours = {'b': S()}", "", "several sets of scenarios (mine, yours)"),
        ("mine = {'a': S()}", ":min", 'Did you mean "mine"'),
        ("plans = [S()]", "", "defines no scenarios"),
        ("plans = {'a': S(), 'b': 3}", "", 'Scenario "b" must be a smc.Scenario'),
        ("plans = {'a': S(parameters={'q': 1})}", "", 'Scenario "a"'),
        ("plans = 1 / 0", "", "plans.py, line 2: ZeroDivisionError"),
        ("", "c", "PLANS must be a Python file"),
        ("", ".py", "no file of scenarios plans.py.py"),
    ],
)
def test_what_a_file_of_plans_may_hold(smcpop, quick, text, word, found):
    Path("plans.py").write_text(f"from smcpop import Scenario as S\n{text}")
    ran = smcpop(f"scenarios run plans.py{word} --json {QUICK}")
    if isinstance(found, list):
        assert list(ran.json["scenarios"]) == found
    else:
        assert ran.code == 2 and found in ran.err and not names_in(quick)


def test_an_update_takes_the_old_pages_away_and_a_resume_does_not(smcpop, quick):
    smcpop(f"forecast run {QUICK}")
    smcpop(f"scenarios run plans.py {QUICK}")
    (quick / "forecast.csv").unlink()
    assert smcpop("resume run").code == 0 and len(names_in(quick)) == 5
    smc.update("run", smc.TimeSeries([2024], {"count": [6]}), threads=1)
    assert not names_in(quick)


@pytest.mark.slow
def test_a_result_that_changes_meanwhile_gets_no_page(smcpop, quick, fit, monkeypatch):
    forecast = smc.forecast

    def overtaken(*arguments, **options):
        smc.update("run", smc.TimeSeries([2024], {"count": [6]}), threads=1)
        return forecast(*arguments, **options)

    monkeypatch.setattr(smc, "forecast", overtaken)
    ran = smcpop(f"forecast run {QUICK}")
    assert ran.code == 1 and "has had a new result" in ran.err and not names_in(quick)


def test_anothers_file_is_never_replaced_or_named_as_written(smcpop, quick):
    (quick / "forecast.csv").write_text("mine")
    for _ in range(2):
        wrote, warning = smcpop(f"forecast run {QUICK}").err.splitlines()
        assert "forecast.csv is not smcpop's" in warning and "forecast.html" in wrote and "forecast.csv" not in wrote
    smc.update("run", smc.TimeSeries([2024], {"count": [6]}), threads=1)
    assert names_in(quick) == {"forecast.csv"} and (quick / "forecast.csv").read_text() == "mine"


def test_a_folder_that_is_in_use_or_read_only_still_gives_its_forecast(smcpop, quick, monkeypatch):
    before, plain_open = files_in(quick), Path.open
    with Folder("run").locked():
        busy = smcpop(f"forecast run --json {QUICK}")

    def read_only(path, mode="r", *arguments, **options):
        if "r" not in mode:
            raise OSError(errno.EROFS, "Read-only file system")
        return plain_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", read_only)
    refused = smcpop(f"forecast run --json {QUICK}")
    assert (
        "Another process" in busy.err
        and "Read-only file system" in refused.err
        and "Wrote" not in busy.err + refused.err
    )
    assert busy.json == refused.json and busy.json["times"] == [2024, 2025] and files_in(quick) == before


def test_a_full_disk_names_and_claims_only_what_was_written(smcpop, quick, monkeypatch):
    smcpop(f"forecast run {QUICK}")
    rename = os.replace

    def full(draft, target):
        if target.name == "forecast.html":
            raise OSError(errno.ENOSPC, "No space left on device")
        rename(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(folder.os, "replace", full)
        ran = smcpop(f"forecast run --below 5 {QUICK}")
    wrote, warning = ran.err.splitlines()
    assert ran.code == 1 and "2025" in ran.out
    assert (
        "No space left" in warning and "forecast.html" not in wrote and names_in(quick) == FORECAST - {"forecast.html"}
    )
    (quick / "forecast.html").write_text("mine")
    assert "forecast.html is not smcpop's" in smcpop(f"forecast run {QUICK}").err


def test_a_figure_that_fails_is_left_out_and_named(smcpop, run, monkeypatch):
    monkeypatch.setattr(forecast_page, "picture_of", lambda *_: 1 / 0)
    ran = smcpop(f"forecast run {QUICK}")
    assert ran.code == 1 and "lacks the figure" in ran.err
    assert "ZeroDivisionError" in (run / "forecast.html").read_text(encoding="utf-8")


@pytest.fixture
def plots(run):
    smc.save(fitted(BY_TRAIT), "plots")
    Path("levels.py").write_text(
        "import smcpop as smc\nsame, high = smc.Scenario(), smc.Scenario(parameters={'a': 0.9})"
    )
    return Path("plots")


@pytest.mark.slow
def test_a_panels_units_and_totals(smcpop, quick, plots):
    line = "plots --times 7,8 --below 2 --paths 50 --threads 1 --json"
    whole = smc.forecast(fitted(BY_TRAIT), [7, 8], below=2, paths=50)
    for flags, options in {
        "": {},
        "--where water=wet": {"where": {"water": "wet"}},
        "--where water=wet --where water=dry": {},
        "--unit north": {"units": ["north"]},
    }.items():
        assert smcpop(f"forecast {line} --total {flags}").json["bands"] == whole.total(**options).to_dict()["bands"]
    smcpop(f"forecast {line}")
    assert pd.read_csv("plots/forecast-summary.csv", dtype=str).unit.tolist() == [
        "north",
        MARKUP,
        f"'{FORMULA}",
        PATH,
        "007",
    ]
    assert "units" in smcpop(f"scenarios {line} levels.py").json["scenarios"]["high"]
    assert len(pd.read_csv("plots/scenarios-by-unit.csv")) == 10
    assert "bands" in smcpop(f"scenarios {line} levels.py --total").json["scenarios"]["high"]
    assert "scenarios-by-unit.csv" not in names_in(plots)
    for flags, message in {
        "run --total": "is one series",
        "plots --weights water": "Add --total",
        "plots --total --weights water": "must be a finite number",
        "plots --total --where water=damp": "No unit has the level",
        "plots --total --new-unit": "does not go with --new-unit",
    }.items():
        assert message in smcpop(f"forecast {flags}").err


@pytest.mark.slow
@pytest.mark.parametrize("width", [320, 1200])
def test_the_pages_stand_alone_fit_the_screen_and_keep_names_as_text(smcpop, run, plots, browser, width):  # noqa: F811
    page, events = browser.new_page(offline=True, viewport={"width": width, "height": 700}), []
    for kind in ("console", "pageerror", "dialog"):
        page.on(kind, lambda event: events.append(event))
    page.on("request", lambda request: request.is_navigation_request() or events.append(request.url))
    for line, file, figures in [
        ("scenarios run plans.py --ahead 3 --threshold 30", run / "scenarios.html", 3),
        ("forecast plots --times 7,8", plots / "forecast.html", 6),
    ]:
        assert "Warning" not in smcpop(f"{line} --below 2 --paths 200 --threads 1").err
        page.goto(Path(shutil.copy(file, "alone.html")).absolute().as_uri())
        assert page.locator("main > *").nth(1).get_attribute("id") == "conclusion"
        assert page.evaluate("document.documentElement.scrollWidth") == width and not page.locator("script").count()
        assert {MARKUP, FORMULA, PATH} <= set(page.locator("#summary > div tbody th").all_inner_texts())
        widths = page.locator("img").evaluate_all("all => all.map(each => each.naturalWidth)")
        assert len(widths) == figures and min(widths) > 250
    page.close()
    assert events == []
