from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.inference.power.surveys import designs_for
from smcpop.inference.prediction.horizon import future_table
from tests.autoregression import fit_from
from tests.visits import COUNTING, HARVESTED, NAN, SURVEYED, VISITS, counting

pytestmark = [pytest.mark.filterwarnings("error", "ignore:.*follows the covariate"), pytest.mark.slow]

FEW = {"paths": 8, "threads": 1}
PAST = smc.TimeSeries([0, 1, 2], {"y": [0.0, 0.5, -0.3], "harvest": [0, 0, 0]})
LONG = pd.DataFrame({"site": list("aabb"), "year": [3, 4, 3, 4], "harvest": [1, 1, 5, 5]})
TWICE = smc.TimeSeries([0, 1], {"count1": [9, NAN], "count2": [31, 48], "effort1": [1, NAN], "effort2": [3, 5]})
COUNTED, HUNTED = fit_from(COUNTING, TWICE), fit_from(HARVESTED, PAST)


@pytest.fixture(scope="module")
def plots():
    model = HARVESTED.with_parameters(sd=smc.Uniform(0.5, 2))
    return smc.smc2(model, smc.Panel({"a": PAST, "b": PAST}), particles=100, target_se=0.3, seed=1, threads=1)


def test_a_forecast_of_the_states_needs_no_effort():
    found = smc.forecast(COUNTED, ahead=2, **FEW)
    assert found.variable == "N" and (found["N"] == 10).all() and np.isnan(found["count"]).all()
    for variable in ("count", "expected count"):
        with pytest.raises(smc.DataError, match='needs future values of "effort".*variable="N"'):
            smc.forecast(COUNTED, ahead=2, variable=variable)
    with pytest.raises(smc.DataError, match='Scenario "cull".*needs future values of "effort"'):
        smc.scenarios(COUNTED, {"cull": smc.Scenario(action=lambda x, p, t: {"N": x.N - p.effort})}, ahead=2)
    found = smc.forecast(fit_from(SURVEYED, VISITS), ahead=2, **FEW)
    assert found.variable == "expected y" and (found["expected y"] == found["X"]).all()


def test_the_future_has_one_visit_unless_it_has_covariates_for_each():
    one = smc.forecast(COUNTED, ahead=2, covariates={"effort": [2, 3]}, **FEW)
    assert one["expected count"][0].tolist() == [20, 30] and one.trend.start["median"] == 50
    sheet = {name: [*TWICE[name], NAN if "count" in name else int(name[-1])] for name in TWICE.columns}
    for fit, options in [
        (COUNTED, {"ahead": 1, "covariates": {"effort1": 1, "effort2": 2}}),
        (COUNTED, {"covariates": pd.DataFrame({"year": [2], "effort1": [1], "effort2": [2]})}),
        (fit_from(COUNTING, smc.TimeSeries(range(3), sheet)), {}),
    ]:
        found = smc.forecast(fit, **options, **FEW)
        assert [found[f"expected count{number}"][0, 0] for number in "12"] == [10, 20]


def test_empty_rows_to_come_plan_no_effort():
    data = smc.TimeSeries(range(3), {"count": [9, 12, NAN], "effort": [1, 1, NAN]})
    assert smc.forecast(fit_from(COUNTING, data), ahead=4, **FEW).times.tolist() == [2, 3, 4, 5]


def test_a_scenarios_effort_holds_for_every_visit():
    plans = {
        "as planned": smc.Scenario(),
        "values": smc.Scenario(covariates={"effort": 3}),
        "table": smc.Scenario(covariates=smc.TimeSeries([2], {"effort": [3]})),
        "rule": smc.Scenario(covariates=lambda x, p, t: {"effort": 30 / x.N}),
    }
    found = smc.scenarios(COUNTED, plans, ahead=1, covariates={"effort1": 1, "effort2": 2}, **FEW)
    assert [found[name]["expected count2"][0, 0] for name in plans] == [20, 30, 30, 30]


