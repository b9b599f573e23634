"""What a fit to a panel holds, what it refuses, and that a seed has one result."""

import json

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from experiments.calibration.linear_panels import design, exact, model_of
from smcpop.inference.monitor import Monitor
from smcpop.runs.states import read_state, write_state
from tests.cluster_fixture import parts_run
from tests.tuning import tuned

pytest_plugins = ["tests.cluster_fixture"]
POOLED = model_of("pooled")
SMALL = {"particles": 200, "target_se": 0.1, "seed": 1}


@pytest.fixture(scope="module")
def panel():
    return smc.simulate(POOLED, design([5, 3, 8, 4, 6, 2, 7]), seed=3).panel()


@pytest.fixture(scope="module")
def fit(panel):
    return smc.smc2(POOLED, panel, threads=1, **SMALL)


def assert_same(first, second):
    assert json.dumps(first.to_dict()) == json.dumps(second.to_dict())
    np.testing.assert_array_equal(first.unit_draws["level"], second.unit_draws["level"])


def changed(panel, **units):
    traits = pd.DataFrame({"water": "dry"}, index=list(units)).combine_first(panel.traits)
    return smc.Panel({**panel.units, **units}, panel.traits.combine_first(traits))


def test_a_fit_summarises_shared_and_unit_parameters(fit, panel):
    assert list(fit.summary().index) == ["a", "level", "level_spread"]
    table = fit.unit_summary()
    assert (table.index.names, list(table.index)) == (["unit", "parameter"], [(unit, "level") for unit in panel])
    assert list(table.columns) == list(fit.summary().columns)
    one = fit.for_unit("u2")
    assert one.summary().loc["level", "mean"] == pytest.approx(table.loc[("u2", "level"), "mean"])
    assert one.data == panel["u2"] and list(one.draws) == ["a", "level"]
    assert fit.to_dict()["units"]["u2"]["parameters"]["level"]["sd"] == table.loc[("u2", "level"), "sd"]


@pytest.mark.slow
@pytest.mark.parametrize("filter", ["auto", "lookahead"])
def test_one_seed_has_one_result_on_threads_and_workers(panel, filter, dask_client):
    options, before = {**SMALL, "filter": filter}, parts_run(dask_client)
    alone = smc.smc2(POOLED, panel, threads=1, **options)
    assert_same(alone, smc.smc2(POOLED, panel, threads=3, **options))
    assert_same(alone, smc.smc2(POOLED, panel, executor=dask_client, **options))
    assert parts_run(dask_client) > before


@pytest.mark.parametrize(("method", "options"), [("smc2", SMALL), ("pmmh", {"iterations": 300, "seed": 1})])
def test_a_fit_goes_on_from_a_checkpoint_to_the_same_result(panel, method, options, tmp_path):
    class Keeper(Monitor):
        def keep(self, state, last):
            with (tmp_path / str(len(list(tmp_path.iterdir())))).open("wb") as file:
                write_state(file, state, None)

    class Restorer(Monitor):
        def restore(self):
            return read_state(tmp_path / str(stage))[0]

    whole = getattr(smc, method)(POOLED, panel, threads=1, progress=Keeper(False), **options)
    stages = len(list(tmp_path.iterdir()))
    for stage in (1, stages - 3, stages - 1):  # noqa: B007
        assert_same(whole, getattr(smc, method)(POOLED, panel, threads=1, progress=Restorer(False), **options))


def test_a_unit_without_observations_is_kept_and_adds_nothing(fit, panel):
    more = smc.smc2(POOLED, changed(panel, empty=smc.TimeSeries([1, 2], {"y": [None, None]})), threads=1, **SMALL)
    assert (more.log_evidence, more.unit_log_likelihoods[-1]) == (fit.log_evidence, 0)
    centre, spread = more.draws["level"] - 1, more.draws["level_spread"]
    own = (more.unit_draws["level"][:, -1] - 1 - np.sqrt(1 - spread**2) * centre) / spread
    assert (own.mean(), own.std()) == pytest.approx((0, 1), abs=4 / len(own) ** 0.5)
    assert smc.compare([fit, more]).log_bayes_factors[1] == 0


