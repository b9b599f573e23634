from dataclasses import replace

import numpy as np
import pytest

import smcpop as smc
from experiments.calibration.evidence import RIVALS
from experiments.calibration.linear import exact, simulated

DATA = simulated(RIVALS[0], 12, seed=1)
QUICK = {"particles": 200, "target_se": 0.05, "seed": 1}


@pytest.fixture(scope="module")
def result():
    return smc.compare([*RIVALS, RIVALS[0]], DATA, **QUICK)


def with_evidences(result, *values, **changes):
    fits = zip(result.fits, values, strict=False)
    return smc.compare([replace(fit, log_evidence=value, log_evidence_se=0.02, **changes) for fit, value in fits])


def test_the_factors_and_probabilities_are_the_exact_ones(result):
    known = np.array([exact(fit.model, DATA, points=100).log_evidence for fit in result.fits])
    table = result.summary()
    assert list(table.index) == ["memory", "none", "memory (2)"]
    assert (abs(table.log_bayes_factor - (known - known[0])) <= 4 * table.log_bayes_factor_se).all()
    assert (abs(table.probability - np.exp(known) / np.exp(known).sum()) < 4 * table.probability_se).all()


def test_the_same_model_twice_has_independent_errors(result):
    assert result[0].log_evidence != result["memory (2)"].log_evidence


@pytest.mark.parametrize(
    ("evidences", "words"),
    [
        ((0, 0.01), "cannot tell none from memory"),
        ((0, -np.log(2)), "2.0 times as probable under memory as under none, which is weak"),
        ((0, np.log(50)), "50 times as probable under none as under memory, which is strong"),
        (
            (0, np.log(2.9)),
            "weak to moderate evidence for none. The factor is within its Monte Carlo error of the boundary at 3.",
        ),
        ((0, np.log(3.1)), "which is weak to moderate evidence"),
        ((0, np.log(3.3)), "which is moderate evidence"),
        ((-5000, 0, -3000), "about 10^1303 times as probable under none as under the next best, memory (2)"),
    ],
)
def test_the_conclusion_says_what_the_factor_means(result, evidences, words):
    assert words in with_evidences(result, *evidences).conclusion


def test_a_doubt_reaches_the_conclusion(result):
    doubted = with_evidences(result, 0, 9, warnings=("Look.",))
    assert "read the warnings" in doubted.conclusion
    assert doubted.warnings == ("memory: Look.", "none: Look.")


def test_a_probability_is_not_compared_with_a_density():
    with pytest.raises(smc.SmcpopError, match="probability of counts and the other a density"):
        smc.compare([smc.models.get("aphid-stops"), smc.models.get("ricker")], smc.datasets.load("sim-b"))


def test_fits_to_different_data_are_not_compared(result):
    other = replace(result[1], data=smc.TimeSeries(DATA.times, {"y": DATA["y"] + 1}))
    with pytest.raises(smc.SmcpopError, match="different data"):
        smc.compare([result[0], other])


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((RIVALS[:1], DATA), {}, "at least two"),
        ((RIVALS,), {}, "needs the data"),
        ((RIVALS, DATA), {"method": "smc"}, 'Did you mean "smc2"'),
        ((RIVALS, DATA), {"partcles": 5}, 'Did you mean "particles"'),
    ],
)
def test_wrong_arguments_are_refused_by_name(arguments, options, message):
    with pytest.raises(smc.SmcpopError, match=message):
        smc.compare(*arguments, **options)
