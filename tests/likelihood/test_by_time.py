import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.codegen.writer import Writer
from smcpop.engine.lookahead.program import LookAheadProgram
from smcpop.engine.program import Program
from smcpop.likelihood.choice import likelihood_for
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from tests.year_effects import COUNTS, YEARS, likelihood, walk

EFFECTS = [0.9, -0.4, 1.5, 0.3, -0.6]
KNOTS, RATES = [0, 0.7, 1.5, 2.2, 3.1], [0.5, 1.6, 0.2, 1.1, 0.8]
DATA = smc.TimeSeries([1, 2, 3], {"y": [24, 40, 31]}, t0=0)
PROCESSES = {
    "map": smc.Map(lambda x, p, t: {"N": smc.Poisson(0.7 * x.N + 10 * p.e)}, dt=0.5),
    "euler": smc.Euler(lambda x, p, t, dt: {"N": x.N + smc.Normal((20 * p.e - x.N / 2) * dt, dt)}, 0.3),
    "sde": smc.Diffusion(lambda x, p, t: {"N": 20 * p.e - x.N / 2}, lambda x, p, t: {"N": p.e}, dt=0.1),
    "ode": smc.Diffusion(lambda x, p, t: {"N": smc.maximum(20 * p.e, 8 * t) - x.N / 2}),
    "exact": smc.Jumps(lambda x, p, t: [smc.Reaction(20 * p.e, {"N": 1}), smc.Reaction(x.N / 2, {"N": -1})]),
    "leap": smc.Jumps(lambda x, p, t: [smc.Reaction(20 * p.e, {"N": 1}), smc.Reaction(x.N / 2, {"N": -1})], leap=0.1),
}


def twins(kind):
    """A model with a ByTime parameter, and the same with a step covariate in its place."""
    parts = {
        "initial": lambda p: {"N": smc.floor(40 * p.e)},
        "process": PROCESSES[kind],
        "observe": lambda x, p, t: {"y": smc.Normal(x.N + 3 * p.e, p.sd)},
    }
    timed = smc.Model(parameters={"sd": 5, "e": smc.ByTime(smc.Uniform(0, 2), KNOTS)}, **parts)
    return timed, smc.Model(parameters={"sd": 5}, covariates=["e"], **parts)


@pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")
@pytest.mark.parametrize(
    ("kind", "method"),
    [("map", "bootstrap"), ("euler", "kalman"), ("sde", "kalman")]
    + [pytest.param(kind, "bootstrap", marks=pytest.mark.slow) for kind in ("ode", "exact", "leap")]
    + [pytest.param(kind, "lookahead", marks=pytest.mark.slow) for kind in ("map", "exact")],
)
def test_the_present_value_is_timed_as_a_step_covariate(kind, method):
    timed, driven = twins(kind)
    options = {"filter": method, "particles": 200, "seed": 1, "threads": 1}
    expected = smc.particle_filter(driven, DATA.with_covariates(smc.TimeSeries(KNOTS, {"e": RATES})), **options)
    found, shifted = (smc.particle_filter(timed, DATA, {"e": e}, **options) for e in (RATES, np.roll(RATES, 1)))
    assert found.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-8)
    assert abs(shifted.log_likelihood - expected.log_likelihood) > 0.1


@pytest.mark.parametrize("method", ["kalman", "grid", "laplace", "bootstrap", "lookahead"])
def test_each_row_of_a_batch_has_its_own_values(method):
    effects = np.array(EFFECTS) + np.random.default_rng(1).normal(0, 0.2, (20, 5))
    effects[:, 2] = 1.5
    problem = bind(walk().with_parameters({"m": 0, "e[2002]": 1.5}), COUNTS)
    values = np.repeat(np.delete(effects, 2, axis=1), 20, axis=0)
    found = likelihood_for(problem, method, 1).estimate(values, 1, FilterSetting(500, method)).log_likelihoods
    ratios = np.exp(found.reshape(20, 20) - [[likelihood(e, COUNTS["y"])] for e in effects])
    assert np.all(np.abs(ratios.mean(axis=1) - 1) < 1e-4 + 5 * ratios.std(axis=1, ddof=1) / np.sqrt(20))
    assert ratios.std() < 0.2


def test_the_units_of_a_panel_share_the_values():
    late = smc.TimeSeries(YEARS[2:], {"y": [0.1, 1.2, 1.9, 1.0]})
    found = smc.particle_filter(walk(), smc.Panel({"a": COUNTS, "b": late}), {"m": 0, "e": EFFECTS}, filter="kalman")
    assert found.log_likelihood == pytest.approx(likelihood(EFFECTS, COUNTS["y"]) + likelihood(EFFECTS[2:], late["y"]))


def test_a_table_of_instructions_gathers_the_same_values(monkeypatch):
    def results():
        filtered = smc.particle_filter(model, DATA, {"e": RATES}, particles=100, seed=1, threads=1)
        return filtered.log_likelihood, smc.simulate(model, DATA, paths=20, seed=1, threads=1)["y"].tolist()

    model = twins("map")[0]
    written_out = results()
    monkeypatch.setattr(Writer, "budget", 0)
    assert "table0" in Program(model).source("advance")
    assert results() == written_out


def test_kernels_do_not_grow_with_the_number_of_times():
    def sources(count):
        model = walk(smc.ByTime(lambda p, last: smc.Normal(last, 0.1), range(count), first=0))
        problem = bind(model, smc.TimeSeries(range(count + 1), {"y": np.zeros(count + 1)}))
        ahead = LookAheadProgram(model, problem.rows, ["y"])
        texts = Program(model).source("advance"), ahead.linearisation.source, ahead.steering.source
        return [text.count("\n") for text in texts]

    assert sources(50) == sources(500)


@pytest.mark.parametrize(
    ("times", "observe", "words"),
    [
        (YEARS[1:], False, "2001 to 2005, do not cover time 2000, at which the process needs"),
        (YEARS[:-2], False, "do not cover time 2004, at which the process needs.*holds until 2004"),
        (YEARS[:-1], True, "do not cover time 2005, at which observe needs"),
    ],
)
def test_times_must_cover_the_data(times, observe, words):
    more = {"observe": lambda x, p, t: {"y": smc.Normal(x.X + p.e, 1)}} if observe else {}
    with pytest.raises(smc.DataError, match=words):
        smc.particle_filter(walk(smc.ByTime(0.1, times), **more), COUNTS, {"m": 0})


def test_an_euler_step_may_not_end_past_the_last_value():
    model = walk(smc.ByTime(0.1, [0, 1]), process=smc.Euler(lambda x, p, t, dt: {"X": x.X + p.e * dt}, 1.5))
    with pytest.raises(smc.DataError, match="do not cover time 2, at which the process"):
        bind(model, smc.TimeSeries([0, 1, 2.5], {"y": [0, 0, 0]}))
