import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.reporting.tables import csv_text
from smcpop.runs.folder import Folder
from smcpop.runs.manifest import Manifest, commit, digest, read_manifest, write_manifest
from smcpop.runs.saving import note_of
from tests.walks import COUNT, DATA, DRIFT, NAME, NOISE, QUICK, STILL, WALK, contents, files_in, rewrite_arrays

pytestmark = pytest.mark.usefixtures("no_report")


def edit_manifest(folder, change):
    manifest = json.loads((folder / "run.json").read_text())
    change(manifest)
    (folder / "run.json").write_text(json.dumps(manifest))


def test_a_run_is_the_samplers_fit_and_loads_whole(fit, reported):
    assert contents(smc.load(reported)) == contents(fit)
    assert contents(smc.smc2(WALK, DATA, **{**QUICK, "seed": 2})) != contents(fit)


def test_a_run_of_several_models_is_their_comparison(comparison, out):
    assert contents(smc.run([WALK, STILL], DATA, out, **QUICK)) == contents(comparison) == contents(smc.load(out))
    assert list(pd.read_csv(out / "summary.csv").folder) == ["model-1", "model-2"]
    assert (out / "model-2" / "posterior.nc").exists()


@pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")
@pytest.mark.parametrize(
    ("method", "model", "options"),
    [
        ("pmmh", WALK, {"iterations": 50, "target_se": 0.2}),
        ("sis", WALK, {"particles": 500}),
        ("sir", WALK, {"particles": 500}),
        ("ensemble", WALK.skeleton(), {"iterations": 50, "target_se": 0.2}),
        ("smc2", STILL.with_parameters({NOISE: 1}), {"target_se": 0.2}),
    ],
)
def test_every_method_runs_and_loads(method, model, options, out):
    direct = getattr(smc, method)(model, DATA, seed=3, threads=1, **options)
    smc.run(model, DATA, out, method=method, seed=3, threads=1, **options)
    assert contents(smc.load(out)) == contents(direct)
    assert (out / "posterior.nc").exists()


def test_numbers_that_json_lacks_are_saved(fit, out):
    odd = replace(fit, log_evidence_se=np.nan, diagnostics={"pareto_k": np.inf}, warnings=("Doubt.",))
    smc.save(odd, out)
    json.loads((out / "run.json").read_text(), parse_constant=pytest.fail)
    assert contents(smc.load(out)) == contents(odd)


def test_the_record_is_plain_json(reported):
    manifest = json.loads((reported / "run.json").read_text())
    result = manifest["result"]
    assert (manifest["format_version"], result["seed"], result["versions"]["smcpop"]) == (2, 1, smc.__version__)
    assert result["fits"][0]["priors"] == {DRIFT: "Normal(0, 1)", NOISE: "Uniform(0.1, 1)"}
    assert result["fits"][0]["model"]["name"] == NAME
    assert result["fits"][0]["data"]["columns"][COUNT][:3] == [0.9, 0.4, None]


def test_a_run_without_a_seed_records_the_one_it_drew(out):
    drawn = smc.run(WALK, DATA, out, **{**QUICK, "seed": None}, _note={"file": "a.csv"})
    assert contents(smc.smc2(WALK, DATA, **{**QUICK, "seed": smc.load(out).seed})) == contents(drawn)
    assert note_of(out) == {"file": "a.csv"}


def test_the_tables_keep_every_digit_and_hold_no_formula(fit, reported):
    summary = pd.read_csv(reported / "summary.csv", index_col=0)
    assert list(summary.index) == [f"'{DRIFT}", NOISE]
    np.testing.assert_allclose(summary, fit.summary(), rtol=1e-13)
    np.testing.assert_array_equal(smc.read_series(reported / "data.csv", columns=[COUNT])[COUNT], DATA[COUNT])
    for path in reported.glob("*.csv"):
        table = pd.read_csv(path)
        texts = [each for each in [*table.columns, *table.to_numpy().ravel()] if isinstance(each, str)]
        assert not [text for text in texts if text.startswith(("=", "+", "-", "@"))]


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", "\t=1", " =1", "\r=1"])
def test_text_that_a_spreadsheet_would_run_gets_an_apostrophe(name):
    assert csv_text(pd.DataFrame({name: [name], "n": [-1.5]})) == f'"\'{name}","n"\n"\'{name}",-1.5\n'


