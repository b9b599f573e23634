"""A prior gives a search its bounds and its first guesses. However vague it is, the maximum is the same."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.mle import if2, scans
from tests.autoregression import LONG, TWO_FREE, log_likelihood
from tests.independent import DATA, NORMAL, Y

pytestmark = pytest.mark.filterwarnings("error")

GAMMA, INVERSE = smc.Gamma(shape=0.001, rate=0.001), smc.InverseGamma(shape=0.001, scale=0.001)
SMALL = {"starts": 3, "particles": 300, "iterations": 40, "seed": 1, "threads": 1}
VAGUE = [
    {"m": smc.Normal(0, 1e6), "precision": GAMMA},
    {"m": smc.Uniform(-1e8, 1e8), "precision": smc.LogNormal(0, 100)},
    {"m": GAMMA, "precision": smc.Exponential(mean=1e14)},
    {"m": smc.LogUniform(1e-100, 1e100), "precision": INVERSE},
]
TOP = stats.norm.logpdf(Y, Y.mean(), Y.std()).sum()


def test_a_precision_under_the_usual_vague_prior():
    fit = smc.maximise(NORMAL.with_parameters(m=4.5, precision=GAMMA), DATA, likelihood="skeleton")
    assert fit.estimates["precision"] == pytest.approx(1 / np.mean((Y - 4.5) ** 2))


@pytest.mark.parametrize("priors", VAGUE)
def test_maximise_and_least_squares(priors):
    fit = smc.maximise(NORMAL.with_parameters(priors), DATA, likelihood="skeleton")
    assert fit.estimates == pytest.approx({"m": Y.mean(), "precision": 1 / Y.var()}, rel=1e-5)
    assert fit.standard_errors == pytest.approx({"m": Y.std() / 8**0.5, "precision": 0.5 / Y.var()}, rel=1e-3)
    fit = smc.least_squares(NORMAL.with_parameters(priors), DATA)
    assert (fit.estimates["m"], fit.standard_errors["m"]) == pytest.approx((Y.mean(), stats.sem(Y)), rel=1e-5)


@pytest.mark.parametrize("priors", VAGUE)
def test_iterated_filtering(priors):
    """A loss of 0.125 is half a standard error."""
    assert 0 <= TOP - smc.mle(NORMAL.with_parameters(priors), DATA, **SMALL).log_likelihood < 0.125


@pytest.mark.parametrize("priors", [{"m": smc.Normal(0, 1e6), "q": INVERSE}, {"m": smc.Normal(0, 100), "q": GAMMA}])
def test_with_process_noise(priors):
    best, model = smc.maximise(TWO_FREE, LONG, likelihood="kalman"), TWO_FREE.with_parameters(priors)
    assert best.log_likelihood == pytest.approx(log_likelihood(**best.estimates))
    assert smc.maximise(model, LONG, starts=1).estimates == pytest.approx(best.estimates, rel=1e-4)
    assert best.log_likelihood - log_likelihood(**smc.mle(model, LONG, **SMALL).estimates) < 0.125


def test_control_without_scans_iterated_filtering_is_lost(monkeypatch):
    monkeypatch.setattr(scans.Scanner, "improve", lambda self, points, gain: points)
    monkeypatch.setattr(scans.Scanner, "widths", lambda self, point: np.full(len(point), np.inf))
    with pytest.warns(smc.SmcpopWarning):
        lost = smc.mle(TWO_FREE.with_parameters(m=smc.Normal(0, 1e6), q=INVERSE), LONG, **SMALL)
    assert smc.maximise(TWO_FREE, LONG, likelihood="kalman").log_likelihood - lost.log_likelihood > 2


@pytest.mark.parametrize(("unit", "origin"), [(1e-7, 0), (1e7, 0), (1, 1e6)])
def test_data_on_another_scale(unit, origin):
    data = smc.TimeSeries(DATA.times, {"y": origin + unit * Y})
    model = NORMAL.with_parameters(m=smc.Uniform(0, 1e9), precision=GAMMA)
    for fit in (smc.maximise(model, data, likelihood="skeleton"), smc.least_squares(model, data)):
        assert (fit.estimates["m"] - origin) / unit == pytest.approx(Y.mean(), abs=1e-3)
        assert fit.standard_errors["m"] / unit == pytest.approx(Y.std() / 8**0.5, rel=0.07)  # over n, or over n - 1


def test_searches_that_never_settle_say_so(monkeypatch):
    monkeypatch.setattr(if2, "MAX_ROUNDS", 1)
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.mle(NORMAL.with_parameters(m=smc.Normal(0, 300)), DATA, **SMALL)
    assert "may not be the maximum" in str(caught[0].message)
