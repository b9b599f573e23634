import json
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.engine.array_draws import draws_and_means
from smcpop.engine.side_data import side_log_likelihood
from smcpop.inference.prediction.side_checks import check_side_data
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from tests.autoregression import fit_from
from tests.families import FAMILIES, ours, theirs

DATA = smc.TimeSeries(range(4), {"y": [0.3, -0.8, 1.1, 0.2]})
BROODS = np.arange(20, 36)


def model_with(side_data):
    return smc.Model(
        parameters={"s": smc.Uniform(0, 1)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 1)},
        side_data=side_data,
    )


def posterior(model, rng, size=400):
    """Exact draws, since the series says nothing about s."""
    grid = np.linspace(0, 1, 2001)[1:-1, np.newaxis]
    weights = np.exp((logs := side_log_likelihood(model, grid)) - logs.max())
    return rng.choice(grid, size, p=weights / weights.sum())


def followed(rng, first_survival, dead=False):
    """The m-array of 2000 animals whose fates are drawn one by one."""
    histories = np.zeros((2000, 7), dtype=int)
    for history, marked in zip(histories, rng.integers(6, size=2000), strict=True):
        history[marked] = 1
        for time in range(marked + 1, 7):
            alive = rng.random() < (first_survival if time == marked + 1 else 0.7)
            history[time] = alive != dead and rng.random() < 0.5
            if not alive:
                break
    return smc.m_array(histories, dead=dead, first=True)


# The declaration, and what makes data that it describes and data that it does not.
KINDS = {
    "Poisson": (
        lambda p: smc.Poisson(5 * p.s * BROODS),
        lambda rng, wrong: rng.poisson(3.5 * BROODS * rng.lognormal(0, 0.3 * wrong, 16)),
    ),
    "Normal": (lambda p: smc.Normal(p.s, 0.1), lambda rng, wrong: rng.normal(0.7, 0.25 if wrong else 0.1, 20)),
    "Multinomial": (
        lambda p: smc.Multinomial(50, [p.s / 2, p.s / 2, 1 - p.s]),
        lambda rng, wrong: rng.multinomial(50, [0.55, 0.15, 0.3] if wrong else [0.35, 0.35, 0.3], 5),
    ),
    "MultivariateNormal": (
        lambda p: smc.MultivariateNormal([p.s, p.s], [[1, 0.9], [0.9, 1]]),
        lambda rng, wrong: rng.multivariate_normal([0.7, 0.7], np.eye(2) if wrong else [[1, 0.9], [0.9, 1]], 40),
    ),
    "Custom": (
        lambda p: smc.Custom(log_density=lambda y: -y / p.s - smc.log(p.s), draw=p.s * smc.Gamma(shape=1, rate=1)),
        lambda rng, wrong: rng.exponential(3 if wrong else 0.7, 20),
    ),
    "Recaptures": (lambda p: smc.Recaptures(p.s, 0.5), lambda rng, wrong: followed(rng, 0.25 if wrong else 0.7)),
    "Recoveries": (lambda p: smc.Recoveries(p.s, 0.5), lambda rng, wrong: followed(rng, 0.2 if wrong else 0.7, True)),
}


def checked(kind, rng, wrong):
    declare, make = KINDS[kind]
    data = make(rng, wrong)
    model = model_with(lambda p: [(declare(p), data)])
    (check,) = check_side_data(model, posterior(model, rng), rng)
    assert check.name == f"side data 1 ({kind})"
    return check


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrong_model_is_caught_and_a_right_one_is_not(kind):
    rng = np.random.default_rng(1)
    assert checked(kind, rng, wrong=True).warnings and not checked(kind, rng, wrong=False).warnings


