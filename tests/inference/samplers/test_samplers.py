"""What every sampler must do, on a model whose posterior and evidence have closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from experiments.calibration.linear import LINEAR
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.montecarlo import sequential
from smcpop.montecarlo.mixture import Mixture
from smcpop.montecarlo.sample import log_prior
from tests.tuning import tuned

MODEL = LINEAR.with_parameters(level=smc.Normal(0, 1.5), q=0.3, r=0.8)
DATA = smc.TimeSeries(range(1, 9), {"y": [1.9, 0.6, np.nan, 1.4, 2.2, 0.3, 1.1, 1.6]})
SAMPLERS = {
    "smc2": {},
    "pmmh": {},
    "sir": {},
    "sis": {"spread": 0},
    "ensemble": {"likelihood": "laplace"},
}
SMALL = {"smc2": {"particles": 100, "target_se": 0.1}, "pmmh": {"iterations": 50, "target_se": 0.1}}
SMALL |= {"sir": {"particles": 5000}, "sis": {"particles": 5000}, "ensemble": {"iterations": 20, "target_se": 0.1}}
quiet = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")


def closed_form(rows=8, q=0.3):
    """The log evidence of the first rows, and the level's posterior mean and SD."""
    steps = np.tril(0.5 ** np.abs(np.subtract.outer(range(rows), range(rows))))
    seen = ~np.isnan(DATA["y"][:rows])
    y, noise = DATA["y"][:rows][seen], (q**2 * steps @ steps.T + 0.8**2 * np.eye(rows))[np.ix_(seen, seen)]
    weights = np.linalg.solve(noise, np.ones(len(y)))
    variance = 1 / (weights.sum() + 1 / 1.5**2)
    return stats.multivariate_normal.logpdf(y, cov=noise + 1.5**2), variance * weights @ y, np.sqrt(variance)


def z_scores(fit, log_evidence, mean, sd):
    draws, size = fit.draws["level"], 1 / (1 / fit.effective_sample_size + 1 / len(fit.draws["level"]))
    errors = [fit.log_evidence - log_evidence, draws.mean() - mean, draws.std() - sd]
    return np.abs(errors) / [fit.log_evidence_se, sd / np.sqrt(size), sd / np.sqrt(2 * size)]


@pytest.mark.parametrize("method", SAMPLERS)
def test_every_sampler_meets_the_closed_form(method):
    fit = getattr(smc, method)(MODEL, DATA, seed=1, **SAMPLERS[method])
    assert (fit.method, fit.warnings) == (method, ())
    assert fit.log_evidence_se < 0.03
    assert z_scores(fit, *closed_form()).max() < 4


@pytest.mark.parametrize("name", ["auto", "bootstrap", "lookahead"])
@pytest.mark.parametrize("method", ["smc2", "pmmh"])
def test_every_filter_meets_the_closed_form_and_is_named(method, name):
    fit = getattr(smc, method)(MODEL, DATA, filter=name, seed=1)
    assert (fit.diagnostics["filter"], fit.warnings) == ("kalman" if name == "auto" else name, ())
    assert z_scores(fit, *closed_form()).max() < 4


def test_the_ensemble_fits_the_skeleton_by_default():
    fit = smc.ensemble(MODEL, DATA, seed=1)
    assert z_scores(fit, *closed_form(q=0)).max() < 4
    assert z_scores(fit, *closed_form()).max() > 4


@quiet
def test_control_a_sampler_that_forgets_the_proposal_density_fails(monkeypatch):
    monkeypatch.setattr(Mixture, "log_density", lambda self, points: log_prior(points))
    assert z_scores(smc.smc2(MODEL, DATA, seed=1), *closed_form()).max() > 4


@pytest.mark.parametrize("jitter", ["liu-west", "thesis"])
def test_jitter_stays_within_its_documented_bias(jitter):
    fit, (log_evidence, mean, sd) = smc.sis(MODEL, DATA, jitter=jitter, seed=1), closed_form()
    chance, bias = 4 / np.sqrt(fit.effective_sample_size), 0.01 * len(DATA) / 2
    assert abs(fit.draws["level"].std() / sd - 1) < bias + chance
    assert abs(fit.draws["level"].mean() - mean) / sd < bias + chance
    assert abs(fit.log_evidence - log_evidence) < bias + 4 * fit.log_evidence_se


