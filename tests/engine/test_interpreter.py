"""A table of instructions must give what the written-out kernel gives, to the last bit."""

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.codegen import jumps, writer
from smcpop.engine.lookahead.writing import RecordWriter
from smcpop.engine.program import Program
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.problem import bind
from tests.constructs import COUNTING, TABLE

APHIDS = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, alpha=4, sigma2=10)
BLOWFLIES = smc.models.get("blowflies").with_parameters(P=6, K=400, delta=0.2, sigma_p=0.5, sigma_d=0.3, sigma_y=0.1)
# A free parameter gives each path its own value, where both kinds of kernel take exact jumps in the same order.
CASES = {
    "lags": (BLOWFLIES, range(20)),
    "covariates": (COUNTING, TABLE),
    "exact": (APHIDS, range(8)),
    "leap": (APHIDS.with_leap(0.1), range(8)),
    "ode": (APHIDS.skeleton(), range(8)),
}


def simulated(model, times):
    paths = smc.simulate(model, times, paths=40, seed=1, threads=1, check_step=False)
    return {**paths.states, **paths.observations}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_states_in_memory_take_the_same_paths(case, monkeypatch):
    model, times = CASES[case]
    written = simulated(model, times)
    monkeypatch.setattr(writer, "_MOST_VARIABLES", 0)
    assert "_instructions" in Program(model).source("advance")
    np.testing.assert_equal(simulated(model, times), written)
    assert all(np.isfinite(each).all() and np.ptp(each) > 0 for each in written.values())


def test_many_reactions_among_few_states_take_the_same_paths(monkeypatch):
    model = APHIDS.with_parameters(tau=3.5)
    written, source = simulated(model, range(8)), Program(model).source("advance")
    monkeypatch.setattr(jumps, "_MOST_REACTIONS", 0)
    assert Program(model).source("advance") != source
    np.testing.assert_equal(simulated(model, range(8)), written)


@pytest.mark.parametrize("limit", [(writer, "_MOST_VARIABLES"), (writer.Writer, "budget")], ids=["states", "formulas"])
def test_the_filter_gives_the_same_likelihood(limit, monkeypatch):
    def estimate():
        return smc.particle_filter(COUNTING, TABLE, particles=100, seed=1, threads=1).log_likelihood

    written = estimate()
    monkeypatch.setattr(*limit, 0)
    assert "_instructions" in Program(COUNTING, COUNTING.observed).source("weigh")
    assert estimate() == written > -np.inf


def ages(count):
    return smc.Model(
        parameters={"s": 0.8, "f": 0.25},
        initial=lambda p: {"N": [10] * count},
        process=smc.Map(lambda x, p, t: {"N": [smc.Poisson(p.f * x.N.sum()), *smc.Binomial(x.N[:-1], p.s)]}),
        observe=lambda x, p, t: {"y": smc.Poisson(x.N.sum())},
    )


def test_a_hundred_ages_have_the_mean_of_their_leslie_matrix():
    leslie = np.diag([0.8] * 99, -1)
    leslie[0] = 0.25
    ends = smc.simulate(ages(100), [5], t0=0, paths=2000, seed=1, threads=1)["N"][:, 0]
    errors = ends.std(axis=0) / np.sqrt(len(ends))
    right, early = (np.abs(ends.mean(axis=0) - np.linalg.matrix_power(leslie, k) @ np.full(100, 10)) for k in (5, 4))
    assert (right / errors).max() < 4.5 < np.median(early / errors)


def test_a_kernel_does_not_grow_with_the_states():
    small, large = (Program(ages(count)).source("advance").count("\n") for count in (100, 1000))
    assert small == large


def test_too_many_states_are_refused_at_the_declaration():
    with pytest.raises(smc.ModelError, match=r"1,001 states.*limit is 1,000"):
        ages(1001)


def patches(count):
    return smc.Model(
        parameters={"r": 0.5},
        initial=lambda p: {"N": [10] * count},
        process=smc.Map(lambda x, p, t: {"N": smc.LogNormal(smc.log(x.N) + p.r * (1 - x.N / 10), 0.2)}),
        observe=lambda x, p, t: {"y": smc.Poisson(x.N.sum())},
    )


COUNTS = smc.TimeSeries([1, 2, 3], {"y": [21, 28, 17]}, t0=0)


@pytest.mark.parametrize(
    ("count", "filters"), [(2, ("lookahead", "bootstrap")), (30, ("bootstrap", "lookahead")), (100, ("bootstrap",))]
)
def test_the_larger_a_model_the_later_it_is_steered(count, filters):
    assert likelihood_for(bind(patches(count), COUNTS)).filters == filters


@pytest.mark.slow
def test_the_look_ahead_filter_runs_from_tables_too(monkeypatch):
    def estimate():
        return smc.particle_filter(patches(2), COUNTS, particles=32, filter="lookahead", seed=1).log_likelihood

    written = estimate()
    monkeypatch.setattr(RecordWriter, "budget", 0)
    assert estimate() == written > -np.inf
