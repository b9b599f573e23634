"""Fits that are searched with a rough approximation, which is made wrong here in the ways that it can be."""

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc
from experiments.blowflies import nicholson
from smcpop.likelihood.gaussian.by_rows import MomentFilter
from smcpop.likelihood.gaussian.posterior import GaussianSurrogate
from smcpop.likelihood.series_target import SeriesTarget
from smcpop.montecarlo import search
from smcpop.montecarlo.journal import Event
from tests.inference.samplers import test_many_parameters
from tests.inference.samplers.stopping import Stopping
from tests.tuning import tuned

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")
OPTIONS = {"seed": 1, "threads": 1, "target_se": 0.05, "filter": "lookahead", "particles": 300}
Y = 1.0 + np.random.default_rng(1).normal(0, 0.3, 25)
DATA = smc.TimeSeries(range(25), {"y": Y})


def with_level(level):
    """y = level(a, b) + two normal errors, and its evidence by quadrature."""
    model = smc.Model(
        parameters={"a": smc.Normal(0, 1), "b": smc.Normal(0, 1)},
        initial=lambda p: {"X": smc.Normal(0, 0.2)},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(0, 0.2)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X + level(p.a, p.b), 0.2)},
    )
    a, b = np.meshgrid(*[np.linspace(-5, 5, 1001)] * 2)
    squares = len(Y) * (Y.var() + (Y.mean() - level(a, b)) ** 2)
    logs = -(squares / 0.08 + len(Y) * np.log(2 * np.pi * 0.08)) / 2 + stats.norm.logpdf(a) + stats.norm.logpdf(b)
    return model, special.logsumexp(logs) + 2 * np.log(0.01)


def roughen(monkeypatch, shift=0.0, error=lambda values: 0.0):
    """Take every search for costly, and give its approximation a shift in `a` and an error."""
    tuned(monkeypatch, costly_search=0.0, rough_saving=1e-3)
    right = MomentFilter.log_likelihood

    def wrong(self, values, stop=None):
        return right(self, values - [shift, 0], stop) + error(values)

    monkeypatch.setattr(MomentFilter, "log_likelihood", wrong)


def is_right(fit, log_evidence):
    return abs(fit.log_evidence - log_evidence) < 4 * fit.log_evidence_se < 0.2 and not fit.warnings


def events(fit):
    return {Event(each) for each in fit.diagnostics["events"]}


def shifted_by_five_sds(monkeypatch, **options):
    roughen(monkeypatch, shift=0.3)
    model, log_evidence = with_level(lambda a, b: a + 0.01 * b)
    return smc.smc2(model, DATA, **OPTIONS | options), log_evidence


def test_a_near_approximation_is_corrected_without_tempering(monkeypatch):
    monkeypatch.setattr("smcpop.montecarlo.importance.temper", None)
    fit, log_evidence = shifted_by_five_sds(monkeypatch)
    assert is_right(fit, log_evidence) and events(fit) == {Event.MOMENTS_CHOSEN}
    assert not fit.history.warnings


def test_one_seed_gives_one_result_through_checkpoints(monkeypatch, tmp_path):
    stopping = Stopping(tmp_path / "state", lambda state: search.REGRESSION in state.search.routes[:1])
    whole, _ = shifted_by_five_sds(monkeypatch)
    with pytest.raises(KeyboardInterrupt):
        smc.smc2(whole.model, DATA, **OPTIONS, progress=stopping)
    assert smc.smc2(whole.model, DATA, **OPTIONS, progress=stopping).log_evidence == whole.log_evidence


def test_chains_start_from_the_corrected_posterior(monkeypatch):
    roughen(monkeypatch, shift=0.3)
    model, log_evidence = with_level(lambda a, b: a + 0.01 * b)
    fit = smc.pmmh(model, DATA, seed=1, threads=1, target_se=0.05, filter="lookahead")
    assert is_right(fit, log_evidence) and Event.MOMENTS_CHOSEN in events(fit)


def test_a_curved_ridge_is_annealed(monkeypatch):
    roughen(monkeypatch, shift=0.1)
    model, log_evidence = with_level(lambda a, b: a + b * b)
    fit = smc.smc2(model, DATA, **OPTIONS)
    assert is_right(fit, log_evidence) and Event.APPROXIMATION_DROPPED not in events(fit)