def history_errors(fit, shift=0):
    exact = np.array([closed_form(rows) for rows in range(1, 9)]).T
    found = np.array([fit.history.log_evidence, fit.history.means["level"], fit.history.sds["level"]])
    return np.abs(np.roll(found, shift, axis=1) - exact) / [np.ones(8), exact[2], exact[2]]


@pytest.mark.parametrize(
    ("method", "options"),
    [("sis", SAMPLERS["sis"]), *(("smc2", {"filter": name}) for name in ("kalman", "lookahead", "bootstrap"))],
)
def test_the_history_is_right_from_the_first_row_and_through_a_gap(method, options):
    fit = getattr(smc, method)(MODEL, DATA, particles=20_000, seed=1, **options)
    tolerance = 4 / np.sqrt(20_000 / 10)  # a tenth of the prior's draws are effective at the last row
    assert history_errors(fit).max() < tolerance < history_errors(fit, shift=1)[:, 1:].max()


def test_control_moves_without_the_prior_spoil_the_history(monkeypatch):
    fit = smc.smc2(MODEL.with_parameters(level=smc.Normal(-1, 0.3)), DATA, particles=5000, seed=1)
    monkeypatch.setattr(sequential, "log_prior", lambda scores: np.zeros(len(scores)))
    tuned(monkeypatch, forgotten=0.01)
    with pytest.warns(smc.SmcpopWarning, match="sequential estimate"):
        assert abs(fit.history.log_evidence[-1] - fit.log_evidence) > 0.3


@quiet
@pytest.mark.parametrize("method", SAMPLERS)
def test_one_seed_gives_one_result_on_any_number_of_threads(method):
    sampler = getattr(smc, method)
    first = sampler(MODEL, DATA, threads=1, **SMALL[method])
    again, other = (sampler(MODEL, DATA, threads=3, seed=first.seed + more, **SMALL[method]) for more in (0, 1))
    assert first.to_dict() == again.to_dict()
    assert np.array_equal(first.draws["level"], again.draws["level"])
    assert first.log_evidence != other.log_evidence


@quiet
@pytest.mark.parametrize("method", ["smc2", "pmmh"])
def test_giving_up_on_hopeless_filters_changes_no_result(method, monkeypatch):
    model, given_up = MODEL.with_parameters(level=smc.Normal(0, 20)), []
    run = ParticleLikelihood.estimate

    def counting(self, *arguments, **options):
        batch = run(self, *arguments, **options)
        given_up.append(np.isinf(batch.log_likelihoods).sum())
        return batch

    monkeypatch.setattr(ParticleLikelihood, "estimate", counting)
    fast = getattr(smc, method)(model, DATA, filter="bootstrap", seed=1, **SMALL[method])
    assert sum(given_up) > 0
    monkeypatch.setattr("smcpop.likelihood.particle.likelihood.abandonment_levels", lambda *arguments: None)
    assert getattr(smc, method)(model, DATA, filter="bootstrap", seed=1, **SMALL[method]).to_dict() == fast.to_dict()


@quiet
@pytest.mark.parametrize(("method", "options"), [*SMALL.items(), ("sis", {"jitter": "thesis", "spread": 1})])
def test_no_draw_leaves_a_narrow_support(method, options):
    narrow = MODEL.with_parameters(level=smc.Uniform(0.5, 0.5 + 1e-9), r=smc.Uniform(0.01, 0.2), q=0.8)
    fit = getattr(smc, method)(narrow, DATA, seed=1, **options)
    for name, prior in narrow.priors.items():
        assert prior.support[0] <= fit.draws[name].min() < fit.draws[name].max() <= prior.support[1]
    assert fit.diagnostics.get("acceptance", 1) > 0.1


@pytest.mark.parametrize("method", ["smc2", "pmmh", "sir", "sis"])
def test_with_no_free_parameter_the_evidence_is_the_likelihood(method):
    fixed = MODEL.with_parameters(level=1.0)
    fit = getattr(smc, method)(fixed, DATA, seed=1, **({"filter": "bootstrap"} if method in ("smc2", "pmmh") else {}))
    assert abs(fit.log_evidence - smc.laplace(fixed, DATA).log_likelihood) < 4 * fit.log_evidence_se
    assert fit.summary().empty


