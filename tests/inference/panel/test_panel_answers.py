"""Fits to panels against Kalman quadrature."""

import numpy as np
import pytest

import smcpop as smc
from experiments.calibration.linear import exact as exact_for_series, kalman
from experiments.calibration.linear_panels import KINDS, design, exact, model_of

QUIET = {"threads": 1, "seed": 1}
LENGTHS = {"well": [60] * 9, "poorly": [2] * 24, "mixed": [1, 80, 3, 40, 2, 10, 1, 25, 4, 2]}


def simulated(name, informed, truth="pooled"):
    spread = {f"{name}_spread": 0.6} if truth == "pooled" else {}
    return smc.simulate(model_of(truth, name), design(LENGTHS[informed]), {"a": 0.5, **spread}, seed=2).panel()


def errors(fit, truth, name):
    """Of the evidence and of each mean and SD, in standard errors. An SD's allows for a kurtosis of 5."""
    draws = {**fit.draws, "unit": fit.unit_draws[name][:, 0] if fit.unit_draws else fit.draws[name]}
    se = np.sqrt(1 / fit.effective_sample_size + 1 / len(draws["a"]))
    means = [(draws[key].mean() - mean) / truth.sds[key] / se for key, mean in truth.means.items()]
    sds = [(draws[key].std() / sd - 1) / se for key, sd in truth.sds.items()]
    return np.abs([(fit.log_evidence - truth.log_evidence) / fit.log_evidence_se, *means, *sds])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name", "informed", "truth"),
    [
        *((kind, "level", "well", "pooled") for kind in KINDS),
        *((kind, "q", "poorly", "pooled") for kind in KINDS),
        ("pooled", "level", "well", "shared"),
        ("trait", "q", "mixed", "shared"),
    ],
)
def test_smc2_matches_quadrature(kind, name, informed, truth):
    panel = simulated(name, informed, truth)
    fit = smc.smc2(model_of(kind, name), panel, **QUIET)
    assert errors(fit, exact(kind, name, panel), name).max() < 4
    assert fit.log_evidence_se < 0.05 and fit.diagnostics["filter"] == "kalman"


def test_the_check_rejects_another_prior_on_the_spread():
    panel, wrong = simulated("level", "well"), model_of("pooled").with_parameters(level_spread=smc.Beta(3, 1))
    assert errors(smc.smc2(wrong, panel, **QUIET), exact("pooled", "level", panel), "level").max() > 4


@pytest.mark.slow
@pytest.mark.parametrize(("method", "filter"), [("pmmh", "kalman"), ("smc2", "bootstrap"), ("smc2", "lookahead")])
def test_every_sampler_and_filter_matches_quadrature(method, filter):
    panel = simulated("q", "mixed").subset("u0", "u2", "u4", "u5", "u6", "u7", "u8", "u9")
    fit = getattr(smc, method)(model_of("pooled", "q"), panel, filter=filter, **QUIET)
    assert errors(fit, exact("pooled", "q", panel), "q").max() < 4
    assert fit.diagnostics["filter"] == filter
    assert method == "smc2" or fit.summary().r_hat.max() < 1.02


def test_with_all_parameters_separate_the_evidence_is_the_sum_of_the_single_fits():
    panel, plain = simulated("q", "mixed"), model_of("shared", "q")
    fit = smc.smc2(plain.by_unit({"a": "separate", "q": "separate"}), panel, **QUIET)
    singles = [exact_for_series(plain, series, {"q": (0, 6)}) for series in panel.units.values()]
    known = np.array([each.log_evidence for each in singles])
    assert abs(fit.log_evidence - known.sum()) < 4 * fit.log_evidence_se < abs(fit.log_evidence - known[1:].sum())
    np.testing.assert_allclose(fit.unit_log_likelihoods, known, atol=4 * fit.log_evidence_se)
    assert fit.summary().empty
    for unit, single in zip(panel, singles, strict=True):
        found = fit.unit_summary().loc[(unit, "q"), "mean"]
        assert abs(found - single.means["q"]) < 4 * single.sds["q"] * np.sqrt(1 / fit.effective_sample_size + 1 / 4000)


@pytest.mark.parametrize("kind", ["shared", "pooled"])
def test_a_panel_of_one_equals_the_series(kind):
    panel = simulated("level", "mixed").subset("u3")
    fits = [smc.smc2(model_of("shared"), panel["u3"], **QUIET), smc.smc2(model_of(kind), panel, **QUIET)]
    result = smc.compare(fits)
    assert abs(result.log_bayes_factors[1]) < 4 * result.log_bayes_factor_ses[1] < 0.2


def test_compare_gives_the_bayes_factors_and_each_units_share():
    panel = simulated("level", "well")
    result = smc.compare([model_of(kind) for kind in KINDS[:2]], panel, **QUIET)
    known = np.array([exact(kind, "level", panel).log_evidence for kind in KINDS[:2]])
    assert (np.abs(result.log_bayes_factors - (known - known[0]))[1:] < 4 * result.log_bayes_factor_ses[1:]).all()
    means = np.array([series["y"].mean() for series in panel.units.values()])
    shares = result["pooled"].unit_log_likelihoods - result["shared"].unit_log_likelihoods
    assert shares.argmax() == np.abs(means - means.mean()).argmax()
    logs = np.array(
        [kalman(series["y"], **result[0].model.fixed, **result[0].draws) for series in panel.units.values()]
    )
    se = logs.std(axis=1) * np.sqrt(1 / result[0].effective_sample_size + 1 / logs.shape[1])
    assert (np.abs(result[0].unit_log_likelihoods - logs.mean(axis=1)) < 4 * se).all()


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False])
def test_an_update_with_new_rows_and_units_matches_quadrature(whole):
    panel = simulated("level", "well")

    def rows(unit, which):
        return smc.TimeSeries(panel[unit].times[which], {"y": panel[unit]["y"][which]})

    names = list(panel)
    early = panel.with_units({unit: rows(unit, slice(60 if unit == "u1" else 8)) for unit in names[:4]})
    later = panel.with_units({unit: rows(unit, slice(8 * (unit in early), None)) for unit in names if unit != "u1"})
    first = smc.smc2(model_of("trait"), early, **QUIET)
    fit = smc.update(first, panel if whole else later, threads=1)
    assert fit.data == panel
    assert errors(fit, truth := exact("trait", "level", panel), "level").max() < 4 < errors(first, truth, "level")[0]
