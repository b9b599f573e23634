"""Declaring a model, changing it, and the mistakes that are caught before anything is compiled."""

import math
import random

import numpy as np
import pytest

import smcpop as smc
from smcpop.language.expression import substitute
from smcpop.language.serialisation import same_model

RICKER = smc.models.get("ricker")


def declare(**changes):
    parts = {
        "parameters": {"r": smc.LogNormal(0, 1), "sigma": smc.Uniform(0, 1), "phi": 10.0},
        "initial": lambda p: {"N": 7.0},
        "process": smc.Map(lambda x, p, t: {"N": p.r * x.N * smc.LogNormal(0, p.sigma)}),
        "observe": lambda x, p, t: {"count": smc.Poisson(p.phi * x.N)},
    }
    return smc.Model(**{**parts, **changes})


def stepping(formula):
    return {"process": smc.Map(lambda x, p, t: {"N": formula(x, p, t)})}


def reacting(reaction, **options):
    return {"process": smc.Jumps(lambda x, p, t: [reaction(x, p, t)], **options)}


def chained(x, p, t):
    adults = smc.Poisson(x.N)
    return {"adults": adults, "females": smc.Binomial(adults, 0.5)}


def test_a_model_describes_itself():
    model = declare(name="mine")
    assert (model.name, model.states, model.observed) == ("mine", ("N",), ("count",))
    assert model.priors == {"r": smc.LogNormal(0, 1), "sigma": smc.Uniform(0, 1)}
    assert model.fixed == {"phi": 10.0}
    assert "sigma=Uniform(0, 1)" in repr(model)


