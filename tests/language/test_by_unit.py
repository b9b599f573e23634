import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import smcpop as smc
from smcpop.language.hierarchy import hierarchy_on
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model

APHIDS = smc.models.get("aphid-birth-death")
SERIES = smc.TimeSeries([1, 2], {"count": [3, 4]})
TRAITS = pd.DataFrame({"water": ["high", "low"], "size": [2, 3]}, index=["a", "b"])
PANEL = smc.Panel({"a": SERIES, "b": SERIES}, TRAITS)
WATERED = APHIDS.by_unit(
    {"lam": lambda p, unit: smc.LogNormal(p.base + p.wet * (unit.water == "high"), p.spread), "mu": "pooled"},
    parameters={"base": smc.Normal(0, 1), "wet": smc.Normal(0, 0.5), "spread": smc.HalfNormal(0.5)},
)
DRAWS = 20_000


def two_units(model):
    hierarchy = hierarchy_on(model, PANEL)
    rng = np.random.default_rng(1)
    shared = hierarchy.shared(rng.standard_normal((DRAWS, len(model.priors))))
    own = rng.standard_normal((2, DRAWS, 1, hierarchy.dimension))
    found = [hierarchy.varying_values(shared, own[unit], unit) for unit in (0, 1)]
    return [{name: values[:, 0] for name, values in each.items()} for each in found]


@pytest.mark.parametrize(("how", "correlation"), [("separate", 0), ("pooled", 2 / 3)])
def test_each_unit_keeps_the_declared_prior(how, correlation):
    prior = stats.gamma(0.5, scale=10)
    first, second = (stats.norm.ppf(prior.cdf(each["lam"])) for each in two_units(APHIDS.by_unit({"lam": how})))
    assert stats.kstest(first, "norm").pvalue > 0.001 > stats.kstest(1.1 * first, "norm").pvalue
    assert np.corrcoef(first, second)[0, 1] == pytest.approx(correlation, abs=4 / DRAWS**0.5)


def test_a_formula_reads_traits_and_draws_afresh_for_each_unit():
    high, low = (np.log(each["lam"]) for each in two_units(WATERED.with_parameters(base=1, wet=2, spread=0.1)))
    assert (high.mean(), low.mean(), (high - low).std()) == pytest.approx((3, 1, 0.02**0.5), abs=0.4 / DRAWS**0.5)


def test_a_formula_reads_its_own_shared_value_and_the_units_other_values():
    model = APHIDS.by_unit(
        {"lam": lambda p, unit: p.lam * unit.size + p.mu + (unit.water != "low") + (unit.size == 3), "mu": "separate"}
    )
    assert list(model.priors) == ["lam", "sigma2", "cv"]
    for unit, expected in zip(two_units(model.with_parameters(lam=10)), (21, 31), strict=True):
        np.testing.assert_allclose(unit["lam"] - unit["mu"], expected)


def test_fixing_a_parameter():
    pooled = APHIDS.by_unit({"lam": "pooled"})
    np.testing.assert_allclose(two_units(pooled.with_parameters(lam=1.7, lam_spread=0))[0]["lam"], 1.7)
    assert two_units(pooled.with_parameters(lam=smc.Uniform(1, 2)))[0]["lam"].max() < 2
    assert same_model(pooled.by_unit({"lam": "shared"}), APHIDS)
    assert same_model(APHIDS.by_unit({"lam": "separate"}).with_parameters(lam=2), APHIDS.with_parameters(lam=2))
    assert list(WATERED.with_parameters(lam=2).priors) == ["mu", "sigma2", "cv", "mu_spread"]
    with pytest.raises(smc.ModelError, match="must lie inside its prior"):
        two_units(pooled.with_parameters(lam=0))


def test_a_changed_saved_or_pickled_model_still_varies():
    saved = model_from_dict(json.loads(json.dumps(model_to_dict(WATERED))))
    changed = WATERED.with_name("other").with_leap(0.1).with_leap(None)
    for model in (saved, pickle.loads(pickle.dumps(WATERED)), changed):
        assert same_model(model, WATERED)
        np.testing.assert_array_equal(two_units(model)[0]["lam"], two_units(WATERED)[0]["lam"])
    assert not same_model(APHIDS.by_unit({"lam": "separate"}), APHIDS)
    counted = WATERED.by_unit({"cv": "pooled"}).with_observation("poisson")
    assert list(counted.priors) == ["mu", "mu_spread", "base", "wet", "spread"]


def test_every_hierarchy_has_the_kernels_of_the_plain_model():
    assert list(hierarchy_on(WATERED, PANEL).unit_model.parameters) == list(APHIDS.parameters)


@pytest.mark.parametrize(
    ("varying", "parameters", "message"),
    [
        ({"lamb": "pooled"}, None, 'Did you mean "lam"'),
        ({"lam": "pool"}, None, 'must be "pooled", "separate"'),
        ({"lam": smc.Normal(0, 1)}, None, "or a function"),
        (["lam"], None, "takes a dictionary"),
        ({"lam": "pooled"}, {"extra": 1}, 'no formula uses the parameter "extra"'),
        ({"lam": lambda p, unit: p.cv}, {"cv": 1}, "already has that name"),
        ({"lam": lambda p, unit: p.bse}, {"base": 1}, 'Did you mean "base"'),
        ({"lam": lambda p, unit: p.mu, "mu": lambda p, unit: p.lam}, None, "in a circle"),
        ({"lam": "pooled"}, {"lam_spread": smc.Uniform(0, 2)}, "between 0 and 1"),
        ({"lam": lambda p, unit: unit.water == "High"}, None, '"High", which no unit has.*"high", "low"'),
        ({"lam": lambda p, unit: unit.size == 4}, None, "4, which no unit has"),
        ({"lam": lambda p, unit: 2 * unit.water}, None, 'as a number, but in unit "a"'),
        ({"lam": lambda p, unit: unit.watr == "high"}, None, 'Did you mean "water"'),
    ],
)
def test_bad_declarations_are_refused(varying, parameters, message):
    with pytest.raises(smc.SmcpopError, match=message):
        two_units(APHIDS.by_unit(varying, parameters))


def test_a_fixed_parameter_cannot_be_pooled():
    with pytest.raises(smc.ModelError, match="is fixed"):
        APHIDS.with_parameters(lam=1).by_unit({"lam": "pooled"})


@pytest.mark.parametrize("method", ["sir", "sis", "ensemble", "mle", "least_squares"])
def test_a_method_that_takes_no_panel_names_one_that_does(method):
    for model, data in [(APHIDS, PANEL), (WATERED, PANEL), (WATERED, SERIES)]:
        with pytest.raises(smc.SmcpopError, match="panel.*smc2"):
            getattr(smc, method)(model, data)
