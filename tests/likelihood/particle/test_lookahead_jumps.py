import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.engine import WIDTH
from smcpop.errors import ModelError, SmcpopError
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from tests import master_equation
from tests.master_equation import Event
from tests.references import APHID_LOG_LIKELIHOODS, APHID_VALUES, likelihood_z_score

nan = np.nan
TIMES = [0.0, 1.0, 2.0, 2.5, 4.0]
MAX_EVENTS = 500

# Each model observes several variables, so that one compilation serves every family: a test leaves the others missing.
EPIDEMIC = smc.Model(
    name="epidemic",
    parameters={"beta": 0.06, "gamma": 0.7, "alpha": 2.0, "tau": 1.4},
    initial=lambda p: {"S": 25, "I": smc.DiscreteUniform(2, 3)},
    process=smc.Jumps(
        lambda x, p, t: [
            smc.Reaction(p.beta * x.S * x.I, {"S": -1, "I": +1}),
            smc.Reaction(p.gamma * x.I, {"I": -1}, start=0.3),
            smc.Reaction(p.alpha, {"I": +1}, until=p.tau),
        ],
        max_events=MAX_EVENTS,
    ),
    observe=lambda x, p, t: {
        "normal": smc.Normal(x.I, 0.5),
        "poisson": smc.Poisson(3 * x.I),
        "spread": smc.NegativeBinomial(mean=2 * x.I, size=30),
        "binomial": smc.Binomial(x.S, 0.9),
    },
)
EPIDEMIC_EVENTS = [
    Event(lambda s, i: 0.06 * s * i, (-1, +1)),
    Event(lambda s, i: 0.7 * i, (0, -1), start=0.3),
    Event(lambda s, i: 2.0, (0, +1), until=1.4),
]
EPIDEMIC_COLUMNS = {
    "normal": ([2.4, 12.3, nan, 9.1, 1.2], lambda y, s, i: stats.norm.pdf(y, i, 0.5)),
    "poisson": ([7, 33, 40, 24, 0], lambda y, s, i: stats.poisson.pmf(y, 3 * i)),
    "spread": ([nan, 25, 30, 16, 3], lambda y, s, i: stats.nbinom.pmf(y, 30, 30 / (30 + 2 * i))),
    "binomial": ([22, 14, 6, 5, nan], lambda y, s, i: stats.binom.pmf(y, s, 0.9)),
}

# Twins, a harvest at a constant rate that must stop at zero, a covariate, replicates, and a family that guides nothing.
HERD = smc.Model(
    name="herd",
    parameters={"birth": 0.4, "ageing": 0.8, "harvest": 3.0},
    initial=lambda p: {"young": 4, "old": 3},
    process=smc.Jumps(
        lambda x, p, t: [
            smc.Reaction(p.birth * p.effort * smc.sqrt(x.old), {"young": +2}),
            smc.Reaction(p.ageing * x.young, {"young": -1, "old": +1}),
            smc.Reaction(p.harvest, {"old": -1}),
        ]
    ),
    observe=lambda x, p, t: {
        "old": smc.Exact(x.old),
        "all": smc.Exact(x.young + x.old),
        "index": smc.LogNormal(smc.log(p.effort * (x.old + 1)), 0.1),
        "rough": smc.Uniform(0, x.old + 1),
    },
    covariates=["effort"],
)
EFFORT = [2.0, 2.0, 2.0, 2.0, 3.0]  # the last value reaches only the last observation


def index_density(y, young, old, effort):
    return stats.lognorm.pdf(y, 0.1, scale=effort * (old + 1))


HERD_COLUMNS = {
    "old": ([3, 6, 2, 2, 0], lambda y, young, old, effort: old == y),
    "all": ([7, 11, nan, 5, 2], lambda y, young, old, effort: young + old == y),
    "index1": ([8.3, 14.5, 6.2, nan, 3.1], index_density),
    "index2": ([nan, 13.1, 5.7, 6.4, 2.9], index_density),
    "rough": ([1.0, 4.5, 0.2, nan, 0.5], lambda y, young, old, effort: stats.uniform.pdf(y, 0, old + 1)),
}