def test_side_data_count_once_and_derived_quantities_follow_the_units(panel):
    model = smc.Model(
        parameters=POOLED.by_unit({"level": "shared"}).parameters,
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": p.a * x.X + smc.Normal(0, p.q)}),
        observe=lambda x, p, t: {"y": smc.Normal(p.level + p.curve * p.u**2 + x.X, p.r)},
        lead_time=1,
        side_data=lambda p: [(smc.Normal(p.q, 1), 2.5)],
        derived=lambda p: {"twice": 2 * p.a, "total": p.a + p.level},
    )
    fit = smc.smc2(model.by_unit({"level": "pooled"}), panel, threads=1, **SMALL)
    known = exact("pooled", "level", panel).log_evidence + smc.Normal(0.5, 1).log_density(2.5)
    assert abs(fit.log_evidence - known) < 4 * fit.log_evidence_se < 1
    assert list(fit.summary().index) == ["a", "level", "level_spread", "twice", "total"]
    means = fit.unit_summary()["mean"].unstack()
    np.testing.assert_allclose(means.total - means.level, fit.draws["a"].mean())
    with pytest.raises(smc.ModelError, match="count once for the whole panel"):
        model.with_parameters(q=smc.Uniform(0, 1)).by_unit({"q": "pooled"})


def test_a_panel_that_stops_short_of_its_target_says_so(panel, monkeypatch):
    tuned(monkeypatch, most_work=1, spare_work=0)
    with pytest.warns(smc.SmcpopWarning, match="short of the 0.005 that was aimed for") as caught:
        smc.smc2(POOLED, panel, particles=200, target_se=0.005, seed=1, threads=1)
    assert "target_se" not in str(caught[0].message)


def test_too_few_particles_bring_a_warning_that_names_the_unit(panel):
    wild = changed(panel, u3=smc.TimeSeries([1, 2, 3], {"y": [0, 9, 0]}))
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.smc2(model_of("shared"), wild.subset("u1", "u3"), filter="bootstrap", state_particles=32, **SMALL)
    assert any('Unit "u3": Hardly any' in str(each.message) for each in caught)


def test_bad_data_name_the_unit(panel):
    with pytest.raises(smc.DataError, match='Unit "u1": .*from time 1 to 2.5'):
        smc.smc2(POOLED, changed(panel, u1=smc.TimeSeries([1, 2.5], {"y": [0, 1]})))
    with pytest.raises(smc.DataError, match="No unit of data holds an observation"):
        smc.smc2(POOLED, smc.Panel({"a": smc.TimeSeries([1], {"y": [None]})}))
    with pytest.raises(smc.DataError, match='explains unit "u1"'):
        smc.smc2(POOLED, changed(panel, u1=smc.TimeSeries([1], {"y": [1e200]})), **SMALL)


def test_fits_to_other_data_are_not_compared(fit, panel):
    for other, message in [
        (panel.subset("u0", "u1"), 'only one has observations of unit "u2"'),
        (changed(panel, u1=panel["u0"]), 'Unit "u1": .*different data'),
    ]:
        with pytest.raises(smc.SmcpopError, match=message):
            smc.compare([fit, smc.smc2(POOLED, other, threads=1, **SMALL)])


def test_an_update_refuses_what_would_change_the_past(fit, panel):
    later = smc.TimeSeries([20], {"y": [1]})
    for data, message in [
        (panel, "nothing to add"),
        (later, "must be a Panel too"),
        (changed(panel, u1=smc.TimeSeries([1, 2, 3, 4], {"y": [0, 0, 0, 0]})), 'Unit "u1": .*time 1: "y" has changed'),
        (smc.Panel({"u1": later}, {"water": {"u1": "dry"}}), 'Unit "u1": the trait "water" has changed'),
        (smc.Panel({"U1": later}), "differ only in case or spacing"),
    ]:
        with pytest.raises(smc.DataError, match=message):
            smc.update(fit, data)