def test_a_model_is_immutable():
    parameters = {"r": 1.0, "sigma": 0.1, "phi": 10.0}
    model = declare(parameters=parameters)
    parameters["r"] = model.fixed["r"] = 2.0
    assert model.with_parameters(r=3).with_name("other").fixed["r"] == 3
    with pytest.raises(AttributeError, match="immutable"):
        model.name = "other"
    with pytest.raises(AttributeError, match="immutable"):
        del model.name
    with pytest.raises(TypeError):
        model.parameters["r"] = 4.0
    assert (model.name, model.fixed["r"]) == ("model", 1.0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (stepping(lambda x, p, t: p.sigm), 'In step.*Unknown parameter "sigm". Did you mean "sigma"'),
        (stepping(lambda x, p, t: x.n), 'Unknown state "n". Did you mean "N"'),
        (stepping(lambda x, p, t: 1 if x.N > 0 else 0), "smc.where"),
        (stepping(lambda x, p, t: x.N ^ 2), r"x\*\*2"),
        (stepping(lambda x, p, t: max(x.N, 0)), "smc.maximum"),
        (stepping(lambda x, p, t: math.exp(x.N)), "smc.exp.*math module"),
        (stepping(lambda x, p, t: np.arctan(x.N)), "numpy.arctan"),
        (stepping(lambda x, p, t: x.N * np.ones(2)), "shapes do not match"),
        (stepping(lambda x, p, t: "many"), "\"N\" must be a number.*'many'"),
        (stepping(lambda x, p, t: 1 / 0), "step.* failed with ZeroDivisionError"),
        (stepping(lambda x, p, t: x.N + np.random.default_rng().normal()), "frozen.*smc.Normal"),
        (stepping(lambda x, p, t: smc.Normal(0, p.sigma).sample()), "frozen"),
        (reacting(lambda x, p, t: smc.Reaction(random.random(), {"N": 1})), "frozen"),
        ({"initial": lambda p: {"N": random.random()}}, "initial.*frozen"),
        ({"process": smc.Map(lambda x, p, t: {"M": x.N})}, 'Unknown state "M"'),
        ({"process": smc.Map(lambda x, p, t: x.N)}, "step must return a dictionary"),
        ({"process": smc.Map(lambda x: {"N": x.N})}, r"step\(x, p, t\) failed"),
        ({"process": lambda x, p, t: {"N": x.N}}, "process must be smc.Map"),
        ({"initial": lambda p: {"N": 1, "C": 1}}, 'leaves out "C"'),
        ({"initial": {"N": 1}}, "initial.* must be a function"),
        ({"observe": lambda x, p, t: {"count": x.N}}, 'must give "count" a distribution'),
        ({"observe": lambda x, p, t: smc.Poisson(x.N)}, "observe must return a dictionary"),
        ({"observe": chained}, '"adults".*cannot depend on each other'),
        ({"parameters": {"r": math.nan}}, 'Parameter "r" must be a finite number'),
        ({"parameters": {"r": "1.5"}}, 'Parameter "r" must be a finite number'),
        ({"parameters": {"r": smc.Normal(1, 0)}}, 'Parameter "r".*positive spread'),
        ({"parameters": ["r"]}, "dictionary by name"),
        ({"covariates": ["phi"]}, '"phi" is a covariate'),
        ({"covariates": ["count"]}, '"count" is a covariate'),
        ({"covariates": ["rain", "rain"]}, "different columns"),
        ({"covariates": [3]}, "names of different columns"),
        ({"lead_time": -1}, "lead_time"),
        (reacting(lambda x, p, t: smc.Reaction(p.r * t, {"N": 1})), "reaction 1 varies with t.*leap=0.01"),
        (reacting(lambda x, p, t: smc.Reaction(p.r, {"M": 1})), 'reaction 1: Unknown state "M"'),
        (reacting(lambda x, p, t: smc.Reaction(p.r, {"N": 0.5})), "whole numbers"),
        (reacting(lambda x, p, t: smc.Reaction(-1, {"N": 1})), "not negative"),
        (reacting(lambda x, p, t: smc.Reaction(p.r, {"N": 1}, start=x.N)), "parameters only"),
        (reacting(lambda x, p, t: smc.Reaction(smc.Uniform(0, 1), {"N": 1})), "cannot hold a random draw"),
        (reacting(lambda x, p, t: p.r), "list of smc.Reaction"),
        ({"process": smc.Diffusion(lambda x, p, t: {"N": smc.Normal(0, 1)})}, "cannot hold a random draw"),
    ],
)
def test_a_wrong_declaration_names_its_fault(changes, message):
    with pytest.raises(smc.ModelError, match=message):
        declare(**changes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: smc.Map(print, dt=0), "dt must be a positive"),
        (lambda: smc.Diffusion(print, dt=math.inf), "dt must be a positive"),
        (lambda: smc.Jumps(print, leap=-0.1), "leap must be a positive"),
        (lambda: smc.Jumps(print, max_events=10**10), "max_events.*above the limit"),
        (lambda: RICKER.with_leap(0.1), "not a jump process"),
        (lambda: RICKER.with_parameters(sigm=1), 'Unknown parameter "sigm". Did you mean "sigma"'),
        (lambda: RICKER.with_parameters(r=-1), '"r" is -1, outside its support.*not be negative'),
        (lambda: RICKER.with_parameters(r=smc.Beta(1, 1)).with_parameters(r=1.5), '"r" is 1.5.*at most 1'),
        (lambda: RICKER.with_parameters(N0=smc.Poisson(3)).with_parameters(N0=1.5), '"N0" is 1.5.*whole number'),
        (lambda: RICKER.with_observation("poison"), 'Did you mean "poisson"'),
        (lambda: RICKER.with_observation("negative-binomial", {"sise": 2}), '"sise". Did you mean "size"'),
        (lambda: smc.models.get("budmoth").with_observation("poisson"), "one observed variable"),
        (lambda: declare(covariates=["size"]).with_observation("negative-binomial"), '"size" is a covariate'),
    ],
)
def test_a_wrong_option_names_its_fault(make, message):
    with pytest.raises(smc.SmcpopError, match=message):
        make()


def test_a_value_may_leave_the_bounds_of_its_prior():
    assert RICKER.with_parameters(sigma=2).fixed["sigma"] == 2