def series(columns, seen, **covariates):
    values = {name: column if name in seen else [nan] * len(TIMES) for name, (column, _) in columns.items()}
    return smc.TimeSeries(TIMES, {**values, **covariates}, t0=0)


def joint_density(columns, seen, *covariates):
    def density(row, *states):
        present = [(columns[name][0][row], columns[name][1]) for name in seen if not np.isnan(columns[name][0][row])]
        return np.prod([each(y, *states, *(values[row] for values in covariates)) for y, each in present], axis=0)

    return density


def epidemic_case(*seen):
    initial, density = {(25, 2): 0.5, (25, 3): 0.5}, joint_density(EPIDEMIC_COLUMNS, seen)
    return (
        EPIDEMIC,
        series(EPIDEMIC_COLUMNS, seen),
        master_equation.log_likelihood(EPIDEMIC_EVENTS, (26, 45), initial, TIMES, density),
    )


def herd_case(*seen):
    events = [
        Event(lambda young, old: 0.8 * np.sqrt(old), (+2, 0)),
        Event(lambda young, old: 0.8 * young, (-1, +1)),
        Event(lambda young, old: 3.0, (0, -1)),
    ]
    exact = master_equation.log_likelihood(
        events, (45, 30), {(4, 3): 1}, TIMES, joint_density(HERD_COLUMNS, seen, EFFORT)
    )
    return HERD, series(HERD_COLUMNS, seen, effort=EFFORT), exact


def estimates(model, data, *, runs=500, particles=100, guided=True):
    likelihood = ParticleLikelihood(bind(model, data), threads=1)
    return likelihood.estimate(
        np.empty((runs, 0)), 1, FilterSetting(particles, "lookahead" if guided else "bootstrap")
    ).log_likelihoods


def test_the_master_equation_gives_a_known_answer():
    # Survivors are binomial, and immigrants who arrive until 0.6 and survive to 1 are Poisson.
    events = [Event(lambda n: 5.0, (+1,), until=0.6), Event(lambda n: 0.8 * n, (-1,))]
    survivors = np.arange(8)
    immigrants = stats.poisson.pmf(7 - survivors, 5 / 0.8 * (np.exp(-0.8 * 0.4) - np.exp(-0.8)))
    expected = np.log(stats.binom.pmf(survivors, 10, np.exp(-0.8)) @ immigrants)
    assert master_equation.log_likelihood(events, (50,), {(10,): 1}, [1.0], lambda _, n: n == 7) == pytest.approx(
        expected
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "seen"),
    [
        *((epidemic_case, [name]) for name in EPIDEMIC_COLUMNS),
        (epidemic_case, list(EPIDEMIC_COLUMNS)),
        (herd_case, ["old"]),
        (herd_case, ["old", "all"]),
        (herd_case, ["index1", "index2"]),
        (herd_case, list(HERD_COLUMNS)),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, list) else value.__name__,
)
def test_it_is_unbiased_and_beats_the_bootstrap_filter(case, seen):
    model, data, exact = case(*seen)
    guided, plain = estimates(model, data), estimates(model, data, guided=False)
    assert likelihood_z_score(guided, exact) < 4
    assert np.exp(guided - exact).var() < np.exp(plain - exact).var()


def test_a_single_particle_is_unbiased():
    model, data, exact = epidemic_case("spread")
    assert likelihood_z_score(estimates(model, data, runs=20_000, particles=1), exact) < 4


def test_the_aphids_likelihood_on_any_number_of_threads():
    model, data = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b")
    one, two = (
        smc.particle_filter(model, data, APHID_VALUES, particles=32, runs=300, guided=True, seed=1, threads=threads)
        for threads in (1, 2)
    )
    assert likelihood_z_score(one.log_likelihoods, APHID_LOG_LIKELIHOODS["aphid-stops-sim", "sim-b"]) < 4
    assert np.array_equal(one.log_likelihoods, two.log_likelihoods)


