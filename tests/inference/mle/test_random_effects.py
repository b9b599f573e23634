"""`maximise` on several states, panels and year effects, against closed forms and dense approximations."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import smcpop as smc
from experiments.seals.model import CORRELATED
from smcpop.inference.mle.objectives import Objective
from tests import year_effects
from tests.dense_laplace import dense_laplace

pytestmark = pytest.mark.filterwarnings("error")

_RNG = np.random.default_rng(1)
Y = 2 + 0.9 * _RNG.standard_normal((6, 1)) + 0.6 * _RNG.standard_normal((6, 5))
UNITS, WET = list("abcdef"), np.array([0, 1, 0, 1, 1, 0.0])


def panel_of(rows, **traits):
    units = {name: smc.TimeSeries(range(1, len(y) + 1), {"y": y}, t0=0) for name, y in zip(UNITS, rows, strict=False)}
    return smc.Panel(units, pd.DataFrame(traits, index=list(units)) if traits else None)


PANEL = panel_of(Y, wet=WET)
LEVELS = smc.Model(  # y is Normal(m, variance v + 0.01)
    parameters={"m": smc.Normal(0, 5), "v": smc.LogNormal(0, 1)},
    initial=lambda p: {"X": 0.0},
    process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.m, smc.sqrt(p.v))}),
    observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.1)},
)
DRAWN = LEVELS.by_unit({"m": lambda p, unit: smc.Normal(p.m, p.sd)}, {"sd": smc.Uniform(0, 5)})
# The maximum likelihood estimates of a balanced one-way layout
WITHIN, OF_MEANS = Y.var(axis=1, ddof=1).mean(), Y.mean(axis=1).var()
BETWEEN = OF_MEANS - WITHIN / 5


def one_way(mean, between, within):
    return stats.multivariate_normal(np.full(5, mean), between + within * np.eye(5)).logpdf(Y).sum()


def test_a_random_intercept():
    fit = smc.maximise(DRAWN, PANEL)
    assert fit.estimates == pytest.approx({"m": Y.mean(), "v": WITHIN - 0.01, "sd": BETWEEN**0.5}, rel=1e-5)
    assert fit.aic == pytest.approx(6 - 2 * one_way(Y.mean(), BETWEEN, WITHIN), abs=1e-8)
    errors = [(OF_MEANS / 6) ** 0.5, WITHIN / 12**0.5, ((OF_MEANS**2 / 3 + WITHIN**2 / 300) / (4 * BETWEEN)) ** 0.5]
    np.testing.assert_allclose(list(fit.standard_errors.values()), errors, rtol=1e-3)
    effects, share = pickle.loads(pickle.dumps(fit)).random_effects(), BETWEEN / OF_MEANS
    assert list(effects.index) == [f"m[{unit}]" for unit in UNITS]
    np.testing.assert_allclose(effects.estimate, Y.mean() + share * (Y.mean(axis=1) - Y.mean()), rtol=1e-5)
    np.testing.assert_allclose(effects.sd, (share * WITHIN / 5) ** 0.5, rtol=1e-5)
    assert fit.model.fixed == pytest.approx(fit.estimates)


def test_a_normal_population_has_one_maximum_however_it_is_written():
    population = smc.Model(
        parameters={
            "m": lambda p: smc.Normal(p.c, p.sd),
            "c": smc.Normal(0, 5),
            "sd": smc.Uniform(0, 5),
            "v": smc.LogNormal(0, 1),
        },
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.m, smc.sqrt(p.v))}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.1)},
    )
    separate, pooled = (
        smc.maximise(population.by_unit({"m": "separate"}), PANEL),
        smc.maximise(LEVELS.by_unit({"m": "pooled"}), PANEL),
    )
    assert [separate.aic, pooled.aic] == pytest.approx([6 - 2 * one_way(Y.mean(), BETWEEN, WITHIN)] * 2, abs=1e-8)
    assert pooled.estimates["m_spread"] == pytest.approx(BETWEEN**0.5 / 5, rel=1e-4)


@pytest.mark.parametrize("likelihood", ["laplace", "kalman"])
def test_separate_parameters_are_fixed_effects(likelihood):
    with_empty = smc.Panel({**PANEL.units, "empty": smc.TimeSeries([1, 2], {"y": [None, None]}, t0=0)})
    fit = smc.maximise(LEVELS.by_unit({"m": "separate"}), with_empty, likelihood=likelihood, start={"m": 1.0})
    means, variance = {f"m[{unit}]": y.mean() for unit, y in zip(UNITS, Y, strict=True)}, Y.var(axis=1).mean()
    assert fit.estimates == pytest.approx({"v": variance - 0.01, **means}, rel=1e-5)
    assert fit.standard_errors["m[c]"] == pytest.approx((variance / 5) ** 0.5, rel=1e-3)
    assert fit.aic == pytest.approx(14 - 2 * stats.norm.logpdf(Y.T, Y.mean(axis=1), variance**0.5).sum())
    assert fit.random_effects().empty


def test_a_separate_parameter_can_be_integrated_over_its_prior():
    fit = smc.maximise(LEVELS.by_unit({"m": "separate"}), PANEL, random=["m"])
    assert list(fit.estimates) == ["v"] and fit.log_likelihood == pytest.approx(
        one_way(0, 25, fit.estimates["v"] + 0.01)
    )


@pytest.mark.parametrize("likelihood", ["laplace", "grid", "skeleton"])
def test_a_trait_is_a_regression(likelihood):
    model = LEVELS.with_parameters(v=0.3).by_unit({"m": lambda p, unit: p.m + p.b * unit.wet}, {"b": smc.Normal(0, 1)})
    fit, dry = smc.maximise(model, PANEL, likelihood=likelihood, starts=1), Y[WET == 0].mean()
    assert fit.estimates == pytest.approx({"m": dry, "b": Y[WET == 1].mean() - dry}, rel=1e-5)
    variance = 0.01 if likelihood == "skeleton" else 0.31
    assert fit.standard_errors["b"] == pytest.approx((2 * variance / 15) ** 0.5, rel=1e-3)


def test_side_data_count_once_in_a_panel():
    model = smc.Model(
        parameters={"m": smc.Normal(0, 5)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(p.m, 0.6)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.8)},
        side_data=lambda p: [(smc.Normal(p.m, 1), 9.0)],
    )
    for likelihood in ("laplace", "kalman"):
        assert smc.maximise(model, PANEL, likelihood=likelihood).estimates["m"] == pytest.approx((Y.sum() + 9) / 31)
        assert smc.maximise(model, PANEL["a"], likelihood=likelihood).estimates["m"] == pytest.approx(
            (Y[0].sum() + 9) / 6
        )


@pytest.mark.parametrize(
    "prior",
    [smc.Gamma(mean=20, sd=15), smc.Uniform(0, 80), smc.LogUniform(1, 100), smc.HalfNormal(30), smc.LogNormal(3, 1)],
    ids=repr,
)
def test_pooling_under_any_prior_in_a_model_without_process_noise(prior):
    counts = np.array([[14, 19, 11], [30, 25, 33], [21, 18, 26], [9, 12, 7]])
    model = smc.Model(
        parameters={"n": prior},
        initial=lambda p: {"N": p.n},
        process=smc.Map(lambda x, p, t: {"N": x.N}),
        observe=lambda x, p, t: {"y": smc.Poisson(x.N)},
    )
    fit = smc.maximise(model.by_unit({"n": "pooled"}), panel_of(counts), starts=1)
    spread, z = fit.estimates["n_spread"], optimize.brentq(lambda z: prior._from_normal(z) - fit.estimates["n"], -5, 5)

    def log_density(e):
        means = prior.quantile(special.ndtr((1 - spread**2) ** 0.5 * z + spread * e))
        return (stats.norm.logpdf(e) + stats.poisson.logpmf(counts, means[..., np.newaxis]).sum(axis=-1)).sum(axis=-1)

    assert fit.log_likelihood == pytest.approx(dense_laplace(log_density, np.zeros(4))[0], abs=1e-5)


YEARS = np.arange(2000, 2012)
EFFECTS = np.array([0.2, 1.4, 0.9, 1.6, -0.3, -1.1, -0.6, 0.5, -1.3, 0.1, 1.8, 1.2])
WALKS = np.cumsum(EFFECTS + 0.3 * _RNG.standard_normal((3, 12)), axis=1) + 0.4 * _RNG.standard_normal((3, 12))
YEARLY = {"m": smc.Normal(0, 1), "sd": smc.Uniform(0, 3)}
FLUCTUATING = year_effects.walk(parameters={**YEARLY, "e": smc.ByTime(lambda p: smc.Normal(p.m, p.sd), YEARS[:-1])})


def walks(rows):
    units = {name: smc.TimeSeries(YEARS, {"y": y}) for name, y in zip(UNITS, rows, strict=False)}
    return smc.Panel(units) if len(rows) > 1 else units["a"]


def of_walks(rows, m, effects):
    """The log-likelihood of units that share yearly effects with the mean m and the covariance `effects`."""
    steps, units = np.tri(12, 11, -1), len(rows)
    own = 1 + year_effects.NOISE**2 * steps @ steps.T + year_effects.ERROR**2 * np.eye(12)
    covariance = np.kron(np.ones((units, units)), steps @ effects @ steps.T) + np.kron(np.eye(units), own)
    return stats.multivariate_normal(np.tile(m * steps.sum(axis=1), units), covariance).logpdf(rows.ravel())


def assert_is_maximum(fit, log_likelihood):
    best = optimize.minimize(lambda u: -log_likelihood(*u), [0.2, 0.6], method="Nelder-Mead", tol=1e-9)
    covariance = dense_laplace(lambda u: np.apply_along_axis(lambda v: log_likelihood(*v), -1, u), best.x)[2]
    np.testing.assert_allclose(list(fit.estimates.values()), best.x, atol=1e-5)
    np.testing.assert_allclose(list(fit.standard_errors.values()), np.diag(covariance) ** 0.5, rtol=1e-3)
    assert fit.aic == pytest.approx(4 + 2 * best.fun, abs=1e-8)


@pytest.mark.parametrize("units", [1, 3])
def test_year_effects_are_integrated_out(units):
    fit = smc.maximise(FLUCTUATING, walks(WALKS[:units]))
    assert_is_maximum(fit, lambda m, sd: of_walks(WALKS[:units], m, sd**2 * np.eye(11)))
    assert list(fit.random_effects().index) == list(fit.model.priors) == [f"e[{year}]" for year in YEARS[:-1]]
    if units == 1:
        assert smc.laplace(fit.model, walks(WALKS[:1])).log_likelihood == pytest.approx(fit.log_likelihood)


def test_year_effects_of_each_units_own():
    fit = smc.maximise(FLUCTUATING.by_unit({"e": "separate"}), walks(WALKS))
    assert_is_maximum(fit, lambda m, sd: sum(of_walks(row[np.newaxis], m, sd**2 * np.eye(11)) for row in WALKS))


def test_a_random_walk_whose_first_value_is_a_fixed_effect():
    drift = smc.ByTime(lambda p, last: smc.Normal(last, p.sd), YEARS[:-1], first=smc.Normal(0, 1))
    fit = smc.maximise(year_effects.walk(parameters={"e": drift, "sd": smc.Uniform(0, 3)}), walks(WALKS))
    assert_is_maximum(fit, lambda m, sd: of_walks(WALKS, m, sd**2 * np.minimum.outer(*[np.arange(11)] * 2)))


def test_standard_normal_year_effects_are_random_on_request():
    model = year_effects.walk(
        parameters={**YEARLY, "e": smc.ByTime(smc.Normal(0, 1), YEARS[:-1])},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.m + p.sd * p.e, year_effects.NOISE)}),
    )
    assert_is_maximum(
        smc.maximise(model, walks(WALKS), random="e"), lambda m, sd: of_walks(WALKS, m, sd**2 * np.eye(11))
    )
    with pytest.warns(smc.SmcpopWarning) as caught:
        assert len(smc.maximise(model, walks(WALKS), starts=1).estimates) == 13
    assert any('random=["e"]' in str(each.message) for each in caught)


def test_year_effects_without_variance():
    line = 0.3 * np.arange(12)[np.newaxis] + 0.05 * (-1) ** np.arange(12)
    with pytest.warns(smc.SmcpopWarning, match='"sd" = .* Fix it at 0'):
        fit = smc.maximise(FLUCTUATING, walks(line))
    assert fit.log_likelihood == pytest.approx(of_walks(line, fit.estimates["m"], np.zeros((11, 11))), abs=1e-5)
    assert fit.standard_errors["m"] > 0


def test_year_effects_in_the_process_and_in_an_m_array():
    m_array = np.array([[20, 6, 2, 1, 41], [0, 12, 3, 1, 60], [0, 0, 33, 7, 30], [0, 0, 0, 15, 55]])
    counts = np.array([52, 40, 55, 47])
    model = smc.Model(
        parameters={"sd": 0.6, "p": 0.6, "s": smc.ByTime(lambda p: smc.LogitNormal(0, p.sd), range(4))},
        initial=lambda p: {"N": 50.0},
        process=smc.Map(lambda x, p, t: {"N": x.N * (p.s + 0.5) * smc.LogNormal(0, 0.1)}),
        observe=lambda x, p, t: {"y": smc.Poisson(x.N)},
        side_data=lambda p: [(smc.Recaptures(p.s, p.p), m_array)],
    )

    def log_density(u):
        s, n = special.expit(u[:4]), u[4:]
        total = stats.norm.logpdf(u[:4], 0, 0.6).sum() + stats.poisson.logpmf(counts, np.exp(n)).sum()
        total += stats.norm.logpdf(n, np.append(np.log(50), n[:-1]) + np.log(s + 0.5), 0.1).sum()
        for k, row in enumerate(m_array):
            cells = np.cumprod(s[k:] * 0.4) * 0.6 / 0.4
            total += stats.multinomial.logpmf(row[k:], row.sum(), [*cells, 1 - cells.sum()])
        return total

    wanted = dense_laplace(lambda u: np.apply_along_axis(log_density, -1, u), np.repeat([0, 4], 4))[0]
    found = smc.laplace(model, smc.TimeSeries(range(1, 5), {"y": counts}, t0=0))
    assert found.log_likelihood == pytest.approx(wanted, abs=1e-5)


def test_a_profile_of_a_variance_between_units():
    def highest(sd):
        return -optimize.minimize_scalar(lambda within: -one_way(Y.mean(), sd**2, within), bounds=(0.02, 3)).fun

    found = smc.profile(DRAWN, PANEL, "sd", np.geomspace(0.1, 3, 8), likelihood="laplace")
    assert found.estimate == pytest.approx(BETWEEN**0.5, rel=1e-3)
    assert [highest(BETWEEN**0.5) - highest(end) for end in found.interval] == pytest.approx([1.920729] * 2, abs=1e-4)
    assert list(found.points.columns) == ["log_likelihood", "se", "m", "v"]


def test_published_seals(shared_data):
    fit = smc.maximise(CORRELATED, pd.read_csv(shared_data / "harbour_seal_wa.csv").drop(columns="HC"))
    assert fit.log_likelihood == pytest.approx(34.0944, abs=5e-5) and len(fit.estimates) == 11
    found = [fit.estimates["u"], fit.estimates["sigma"] ** 2, fit.estimates["rho"]]
    assert found == pytest.approx([0.05735, 0.01317, 0.80483], rel=1e-3)


COUNTED = LEVELS.by_unit({"m": lambda p, unit: smc.Poisson(3)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"random": ["mm"]}, 'In random.*Did you mean "m"'),
        ({"random": 3}, "must be a list"),
        ({"model": DRAWN.with_parameters(v=1), "random": ["v"]}, "is fixed"),
        ({"likelihood": "kalman"}, 'cannot integrate out its random effects, m. Use likelihood="laplace"'),
        ({"model": COUNTED}, "random effects is a whole number"),
        ({"model": LEVELS.with_parameters(m=smc.Poisson(3)).by_unit({"m": "pooled"})}, "continuous prior"),
        ({"model": FLUCTUATING, "data": walks(WALKS), "start": {"e[2003]": 0}}, "takes no start"),
        ({"data": PANEL["a"]}, "needs a panel"),
        ({"model": LEVELS.with_observation(lambda x, p, t: {"y": smc.Uniform(p.m, p.m + 1e-3)})}, 'data of "a"'),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.maximise(**{"model": DRAWN, "data": PANEL, **options})


def test_published_panel_gompertz(shared_data):
    panel = smc.read_panel(shared_data / "panel_gompertz.csv", unit="unit")
    model = smc.models.get("gompertz").with_parameters(K=1, N0=1, r=0.1, sigma=0.1, tau=smc.Uniform(0.05, 0.1))
    assert Objective(model, panel, "laplace").asked.log_likelihoods(np.array([[0.1]])) == pytest.approx(
        2068.1713, abs=1e-4
    )
