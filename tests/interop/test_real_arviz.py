"""Against whichever ArviZ is installed. Python 3.11 gets one before version 1, and `make test-arviz` a later one."""

import pickle
from dataclasses import replace
from pathlib import Path

import arviz as az
import matplotlib
import numpy as np
import pytest
import xarray as xr

import smcpop as smc
from smcpop.inference.datatree import as_datatree, as_netcdf

OLD = az.__version__.startswith("0.")
MODEL = smc.models.get("ricker").with_parameters(phi=10, N0=7)
COUNTS = [70, 1, 22, 48, 9, 77, 0, 14]


@pytest.fixture(scope="module")
def fit():
    return smc.smc2(MODEL, smc.TimeSeries(range(8), {"count": COUNTS}), particles=100, target_se=0.1, seed=1, threads=1)


@pytest.fixture(autouse=True)
def no_windows():
    matplotlib.use("agg")
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


def opened(fit, folder):
    (folder / "posterior.nc").write_bytes(as_netcdf(as_datatree(fit)))
    return az.from_netcdf(str(folder / "posterior.nc"))


def check_against_data(tree, group="posterior"):
    if OLD:
        az.plot_ppc(tree, group=group, num_pp_samples=20, random_seed=1)
    else:
        az.plot_ppc_dist(tree, group=f"{group}_predictive")


@pytest.mark.slow
@pytest.mark.parametrize("source", ["memory", "file"])
def test_the_summary_is_the_fits_and_the_plots_find_their_groups(source, fit, tmp_path):
    tree = smc.to_arviz(fit) if source == "memory" else opened(fit, tmp_path)
    summary = az.summary(tree, round_to="none")
    np.testing.assert_allclose(summary[["mean", "sd"]], fit.summary().loc[summary.index, ["mean", "sd"]], rtol=1e-3)
    assert len(summary) == 2 and np.isfinite(summary.r_hat).all()
    az.plot_rank(tree)
    (az.plot_dist_comparison if OLD else az.plot_prior_posterior)(tree)
    check_against_data(tree)
    check_against_data(tree, "prior")
    assert tree["observed_data"]["count"].dtype.kind == tree["posterior_predictive"]["count"].dtype.kind == "i"


def test_counts_with_a_gap_can_be_plotted(fit):
    check_against_data(smc.to_arviz(replace(fit, data=replace(fit.data, columns={"count": [np.nan, *COUNTS[1:]]}))))


def test_a_prior_that_loses_paths_can_be_plotted(fit):
    with pytest.warns(smc.SmcpopWarning, match="% of the series in prior_predictive"):
        tree = smc.to_arviz(replace(fit, model=MODEL.with_parameters(sigma=smc.Normal(0.3, 0.3))))
    check_against_data(tree, "prior")


def test_a_run_of_format_1_gets_every_group():
    for fit in smc.load(Path(__file__).parents[1] / "runs" / "saved" / "format-1").fits:
        tree = smc.to_arviz(fit)
        assert {"prior", "prior_predictive", "posterior_predictive", "observed_data"} < set(tree.children)
        np.testing.assert_allclose(az.summary(tree, round_to="none")["mean"], fit.summary()["mean"])


def test_it_is_still_a_tree(fit, tmp_path):
    tree, plain = smc.to_arviz(fit), as_datatree(fit)
    assert isinstance(tree, xr.DataTree) and tree.groups == plain.groups
    xr.testing.assert_equal(tree["posterior"].to_dataset(), plain.posterior.to_dataset())
    xr.testing.assert_equal(tree["posterior/r"], tree.posterior.dataset["r"])
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")
    with xr.open_datatree(tmp_path / "tree.nc", engine="h5netcdf") as saved:
        assert saved.equals(plain)
    for each in (tree.copy(), pickle.loads(pickle.dumps(tree)), tree.sel(draw=slice(10, None))):
        assert len(az.summary(each)) == 2
    if OLD:
        assert az.from_datatree(tree).groups() and isinstance(tree, az.InferenceData)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [False, True])
def test_a_panels_counts_are_integers_unless_they_have_a_gap(gap):
    units = {"a": COUNTS[:4], "b": [np.nan if gap else 9, *COUNTS[5:]]}
    panel = smc.Panel({name: smc.TimeSeries(range(4), {"count": counts}) for name, counts in units.items()})
    fit = smc.smc2(MODEL.with_parameters(sigma=0.5), panel, particles=100, target_se=0.2, seed=1, threads=1)
    tree, flat = smc.to_arviz(fit), smc.to_arviz(fit, flat=True)
    groups = ("observed_data", "posterior_predictive")
    assert {tree[name]["count"].dtype.kind for name in groups} == {"f" if gap else "i"}
    assert {flat[name]["count"].dtype.kind for name in groups} == {"i"}
    seen = ~np.isnan(list(units.values()))
    np.testing.assert_array_equal(flat["observed_data"]["count"], np.array(list(units.values()))[seen])
    np.testing.assert_array_equal(flat[groups[1]]["count"], tree[groups[1]]["count"].values[..., seen])
    assert flat["observed_data"]["count_unit"].values.tolist() == ["a"] * 4 + ["b"] * (4 - gap)
    check_against_data(flat)
    if not OLD:
        az.plot_ppc_rootogram(flat)


@pytest.mark.slow
def test_a_series_with_a_gap_can_be_flat(fit):
    flat = smc.to_arviz(replace(fit, data=replace(fit.data, columns={"count": [np.nan, *COUNTS[1:]]})), flat=True)
    assert flat["observed_data"]["count_time"].values.tolist() == list(range(1, 8))
    assert flat["observed_data"]["count"].dtype.kind == flat["posterior_predictive"]["count"].dtype.kind == "i"
    if not OLD:
        az.plot_ppc_rootogram(flat)