def test_precise_aphid_counts_need_a_tenth_of_the_particles():
    model = smc.models.get("aphid-stops-sim").with_parameters(APHID_VALUES, sigma2=1)
    data = smc.datasets.load("sim-b")
    assert estimates(model, data, particles=16).var() < estimates(model, data, particles=160, guided=False).var()


def test_wild_values_give_no_nan():
    model = EPIDEMIC.with_parameters(dict.fromkeys(EPIDEMIC.parameters, smc.Exponential(rate=1)))
    values = np.random.default_rng(1).choice([0, 1e-300, 1e-8, 0.01, 1, 30, 1e4, 1e12, 1e300], size=(1000, 4))
    likelihood = ParticleLikelihood(bind(model, series(EPIDEMIC_COLUMNS, ["normal", "poisson"])), threads=1)
    batch = likelihood.estimate(values, 1, FilterSetting(20, "lookahead"))
    assert not batch.invalid.any()
    assert (batch.log_likelihoods < 0).all()
    assert np.isfinite(batch.log_likelihoods).any()


def test_a_stiff_model_stays_unbiased():
    values = {"beta": 0, "gamma": 60, "alpha": 120, "tau": 9}
    events = [Event(lambda i: 60.0 * i, (-1,), start=0.3), Event(lambda i: 120.0, (+1,))]
    exact = master_equation.log_likelihood(
        events, (100,), {(2,): 0.5, (3,): 0.5}, [1.5], lambda _, i: stats.norm.pdf(3.2, i, 0.5)
    )
    data = smc.TimeSeries([1.5], {name: [3.2 if name == "normal" else nan] for name in EPIDEMIC_COLUMNS}, t0=0)
    assert likelihood_z_score(estimates(EPIDEMIC.with_parameters(values), data, particles=32), exact) < 4


def test_paths_past_max_events_are_abandoned():
    problem = bind(EPIDEMIC.with_parameters(alpha=1e9, gamma=1e3), series(EPIDEMIC_COLUMNS, ["normal"]))
    batch = ParticleLikelihood(problem, threads=1).estimate(np.empty((2, 0)), 1, FilterSetting(64, "lookahead"))
    assert (batch.log_likelihoods == -np.inf).all()
    assert (batch.abandoned == 64).all()
    assert (batch.work < 4 * MAX_EVENTS * 64 / WIDTH).all()


def test_a_negative_rate_is_reported():
    with pytest.raises(ModelError, match="rate that is negative"):
        smc.particle_filter(EPIDEMIC, series(EPIDEMIC_COLUMNS, ["normal"]), {"gamma": -1}, particles=16, guided=True)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (EPIDEMIC.skeleton(), "no noise to steer"),
        (EPIDEMIC.with_observation(lambda x, p, t: {"y": smc.Normal(0, 1)}), "no observation depends on the state"),
        (
            EPIDEMIC.with_observation(lambda x, p, t: {"y": smc.Poisson(x.I * smc.Gamma(shape=2, rate=2))}),
            "a random draw",
        ),
    ],
)
def test_other_models_are_refused_with_the_reason(model, reason):
    data = smc.TimeSeries([1], dict.fromkeys(model.observed, (1,)), t0=0)
    free = model.with_parameters(gamma=smc.Uniform(0.1, 1))
    for function, given in [(smc.particle_filter, model), (smc.smc2, free), (smc.pmmh, free)]:
        with pytest.raises(ModelError, match=f"no look-ahead .* filter.*{reason}.*bootstrap"):
            function(given, data, guided=True)


def test_guided_must_be_true_or_false():
    with pytest.raises(SmcpopError, match="True or False"):
        smc.particle_filter(EPIDEMIC, series(EPIDEMIC_COLUMNS, ["normal"]), guided="no")