@pytest.mark.parametrize(("shift", "error"), [(-1.5, 0.0), (0.0, 30.0), (0.0, -30.0)], ids=["far", "high", "low"])
def test_an_approximation_that_is_no_guide_is_dropped(monkeypatch, shift, error):
    roughen(monkeypatch, shift, lambda values: error)
    model, log_evidence = with_level(lambda a, b: a + 0.01 * b)
    fit = smc.smc2(model, DATA, **OPTIONS)
    assert is_right(fit, log_evidence) and events(fit) == {Event.MOMENTS_CHOSEN, Event.APPROXIMATION_DROPPED}


@pytest.mark.parametrize("allowed_for", [True, False])
def test_a_mode_that_the_approximation_underrates_is_kept(monkeypatch, allowed_for):
    """The control's search takes the approximation's masses as they are."""
    roughen(monkeypatch, shift=0.08, error=lambda values: -14.0 * (values[:, 0] < 0))
    if not allowed_for:
        monkeypatch.setattr(SeriesTarget, "roughness", property(lambda self: 1.0 * self.effort.moments))
    model, log_evidence = with_level(lambda a, b: a * a + 0.01 * b)
    fit = smc.smc2(model, DATA, **OPTIONS)
    assert Event.APPROXIMATION_DROPPED not in events(fit) and is_right(fit, log_evidence) == allowed_for


def test_the_bootstrap_filter_gets_no_approximation(monkeypatch):
    fit, log_evidence = shifted_by_five_sds(monkeypatch, filter="bootstrap")
    assert is_right(fit, log_evidence) and not events(fit)


def biased_surrogate(monkeypatch, shift):
    """Fourteen parameters that the data inform, whose surrogate is off by this `shift` in each."""
    tuned(monkeypatch, costly_search=1.0)
    for name in ("log_density", "gradient", "log_likelihood"):
        right = getattr(GaussianSurrogate, name)
        if name == "log_likelihood":  # the density has moved the prior too

            def wrong(self, points, right=right):
                return right(self, points - shift) + (shift * points - shift**2 / 2).sum(axis=1)
        else:

            def wrong(self, points, right=right):
                return right(self, points - shift)

        monkeypatch.setattr(GaussianSurrogate, name, wrong)
    model = smc.Model(
        parameters={"e": smc.ByTime(smc.Normal(0, 1), range(14))},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": x.X}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X + p.e, 0.1)},
    )
    fit = smc.smc2(model, smc.TimeSeries(range(14), {"y": Y[:14]}, t0=0), seed=1, threads=1, target_se=0.05)
    return fit, stats.norm.logpdf(Y[:14], 0, np.hypot(1, 0.1)).sum()


def test_a_surrogate_that_is_near_is_not_followed_by_a_search_from_the_prior(monkeypatch):
    monkeypatch.setattr(search.Search, "_by_powers", None)
    fit, log_evidence = biased_surrogate(monkeypatch, 0.3)
    assert is_right(fit, log_evidence) and events(fit) == {Event.SURROGATE_CORRECTED}


def test_a_mode_that_a_corrected_surrogate_lacks_is_climbed(monkeypatch):
    tuned(monkeypatch, costly_search=1.0)
    test_many_parameters.misled(monkeypatch)
    model, data, log_evidence = test_many_parameters.two_modes()
    fit = smc.smc2(model, data, seed=1, threads=1, target_se=0.05)
    assert is_right(fit, log_evidence) and {Event.SURROGATE_CORRECTED, Event.PEAK_ADDED} <= events(fit)


def test_a_surrogate_that_is_far_is_dropped(monkeypatch):
    fit, log_evidence = biased_surrogate(monkeypatch, -1.2)
    assert is_right(fit, log_evidence) and events(fit) == {Event.SURROGATE_DROPPED}


@pytest.mark.slow
def test_nicholsons_blowflies(shared_data):
    """The reference is from 2,000 plain importance draws, each with a bootstrap filter of 8,192 particles."""
    model, data = nicholson.study(shared_data / nicholson.FILE)
    fit = smc.smc2(model, data, target_se=0.1, seed=1, threads=1)
    assert abs(fit.log_evidence + 1473.80) < 4 * np.hypot(fit.log_evidence_se, 0.023) < 0.42 and not fit.warnings
    scores = [2 * np.log(fit.draws[name] / value).mean() for name, value in nicholson.PUBLISHED.items()]
    errors = np.subtract(scores, [0.307, 0.045, -0.093, 0.141, 0.052, -0.58]) / [0.3, 0.12, 0.12, 0.17, 0.21, 0.83]
    assert np.abs(errors).max() < 4 * np.sqrt(1 / fit.effective_sample_size + 1 / 957)
    assert Event.MOMENTS_CHOSEN in events(fit) and Event.APPROXIMATION_DROPPED not in events(fit)
