"""Saved runs of panels. The folder saved/format-2-panel stands for those that users have: never write it again."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smcpop as smc
from smcpop.language.serialisation import same_model
from smcpop.reporting.plots.canvas import detached
from smcpop.reporting.report import panel_findings
from smcpop.runs.checkpoints import Checkpoints
from tests.panels import BY_TRAIT, EMPTY, FORMULA, MARKUP, PANEL, PATH, POOLED, SHARED, SMALL, assert_same, fitted

FROZEN = Path(__file__).with_name("saved") / "format-2-panel"
MORE = smc.Panel(
    {"north": smc.TimeSeries([7], {"y": [0.4]}), "south": smc.TimeSeries([1, 2], {"y": [2.0, 2.5]})},
    pd.DataFrame({"water": ["dry", "wet"]}, index=["north", "south"]),
)


@pytest.fixture
def no_files(monkeypatch):
    monkeypatch.setattr("smcpop.runs.running.export", lambda *_: None)
    monkeypatch.setattr("smcpop.runs.saving.export", lambda *_: None)


@pytest.mark.parametrize("model", [POOLED, SHARED, SHARED.by_unit({"a": "separate", "level": "separate"})])
def test_a_run_is_the_fit_and_loads_whole(model, out, no_files):
    assert_same(smc.run(model, PANEL, out, **SMALL), fitted(model))
    assert_same(smc.load(out), fitted(model))
    assert same_model(smc.load(out).model, model)
    assert smc.to_arviz(smc.load(out))["posterior_predictive"]["y"].dims == ("chain", "draw", "unit", "time")


@pytest.mark.parametrize("method", ["smc2", "pmmh"])
def test_an_interrupted_run_resumes_to_the_same_result(method, out, no_files, monkeypatch):
    options = SMALL if method == "smc2" else {"seed": 1, "threads": 1, "target_se": 0.1}
    keep, calls = Checkpoints.keep, []

    def stop(self, state, last):
        keep(self, state, True)
        calls.append(state)
        if len(calls) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoints, "keep", stop)
    with pytest.raises(KeyboardInterrupt):
        smc.run(POOLED, PANEL, out, method=method, **options)
    assert_same(smc.resume(out), getattr(smc, method)(POOLED, PANEL, **options))
    assert min(getattr(each, "stage", 99) for each in calls[3:]) > getattr(calls[2], "stage", 0)


def test_a_frozen_run_opens_whole_and_updates(out, no_files):
    result = smc.load(FROZEN)
    for number, (fit, model) in enumerate(zip(result.fits, [POOLED, BY_TRAIT], strict=True), start=1):
        assert same_model(fit.model, model) and fit.data == PANEL.with_t0(0)
        for name, table in {"summary": fit.summary(), "units": fit.unit_summary()}.items():
            np.testing.assert_allclose(table, pd.read_csv(FROZEN / f"model-{number}/{name}.csv")[table.columns])
    np.testing.assert_allclose(result.unit_shares(), pd.read_csv(FROZEN / "unit-shares.csv", index_col=0))
    shutil.copytree(FROZEN, out)
    updated, fresh = smc.update(out, MORE, threads=1)[0], smc.smc2(POOLED, smc.load(out)[0].data, **SMALL)
    assert_same(smc.load(out)[0], updated)
    assert list(updated.data) == [*PANEL, "south"] and len(updated.data["north"]) == 7
    error = 4 * np.hypot(updated.log_evidence_se, fresh.log_evidence_se)
    assert abs(updated.log_evidence - fresh.log_evidence) < error < abs(result[0].log_evidence - fresh.log_evidence)


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panel") / "run"
    smc.save(smc.compare([fitted(POOLED), fitted(BY_TRAIT)]), folder, threads=1)
    return folder


def test_the_report_has_each_part(reported):
    page = (reported / "report.html").read_text(encoding="utf-8")
    for part in ("Which units carry", "level by unit and water", "y in units 1 to 5", "SD between units of the mean"):
        assert part in page
    assert "unit.water == &#34;wet&#34;" in page and "The report lacks" not in page


def test_the_report_tries_other_priors(reported):
    page = (reported / "report.html").read_text(encoding="utf-8")
    assert "As each prior in turn is made half or twice as wide" in page and "fit it again" not in page.lower()


def test_a_reweighted_panel_saves_whole_and_takes_other_priors_again(out, no_files):
    priors = {"level": smc.Normal(1, 0.7)}
    smc.save(fitted(POOLED), out / "first")
    assert_same(other := smc.reweight(smc.load(out / "first"), priors), smc.reweight(fitted(POOLED), priors))
    smc.save(other, out / "second")
    back = smc.reweight(smc.load(out / "second"), {"level": POOLED.priors["level"]})
    assert back.log_evidence == pytest.approx(fitted(POOLED).log_evidence, abs=0.01)
    assert other.log_evidence != pytest.approx(back.log_evidence, abs=0.01)


def test_names_stay_text(reported):
    page = (reported / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;x" in page
    assert [each.name for each in reported.parent.iterdir()] == ["run"]
    assert all(re.fullmatch(r"[a-z0-9.-]+", each.name) for each in reported.rglob("*") if each.name[0] != ".")
    for name in ("data", "units", "traits", "states", "unit-checks", "scores", "../unit-shares"):
        units = set(pd.read_csv(reported / "model-1" / f"{name}.csv", dtype=str).unit)
        assert units - {EMPTY} == {"north", MARKUP, f"'{FORMULA}", PATH}
    assert json.loads((reported / "run.json").read_text())["format_version"] == 2


def test_the_netcdf_file_has_the_unit_dimension(reported):
    fit = fitted(POOLED)
    with xr.open_datatree(reported / "model-1" / "posterior.nc", engine="h5netcdf") as tree:
        assert tree["posterior"].unit.values.tolist() == list(PANEL)
        np.testing.assert_array_equal(
            tree["posterior"]["level"].sel(unit=PATH).values.ravel(), fit.unit_draws["level"][:, 3]
        )
        np.testing.assert_array_equal(tree["posterior"]["level_shared"].values.ravel(), fit.draws["level"])
        np.testing.assert_array_equal(
            tree["observed_data"]["y"].sel(unit=MARKUP), [2.1, 2.9, np.nan, 2.2, np.nan, np.nan]
        )
        assert tree["constant_data"]["water"].values.tolist() == PANEL.traits.water.tolist()
        before, after = (tree[f"{each}_predictive"]["y"].sel(unit=PATH).mean() for each in ("prior", "posterior"))
        assert before == pytest.approx(1, abs=0.2) and after == pytest.approx(
            fit.unit_draws["level"][:, 3].mean(), abs=0.2
        )


def test_units_with_few_times_in_common_are_laid_out_by_row():
    panel = smc.Panel({unit: smc.TimeSeries([2 * unit, 2 * unit + 1], {"y": [1, 2]}) for unit in range(12)})
    found = smc.to_arviz(smc.smc2(SHARED, panel, **SMALL))["observed_data"]["y"]
    assert found.dims == ("unit", "row") and found.time.sel(unit="5").values.tolist() == [10, 11]


def test_a_large_panel_says_which_units_it_leaves_out(monkeypatch):
    monkeypatch.setattr(panel_findings, "MOST_UNITS", 2)
    monkeypatch.setattr(panel_findings, "_FEW_UNITS", 2)
    found = panel_findings.examine_panel(fitted(SHARED), 1)
    worst = found.check.summary().tail_probability.groupby("unit").min()
    assert list(found.smoothed) == found.shown and worst[found.shown].tolist() == sorted(worst)[:2]
    assert "observations of 2 units" in found.verdict


def test_intervals_are_grouped_by_trait():
    fit = fitted(BY_TRAIT)
    with detached():
        ax = smc.plots.unit_intervals(fit, trait="water")
    names = [each.get_text() for each in ax.get_yticklabels()]
    assert PANEL.traits.water[names].tolist() == ["dry"] * 3 + ["wet"] * 2
    medians = np.concatenate([line.get_xdata() for line in ax.lines])
    np.testing.assert_allclose(medians, fit.unit_summary()["median"].xs("level", level="parameter")[names])
