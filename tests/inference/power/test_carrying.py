"""Carried evidences against exact ones, future by future."""

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from smcpop.engine.streams import Streams
from smcpop.inference.power.carrying import Carrier, ceiling
from smcpop.inference.power.futures import draw_futures
from smcpop.inference.power.surveys import designs_for
from smcpop.language.extension import covering_data
from tests import year_effects
from tests.monitoring import ERROR, SEEN, SMALL, series, walk, walk_law
from tests.references import z_score


def carried(model, data, ahead, count=40, own=True):
    """The model's own futures, as whole data sets, and what carrying makes of each."""
    fit, streams = smc.smc2(model, data, **SMALL), Streams(1)
    (design,) = designs_for([fit], [ahead], None)
    futures = draw_futures(design, count, streams, 1)
    carrier = Carrier.of(design, [ahead], futures, streams, 1)
    found = [carrier.carry(futures[at], futures.sources[at] if own else None, streams)[0] for at in range(count)]
    return fit, [design.data(futures[at]) for at in range(count)], found


def assert_unbiased(fit, found, exact, past):
    """The mean ratio of the new rows' likelihoods is 1, but for the error of the fit's draws that all of them share."""
    errors = np.array([each.value for each in found]) - fit.log_evidence - (np.array(exact) - past)
    ratios = np.exp(errors)
    assert abs(ratios.mean() - 1) < 4 * np.sqrt(ratios.var() / len(ratios) + 1 / fit.effective_sample_size)
    assert np.median(np.abs(errors)) < 0.25
    assert all(each.low - 0.4 < value < each.high + 0.4 for each, value in zip(found, exact, strict=True))


@pytest.mark.slow
def test_bootstrap_filters_go_on_from_the_present_states():
    """The walk is written so that it has no Kalman filter."""
    hidden = walk("hidden", smc.Normal(0, 0.3), observe=lambda x, p, t: {"y": smc.Normal(smc.maximum(x.X, -99), ERROR)})
    fit, wholes, found = carried(hidden, series(SEEN), 10)
    assert fit.diagnostics["filter"] != "kalman"
    exact = [walk_law(16, 0, 0.3).logpdf(each["y"]) for each in wholes]
    assert_unbiased(fit, found, exact, walk_law(6, 0, 0.3).logpdf(SEEN))


def test_side_data_count_once():
    side = walk("side", smc.Normal(0, 0.3), side_data=lambda p: [(smc.Normal(p.u, 0.3), 0.2)])
    fit, wholes, found = carried(side, series(SEEN), 10)
    datum, posterior = stats.norm.logpdf(0.2, 0, 0.3 * 2**0.5), (0.1, 0.3 / 2**0.5)
    exact = [datum + walk_law(16, *posterior).logpdf(each["y"]) for each in wholes]
    assert_unbiased(fit, found, exact, datum + walk_law(6, *posterior).logpdf(SEEN))


@pytest.mark.slow
def test_whole_numbers_against_the_grid_filter():
    model = smc.Model(
        parameters={"phi": 0.6, "gamma": 2.0},
        initial=lambda p: {"N": smc.Poisson(5)},
        process=smc.Map(lambda x, p, t: {"N": smc.Binomial(x.N, p.phi) + smc.Poisson(p.gamma)}),
        observe=lambda x, p, t: {"y": smc.Binomial(x.N, 0.7)},
    )
    fit, wholes, found = carried(model, data := series([3, 5, 2, 9]), 8)
    exact = [smc.grid_filter(model, each).log_likelihood for each in wholes]
    assert_unbiased(fit, found, exact, smc.grid_filter(model, data).log_likelihood)


@pytest.mark.slow
def test_a_model_without_process_noise():
    model = walk(
        "counts",
        smc.Gamma(shape=4, rate=1),
        process=smc.Map(lambda x, p, t: {"X": p.u}),
        observe=lambda x, p, t: {"y": smc.Poisson(x.X)},
    )

    def evidence(y):
        total = 4 + sum(y)
        return special.gammaln(total) - total * np.log(1 + len(y)) - special.gammaln([4, *np.add(y, 1)]).sum()

    fit, wholes, found = carried(model, series([3, 5, 2]), 12)
    assert_unbiased(fit, found, [evidence(each["y"]) for each in wholes], evidence([3, 5, 2]))