@pytest.mark.parametrize("apart", [False, True])
def test_two_trials_that_one_rate_cannot_explain_are_a_misfit(apart):
    def misfits(survivors):
        model = model_with(lambda p: [(smc.Binomial(100, p.s), each) for each in (survivors if apart else [survivors])])
        rng = np.random.default_rng(1)
        return [doubt for check in check_side_data(model, posterior(model, rng), rng) for doubt in check.warnings]

    assert misfits([2, 98]) and not misfits([46, 54])


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_tail_probabilities_at_the_true_values_are_uniform(kind):
    rng, (declare, make), tails = np.random.default_rng(1), KINDS[kind], []
    for _ in range(150):
        data = make(rng, False)
        (check,) = check_side_data(model_with(lambda p, data=data: [(declare(p), data)]), np.full((400, 1), 0.7), rng)
        tails.append([row["tail_probability"] for row in check.rows])
    # Ties only raise a tail probability, and the last statistic has none.
    assert stats.kstest(np.array(tails)[:, -1], "uniform").pvalue > 0.001
    assert (np.less(tails, 0.05).sum(axis=0) <= stats.binom.isf(0.001, 150, 0.05)).all()


@pytest.mark.parametrize("family", FAMILIES)
def test_fresh_data_follow_every_family(family):
    arguments = FAMILIES[family][2][0]
    draws, _ = draws_and_means(ours(family, arguments), 4000, np.random.default_rng(1))
    reference = theirs(family, arguments)
    points = reference.ppf([0.1, 0.5, 0.9])
    chances = reference.cdf(points)
    assert (
        np.abs((draws[:, np.newaxis] <= points).mean(axis=0) - chances) <= 4 * np.sqrt(chances * (1 - chances) / 4000)
    ).all()


def test_the_check_of_a_series_has_each_set_and_the_discrepancy_of_its_definition():
    young = np.array([30, 2, 41])

    def side_data(p):
        undrawable = smc.Custom(log_density=lambda y: -y / p.s - smc.log(p.s))
        lost = smc.Poisson(p.s), None
        return [(smc.Binomial(40, p.s), 23), lost, (smc.Poisson(p.s * 40), young), (undrawable, 1.0)]

    model = model_from_dict(json.loads(json.dumps(model_to_dict(model_with(side_data)))))
    with pytest.warns(smc.SmcpopWarning):
        check = smc.predictive_check(fit_from(model, DATA, {"s": np.full(9, 0.6)}), threads=1)
    table = check.summary().drop("y", level="column")
    assert table.observed.to_dict() == {
        ("side data 1 (Binomial)", "value"): 23,
        ("side data 3 (Poisson)", "total"): 73,
        ("side data 3 (Poisson)", "Freeman-Tukey discrepancy"): pytest.approx(((young**0.5 - 24**0.5) ** 2).sum()),
    }
    misfit, left_out = check.warnings
    assert "side data 3 (Poisson) lie further from" in misfit and "leaves out side data 4 (Custom)" in left_out
    assert len(json.loads(json.dumps(check.to_dict(), allow_nan=False))["statistics"]) == 9


def test_pairs_from_a_loop_are_one_set_also_in_a_model_that_an_earlier_release_saved():
    model = model_with(lambda p: [(smc.Normal(p.s, 1), [0, 1]), *((smc.Poisson(p.s * n), n // 2) for n in BROODS)])
    older = model._with(_equations=replace(model._equations, side_sets=()))
    names = [
        [c.name for c in check_side_data(m, np.full((9, 1), 0.5), np.random.default_rng(1))] for m in (model, older)
    ]
    assert names[0] == ["side data 1 (Normal)", "side data 2 to 17 (Poisson)"]
    assert names[1] == ["side data 1 (Normal)", "side data 2 (Poisson)"] and same_model(model, older)


@pytest.mark.slow
@pytest.mark.parametrize("wrong", [False, True])
def test_a_panels_side_data_are_checked_once_and_reported(wrong, tmp_path):
    table = followed(np.random.default_rng(1), 0.25 if wrong else 0.7)
    model, panel = model_with(lambda p: [(smc.Recaptures(p.s, 0.5), table)]), smc.Panel({"a": DATA, "b": DATA})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", smc.SmcpopWarning)
        smc.run(model, panel, out=tmp_path, seed=1, threads=1, progress=False)
        check = smc.predictive_check(smc.load(tmp_path), threads=1)
    assert check.overall().observed["side data 1 (Recaptures)", "number found"] == table[:, :-1].sum()
    assert any("side data 1" in each for each in check.warnings) == wrong
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Predictions of side data 1 (Recaptures)" in page and ("lie further from" in page) == wrong
