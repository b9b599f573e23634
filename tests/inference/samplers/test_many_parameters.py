"""Fits that follow gradients, against closed forms and published results."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from experiments.calibration import year_effects
from experiments.calibration.year_effects import CASES, Case
from experiments.integrated.studies import EVIDENCES, FILES, PUBLISHED, study
from smcpop.inference.diagnostics import checks
from smcpop.likelihood.gaussian.posterior import GaussianSurrogate
from smcpop.montecarlo.hamiltonian import bridges, evidence
from tests.inference.samplers.stopping import Stopping

OPTIONS = {"seed": 1, "threads": 1, "target_se": 0.05}
YEARS = 14
MODEL, DATA = year_effects.model_of("normal", YEARS), year_effects.simulated(Case("normal", "unevenly"), YEARS, 1)[0]
TIMES = np.arange(YEARS)
SIGNAL = 1.2 * (TIMES > 8) + np.random.default_rng(1).normal(0, 0.5, YEARS)


def is_near(fit, log_evidence):
    return abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se < 0.2


def with_signal(prior, signal, grid, years=YEARS):
    """y = signal(b, t) + e + error, with independent effects e, and its evidence over a `grid` of equally likely b."""
    model = smc.Model(
        parameters={"b": prior, "s": smc.Uniform(0, 1), "e": smc.ByTime(lambda p: smc.Normal(0, p.s), range(years))},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(signal(p.b, t) + p.e, 0.3)},
    )
    times, y, sds = np.arange(years), np.resize(SIGNAL, years), np.hypot(np.linspace(0, 1, 101)[1::2], 0.3)
    logs = stats.norm.logpdf(y, signal(grid[:, None], times), sds[:, None, None]).sum(axis=2)
    return model, smc.TimeSeries(times, {"y": y}, t0=0), special.logsumexp(logs, b=1 / logs.size)


def two_modes():
    return with_signal(smc.Uniform(-2, 3), lambda b, t: b * b * (t > 8), np.linspace(-2, 3, 1001)[1::2])


def misled(monkeypatch):
    """The surrogate's likelihood is off by much, and by another amount at each point."""
    right = GaussianSurrogate.log_likelihood
    monkeypatch.setattr(GaussianSurrogate, "log_likelihood", lambda *given: right(*given) + 30 * given[1][:, 0])


@pytest.mark.parametrize("method", ["smc2", "pmmh"])
def test_the_evidence_and_the_spread_of_year_effects(method):
    fit, (log_evidence, mean, sd) = getattr(smc, method)(MODEL, DATA, **OPTIONS), year_effects.exact("normal", DATA)
    assert is_near(fit, log_evidence) and fit.diagnostics["bridges"] and not fit.warnings
    assert abs(fit.draws["s"].mean() - mean) < 4 * sd / np.sqrt(min(fit.effective_sample_size, 1000))


def test_the_unbiased_filter_corrects_an_approximation_that_is_too_high(monkeypatch):
    for name in ("log_density", "log_likelihood"):
        right = getattr(GaussianSurrogate, name)
        monkeypatch.setattr(GaussianSurrogate, name, lambda ours, at, right=right: right(ours, at) + 1 + at[:, 0])
    gradient = GaussianSurrogate.gradient
    monkeypatch.setattr(GaussianSurrogate, "gradient", lambda ours, at: (ours.log_density(at), gradient(ours, at)[1]))
    log_evidence = year_effects.exact("normal", DATA)[0]
    assert is_near(smc.smc2(MODEL, DATA, **OPTIONS), log_evidence)
    monkeypatch.setattr(bridges, "log_ratio", lambda top, bottom: 0 * top)
    assert not is_near(smc.smc2(MODEL, DATA, **OPTIONS), log_evidence)


def test_one_seed_gives_one_result_on_any_threads_and_through_checkpoints(tmp_path):
    stopping = Stopping(tmp_path / "state", lambda state: not state.finished)
    stops, resumed = 0, None
    while resumed is None:
        try:
            resumed = smc.smc2(MODEL, DATA, **OPTIONS | {"threads": 2}, progress=stopping)
        except KeyboardInterrupt:
            stops += 1
    assert stops > 2 and resumed.log_evidence == smc.smc2(MODEL, DATA, **OPTIONS).log_evidence


@pytest.mark.parametrize(
    ("prior", "grid"), [(smc.DiscreteUniform(0, 12), np.arange(13)), (smc.Uniform(0, 13), np.arange(13) + 0.5)]
)
def test_a_switch_among_smooth_parameters(prior, grid):
    model, data, log_evidence = with_signal(prior, lambda b, t: 0.7 * (t > b), grid)
    fit = smc.smc2(model, data, **OPTIONS)
    assert is_near(fit, log_evidence) and "bridges" in fit.diagnostics and not fit.warnings


def test_a_poor_approximation_is_named_where_there_is_no_other_route(monkeypatch):
    misled(monkeypatch)
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.smc2(*with_signal(smc.Normal(0, 1), lambda b, t: b + 0 * t, np.zeros(1), 30)[:2], **OPTIONS)
    assert any("smooth approximation" in str(each.message) for each in caught)


