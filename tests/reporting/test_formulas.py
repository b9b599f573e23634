import json

import numpy as np
import pytest

import smcpop as smc
from smcpop.language.serialisation import model_from_dict, model_to_dict
from smcpop.reporting.report.formulas import formulas

FORMULAS = [
    lambda a, b, c: a - (b - c),
    lambda a, b, c: a / (b * c) - a / b * c,
    lambda a, b, c: (a**b) ** c + a ** (b**c),
    lambda a, b, c: (-a) ** 2 - a**2 * -(b + c),
    lambda a, b, c: (-2) ** smc.floor(a) * (a + b) ** -1.5,
]


def stepping(step):
    return smc.Model(
        parameters={"a": 2.2, "b": 1.3, "c": 0.7},
        initial=lambda p: {"N": 1},
        process=smc.Map(lambda x, p, t: {"N": step(p.a, p.b, p.c)}),
        observe=lambda x, p, t: {"two words": smc.NegativeBinomial(mean=x.N, size=2)},
    )


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_printed_formula_means_what_was_declared(formula):
    model = stepping(formula)
    (line,) = formulas(model)["Each step"]
    printed = line.removeprefix("N(t + 1) = ").replace("^", "**")
    assert eval(printed, {**model.fixed, "floor": np.floor}) == formula(*model.fixed.values())


def test_one_draw_used_twice_is_told_from_two_draws():
    once = formulas(stepping(lambda a, b, c: (draw := smc.Normal(0, a)) * draw))
    assert (once["Each step"], once["Where"]) == (["N(t + 1) = #1 * #1"], ["#1 = Normal(0, a)"])
    assert formulas(stepping(lambda a, b, c: smc.Normal(0, a) * smc.Normal(0, a))) == {
        "At t0": ["N = 1"],
        "Each step": ["N(t + 1) = Normal(0, a) * Normal(0, a)"],
        "Observations": ["[two words] ~ NegativeBinomial(mean=N, size=2)"],
    }


def test_reused_terms_do_not_multiply_the_text():
    def squared_again_and_again(a, b, c):
        for _ in range(100):
            a = a * a + b
        return a

    assert len(str(formulas(stepping(squared_again_and_again)))) < 10_000


def test_reactions_show_their_changes_rates_and_windows():
    assert formulas(smc.models.get("aphid-stops"))["Events, simulated exactly"] == [
        "N +1, C +1 at rate alpha, until t0 + tau",
        "N +1, C +1 at rate lam * N, from t0 + tau",
        "N -1 at rate mu * N * C, from t0 + tau",
    ]


@pytest.mark.parametrize("name", smc.models.names())
def test_every_catalogue_model_shows_all_its_parameters(name):
    model = smc.models.get(name)
    assert all(parameter in str(formulas(model)) for parameter in model.parameters)


def test_joint_draws_are_shown_as_they_were_written_also_after_saving():
    def step(x, p, t, dt):
        ill, dead = smc.EulerMultinomial(x.S, [p.b * smc.gamma_noise(p.sd), p.m], dt)
        return {"S": x.S - ill - dead, "I": x.I + smc.Multinomial(ill, [p.m, 1 - p.m])[1]}

    model = smc.Model(
        parameters={"b": 1, "sd": 0.1, "m": 0.2},
        initial=lambda p: dict(zip("SI", smc.Multinomial(50, [0.9, 0.1]), strict=True)),
        process=smc.Euler(step, 0.1),
        observe=lambda x, p, t: {("u", "v"): smc.MultivariateNormal([x.S, x.I], [[2, p.m], [p.m, 1]])},
        side_data=lambda p: [(smc.Multinomial(9, [p.m, 1 - p.m]), [2, 7]), (smc.Poisson(p.b), [1] * 13)],
    )
    shown = formulas(model_from_dict(json.loads(json.dumps(model_to_dict(model)))))
    assert shown["At t0"] == ["S = #i1[0]", "I = #i1[1]"]
    assert shown["Each step dt, of at most 0.1"] == [
        "S(t + dt) = S - #p1[0] - #p1[1]",
        "I(t + dt) = I + Multinomial(#p1[0], [m, 1 - m])[1]",
    ]
    assert shown["Observations"] == ["[u, v] ~ MultivariateNormal([S, I], [[2, m], [m, 1]])"]
    assert shown["Side data"][::12] == ["[2, 7] ~ Multinomial(9, [m, 1 - m])", "and 2 more"]
    assert "#p1 = EulerMultinomial(S, [b * gamma_noise(sd), m], dt)" in shown["Where"]
    changed = model.skeleton().with_observation(lambda x, p, t: {"u": smc.Poisson(x.I)})
    assert "Multinomial" not in str({**formulas(changed), "Side data": []})
