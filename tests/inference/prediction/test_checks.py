import json
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.prediction.statistics import against
from tests.autoregression import DATA, PLAIN, Joint, exact_fit, fit_from
from tests.references import z_score

pytestmark = pytest.mark.filterwarnings("error")

FIGURES = ["q025", "median", "q975", "log_score", "tail_probability"]


def figures(observed, mean, variance):
    normal = stats.norm(mean, np.sqrt(variance + 0.36))
    return [*normal.ppf([0.025, 0.5, 0.975]), normal.logpdf(observed), 2 * normal.sf(mean + abs(observed - mean))]


def test_ties_count_in_both_tails_and_lost_draws_in_neither():
    draws = np.array([0.0] * 10 + [1.0] * 89 + [np.nan] * 50)
    assert [against(value, draws)["tail_probability"] for value in (-1, 0, 1, 2)] == [0.02, 0.22, 1, 0.02]
    assert np.isnan(against(1, np.array([np.nan]))["tail_probability"])


def test_the_check_against_series_drawn_with_numpy():
    fit, rng, seen = exact_fit(), np.random.default_rng(1), ~np.isnan(DATA["y"])
    states = [rng.normal(size=100_000)]
    for _ in range(6):
        states.append(0.7 * states[-1] + rng.normal(fit.draws["m"], 0.5))
    series = np.column_stack([DATA["y"][seen], rng.normal(np.array(states)[[0, 1, 3, 5, 6]], 0.6)])
    centred = series - series.mean(axis=0)
    plain = {
        "mean": series.mean(axis=0),
        "maximum": series.max(axis=0),
        "time of maximum": DATA.times[seen][series.argmax(axis=0)],
        "standard deviation": series.std(axis=0, ddof=1),
        "mean absolute change": np.abs(np.diff(series, axis=0)).mean(axis=0),
        "lag-1 autocorrelation": (centred[1:] * centred[:-1]).sum(axis=0) / (centred**2).sum(axis=0),
    }
    found = smc.predictive_check(fit, paths=10_000).summary().loc["y"]
    tails = np.array([min(np.mean(each <= each[0]), np.mean(each >= each[0]), 0.5) for each in plain.values()])
    tolerance = 4 * 2 * np.sqrt(tails * (1 - tails) * (1 / 10_000 + 1 / 100_000))
    assert found.observed.to_dict() == pytest.approx({name: each[0] for name, each in plain.items()})
    assert (np.abs(found.tail_probability - 2 * tails) < tolerance).all()
    from_the_prior = smc.predictive_check(replace(fit, draws={"m": rng.normal(size=10_000)}), paths=10_000)
    assert (np.abs(from_the_prior.summary().tail_probability - 2 * tails) > tolerance).any()


def test_a_model_that_cannot_oscillate_is_caught():
    data = smc.TimeSeries(range(20), {"<b>": [1.0, -1.0] * 10})
    with pytest.warns(smc.SmcpopWarning) as caught:
        found = smc.predictive_check(exact_fit(data=data))
    assert len(caught) == len(found.warnings) and 'lag-1 autocorrelation of "<b>"' in " ".join(found.warnings)
    assert "<b>" not in found._repr_html_() and "Warning" in repr(found)
    assert len(json.loads(json.dumps(found.to_dict(), allow_nan=False))["statistics"]) == 6


def test_too_many_zeros_are_caught():
    model = smc.models.get("ricker").with_parameters(r=np.e, sigma=0.1, phi=10, N0=1)
    with pytest.warns(smc.SmcpopWarning, match='zeros of "count": the data have 1,'):
        smc.predictive_check(fit_from(model, smc.TimeSeries([0, 1], {"count": [0, 18]})))


def test_scores_after_smc2_use_only_earlier_rows():
    """Replicate columns are each predicted without the other."""
    data = smc.TimeSeries(DATA.times, {"y1": DATA["y"], "y2": [0.9, np.nan, np.nan, 1.5, 2.2, np.nan]})
    runs = [smc.one_step_scores(smc.smc2(PLAIN, data, particles=400, target_se=0.1, seed=seed)) for seed in range(16)]
    found, rows = [run[FIGURES].to_numpy() for run in runs], runs[0]
    assert list(zip(rows.time, rows.column, strict=True))[:4] == [(0, "y1"), (0, "y2"), (1, "y1"), (3, "y1")]

    def exact(ahead):
        pairs = zip(rows.time, rows.observed, strict=True)
        return [figures(y, *Joint(data=data, before=time + ahead).states(time)) for time, y in pairs]

    assert z_score(found, exact(0)).max() < 5  # Student's t on 15 degrees of freedom, for 40 figures
    assert z_score(found, exact(1)).max() > 20


def test_scores_without_a_history_do_not_count_the_data_twice():
    fit, posterior, exact = exact_fit(), Joint(), []
    for time, y in zip(DATA.times[[0, 1, 3, 4, 5]], DATA["y"][[0, 1, 3, 4, 5]], strict=True):
        (base, variance), (raised, _) = (Joint(PLAIN.with_parameters(m=m), before=time).states(time) for m in (0, 1))
        slope = raised - base
        exact.append(figures(y, base + slope * posterior.mean[0], variance + slope**2 * posterior.covariance[0, 0]))
    found = [smc.one_step_scores(fit, seed=seed)[FIGURES].to_numpy() for seed in range(16)]
    assert z_score(found, exact).max() < 5


def test_an_outlier_is_pointed_to_by_its_date():
    y = [0.9, 1.2, 0.7, 4.4, 1.6, 1.1]
    data = smc.TimeSeries(range(6), {"y": y}, origin=datetime(2024, 5, 6), time_unit="week")
    fit = smc.sis(PLAIN, data, seed=1)
    scores = smc.one_step_scores(fit)
    assert scores.date[scores.missed].tolist() == [datetime(2024, 5, 27)]
    assert scores.log_score.sum() == pytest.approx(fit.history.log_evidence[-1])