def test_new_surveys_have_each_visits_effort():
    def efforts(given):
        (design,) = designs_for([COUNTED], [2], given)
        return [design.surveys[0].onward.covariates[name][2:].tolist() for name in ("effort1", "effort2")]

    assert efforts({"effort": [2, 4]}) == [[2, 4], [2, 4]]
    assert efforts({"effort1": 1, "effort2": [3, 5]}) == [[1, 1], [3, 5]]
    for given, message in [
        (None, 'future values of "effort"'),
        ({"effort1": 1}, 'future values of "effort2"'),
        ({"effort": [NAN, 1]}, "missing at time 2"),
        (smc.TimeSeries([2], {"effort": [1]}), "does not cover time 3"),
    ]:
        with pytest.raises(smc.DataError, match=message):
            efforts(given)


def test_each_unit_has_its_own_future(plots):
    by_unit = {"ahead": 2, "covariates": {"harvest": pd.Series({"b": 5, "a": 1})}}
    for options in ({"covariates": LONG}, {"times": LONG.set_index(["site", "year"])}, by_unit):
        found = smc.forecast(plots, **options, **FEW)
        assert [found[unit]["N"][0].tolist() for unit in "ab"] == [[0, 1], [0, 5]]
    from_now = pd.concat([LONG[::2].assign(year=2), LONG])
    found = smc.scenarios(plots, {"plan": smc.Scenario(covariates=from_now)}, ahead=2, **FEW)
    assert [found.for_unit(unit)["plan"]["N"][0].tolist() for unit in "ab"] == [[1, 2], [5, 10]]
    found = smc.simulate(plots, LONG.assign(year=LONG.year - 3), threads=1)
    assert [found[unit]["N"][0].tolist() for unit in "ab"] == [[0, 1], [0, 5]]
    (design,) = designs_for([plots], [2], LONG)
    assert [each.onward.covariates["harvest"][-1] for each in design.surveys] == [1, 5]


def test_one_units_rows_never_serve_all(plots):
    for call in (
        lambda rows: smc.forecast(plots, covariates=rows, **FEW),
        lambda rows: smc.forecast(plots, rows, **FEW),
        lambda rows: smc.scenarios(plots, {"plan": smc.Scenario(covariates=rows)}, ahead=2, **FEW),
        lambda rows: designs_for([plots], [2], rows),
    ):
        with pytest.raises(smc.DataError, match='Unit "b".*has no covariates for it'):
            call(LONG[:2])
    assert smc.forecast(plots, unit="a", covariates=LONG[:2], **FEW)["N"][0].tolist() == [0, 1]


LAST = smc.TimeSeries([2, 3, 4, 5], {"harvest": [0, 0, 0, -100]})


@pytest.mark.parametrize(
    "call",
    [
        lambda: smc.forecast(HUNTED, ahead=3, covariates={"harvest": [0, 0, -100]}, **FEW),
        lambda: smc.forecast(HUNTED, ahead=3, covariates=LAST, **FEW),
        lambda: smc.forecast(HUNTED, LAST, **FEW),
        lambda: smc.scenarios(HUNTED, {"cull": smc.Scenario(covariates=LAST)}, ahead=3, **FEW)["cull"],
    ],
)
def test_a_value_that_comes_too_late_brings_a_warning(call):
    with pytest.warns(smc.SmcpopWarning, match='The value -100 of "harvest" at time 5 has no effect'):
        assert (call()["N"] == 0).all()


def test_so_it_does_for_a_new_unit(plots):
    with pytest.warns(smc.SmcpopWarning, match='The value -100 of "harvest" at time 2 has no effect'):
        smc.forecast(plots, new_unit=True, covariates={"harvest": [0, 0, -100]}, **FEW)


