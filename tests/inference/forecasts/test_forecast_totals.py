"""Totals over a panel's units, which share an uncertain drift."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from tests.references import z_score

pytestmark = pytest.mark.filterwarnings("error")

Q, SD, STARTS = 0.3, 0.5, {"a": 1.0, "b": 2.0, "c": 4.0}
TRAITS = pd.DataFrame({"water": ["dry", "wet", "wet"], "area": [2.0, 1.0, 0.5]}, index=list(STARTS))


def fitted(process, times=None, used="kalman"):
    """Each unit is seen to be at its start, and the data say nothing of the drift, whose draws are even quantiles."""
    model = smc.Model(
        parameters={"u": smc.Normal(0, SD), "q": Q},
        initial=lambda p: {"X": smc.Normal(0, 10)},
        process=process,
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 1e-4)},
    )
    units = {name: smc.TimeSeries([at := (times or {}).get(name, 0)], {"y": [y]}, t0=at) for name, y in STARTS.items()}
    scores = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)
    return smc.PanelFit(
        model=model,
        data=smc.Panel(units, TRAITS),
        draws={"u": SD * scores},
        _scores=scores[:, np.newaxis],
        unit_log_likelihoods=np.zeros(3),
        log_evidence=0.0,
        log_evidence_se=0.0,
        effective_sample_size=np.inf,
        method="exact",
        options={},
        diagnostics={"filter": used, "guided": False, "state_particles": 1},
        warnings=(),
        seed=1,
    )


WALK = smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.u, p.q)})
FIT = fitted(WALK)


@pytest.mark.parametrize(
    ("options", "weights"),
    [({}, [1, 1, 1]), ({"where": {"water": "wet"}}, [0, 1, 1]), ({"weights": "area"}, [2, 1, 0.5])],
)
def test_a_total_has_the_covariance_of_the_shared_parameter(options, weights):
    total, weights = smc.forecast(FIT, ahead=4).total(**options), np.array(weights)
    mean, steps = weights @ list(STARTS.values()), np.arange(1, 5)
    own = Q**2 * steps * (weights @ weights)
    assert isinstance(total, smc.Forecast) and z_score(total["X"], mean).max() < 4
    assert z_score((total["X"] - mean) ** 2, own + (SD * steps * weights.sum()) ** 2).max() < 4
    assert z_score((total["X"] - mean) ** 2, own + (SD * steps) ** 2 * (weights @ weights)).min() > 10
    assert total.trend.start["median"] == pytest.approx(mean, abs=1e-3) and total.data["y"].tolist() == [mean]


@pytest.mark.parametrize("used", ["kalman", "bootstrap"])
def test_the_paths_of_one_number_have_the_same_draw_whichever_units_are_chosen(used):
    fit = fitted(WALK, used=used)
    found, alone = smc.forecast(fit, paths=400), smc.forecast(fit, unit="c", paths=400)
    assert (found["a"].paths.parameters["u"] == found["b"].paths.parameters["u"]).all()
    assert (alone["X"] == found["c"]["X"]).all()
    assert len(set(alone.paths.parameters["u"])) == (400 if used == "kalman" else 50)


@pytest.mark.parametrize("when", [{"ahead": 6}, {"times": [6]}])
def test_a_totals_risk_is_that_of_the_sum_at_every_step(when):
    rng = np.random.default_rng(0)
    exact = 7 + np.cumsum(rng.normal(3 * rng.normal(0, SD / 10, (400_000, 1)), Q * 3**0.5, (400_000, 6)), axis=1)
    found = smc.forecast(replace(FIT, draws={"u": FIT.draws["u"] / 10}), below=6.5, paths=16_000, **when)
    risk, above = found.total().extinction, found.total(threshold=7.5).exceedance
    assert abs(risk.probability - (exact.min(axis=1) <= 6.5).mean()) < 4 * risk.se
    assert abs(risk.probability - (exact[:, -1] <= 6.5).mean()) > 8 * risk.se
    assert abs(above.probability - (exact.max(axis=1) > 7.5).mean()) < 4 * above.se
    assert found.total(below=-100).extinction.probability == 0
    assert "as a total over 3 units" in json.loads(json.dumps(found.total().to_dict(), allow_nan=False))["meaning"]


def test_a_total_starts_when_the_last_of_its_units_was_seen():
    found = smc.forecast(fitted(WALK, {"a": 2}), ahead=5, variable="X", paths=400)
    with pytest.warns(smc.SmcpopWarning, match="only at the 3 times"):
        total = found.total()
    assert total.times.tolist() == [3, 4, 5] and total.data.times[-1] == 2
    np.testing.assert_allclose(total.trend.starts, 1 + found["b"]["X"][:, 1] + found["c"]["X"][:, 1], atol=1e-3)
    with pytest.raises(smc.SmcpopError, match="no time in common"):
        smc.forecast(fitted(WALK, {"a": 9}), ahead=5, paths=16).total()


def test_a_total_says_how_much_it_may_miss_between_looks():
    fit = fitted(smc.Diffusion(lambda x, p, t: {"X": 0 * p.u}, lambda x, p, t: {"X": p.q}))
    found = smc.forecast(fit, ahead=2, below=6.5, paths=16_000)
    with pytest.warns(smc.SmcpopWarning, match="too low by roughly") as caught:
        risk = found.total().extinction
    missed = 2 * stats.norm.cdf(-0.5 / (Q * 6**0.5)) - risk.probability
    assert float(str(caught[0].message).split("roughly ")[1].split("%")[0]) / 100 == pytest.approx(missed, rel=0.4)


def test_scenarios_of_a_panel_and_of_its_models():
    other = replace(FIT, model=FIT.model.with_parameters(q=0.6).with_name("noisy"))
    plans = {"none": smc.Scenario(), "better": smc.Scenario(parameters=lambda p: {"u": p.u + smc.Uniform(0, 1)})}
    found = smc.scenarios(smc.Comparison((FIT, other)), plans, ahead=2, below=5, paths=400)
    gains = [found["better"][unit]["X"][:, -1] - found["none"][unit]["X"][:, -1] for unit in STARTS]
    np.testing.assert_allclose(gains[1:], [gains[0]] * 2, atol=1e-9)
    assert found.chance_higher("better", "none") == 1 and "total over 3 units" in repr(found)
    assert found.summary().extinction["none"] == found["none"].total().extinction.probability
    assert found.for_unit("a").summary().extinction["none"] == found["none"]["a"].extinction.probability
    assert found.total(["a"]).summary().equals(found.for_unit("a").summary())
    new = smc.scenarios(FIT, plans, new_unit=True, ahead=2, paths=400)
    assert z_score(new["better"]["X"][:, -1] - new["none"]["X"][:, -1], 1) < 4


def test_an_error_names_the_unit_and_the_scenario():
    with pytest.raises(smc.SmcpopError, match='Unit "a": Scenario "cull".*undefined'):
        smc.scenarios(FIT, {"cull": smc.Scenario(action=lambda x, p, t: {"X": smc.log(x.X - 1.5)})}, paths=16)


def with_rows(fit, **times):
    """The same fit, as if these units had been seen at their starts at these times. A negative time is an empty row."""
    units = {
        name: smc.TimeSeries(np.abs(own), {"y": np.where(np.signbit(own), np.nan, STARTS[name])}, t0=0)
        for name, own in times.items()
    }
    return replace(fit, data=fit.data.with_units({**fit.data.units, **units}))


STEADY = replace(FIT, model=FIT.model.with_parameters(q=0), draws={"u": np.zeros(4000)})


@pytest.mark.parametrize("rows", [[0, 1], [0, 1, -2, -3, -4], [-1, -2]])
def test_scenarios_begin_in_every_unit_at_the_panels_last_observation(rows):
    fit = with_rows(STEADY, a=range(5), b=rows, c=[0, 2, 4])
    once = smc.Scenario(action=lambda x, p, t: {"X": x.X + 10 * (t == 4)})
    found = smc.scenarios(fit, {"none": smc.Scenario(), "up": smc.Scenario(parameters={"u": 1}), "once": once}, ahead=2)
    total = found.total()
    assert all(found["up"][unit].times.tolist() == [5, 6] for unit in STARTS)
    np.testing.assert_allclose(total["up"].trend.ends - total["none"].trend.ends, 6)
    np.testing.assert_allclose(total["once"].trend.ends - total["none"].trend.ends, 30)
    np.testing.assert_allclose(total["up"].trend.starts, total["none"].trend.ends)


def test_rounding_makes_no_decline_in_a_ragged_total():
    assert smc.forecast(with_rows(STEADY, a=range(5)), [5, 6], paths=400).total().trend.decline == 0


def test_units_that_were_visited_on_other_days_are_watched_together():
    fit = fitted(smc.Diffusion(lambda x, p, t: {"X": 0 * p.u}, lambda x, p, t: {"X": p.q}))
    even, uneven = (with_rows(fit, a=[0, day, 2], b=[0, 1, 2], c=[0, 1, 2]) for day in (1, 1.27))
    with pytest.warns(smc.SmcpopWarning, match="too low by roughly"):
        first, second = (smc.forecast(each, [12], below=6.5).total().extinction for each in (even, uneven))
    assert abs(first.probability - second.probability) < 4 * np.hypot(first.se, second.se)
    with pytest.warns(smc.SmcpopWarning, match="seen at only"):
        smc.forecast(with_rows(fit, a=[0, 1.27], b=[0, 1, 2]), [12], below=6.5, paths=64).total()


def test_a_units_values_follow_the_shared_ones_of_their_formulas():
    model = smc.Model(
        parameters={"m": 0.5, "e": smc.ByTime(lambda p: smc.Normal(p.m, 1), [0, 1]), "r": 1.0},
        initial=lambda p: {"X": smc.Normal(0, 10)},
        process=smc.Map(lambda x, p, t: {"X": x.X + p.e + p.r}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.1)},
    ).by_unit(
        {"e": lambda p, unit: p.e - smc.Gamma(shape=2, rate=5), "r": lambda p, unit: p.wet * (unit.water == "wet")},
        parameters={"wet": smc.Normal(0, 1)},
    )
    rng = np.random.default_rng(0)
    draws = {name: rng.standard_normal(4000) for name in model.priors}
    own = {name: draws[name][:, np.newaxis] - rng.gamma(2, 0.2, (4000, 3)) for name in ("e[0]", "e[1]")}
    fit = replace(FIT, model=model, draws=draws, unit_draws={**own, "r": np.outer(draws["wet"], [0, 1, 1])})
    plans = {"none": smc.Scenario(), "both": smc.Scenario(parameters=lambda p: {"m": p.m + 1, "wet": p.wet + 10})}
    found = smc.scenarios(fit, plans, ahead=3, paths=200)
    for unit, gain in {"a": 3, "b": 33}.items():
        np.testing.assert_allclose(found["both"][unit].trend.ends - found["none"][unit].trend.ends, gain, atol=1e-6)


def test_a_unit_keeps_only_some_of_many_steps():
    found = smc.forecast(FIT, [2000], below=6.5, paths=16)
    assert found._traces["a"][0].values.shape == (16, 400)
    with pytest.warns(smc.SmcpopWarning, match="seen at only 400 times"):
        found.total()