@pytest.mark.parametrize("name", ["<script>", "$\\x$", 'a"b', "a;=1", "a,\nb", "größe"])
def test_other_text_comes_back_from_csv_as_it_was(name):
    frame = pd.DataFrame({name: [name], "n": [np.nan]})
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(csv_text(frame))), frame)


def test_a_run_is_never_overwritten_unasked(comparison, saved):
    before = files_in(saved)
    with pytest.raises(smc.SmcpopError, match="already holds a run.*--overwrite"):
        smc.run(STILL, DATA, saved, **QUICK)
    with pytest.raises(smc.SmcpopError, match="already holds a run"):
        smc.save(comparison, saved)
    assert files_in(saved) == before


def test_an_overwrite_leaves_none_of_the_old_run_and_all_of_the_users_files(comparison, saved, tmp_path):
    mine = {"notes.txt": b"mine", "figures/mine.png": b"mine too"}
    for name, content in mine.items():
        (saved / name).write_bytes(content)
    smc.save(comparison, saved, overwrite=True)
    smc.save(comparison, tmp_path / "fresh")
    assert set(files_in(saved)) == {*files_in(tmp_path / "fresh"), *mine}
    assert mine.items() <= files_in(saved).items()


def test_a_folder_of_other_files_is_not_taken_over(fit, out):
    out.mkdir()
    (out / "counts.csv").write_text("mine")
    with pytest.raises(smc.SmcpopError, match="not empty"):
        smc.save(fit, out)
    (out / "data.csv").write_text("mine")
    with pytest.raises(smc.SmcpopError, match="data.csv that is not smcpop's"):
        smc.save(fit, out, overwrite=True)
    with pytest.raises(smc.SmcpopError, match="cannot be a run's folder"):
        smc.save(fit, out / "data.csv", overwrite=True)
    assert files_in(out) == {"counts.csv": b"mine", "data.csv": b"mine"}


def test_a_users_file_under_one_of_the_runs_names_is_kept_until_it_is_moved(comparison, out):
    (out / "model-1").mkdir(parents=True)
    (mine := out / "model-1" / "data.csv").write_text("mine")
    with pytest.warns(smc.SmcpopWarning, match="model-1/data.csv is not smcpop's"):
        smc.save(comparison, out, overwrite=True)
    assert mine.read_text() == "mine"
    mine.unlink()
    smc.resume(out)
    assert mine.read_text().startswith('"time"')


@pytest.mark.parametrize(
    ("options", "message"),
    [({"particles": 3}, "at least 50"), ({"partcles": 99}, "Did you mean"), ({"method": "smc"}, "Unknown method")],
)
def test_a_bad_option_touches_no_folder(options, message, saved, tmp_path):
    before = files_in(saved)
    for folder in (saved, tmp_path / "new"):
        with pytest.raises(smc.SmcpopError, match=message):
            smc.run(WALK, DATA, folder, overwrite=True, **options)
    assert files_in(saved) == before and not (tmp_path / "new").exists()


def test_a_fit_that_fails_leaves_the_folder_as_it_was(saved, tmp_path):
    impossible, before = replace(DATA, columns={**DATA.columns, COUNT: np.full(len(DATA), 1e200)}), files_in(saved)
    for folder in (saved, tmp_path / "new" / "run"):
        with pytest.raises(smc.DataError, match="No parameter value"):
            smc.run(WALK, impossible, folder, overwrite=True, max_state_particles=64, **QUICK)
    assert files_in(saved) == before and not (tmp_path / "new").exists()


def test_a_run_has_one_writer_at_a_time_and_any_readers(fit, saved):
    with Folder(saved).locked():
        with pytest.raises(smc.SmcpopError, match="Another process"):
            smc.resume(saved)
        assert smc.load(saved).log_evidence == fit.log_evidence


def test_what_is_no_run_is_refused(tmp_path):
    with pytest.raises(smc.SmcpopError, match="no such folder"):
        smc.load(tmp_path / "absent")
    with pytest.raises(smc.SmcpopError, match="has no run.json"):
        smc.resume(tmp_path)
    (tmp_path / "run.json").write_text("[1]")
    with pytest.raises(smc.SmcpopError, match="not smcpop's"):
        smc.load(tmp_path)
    assert list(files_in(tmp_path)) == ["run.json"]