def test_values_that_act_or_that_go_on_bring_none():
    assert smc.forecast(HUNTED, ahead=3, covariates={"harvest": [0, -100, -100]}, **FEW)["N"][0, -1] == -100
    longer = smc.TimeSeries(range(3, 9), {"harvest": range(6)})
    assert smc.forecast(HUNTED, ahead=3, covariates=longer, **FEW)["N"][0, -1] == 1
    plan = smc.Scenario(covariates={"harvest": [0, 0, -100]})
    assert smc.scenarios(HUNTED, {"cull": plan}, ahead=3, **FEW)["cull"]["N"][0, -1] == -100


def test_a_lag_makes_more_values_late_and_the_initial_state_needs_none():
    parts = {"covariates": ["harvest"], "observe": lambda x, p, t: {"y": smc.Normal(x.N, 10)}}
    delayed = counting(process=smc.Map(lambda x, p, t: {"N": x.N + smc.lag(p.harvest, 1)}), **parts)
    with pytest.warns(smc.SmcpopWarning, match="at time 4 has no effect"):
        assert smc.forecast(fit_from(delayed, PAST), ahead=3, covariates={"harvest": [2, 7, 7]}, **FEW)["N"][0, 2] == 12
    stocked = fit_from(counting(initial=lambda p: {"N": 10 + p.harvest}, **parts), PAST)
    assert (smc.forecast(stocked, ahead=2, **FEW)["N"] == 10).all()
    with pytest.warns(smc.SmcpopWarning, match="nothing after the last observation reads it"):
        smc.forecast(stocked, ahead=2, covariates={"harvest": 5}, **FEW)


def test_a_column_that_sets_nothing_is_not_passed_over():
    model = counting(covariates=["effort", "harvest"], process=smc.Map(lambda x, p, t: {"N": x.N + p.harvest}))
    fit = fit_from(model, replace(TWICE, columns={**TWICE.columns, "harvest": [0, 0]}))

    def under(**columns):
        plan = smc.Scenario(covariates=pd.DataFrame({"year": [1, 2], "effort": 2, **columns}))
        return smc.scenarios(fit, {"plan": plan}, ahead=1, covariates={"harvest": 0}, **FEW)

    with pytest.raises(smc.DataError, match='"plan".*a column "harvst", and none for the covariate "harvest"'):
        under(harvst=-1)
    with pytest.warns(smc.SmcpopWarning, match='"bag", which no model reads'):
        under(bag=-1)
    with pytest.raises(smc.DataError, match='"efort"'):
        smc.forecast(fit, pd.DataFrame({"year": [2], "harvest": 0, "efort": 2}))


def test_rounding_is_advised_only_for_the_times_of_visits():
    with pytest.raises(smc.DataError, match=r"ahead=2.5 is 2.5 steps. Go whole steps ahead, such as 2 or 3\.$"):
        smc.forecast(COUNTED, ahead=2.5)
    with pytest.raises(smc.DataError, match=r"continuous time\.$"):
        smc.forecast(COUNTED, [2, 3.1])
    with pytest.raises(smc.DataError, match="--round-times 1"):
        smc.particle_filter(COUNTING, replace(TWICE, times=[0, 1.1]))


def test_a_trend_that_follows_the_effort_says_so():
    def doubts(effort, **options):
        return smc.forecast(COUNTED, ahead=2, covariates={"effort": effort}, **options, **FEW).warnings

    assert '"effort", which goes from 5 to 2' in doubts(2)[0]
    assert doubts(5) == doubts(2, variable="N") == ()


def test_the_index_of_a_pandas_series_gives_units_but_not_times():
    numbered = smc.Panel({1: PAST, 2: PAST})
    means = LONG.assign(site=[2, 2, 1, 1]).groupby("site").harvest.mean()
    assert future_table({"harvest": means}, [HARVESTED], numbered) == {"harvest": {1: 5, 2: 1}}
    with pytest.warns(smc.SmcpopWarning, match="taken in order"):
        smc.forecast(HUNTED, ahead=2, covariates={"harvest": pd.Series({4: 1, 3: 1})}, **FEW)
    assert not smc.forecast(HUNTED, ahead=2, covariates={"harvest": LONG.harvest[2:]}, **FEW).warnings
