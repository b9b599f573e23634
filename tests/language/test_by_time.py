import pickle

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.engine.derived import derived_values
from smcpop.engine.side_data import side_log_likelihood
from smcpop.language.extension import covering
from smcpop.language.lowering.priors import draw_from_priors
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.reporting.report.formulas import formulas
from tests.year_effects import COUNTS, YEARS, walk

ELEMENTS = [f"e[{year}]" for year in YEARS[:-1]]


def drifting(times, first=0):
    return walk(smc.ByTime(lambda p, last: smc.Normal(last + p.m, 0.5), times, first=first))


def priors_of(model):
    return {name: repr(prior) for name, prior in model.priors.items()}


@pytest.mark.parametrize(
    ("times", "labels"),
    [(range(2), ["0", "1"]), (np.array([-1, 0.5]), ["-1", "0.5"]), ([2002.25, 2003], ["2002.25", "2003"])],
)
def test_elements_are_named_by_their_times(times, labels):
    model = walk(smc.ByTime(smc.Normal(0, 1), times), labels={"e": "year effect"})
    assert list(model.priors) == ["m", *(f"e[{label}]" for label in labels)]
    assert model.labels[f"e[{labels[1]}]"] == model.labels["e"] == "year effect"
    assert model.covariates == ()
    assert formulas(model)["Each step"] == ["X(t + 1) = Normal(X + e[t], 0.3)"]


def test_side_data_and_derived_see_the_whole_vector():
    model = walk(
        side_data=lambda p: [(smc.Normal(p.e[1:], 1), [1, 2, 3, 4])],
        derived=lambda p: {"mean": p.e.mean(), "one": p["e[2003]"]},
    )
    values = np.random.default_rng(1).normal(size=(3, 6))
    assert side_log_likelihood(model, values) == pytest.approx(stats.norm(values[:, 2:]).logpdf([1, 2, 3, 4]).sum(1))
    found = derived_values(model, dict(zip(model.priors, values.T, strict=True)))
    assert found["mean"] == pytest.approx(values[:, 1:].mean(axis=1))
    assert found["one"] == pytest.approx(values[:, 4])


def test_a_long_random_walk_has_its_variance_and_survives_saving():
    model = drifting(range(500)).with_parameters(m=0)
    ends = draw_from_priors(model.priors, 2000, np.random.default_rng(1))[:, -1]
    assert ends.var() / (499 * 0.25) == pytest.approx(1, abs=4 * np.sqrt(2 / 2000))
    assert same_model(pickle.loads(pickle.dumps(model)), model)
    assert same_model(covering(model_from_dict(model_to_dict(model)), 510), drifting(range(510)).with_parameters(m=0))
    assert len(repr(model)) < 200


def test_other_priors_read_the_present_value_or_the_whole_vector():
    parameters = {
        "f": smc.ByTime(lambda p: smc.Normal(p.e, 1), [2000, 2001, 2002]),
        "g": lambda p: smc.Normal(p.e.sum(), 1),
        "e": smc.ByTime(smc.Normal(0, 1), [2000, 2002]),
    }
    model = walk(parameters=parameters, process=smc.Map(lambda x, p, t: {"X": x.X + p.f}))
    found = priors_of(covering(model, 2005))
    assert found["g"] == "Normal(e[2000] + e[2002], 1)"
    assert [found[f"f[{year}]"] for year in range(2000, 2005)] == [
        f"Normal(e[{year}], 1)" for year in (2000, 2000, 2002, 2002, 2004)
    ]


def test_values_and_priors_change_whole_or_one_by_one():
    model = walk()
    assert model.with_parameters(e=np.arange(5)).fixed == dict(zip(ELEMENTS, range(5), strict=True))
    assert model.with_parameters({"e[2001]": 2}).fixed == {"e[2001]": 2}
    assert covering(model.with_parameters(e=0.5), 2007).fixed["e[2006]"] == 0.5
    assert priors_of(covering(model.with_parameters(e=np.arange(5)), 2007))["e[2006]"] == "Normal(m, 0.5)"
    assert same_model(model.with_parameters(e=smc.Normal(0, 2)), walk(smc.ByTime(smc.Normal(0, 2), YEARS[:-1])))
    other = smc.ByTime(lambda p, last: smc.Normal(last + p.m, 0.5), range(1990, 2010, 2), first=0)
    assert same_model(model.with_parameters(e=other), drifting(range(1990, 2010, 2)))