def test_a_newer_format_is_refused_and_left_alone(fit, saved):
    edit_manifest(saved, lambda manifest: manifest.update(format_version=manifest["format_version"] + 1, result=7))
    before = files_in(saved)
    for use in (
        smc.load,
        smc.resume,
        lambda run: smc.update(run, DATA),
        lambda run: smc.save(fit, run, overwrite=True),
    ):
        with pytest.raises(smc.SmcpopError, match=r"has format version \d+.*upgrade smcpop"):
            use(saved)
    assert files_in(saved) == before


@pytest.mark.parametrize("pattern", ["run.json", "smcpop-store/result-*"])
@pytest.mark.parametrize(
    "damage", [lambda old: old[: len(old) // 2], lambda old: old[:900] + bytes(50) + old[950:], lambda old: b""]
)
def test_a_damaged_file_is_named_and_the_run_can_be_overwritten(pattern, damage, fit, saved):
    (path,) = saved.glob(pattern)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(smc.SmcpopError, match=f"is damaged: .*{path.name}"):
        smc.load(saved)
    smc.save(fit, saved, overwrite=True)
    assert contents(smc.load(saved)) == contents(fit)


def test_an_edited_record_is_refused_and_a_reformatted_one_is_not(fit, saved):
    text = (saved / "run.json").read_text()
    (saved / "run.json").write_text(json.dumps(json.loads(text.replace(".0,\n", ",\n")), sort_keys=True))
    assert (smc.load(saved).data, smc.load(saved).log_evidence) == (DATA, fit.log_evidence)
    edit_manifest(saved, lambda manifest: manifest["result"]["fits"][0]["data"]["columns"][COUNT].reverse())
    with pytest.raises(smc.SmcpopError, match="changed since they were saved"):
        smc.load(saved)


@pytest.mark.parametrize("change", ["a draw", "a member", pytest.param("another run's", marks=pytest.mark.slow)])
def test_other_arrays_than_were_saved_are_refused_by_every_use(change, comparison, out, tmp_path):
    smc.save(comparison, out)
    (path,) = out.glob("smcpop-store/result-*")
    if change == "another run's":
        smc.save(smc.compare([WALK, STILL], DATA, **{**QUICK, "seed": 2}), tmp_path / "other")
        path.write_bytes(next(tmp_path.glob("other/smcpop-store/result-*")).read_bytes())
    else:
        rewrite_arrays(path, "0.draws" if change == "a draw" else "1.log_weights")
    for use in (smc.load, smc.resume, lambda run: smc.update(run, DATA)):
        with pytest.raises(smc.SmcpopError, match=f"is damaged: .*{path.name}: it has been changed"):
            use(out)


@pytest.mark.parametrize(
    ("key", "value"), [("seed", 7), ("kind", "fit"), ("token", "0" * 16), ("context", {"earlier_rows": [3]})]
)
def test_no_entry_of_a_record_can_be_edited(key, value, comparison, out):
    (out / "smcpop-store").mkdir(parents=True)
    commit(Folder(out), comparison, {})
    edit_manifest(out, lambda manifest: manifest["result"].update({key: value}))
    with pytest.raises(smc.SmcpopError, match="run.json: it has been changed"):
        smc.load(out)


def test_a_pickle_in_a_run_is_never_read(saved):
    (path,) = saved.glob("smcpop-store/result-*")
    with zipfile.ZipFile(path, "a") as archive, archive.open("0.more.npy", "w") as entry:
        np.save(entry, np.array([{}]), allow_pickle=True)
    path.rename(path.with_name(f"result-{(token := digest(path.read_bytes()))}.npz"))  # whoever makes a run can do this
    write_manifest(folder := Folder(saved), Manifest({**read_manifest(folder).result, "token": token}))
    with pytest.raises(smc.SmcpopError, match="damaged.*allow_pickle"):
        smc.load(saved)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_run_survives_a_move_and_a_windows_editor(encoding, fit, saved, tmp_path):
    (saved / "run.json").write_text((saved / "run.json").read_text(), encoding=encoding, newline="\r\n")
    assert contents(smc.load(saved.rename(tmp_path / "größe 2"))) == contents(fit)
