"""The samplers at their defaults, against evidences and posteriors that were found another way."""

import numpy as np
import pytest

import smcpop as smc
from experiments.thesis.references import REFERENCES


def fitted(method, data, model):
    fit = getattr(smc, method)(smc.models.get(model), smc.datasets.load(data), seed=1)
    assert not fit.warnings
    return fit, fit.summary()


@pytest.mark.slow
@pytest.mark.parametrize(("model", "data"), REFERENCES)
def test_smc2_on_the_aphids(data, model):
    (fit, table), (log_evidence, means, sds) = fitted("smc2", data, model), REFERENCES[model, data]
    assert abs(fit.log_evidence - log_evidence) < 0.1 and fit.log_evidence_se <= 0.05
    assert (abs(table["mean"].to_numpy() - means) / sds).max() < 0.15
    assert abs(table["sd"].to_numpy() / sds - 1).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(("data", "model"), [("sim-b", "aphid-stops-sim"), ("j8", "aphid-stops")])
def test_pmmh_on_the_aphids(data, model):
    (fit, table), (log_evidence, means, sds) = fitted("pmmh", data, model), REFERENCES[model, data]
    assert abs(fit.log_evidence - log_evidence) < 0.15
    assert (abs(table["mean"].to_numpy() - means) / sds).max() < 0.15
    assert table["r_hat"].max() < 1.02


@pytest.mark.slow
def test_the_second_year_of_aphids_runs():
    assert fitted("smc2", "j9", "aphid-stops")[0].log_evidence_se <= 0.05


def test_gompertz(shared_data):
    data = smc.read_series(shared_data / "gompertz_jss.csv", t0=0)
    fit = smc.smc2(smc.models.get("gompertz").with_parameters(K=1, N0=1), data, seed=1)
    assert abs(fit.log_evidence - 28.31) < 4 * fit.log_evidence_se
    assert (abs(fit.summary()["mean"] - [0.0540, 0.0812, 0.1136]) / [0.0329, 0.0184, 0.0144]).max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "published"), [("logistic", -556.2), ("exponential", -551.6), ("random-walk", -547.7)]
)
def test_kangaroos(shared_data, monkeypatch, model, published):
    monkeypatch.setenv("SMCPOP_DATA", str(shared_data))
    assert abs(fitted("smc2", "kangaroo", model)[0].log_evidence - published) < 0.2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")
@pytest.mark.parametrize("name", smc.models.names())
def test_every_catalogue_model_fits_its_own_data(name):
    model = smc.models.get(name)
    fit = smc.smc2(model, smc.simulate(model, range(8), seed=1).series(), seed=1)
    assert np.isfinite([fit.log_evidence, fit.log_evidence_se]).all()
    assert np.isfinite(fit.summary().to_numpy(dtype=float)).all()
    assert not any("NaN" in warning for warning in fit.warnings)