def test_a_part_of_the_posterior_where_the_surrogate_has_no_value_is_not_lost(monkeypatch):
    model, data, log_evidence = with_signal(
        smc.Normal(0, 1), lambda b, t: 0.01 * b + 0 * t, stats.norm.ppf(np.linspace(0, 1, 201)[1::2])
    )
    for name in ("log_density", "log_likelihood"):
        right = getattr(GaussianSurrogate, name)
        monkeypatch.setattr(
            GaussianSurrogate, name, lambda ours, at, right=right: np.where(at[:, 0] < 0.3, right(ours, at), -np.inf)
        )
    gradient = GaussianSurrogate.gradient
    monkeypatch.setattr(GaussianSurrogate, "gradient", lambda ours, at: (ours.log_density(at), gradient(ours, at)[1]))
    assert is_near(smc.smc2(model, data, **OPTIONS), log_evidence)
    monkeypatch.setattr(evidence, "_undefined_share", lambda *_: 0.0)
    assert not is_near(smc.smc2(model, data, **OPTIONS), log_evidence)


@pytest.mark.filterwarnings("ignore:A few draws dominate")
def test_a_posterior_with_many_modes_is_doubted():
    model, data, _ = with_signal(smc.Uniform(0, 60), lambda b, t: 3 * smc.sin(b) + 0 * t, np.zeros(1), 30)
    with pytest.warns(smc.SmcpopWarning, match="many modes"):
        smc.smc2(model, data, **OPTIONS | {"target_se": 0.2})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(few draws|worth only|short of)")
def test_a_fit_that_falls_back_from_eight_modes_still_says_so():
    model = smc.Model(
        parameters={"e": smc.ByTime(smc.Normal(0.3, 1.5), TIMES)},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(p.e * p.e, 0.3)},
    )
    with pytest.warns(smc.SmcpopWarning, match="many modes"):
        smc.smc2(model, smc.TimeSeries(TIMES, {"y": 4.0 * (TIMES < 3)}, t0=0), **OPTIONS)


def test_priors_so_vague_that_nearly_every_start_overflows():
    parameters = {"r": smc.Normal(0, 100), "v": smc.InverseGamma(shape=0.001, scale=0.001)}
    effects = {"e": smc.ByTime(lambda p: smc.Normal(0, smc.sqrt(p.v)), TIMES)}

    def fitted(more, effect):
        model = smc.Model(
            parameters=parameters | more,
            initial=lambda p: {"X": 0.0},
            process=smc.Map(lambda x, p, t: {"X": p.r + effect(p)}),
            observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.3)},
        )
        return smc.smc2(model, smc.TimeSeries(TIMES + 1, {"y": SIGNAL}, t0=0), **OPTIONS)

    fit, small = fitted(effects, lambda p: p.e), fitted({}, lambda p: smc.Normal(0, smc.sqrt(p.v)))
    assert "bridges" in fit.diagnostics
    assert abs(fit.log_evidence - small.log_evidence) < 4 * np.hypot(fit.log_evidence_se, small.log_evidence_se)


def test_a_year_far_out_in_its_prior_is_named():
    model = MODEL.with_parameters(s=smc.Uniform(0.05, 0.1))
    data = smc.TimeSeries(
        range(YEARS + 1), {"y": 3.0 * (np.arange(YEARS + 1) == YEARS), "size": [900] * (YEARS + 1)}, t0=0
    )
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.smc2(model, data, **OPTIONS)
    assert any('"e[13]", near 2.' in str(each.message) and "far in the tail" in str(each.message) for each in caught)


def test_more_than_the_limit_is_refused_before_anything_is_compiled(monkeypatch):
    monkeypatch.setattr("smcpop.inference.samplers.options.likelihood_for", None)
    with pytest.raises(smc.ModelError, match="1,002 free parameters, and the limit is 1,000"):
        smc.smc2(year_effects.model_of("normal", 1000), DATA)


@pytest.mark.slow
def test_a_large_model_without_gradients_says_why(monkeypatch):
    monkeypatch.setattr(checks, "TUNING", replace(checks.TUNING, most_tempered=12))
    model, data, log_evidence = with_signal(
        lambda p: smc.Binomial(1, 0.5 + 0 * p.s), lambda b, t: b * (t > 8), np.arange(2)
    )
    with pytest.warns(smc.SmcpopWarning, match='could not follow gradients, because the prior of "b" depends'):
        assert is_near(smc.smc2(model, data, **OPTIONS), log_evidence)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [CASES[0], CASES[1], CASES[4], CASES[6], CASES[8], CASES[10]], ids=lambda case: case.title
)
def test_closed_forms_at_fifty_parameters(case):
    found = year_effects.one_fit(case, 50, 100, target_se=0.05)
    assert abs(found["z"]) < 4 and found["se"] < 0.05 and abs(found["s"]) < 0.2 and not found["warned"]


@pytest.mark.slow
@pytest.mark.parametrize("name", FILES)
def test_the_published_results(name, shared_data):
    fit = smc.smc2(*study(name, shared_data), **OPTIONS)
    assert not fit.warnings
    for each, (mean, sd) in PUBLISHED[name].items():  # the published runs are worth as few as 41 draws
        assert abs(fit.draws[each].mean() - mean) < 2 * sd / np.sqrt(41) and 0.8 < fit.draws[each].std() / sd < 1.25
    if name in EVIDENCES:
        assert abs(fit.log_evidence - EVIDENCES[name][0]) < 4 * np.hypot(fit.log_evidence_se, EVIDENCES[name][1])
