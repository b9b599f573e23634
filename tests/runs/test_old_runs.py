"""The folders in saved/ were written by past releases. Never write them again: mend the reader."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.language.serialisation import same_model
from smcpop.runs.folder import Folder
from smcpop.runs.manifest import read_manifest, write_manifest
from tests.constructs import DELAYED, FREE, TABLE, exact
from tests.panels import PANEL, POOLED, SMALL, assert_same
from tests.walks import COUNT, DATA, DRIFT, NOISE, QUICK, WALK, contents, files_in, rewrite_arrays, rows

SAVED = Path(__file__).with_name("saved")


def rival(name, process):
    return smc.Model(
        name=name,
        parameters={"rate": smc.Gamma(shape=2, rate=2), "tau": 1.5},
        initial=lambda p: {"N": smc.Poisson(1)},
        process=process,
        observe=lambda x, p, t: {COUNT: smc.Normal(x.N, 1)},
    )


MODELS = [
    WALK,
    rival("jumps", smc.Jumps(lambda x, p, t: [smc.Reaction(p.rate, {"N": +1}, start=p.tau)])),
    rival("diffusion", smc.Diffusion(lambda x, p, t: {"N": p.rate}, lambda x, p, t: {"N": 0.5}, dt=0.5)),
]


@pytest.fixture(scope="module")
def comparison():
    """Of the first five rows, by smc2, pmmh and sir."""
    return smc.load(SAVED / "format-1")


def assert_as_written(frame, name, run="format-1"):
    written = pd.read_csv(SAVED / run / name, index_col=0).select_dtypes("number")
    np.testing.assert_allclose(frame.set_axis(written.index)[[each.removeprefix("'") for each in written]], written)


def test_a_run_of_format_1_opens_whole(comparison):
    assert_as_written(comparison.summary(), "summary.csv")
    assert_as_written(comparison[0].history.to_frame(), "model-1/history.csv")
    for number, (fit, model) in enumerate(zip(comparison.fits, MODELS, strict=True), start=1):
        assert_as_written(fit.summary(), f"model-{number}/summary.csv")
        assert same_model(fit.model, model) and fit.model.name == model.name
        assert fit.data == rows(stop=5).select(COUNT, *model.covariates) and fit.data.notes == DATA.notes
    found = [(fit.method, fit.seed, fit.chains) for fit in comparison.fits]
    assert found == [("smc2", 1, 1), ("pmmh", 2, 2), ("sir", 3, 1)]
    assert comparison[0].options["particles"] == 100 and comparison[0].history.draws[DRIFT].shape == (5, 1000)
    assert "degenerate" in comparison[2].warnings[0]


def test_a_fit_of_format_1_can_be_updated_and_reported(comparison, fit, out):
    updated = smc.update(comparison[0], DATA, model=WALK, threads=1)
    assert abs(updated.log_evidence - fit.log_evidence) < 4 * np.hypot(updated.log_evidence_se, fit.log_evidence_se)
    smc.save(comparison[0], out, threads=1)
    assert "No warnings" in (out / "report.html").read_text(encoding="utf-8")


def test_an_unfinished_run_of_format_1_can_be_finished(out, no_report):
    resumed = smc.resume(shutil.copytree(SAVED / "format-1-unfinished", out), threads=1)
    assert contents(resumed) == contents(smc.smc2(WALK.with_parameters({NOISE: 0.5}), DATA, **QUICK))


def test_a_run_of_format_1_is_left_alone_until_it_is_updated(comparison, out):
    shutil.copytree(SAVED / "format-1", out)
    smc.load(out)
    assert files_in(out) == files_in(SAVED / "format-1")
    # What an update does first: the old result is written again, beside the request, under the new version.
    write_manifest(folder := Folder(out), read_manifest(folder))
    assert json.loads((out / "run.json").read_bytes())["format_version"] == 2
    assert contents(smc.load(out)) == contents(comparison)


@pytest.mark.parametrize("run", ["format-1", "format-2", "format-2-panel", "1.1.0/series", "1.1.0/panel"])
def test_an_older_run_with_changed_arrays_is_refused(run, out):
    rewrite_arrays(next(shutil.copytree(SAVED / run, out).glob("smcpop-store/result-*")))
    with pytest.raises(smc.SmcpopError, match="has been changed since it was saved"):
        smc.load(out)


def test_a_run_of_format_2_opens_whole():
    comparison = smc.load(SAVED / "format-2")
    assert_as_written(comparison.summary(), "summary.csv", "format-2")
    for number, (fit, model) in enumerate(zip(comparison.fits, [FREE, DELAYED], strict=True), start=1):
        assert_as_written(fit.summary(), f"model-{number}/summary.csv", "format-2")
        assert same_model(fit.model, model) and fit.data == TABLE
        assert (fit.model.labels, fit.model.time_unit) == (model.labels, "week")
    found = smc.kalman_filter(comparison[0].model, comparison[0].data, {"s": 0.6, "w[0]": 2})
    assert found.log_likelihood == pytest.approx(exact(True), abs=1e-9)


def test_a_series_of_release_1_1_opens_whole_and_can_be_updated_and_reweighted(fit):
    old = smc.load(SAVED / "1.1.0/series")
    assert_as_written(old.summary(), "summary.csv", "1.1.0/series")
    assert_as_written(old.history.to_frame(), "history.csv", "1.1.0/series")
    assert same_model(old.model, WALK) and old.data == rows(stop=5)
    assert smc.reweight(old, {DRIFT: smc.Normal(0, 1)}).log_evidence == pytest.approx(old.log_evidence)
    updated = smc.update(old, DATA, threads=1)
    assert abs(updated.log_evidence - fit.log_evidence) < 4 * np.hypot(updated.log_evidence_se, fit.log_evidence_se)


def test_a_panel_of_release_1_1_opens_whole():
    old = smc.load(SAVED / "1.1.0/panel")
    assert_as_written(old.summary(), "summary.csv", "1.1.0/panel")
    units = old.unit_summary()
    np.testing.assert_allclose(units, pd.read_csv(SAVED / "1.1.0/panel/units.csv")[units.columns])
    assert same_model(old.model, POOLED) and old.data == PANEL.with_t0(0)


def test_an_unfinished_panel_of_release_1_1_can_be_finished(out, no_report):
    with pytest.warns(smc.SmcpopWarning, match="another version"):
        resumed = smc.resume(shutil.copytree(SAVED / "1.1.0/unfinished-panel", out), threads=1)
    assert_same(resumed, smc.smc2(POOLED, PANEL, **SMALL))