def test_a_whole_number_parameter_gets_its_exact_posterior():
    fit = smc.smc2(MODEL.with_parameters(level=smc.DiscreteUniform(0, 3)), DATA, seed=1)
    exact = np.exp([smc.laplace(MODEL, DATA, {"level": level}).log_likelihood for level in range(4)])
    shares = np.bincount(fit.draws["level"].astype(int), minlength=4) / len(fit.draws["level"])
    assert np.abs(shares - exact / exact.sum()).max() < 4 * 0.5 / np.sqrt(fit.effective_sample_size)
    assert abs(fit.log_evidence - np.log(exact.mean())) < 4 * fit.log_evidence_se


def test_a_noisy_likelihood_that_sticks_a_chain_is_reported():
    with pytest.warns(smc.SmcpopWarning) as caught:
        smc.pmmh(
            MODEL.with_parameters(q=1, r=0.05), DATA, filter="bootstrap", state_particles=1, iterations=1000, seed=1
        )
    assert any("stuck at one point" in str(each.message) for each in caught)


@pytest.mark.parametrize("method", ["sir", "sis"])
def test_a_degenerate_sample_is_reported(method):
    with pytest.warns(smc.SmcpopWarning, match="degenerated"):
        fit = getattr(smc, method)(MODEL.with_parameters(level=smc.Normal(0, 1000)), DATA, particles=5000, seed=1)
    assert fit.warnings


def test_sir_draws_from_a_plain_target():
    sample = smc.sir(lambda x, y: stats.norm.logpdf(y, x) - x**2 / 2, dict.fromkeys("xy", smc.Normal(0, 3)), seed=1)
    assert abs(sample.log_evidence - np.log(2 * np.pi) / 2) < 4 * sample.log_evidence_se
    assert abs(sample.draws["y"].std() / np.sqrt(2) - 1) < 4 / np.sqrt(2 * sample.effective_sample_size)
    with pytest.raises(smc.ModelError, match="NaN or infinite at x="):
        smc.sir(lambda x: np.where(x > 0, 0, np.nan), smc.Normal(0, 1))


@pytest.mark.parametrize("method", ["smc2", "pmmh", "sir", "sis"])
def test_data_that_no_value_explains_are_named(method):
    model = MODEL.with_observation(lambda x, p, t: {"y": smc.Uniform(p.level + x.X - 1, p.level + x.X + 1)})
    with pytest.raises(smc.DataError, match=r"No parameter value .* time 2 \(y = 500\)"):
        getattr(smc, method)(model, smc.TimeSeries([1, 2, 3], {"y": [1, 500, 1]}), seed=1, **SMALL[method])


@pytest.mark.parametrize("method", ["smc2", "sir", "sis"])
def test_nan_in_a_corner_of_the_prior_is_reported_and_spoils_no_other_weight(method):
    # NaN below a level of -2.5, which holds 5% of the prior and next to none of the posterior.
    model = MODEL.with_observation(lambda x, p, t: {"y": smc.Normal(p.level + x.X + 0 * smc.sqrt(p.level + 2.5), p.r)})
    with pytest.warns(smc.SmcpopWarning, match=r"NaN.*level=-.*given no weight"):
        fit = getattr(smc, method)(model, DATA, seed=1, **SAMPLERS[method])
    assert z_scores(fit, *closed_form()).max() < 4


def test_a_model_that_makes_nan_where_it_matters_is_refused_with_the_values():
    model = MODEL.with_observation(lambda x, p, t: {"y": smc.Normal(p.level + smc.sqrt(x.X), 1)})
    with pytest.raises(smc.ModelError, match=r"NaN.*level"):
        smc.smc2(model, DATA, seed=1, **SMALL["smc2"])


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("smc2", {"particles": 10**9}, "above the limit"),
        ("smc2", {"particles": 10**6, "state_particles": 10**6, "filter": "bootstrap"}, "above the limit"),
        ("smc2", {"target_se": 0}, "target_se must be"),
        ("smc2", {"guided": True, "filter": "kalman"}, "contradicts"),
        ("smc2", {"seed": -1}, "seed must be"),
        ("pmmh", {"chains": 0}, "chains must be"),
        ("sis", {"jitter": "liu"}, 'Did you mean "liu-west"'),
        ("sis", {"spread": 2}, "spread must be"),
        ("ensemble", {"likelihood": "grids"}, 'Did you mean "grid"'),
    ],
)
def test_wrong_options_are_refused_by_name(method, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        getattr(smc, method)(MODEL, DATA, **options)


def test_a_result_shows_names_as_text():
    fit = smc.sir(MODEL.with_name("<script>"), DATA, seed=1)
    page = replace(fit, warnings=("<b>",))._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page and "<b>" not in page