@pytest.mark.parametrize("units", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_new_year_effects_are_drawn_survey_by_survey_and_shared_by_the_units(units):
    seen = np.array([year_effects.COUNTS["y"], year_effects.COUNTS["y"] + [0.3, 0, 0.2, -0.4, 0.1, 0.5]])[:units]
    each_unit = {f"u{at}": smc.TimeSeries(year_effects.YEARS, {"y": row}) for at, row in enumerate(seen)}
    fit, wholes, found = carried(year_effects.walk(), smc.Panel(each_unit) if units > 1 else year_effects.COUNTS, 8)
    rows = np.array([[each[unit]["y"] for unit in each_unit] if units > 1 else [each["y"]] for each in wholes])
    exact = [year_effects.given_data(each, 14)[0] for each in rows]
    assert_unbiased(fit, found, exact, year_effects.given_data(seen, 6)[0])
    _, mean, covariance = year_effects.given_data(seen, 14)
    ends = 14 * np.arange(2, units + 2) - 1
    apart = rows[..., -1] - mean[ends]
    assert z_score(np.square(apart[:, 0]), covariance[ends[0], ends[0]]) < 4
    contrast = np.array([1, -1][:units])
    assert z_score(np.square(apart @ contrast), contrast @ covariance[np.ix_(ends, ends)] @ contrast) < 4


@pytest.mark.slow
def test_year_effects_that_each_unit_has_to_itself():
    model = year_effects.walk().with_parameters(m=0.3).by_unit({"e": "separate"})
    panel = smc.Panel({"a": year_effects.COUNTS, "b": year_effects.COUNTS})
    fit, wholes, found = carried(model, panel, 4)

    def evidence(data):
        steps = np.tri(len(data["a"]), len(data["a"]) - 1, -1)
        noise = (0.25 + year_effects.NOISE**2) * steps @ steps.T + year_effects.ERROR**2 * np.eye(len(steps))
        return sum(stats.multivariate_normal(0.3 * steps.sum(axis=1), 1 + noise).logpdf(data[u]["y"]) for u in "ab")

    assert_unbiased(fit, found, list(map(evidence, wholes)), evidence(panel))


@pytest.mark.slow
def test_year_effects_that_walk_go_on_from_their_last_value():
    prior = smc.ByTime(
        lambda p, last: smc.Normal(last, 0.3), year_effects.YEARS[:-1], first=lambda p: smc.Normal(p.m, 1)
    )
    fit, wholes, found = carried(year_effects.walk(prior), year_effects.COUNTS, 6)

    def evidence(data):
        years, steps = np.arange(len(data) - 1), np.tri(len(data), len(data) - 1, -1)
        moves = 2 + 0.3**2 * np.minimum.outer(years, years) + year_effects.NOISE**2 * np.eye(len(years))
        covariance = 1 + steps @ moves @ steps.T + year_effects.ERROR**2 * np.eye(len(data))
        return stats.multivariate_normal(cov=covariance).logpdf(data["y"])

    assert_unbiased(fit, found, list(map(evidence, wholes)), evidence(year_effects.COUNTS))


@pytest.mark.slow
def test_pooled_year_effects_of_units_that_end_apart_against_fresh_fits():
    years = year_effects.YEARS
    model = year_effects.walk(smc.ByTime(smc.Normal(0, 1), years[:-1])).with_parameters(m=0).by_unit({"e": "pooled"})
    data = smc.Panel({"a": year_effects.COUNTS, "b": smc.TimeSeries(years[:4], {"y": [0, 1, 1.2, 2]})})
    fit, wholes, found = carried(model, data, 3, count=6)
    fresh = [smc.smc2(covering_data(model, each), each, **SMALL | {"target_se": 0.1}).log_evidence for each in wholes]
    assert_unbiased(fit, found, fresh, fit.log_evidence)


def panel_of_walks(units, rows):
    rng = np.random.default_rng(1)
    return smc.Panel({f"u{at:02}": series(np.ravel(walk_law(rows, 0.1, 0.1).rvs(1, rng))) for at in range(units)})


def panel_evidence(panel, shared_sd, own_sd):
    times = np.arange(len(panel["u00"])) + 1.0
    own = walk_law(len(times), 0, own_sd).cov
    covariance = (
        np.kron(np.eye(len(panel)), own) + np.kron(np.ones((len(panel),) * 2), np.outer(times, times)) * shared_sd**2
    )
    return stats.multivariate_normal(cov=covariance).logpdf(np.concatenate([panel[unit]["y"] for unit in panel]))


VARYING = walk("varying", 0.0).by_unit(
    {"u": lambda p, unit: smc.Normal(p.mean, 0.1)}, parameters={"mean": smc.Normal(0, 0.3)}
)


def test_a_panels_units_keep_their_own_parameters():
    fit, wholes, found = carried(VARYING, panel := panel_of_walks(3, 4), 6)
    assert_unbiased(fit, found, [panel_evidence(each, 0.3, 0.1) for each in wholes], panel_evidence(panel, 0.3, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize("own, holds", [(True, True), (False, False)])
def test_the_draw_that_made_a_future_is_left_out(own, holds):
    """With thirty parameters, that one draw explains its future far better than the posterior does."""
    model = walk("many", smc.Normal(0, 0.3)).by_unit({"u": "separate"})
    _, wholes, found = carried(model, panel_of_walks(30, 1), 30, 30, own)
    exact = [sum(walk_law(31, 0, 0.3).logpdf(each[unit]["y"]) for unit in each) for each in wholes]
    assert all(each.low < value for each, value in zip(found, exact, strict=True)) == holds


@pytest.mark.parametrize("dimension", [1, 3, 10, 40])
@pytest.mark.parametrize("width, distance", [(1, 8), (0.3, 5), (0.3, 20), (0.05, 0), (0.05, 4), (3, 40), (10, 1000)])
def test_the_ceiling_is_above_the_mean_of_collapsed_weights(dimension, width, distance):
    """A normal likelihood of this width lies at this distance from a standard normal posterior."""
    draws = np.random.default_rng(1).standard_normal((50, 1024, dimension))
    draws[..., 0] -= distance
    logs = stats.norm.logpdf(draws, scale=width).sum(axis=-1)
    exact = stats.norm.logpdf(np.eye(dimension)[0] * distance, scale=np.hypot(1, width)).sum()
    assert min(map(ceiling, logs)) > exact
    if distance / width > 50 and width != 0.05:  # where the plain mean is far too low
        assert np.median(special.logsumexp(logs, axis=1)) - np.log(1024) + 10 < exact


def test_a_few_survivors_give_no_ceiling():
    assert ceiling(np.append(np.zeros(5), np.full(1000, -np.inf))) == np.inf
