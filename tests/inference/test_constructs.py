"""The samplers and what follows a fit, on a model with side data, a dependent prior and a derived quantity."""

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from tests.constructs import FREE, TABLE, exact, wandering
from tests.walks import contents

SHARES, WEIGHTS = (np.arange(200) + 0.5) / 200, 1 + 7 * (np.arange(100) + 0.5) / 100
PRIOR = stats.beta(WEIGHTS[:, np.newaxis], 3).pdf(SHARES)
JOINT = PRIOR * np.exp([exact(True, s) for s in SHARES])
WITHOUT_SIDE_DATA = JOINT / stats.binom(40, SHARES).pmf(23)
LOG_EVIDENCE = np.log(JOINT.mean())
MEANS = {
    name: (JOINT * values).sum() / JOINT.sum()
    for name, values in {"s": SHARES, "w[0]": WEIGHTS[:, np.newaxis], "odds": SHARES / (1 - SHARES)}.items()
}


@pytest.fixture(scope="module")
def fit():
    return smc.smc2(FREE, TABLE, seed=1, threads=1)


def assert_exact(fit):
    summary = fit.summary()
    errors = summary.sd / np.sqrt(min(fit.effective_sample_size, len(fit.draws["s"]) / 2))
    assert list(summary.index) == ["s", "w[0]", "odds"]
    assert all(abs(summary["mean"][name] - mean) < 4 * errors[name] for name, mean in MEANS.items())
    assert abs(summary["mean"]["s"] - (WITHOUT_SIDE_DATA * SHARES).sum() / WITHOUT_SIDE_DATA.sum()) > 4 * errors["s"]


def test_smc2_finds_the_evidence_of_all_the_data(fit):
    assert_exact(fit)
    without_side_data = np.log(WITHOUT_SIDE_DATA.mean())
    assert abs(fit.log_evidence - LOG_EVIDENCE) < 4 * fit.log_evidence_se < abs(fit.log_evidence - without_side_data)


@pytest.mark.parametrize(
    ("sampler", "options"),
    [(smc.pmmh, {"target_se": 0.1}), (smc.sir, {"particles": 100_000}), (smc.ensemble, {"likelihood": "kalman"})],
    ids=["pmmh", "sir", "ensemble"],
)
def test_the_other_samplers(sampler, options):
    fit = sampler(FREE, TABLE, seed=1, threads=1, **options)
    assert_exact(fit)
    assert np.isfinite(fit.summary().to_numpy()).all()


def test_a_derived_quantity_is_in_every_summary_but_is_no_parameter(fit):
    odds = fit.draws["s"] / (1 - fit.draws["s"])
    assert "odds" not in fit.draws and "odds" in repr(fit)
    for found in (fit.derived["odds"], fit.to_frame().odds, smc.to_arviz(fit)["posterior"]["odds"].values.ravel()):
        np.testing.assert_allclose(found, odds)
    assert fit.to_dict()["parameters"]["odds"]["mean"] == pytest.approx(odds.mean())


@pytest.mark.filterwarnings("error::smcpop.SmcpopWarning")
def test_a_run_is_saved_whole_with_its_report(fit, tmp_path):
    smc.save(fit, tmp_path / "run", threads=1)
    loaded, page = smc.load(tmp_path / "run"), (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert contents(loaded) == contents(fit) and loaded.summary().equals(fit.summary())
    for words in ("odds = s / (1 - s)", "23 ~ Binomial(", "H = 0", "rain is linear", "Beta(w[0], 3)"):
        assert words in page


@pytest.mark.parametrize(
    "side_data", [None, lambda p: [(smc.Binomial(40, p.s), 24)], lambda p: [(smc.Normal(40 * p.s, 3), 23)]]
)
def test_only_models_of_the_same_side_data_are_compared(side_data):
    with pytest.raises(smc.SmcpopError, match="different side data"):
        smc.compare([FREE, wandering(["X"], side_data=side_data)], TABLE)


def test_the_same_side_data_may_have_another_model():
    rival = wandering(["X"], side_data=lambda p: [(smc.Poisson(40 * p.s), 23)])
    assert len(smc.compare([FREE, rival], TABLE, particles=100, target_se=0.1, seed=1, threads=1)) == 2


def test_smoothing_and_a_forecast_remember_the_past_and_reset_the_counts():
    model = smc.Model(
        parameters={"sd": smc.Uniform(0.5, 2)},
        initial=lambda p: {"N": 1, "H": 0},
        process=smc.Map(lambda x, p, t: {"N": x.N + smc.lag(x.N, 1), "H": x.H + smc.lag(x.N, 1)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.H, p.sd)},
        accumulators=["H"],
    )
    fit = smc.smc2(model, smc.TimeSeries([2, 4], {"y": [2.5, 4]}, t0=0), particles=100, seed=1, threads=1)
    past, future = smc.smooth(fit, paths=2, seed=1), smc.forecast(fit, [6, 8], paths=50, seed=1).paths
    assert not any(name.startswith("lag") for name in [*past.states, *future.states])
    assert [*past["N"][0], *future["N"][0]] == [3, 8, 21, 55]  # every other Fibonacci number
    assert [*past["H"][0], *future["H"][0]] == [2, 5, 13, 34]
