"""History, smoothing, forecasts and one-step scores after a surprising row, against the Kalman filter."""

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from experiments.calibration import quadrature
from experiments.calibration.weak_spots import AUTOREGRESSION, BENT
from tests.autoregression import fit_from

pytestmark = pytest.mark.filterwarnings("ignore:The posterior of:smcpop.SmcpopWarning")
MODELS = {"kalman": (AUTOREGRESSION, "X", np.asarray), "lookahead": (BENT, "S", np.arcsinh)}
FIXED = {"a": 0.8, "q": 0.5, "r": 0.5}
LAST = smc.TimeSeries(range(1, 9), {"y": [0, 0, 0, 0, 0, 0, 0, 4.5]})
# With free SDs that reach 0, exact zeros would have an infinite evidence.
LATE = smc.TimeSeries(range(1, 9), {"y": [0.3, -0.2, 0.1, 0.5, 0.2, -0.4, 0.1, 4.5]})
OUTLIER = smc.TimeSeries(range(1, 11), {"y": [0.3, -0.2, 0.1, 0.5, 0.2, 8, 0.4, -0.1, 0.2, 0.6]})


def smoothed(ys, ahead=0):
    """The means and SDs of the states given `ys`, from their joint normal distribution."""
    steps = np.tril(0.8 ** np.abs(np.subtract.outer(*[range(len(ys) + ahead)] * 2)))
    prior, seen = 0.25 * steps @ steps.T, len(ys)
    gain = prior[:, :seen] @ np.linalg.inv(prior[:seen, :seen] + 0.25 * np.eye(seen))
    return gain @ ys, np.sqrt(np.diag(prior - gain @ prior[:seen]))


@pytest.mark.parametrize("data", [LAST, OUTLIER], ids=["last", "outlier"])
@pytest.mark.parametrize("name", MODELS)
def test_the_smoothed_states(name, data):
    model, state, straighten = MODELS[name]
    found = straighten(smc.smooth(fit_from(model.with_parameters(FIXED), data), paths=2000)[state])
    means, sds = smoothed(data["y"])
    assert (np.abs(found.mean(axis=0) - means) / sds).max() < 4 / np.sqrt(2000)
    assert np.abs(found.std(axis=0) / sds - 1).max() < 4 / np.sqrt(4000)


@pytest.mark.parametrize("name", MODELS)
def test_a_forecast_starts_from_the_right_state(name):
    model, state, straighten = MODELS[name]
    found = straighten(smc.forecast(fit_from(model.with_parameters(FIXED), LAST), times=[9], paths=4000).paths[state])
    means, sds = smoothed(LAST["y"], ahead=1)
    assert abs(found.mean() - means[-1]) < 4 * sds[-1] / np.sqrt(4000) < abs(found.mean() - means[-2])


@pytest.mark.slow
@pytest.mark.parametrize("data", [LATE, OUTLIER], ids=["last", "outlier"])
@pytest.mark.parametrize("name", MODELS)
def test_the_history_and_the_scores(name, data):
    """The sequential estimates have no standard error, so the spread of several fits supplies one."""
    starts = [smc.TimeSeries(data.times[:rows], {"y": data["y"][:rows]}) for rows in range(1, len(data) + 1)]
    exact = [quadrature.of_linear(AUTOREGRESSION, each) for each in starts]
    scores = np.diff([each.log_evidence for each in exact], prepend=0)
    means = [
        special.softmax(each.log_weights).sum(0) @ np.convolve(each.edges["r"], [0.5] * 2, "valid") for each in exact
    ]
    fits = [smc.smc2(MODELS[name][0], data, target_se=0.1, seed=seed) for seed in range(8)]
    assert {fit.diagnostics["filter"] for fit in fits} == {name}
    assert np.array_equal(smc.one_step_scores(fits[0]).log_score, np.diff(fits[0].history.log_evidence, prepend=0))
    limit = stats.t.isf(1e-4, len(fits) - 1) / np.sqrt(len(fits))
    for found, truth in [
        (np.diff([fit.history.log_evidence for fit in fits], prepend=0), scores),
        (np.array([fit.history.means["r"] for fit in fits]), np.array(means)),
    ]:
        errors, spread = np.abs(found.mean(axis=0) - truth), found.std(axis=0, ddof=1)
        assert (errors < limit * spread).all() and spread.max() < 0.5
        assert (np.abs(found.mean(axis=0) - np.roll(truth, 1)) > limit * spread).any()