def test_an_observation_model_brings_and_takes_its_own():
    def observe(x, p, t):
        return {"y": smc.Normal(x.X + p.bias, 0.4)}

    biased = walk().with_observation(observe, {"s": 1, "bias": smc.ByTime(lambda p: smc.Normal(0, p.s), YEARS)})
    values = {"m": 0, "e": 0.1}
    shifted = smc.TimeSeries(YEARS, {"y": COUNTS["y"] + np.arange(6)})
    assert smc.kalman_filter(biased, shifted, {**values, "bias": range(6)}).log_likelihood == pytest.approx(
        smc.kalman_filter(walk(), COUNTS, values).log_likelihood
    )
    assert same_model(biased.with_observation(lambda x, p, t: {"y": smc.Normal(x.X, 0.4)}), walk())


def test_densities_take_the_value_of_their_time():
    model, values = walk(), {"e": [1, 2, 3, 4, 5]}
    found = smc.transition_density(model, {"X": 2}, {"X": 0}, values, t=np.array([2000, 2001, 2004]))
    assert found == pytest.approx(stats.norm([1, 2, 5], 0.3).logpdf(2))
    with pytest.raises(smc.DataError, match="do not cover time 2005"):
        smc.transition_density(model, {"X": 2}, {"X": 0}, values, t=2005)


def stepping(formula, **more):
    return walk(process=smc.Map(lambda x, p, t: {"X": x.X + formula(p, t)}), **more)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: stepping(lambda p, t: p.e[t], parameters={"e": [smc.Normal(0, 1)] * 3}), "smc.ByTime"),
        (lambda: stepping(lambda p, t: p.e[int(t)], parameters={"e": [smc.Normal(0, 1)] * 3}), "smc.ByTime"),
        (lambda: stepping(lambda p, t: [p.m, p.e][t - 2000]), "smc.ByTime"),
        (lambda: stepping(lambda p, t: p.e[t]), "already its present value"),
        (lambda: walk(derived=lambda p: {"d": p.e[2002]}), r'by name, write as in p\["e\[2000\]"\]'),
        (lambda: smc.ByTime(YEARS, smc.Normal(0, 1)), "the prior and then a list of times"),
        (lambda: smc.ByTime(smc.Normal(0, 1), 16), "list of times"),
        (lambda: smc.ByTime(smc.Normal(0, 1), [2002]), "from 2 to 5,000 times"),
        (lambda: smc.ByTime(smc.Normal(0, 1), range(10**9)), "from 2 to 5,000 times"),
        (lambda: smc.ByTime(smc.Normal(0, 1), [1, 3, 3]), "3 follows 3"),
        (lambda: smc.ByTime(smc.Normal(0, 1), [1, np.nan]), "finite numbers"),
        (lambda: smc.ByTime(smc.Normal(0, 1), ["2002-01-01", "2003-01-01"]), "on the data's clock"),
        (lambda: smc.ByTime(lambda p, last: smc.Normal(last, 1), YEARS), "first="),
        (lambda: walk(smc.ByTime(lambda p: smc.Normal(p.e, 1), YEARS)), "lambda p, last"),
        (lambda: walk(smc.ByTime([smc.Normal(0, 1)] * 6, YEARS)), "the prior of one value"),
        (lambda: walk(smc.ByTime(lambda p: smc.Normal(0, p.m), YEARS)), "Narrow that prior"),
        (lambda: walk([smc.ByTime(0, YEARS)] * 2), "not in a list"),
        (lambda: walk(covariates=["e"]), "cannot also be a parameter"),
        (lambda: walk(derived=lambda p: {"e": p.m}), "cannot also be a derived"),
        (lambda: walk().with_parameters(e=[1, 2]), "has 5 times, from 2000 to 2004"),
        (lambda: walk().with_parameters({"e[0]": 1}), "named by its times, 2000 to 2004"),
        (lambda: walk().with_parameters(m=smc.ByTime(0, YEARS)), "declared without times"),
        (lambda: walk().with_parameters(f=smc.ByTime(0, YEARS)), 'Unknown parameter "f"'),
        (lambda: walk(derived=lambda p: {"d": p.e[0]}).with_parameters(e=smc.ByTime(0, YEARS[1:])), "leave out"),
        (lambda: walk().by_unit({"e": "separate"}).with_parameters(e=smc.ByTime(0, YEARS)), "before by_unit"),
        (lambda: smc.particle_filter(walk(), COUNTS), r"needs a value for m, e\. "),
        (lambda: covering(walk(), 1e6), "above the limit"),
    ],
)
def test_mistakes_are_named(mistake, words):
    with pytest.raises(smc.ModelError, match=words):
        mistake()
