import numpy as np
import pytest

import smcpop as smc
from smcpop.language.expression import substitute
from smcpop.reporting.report.formulas import formulas


def delayed(step, observe=lambda x, p, t: x.N, start=3.0, process=smc.Map, **more):
    return smc.Model(
        parameters={"r": 0.5},
        initial=lambda p: {"N": start},
        process=process(lambda x, p, t, *dt: {"N": step(x, p, t)}),
        observe=lambda x, p, t: {"y": smc.Normal(observe(x, p, t), 1)},
        **more,
    )


def iterated(model, steps):
    """The first observed variable's mean at each step, from the graph."""
    equations, seen = model._equations, []
    states = substitute(equations.initial.values(), {("parameter", "r"): 0.5})
    for t in range(steps):
        known = {("state", name): each for name, each in zip(model.states, states, strict=True)}
        known |= {("parameter", "r"): 0.5, ("time", "t"): t}
        seen += substitute(equations.observation_arguments[:1], known)
        states = substitute([equations.dynamics.update[name] for name in model.states], known)
    return seen


@pytest.mark.parametrize(("before", "past"), [(None, [3, 3, 3]), (7, [7, 7, 7]), ([10, 20, 30], [10, 20, 30])])
def test_a_lag_follows_the_recursion(before, past):
    path = [*past, 3]
    for _ in range(7):
        path.append(0.5 * path[-1] + path[-4])
    model = delayed(lambda x, p, t: p.r * x.N + smc.lag(x.N, 3, before=before))
    assert iterated(model, 8) == path[3:]
    assert smc.trajectory(model, range(8)).to_dict("list") == {"N": path[3:], "y": path[3:]}


def test_lags_of_formulas_of_lags_and_in_observe():
    def counting(observe):
        return iterated(delayed(lambda x, p, t: x.N + 1, observe), 5)

    assert counting(lambda x, p, t: smc.lag(x.N, 2, before=[p.r, 1])) == [0.5, 1, 3, 4, 5]
    assert counting(lambda x, p, t: smc.lag(p.r * x.N, 1)) == [1.5, 1.5, 2, 2.5, 3]
    assert counting(lambda x, p, t: smc.lag(smc.lag(x.N, 1, before=0), 1, before=-1)) == [-1, 0, 3, 4, 5]
    assert counting(lambda x, p, t: smc.lag(x.N, [0, 1, 2], before=[1, 2]) @ [100, 10, 1]) == [321, 432, 543, 654, 765]
    assert counting(lambda x, p, t: smc.lag(x.N, 1, before=0) + 10 * smc.lag(x.N, 1)) == [30, 33, 44, 55, 66]


def test_lags_share_their_states_which_results_and_the_report_leave_out():
    model = delayed(lambda x, p, t: smc.lag(x.N, 3) + smc.lag(x.N, 2), lambda x, p, t: smc.lag(x.N, 1))
    assert model.states == ("N", "lag(N, 1)", "lag(N, 2)", "lag(N, 3)")
    assert (formulas(model)["At t0"], formulas(model)["Each step"]) == (["N = 3"], ["N(t + 1) = lag(N, 3) + lag(N, 2)"])


def test_a_random_start_is_one_draw_for_the_state_and_its_past():
    initial = delayed(lambda x, p, t: smc.lag(x.N, 2), start=smc.Poisson(5))._equations.initial
    assert len(set(map(id, initial.values()))) == 1


@pytest.mark.parametrize(("before", "past"), [([7, 8], [7, 8, 7, 8]), ([[1, 2], [3, 4]], [3, 4, 1, 2])])
def test_a_vector_has_a_past_for_each_element(before, past):
    model = delayed(lambda x, p, t: smc.lag(x.N, 2, before=before), lambda x, p, t: x.N[0], start=np.zeros(2))
    assert [model._equations.initial[f"lag(N[{i}], {k})"] for k in (1, 2) for i in (0, 1)] == past


@pytest.mark.parametrize(
    ("step", "options", "message"),
    [
        (lambda x, p, t: smc.lag(x.N, 2), {"process": smc.Diffusion}, "lag .* continuous time"),
        (lambda x, p, t: smc.lag(x.N, 2), {"process": lambda step: smc.Euler(step, 0.1)}, "lag .* continuous time"),
        (lambda x, p, t: smc.lag(x.N, 1.5), {}, "A lag must be a whole number"),
        (lambda x, p, t: smc.lag(x.N, -1), {}, "A lag must be at least 0"),
        (lambda x, p, t: smc.lag(x.N, p.r), {}, "plain whole number"),
        (lambda x, p, t: smc.lag(x.N, 10**9), {}, "above the limit of 999"),
        (lambda x, p, t: smc.lag(x.N, 600) + smc.lag(2 * x.N, 600), {}, "1,201 states"),
        (
            lambda x, p, t: smc.lag(x.N, 3, before=[1, 2]),
            {},
            "a list of 3 with the oldest first, not a vector of length 2",
        ),
        (lambda x, p, t: smc.lag(smc.Poisson(x.N), 1), {}, "random draw has no value at t0"),
        (lambda x, p, t: smc.lag(x.N, 1), {"accumulators": ["N"]}, "is an accumulator"),
    ],
)
def test_a_mistake_with_a_lag_is_named(step, options, message):
    with pytest.raises(smc.ModelError, match=message):
        delayed(step, **options)
