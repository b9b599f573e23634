from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import smcpop as smc
from smcpop.inference.priors.overlap import overlaps
from smcpop.reporting.report import explanations, factors
from smcpop.reporting.report.findings import Findings
from tests.walks import COUNT, DATA, DRIFT, LEVEL, NAME, NOISE, QUICK, RAIN, STILL, WALK

UNDATED = replace(DATA, origin=None, time_unit=None)
WORDS = {DRIFT: "<i>metres</i> per $day$", COUNT: "height <i>seen</i>", LEVEL: "true height"}


def labelled(fit):
    return replace(fit, model=fit.model._with(_labels=WORDS, time_unit="day"), data=UNDATED)


def with_gains(comparison, gains, gap=None):
    """A comparison in which the first model gains so much at each row."""
    evidences = [np.cumsum(gains), np.zeros(len(DATA))]
    fits = [
        replace(labelled(fit), log_evidence=each[-1], history=replace(fit.history, log_evidence=each))
        for fit, each in zip(comparison.fits, evidences, strict=True)
    ]
    return smc.Comparison((fits[1], fits[0] if gap is None else replace(fits[0], log_evidence=gap)))


def test_labels_and_units_reach_tables_and_axes_as_text(fit, out):
    smc.save(fit := labelled(fit), out, threads=1)
    page = (out / "report.html").read_text("utf-8")
    assert "<small>&lt;i&gt;metres&lt;/i&gt; per $day$</small>" in page and "<i>" not in page and "true height" in page
    assert " at day 8" in page and "The report lacks" not in page
    (ax,) = smc.plots.posterior_over_time(fit, parameters=[DRIFT])
    assert (ax.get_xlabel(), ax.get_ylabel().replace("\n", " ")) == ("day", f"{DRIFT}: {WORDS[DRIFT]}")


def test_labels_and_units_reach_the_bands_of_any_paths(fit):
    fit = labelled(fit)
    simulated = smc.simulate(fit.model, UNDATED, paths=20, seed=1)
    for paths in (simulated, smc.smooth(fit, paths=20), smc.predictive_check(fit).paths):
        ax = smc.plots.bands(paths, variable=LEVEL)
        assert (ax.get_xlabel(), ax.get_ylabel().replace("\n", " ")) == ("day", f"{LEVEL}: true height")
    assert smc.plots.bands(simulated, DATA).get_xlabel().startswith("weeks since")


def test_the_data_are_described(fit):
    assert list(explanations.about_data(labelled(fit))) == [
        f"{DATA.name} has 8 rows, from day 1 to day 8.",
        f"The column {COUNT} ({WORDS[COUNT]}) ranges from 0.4 to a peak of 7.3 at day 8, and is missing in 1 row.",
        f"The covariate {RAIN} ranges from 0 to a peak of 0.5 at day 1.",
    ]
    assert "from 2021-04-13 to 2021-06-01" in next(explanations.about_data(fit))


@pytest.mark.parametrize(
    ("gains", "gap", "words"),
    [
        ([0, 0, 0, 2, 0, 0, 0, 0.1], None, f"mostly from {COUNT} = 2.6 at day 4 (a factor of 7.4). The other rows"),
        ([0, -1, 0, 2, 0, 0, 0, 0], None, f"most for {STILL.name} is {COUNT} = 0.4 at day 2 (a factor of 2.7)"),
        ([1, 1, 0, 1, 1, 1, 1, 1.1], None, "builds up over many rows"),
        ([0.1] * 8, None, "No single observation"),
        ([0, 0, 0, 2, 0, 0, 0, 0], 5, "do not add up"),
    ],
)
def test_the_observations_that_carry_the_factor_are_named(comparison, gains, gap, words):
    assert words in " ".join(factors.about_observations(with_gains(comparison, gains, gap)))


def test_no_observation_is_named_from_a_history_in_doubt(comparison):
    first, second = with_gains(comparison, [0, 0, 0, 2, 0, 0, 0, 0]).fits
    doubted = smc.Comparison((first, replace(second, warnings=("So do not rely on the history.",))))
    assert "no row is named" in " ".join(factors.about_observations(doubted))


def test_the_figure_and_the_printed_table_are_the_way_round_of_the_conclusion(comparison):
    result = with_gains(comparison, [0, 0, 0, 2, 0, 0, 0, 0])
    assert smc.plots.evidence_over_time(result, favouring=NAME).lines[-1].get_ydata()[-1] == 2
    assert smc.plots.evidence_over_time(smc.Comparison(result.fits[::-1])).lines[-1].get_ydata()[-1] == -2
    assert "7.4 times" in result.conclusion and " 7.39 " in next(
        line for line in repr(result).splitlines() if line.startswith(STILL.name)
    )


@pytest.mark.parametrize(
    ("gap", "words"),
    [
        (12, "The verdict survives every prior that was tried"),
        (np.log(24), f"strength of the evidence changes if the prior of {DRIFT} is narrower (moderate)"),
        (0.2, f"loses its lead if the prior of {DRIFT} is narrower (weak, for {STILL.name})"),
    ],
)
def test_the_report_says_whether_the_verdict_survives(gap, words):
    """The drift's prior has about the best width, and half or twice that costs a third of the evidence."""
    drifting, still = (
        smc.smc2(each.with_parameters({NOISE: 0.5}), DATA, **{**QUICK, "target_se": 0.02}) for each in (WALK, STILL)
    )
    sentences, trials = factors.about_priors(
        smc.compare([replace(still, log_evidence=drifting.log_evidence - gap), drifting])
    )
    assert words in " ".join(sentences) and [each.change for each in trials] == ["narrower", "wider"]


def test_an_old_run_says_why_no_other_priors_were_tried():
    old = smc.load(Path(__file__).parents[1] / "runs" / "saved" / "format-1")
    assert "earlier release" in factors.about_priors(old)[0][0]


def test_a_parameter_that_repeats_its_prior_is_named(fit):
    levels = (np.arange(4000) + 0.5) / 4000
    made = replace(fit, draws={DRIFT: stats.norm(1, 1).ppf(levels), NOISE: 0.1 + 0.9 * levels})
    found = overlaps(made)
    assert found == pytest.approx({DRIFT: 2 * stats.norm.cdf(-0.5), NOISE: 1}, abs=0.03)
    assert explanations.about_learning(made, found).startswith(f"The posterior of {NOISE} only repeats its prior")


def test_negative_predictions_are_explained_only_for_data_that_are_never_negative(fit):
    check = smc.predictive_check(fit, threads=1)
    assert f"predictions of {COUNT} are negative" in explanations.about_negative_predictions(Findings(fit, check=check))
    signed = replace(fit, data=replace(DATA, columns={**DATA.columns, COUNT: DATA[COUNT] - 1}))
    assert explanations.about_negative_predictions(Findings(signed, check=check)) == ""
    high = replace(check, paths=replace(check.paths, observations={COUNT: check.paths[COUNT] + 50}))
    assert explanations.about_negative_predictions(Findings(fit, check=high)) == ""