@pytest.mark.parametrize(
    "formula",
    [
        lambda n: (n + 1) * (2 - n) / (3 / n) ** 2 - 2**n,
        lambda n: abs(-n) + (+n) + n // 2 + n % 2 + 7 // n + 7 % n,
        lambda n: np.exp(n) + np.float64(2) * n + np.maximum(n, 1) + np.abs(n),
        lambda n: smc.where((n > 0) & ~(n >= 2) | (n == -2.5), n, 10) + 3 * (n != 1.5),
        lambda n: (
            smc.where(True & (n < 0), 1, 2) + smc.where(False | (n <= 0), 4, 8) + smc.where(False & (n < 9), 16, 0)
        ),
        lambda n: smc.logit(smc.expit(n)) + sum([n, n]),
    ],
)
def test_a_formula_means_on_symbols_what_it_means_on_numbers(formula):
    values = np.array([-2.5, -1.0, 1.5, 3.0])
    term = declare(**stepping(lambda x, p, t: formula(x.N)))._equations.dynamics.update["N"]
    np.testing.assert_array_equal(substitute([term], {("state", "N"): values})[0], formula(values))


@pytest.mark.parametrize(
    ("name", "expected", "own"),
    [
        ("poisson", lambda n, p: smc.Poisson(n), {}),
        (
            "negative-binomial",
            lambda n, p: smc.NegativeBinomial(mean=n, size=p.size),
            {"size": smc.LogUniform(0.1, 1000)},
        ),
        ("log-normal", lambda n, p: smc.LogNormal(smc.log(n), p.sdlog), {"sdlog": smc.Uniform(0.01, 1)}),
        (
            "normal",
            lambda n, p: smc.Normal(n, smc.sqrt(p.sigma2 + (p.cv * n) ** 2)),
            {"sigma2": smc.Uniform(5, 15), "cv": smc.Uniform(0, 1)},
        ),
    ],
)
def test_a_named_observation_model_is_the_one_written_out(name, expected, own):
    written = declare(
        parameters={**declare().parameters, **own}, observe=lambda x, p, t: {"count": expected(p.phi * x.N, p)}
    )
    assert same_model(declare().with_observation(name), written)
    assert same_model(declare().with_observation("negative-binomial").with_observation(name), written)


def test_a_new_observation_model_drops_the_parameters_of_the_old():
    aphids = smc.models.get("aphid-stops").with_observation("negative-binomial", {"size": 3})
    assert (list(aphids.priors), aphids.fixed) == (["lam", "mu", "alpha", "tau"], {"size": 3})
    trapped = RICKER.with_observation("log-normal").with_observation(
        lambda x, p, t: {"trapped": smc.Poisson(p.q * x.N)}, {"q": smc.Beta(1, 1)}
    )
    assert (trapped.observed, list(trapped.parameters)) == (("trapped",), ["r", "sigma", "N0", "q"])


@pytest.mark.parametrize("name", ["gompertz", "theta-logistic"])
def test_counts_of_a_model_on_the_log_scale_are_centred_on_its_abundance(name):
    (observation,) = smc.models.get(name).with_observation("poisson")._equations.observations.values()
    assert substitute(observation.args, {("state", "X"): 2.0}) == [pytest.approx(math.exp(2))]


def test_a_named_observation_model_does_not_take_over_a_parameter_of_the_process():
    model = declare(parameters={"size": 2.0, "phi": 1.0}, **stepping(lambda x, p, t: p.size * x.N))
    with pytest.raises(smc.ModelError, match='"size".*uses for something else'):
        model.with_observation("negative-binomial")


def test_the_skeleton_takes_the_mean_of_each_draw():
    skeleton = declare().skeleton()
    known = {("state", "N"): 3.0, ("parameter", "r"): 2.0, ("parameter", "sigma"): 0.5}
    assert substitute(skeleton._equations.dynamics.update.values(), known) == [pytest.approx(6 * math.exp(0.125))]
    assert skeleton.skeleton() is skeleton
    assert list(RICKER.skeleton().parameters) == ["r", "phi", "N0"]


def test_the_leap_can_be_switched_on_and_off():
    aphids = smc.models.get("aphid-stops")
    assert not same_model(aphids.with_leap(0.01), aphids)
    assert same_model(aphids.with_leap(0.01).with_leap(None), aphids)
    seasonal = declare(**reacting(lambda x, p, t: smc.Reaction(p.r * t, {"N": 1}), leap=0.1))
    with pytest.raises(smc.ModelError, match="varies with t"):
        seasonal.with_leap(None)
