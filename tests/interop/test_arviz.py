import sys
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import smcpop as smc
from smcpop.inference.datatree import as_datatree, as_netcdf
from tests.walk_fixtures import no_report, out  # noqa: F401
from tests.walks import COUNT, DATA, DRIFT, NAME, NOISE, RAIN, WALK

PREDICTIVE = {"prior_predictive", "posterior_predictive"}
FIT = smc.Fit(
    model=WALK,
    data=DATA,
    method="pmmh",
    options={},
    diagnostics={},
    seed=2**63 - 1,
    chains=2,
    draws={DRIFT: np.arange(6.0), NOISE: np.ones(6)},
    log_evidence=-3.5,
    log_evidence_se=np.nan,
    effective_sample_size=6.0,
    warnings=("One.", "Two."),
)


def reopened(fit, tmp_path):
    (tmp_path / "posterior.nc").write_bytes(as_netcdf(as_datatree(fit)))
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        return tree.load()


def test_the_file_has_arvizs_groups_and_dimensions(tmp_path):
    tree = reopened(FIT, tmp_path)
    xr.testing.assert_equal(tree, as_datatree(FIT))
    np.testing.assert_equal(tree["posterior"].attrs, smc.to_arviz(FIT)["posterior"].attrs)  # where NaN equals NaN
    assert set(tree.children) == {"posterior", "prior", "observed_data", "constant_data"} | PREDICTIVE
    assert tree["posterior"][DRIFT].dims == ("chain", "draw")
    np.testing.assert_array_equal(tree["posterior"][DRIFT], [[0, 1, 2], [3, 4, 5]])
    np.testing.assert_array_equal(tree["observed_data"][COUNT], DATA[COUNT])
    np.testing.assert_array_equal(tree["observed_data"]["time"], DATA.times)
    assert [each.long_name for each in tree["constant_data"].data_vars.values()] == [RAIN]
    found = [tree["posterior"].attrs[key] for key in ("model", "seed", "log_evidence", "warnings")]
    assert found == [NAME, FIT.seed, -3.5, "One.\nTwo."]


def test_names_that_netcdf_cannot_hold_get_free_ones(tmp_path):
    names = ["a/b", "a_b", "chain", "chain_", "", ".", "größe", " x "]
    posterior = reopened(replace(FIT, draws={name: np.full(6, i) for i, name in enumerate(names)}), tmp_path)[
        "posterior"
    ]
    assert {each.long_name: int(each[0, 0]) for each in posterior.data_vars.values()} == {
        name: index for index, name in enumerate(names)
    }
    assert posterior["a_b"].long_name == "a_b"


def test_a_comparison_is_refused():
    with pytest.raises(smc.SmcpopError, match="takes one fit"):
        smc.to_arviz(smc.Comparison((FIT, FIT)))


@pytest.mark.parametrize(("size", "shape"), [(12, (4, 3)), (9, (3, 3)), (7, (2, 3)), (3, (1, 3))])
def test_one_chain_is_cut_into_consecutive_parts(size, shape):
    tree = as_datatree(replace(FIT, chains=1, draws={DRIFT: np.arange(size * 1.0), NOISE: np.ones(size)}))
    np.testing.assert_array_equal(tree["posterior"][DRIFT], np.arange(np.prod(shape)).reshape(shape))
    assert tree["posterior_predictive"][COUNT].shape == (*shape, len(DATA))


def test_each_simulated_series_belongs_to_the_draw_with_its_labels():
    """Less the drift and the covariate, the last count is Normal(0, 1 + 7 noise²)."""
    drifts = np.random.default_rng(1).normal(5, 1, 20_000)
    tree = as_datatree(replace(FIT, draws={DRIFT: drifts, NOISE: np.full(20_000, 0.5)}))
    assert tree["posterior_predictive"].sizes["draw"] == 2000
    for group, other in [("prior", "posterior"), ("posterior", "prior")]:
        last, values = tree[f"{group}_predictive"][COUNT].isel(time=-1) - DATA[RAIN][-1], tree[group]
        scores = (last - 7 * values[DRIFT]) / np.sqrt(1 + 7 * values[NOISE] ** 2)
        assert abs(float((scores**2).mean()) - 1) < 4 * np.sqrt(2 / scores.size)
        assert float(((last - 7 * tree[other][DRIFT]) ** 2).mean()) > 100
    assert abs(float(tree["prior"][DRIFT].std()) - 1) < 4 / np.sqrt(2 * 1000)


def test_replicate_columns_share_a_path_and_have_errors_of_their_own():
    data = replace(DATA, columns={**DATA.columns, f"{COUNT}.1": DATA[COUNT]})
    found = as_datatree(replace(FIT, data=data))["prior_predictive"]
    apart = found[COUNT] - found[f"{COUNT}.1"]
    assert abs(float(apart.var()) / 2 - 1) < 4 * np.sqrt(2 / apart.size)


def test_a_prior_that_breaks_some_paths_costs_only_those():
    model = WALK.with_parameters({NOISE: smc.Normal(1, 1)})
    tree = as_datatree(replace(FIT, model=model))
    broken, found = tree["prior"][NOISE].values[0] < 0, tree["prior_predictive"]
    assert found.attrs["lost"] == broken.mean() > 0 and np.isfinite(found[COUNT]).all()
    np.testing.assert_array_equal(found["draw"], np.flatnonzero(~broken))


@pytest.mark.usefixtures("no_report")
def test_without_h5py_a_run_lacks_only_the_netcdf_file(out, monkeypatch):  # noqa: F811
    with monkeypatch.context() as patch, pytest.warns(smc.SmcpopWarning, match="pip install h5netcdf h5py"):
        patch.setitem(sys.modules, "h5py", None)
        smc.save(smc.Comparison((FIT, replace(FIT, model=WALK.with_name("other")))), out)
    assert (out / "model-2" / "data.csv").exists() and (out / "report.html").exists()
    with pytest.warns(smc.SmcpopWarning, match="One|Two"):
        smc.resume(out)
    assert (out / "model-2" / "posterior.nc").exists()
