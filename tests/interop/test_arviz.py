from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import smcpop as smc
from smcpop.inference.datatree import as_netcdf
from tests.walks import COUNT, DATA, DRIFT, NAME, NOISE, RAIN, WALK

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
    (tmp_path / "posterior.nc").write_bytes(as_netcdf(fit))
    with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as tree:
        return tree.load()


def test_the_file_has_arvizs_groups_and_dimensions(tmp_path):
    tree = reopened(FIT, tmp_path)
    xr.testing.assert_equal(tree, smc.to_arviz(FIT))
    np.testing.assert_equal(tree["posterior"].attrs, smc.to_arviz(FIT)["posterior"].attrs)  # where NaN equals NaN
    assert set(tree.children) == {"posterior", "observed_data", "constant_data"}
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
