"""The manual's recipes give the right numbers."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import smcpop as smc

SAMPLERS = (Path(__file__).parents[2] / "docs" / "samplers.md").read_text("utf-8")


@pytest.mark.slow
def test_inclusion_probabilities_are_those_of_the_exact_evidences():
    found = {"smc": smc}
    exec(re.search(r"## Many candidate models.*?```python\n(.*?)```", SAMPLERS, re.S)[1], found)
    series, subsets, errors = found["series"], found["subsets"].to_numpy(), found["every"].summary().log_evidence_se
    lags = np.subtract.outer(np.arange(25), np.arange(25))
    memory = np.where(lags >= 0, 0.5**lags, 0.0)
    noise = (memory * np.square([0.3, *[0.2] * 24])) @ memory.T + 0.04 * np.eye(25)
    effects = memory[:, 1:] @ np.column_stack([series[name][:-1] for name in found["names"]])

    def worst(given, log_priors, sd=0.3):
        """The largest error in standard errors, which follow from the evidences' by the delta method."""
        laws = [stats.multivariate_normal(cov=noise + sd**2 * effects[:, has] @ effects[:, has].T) for has in subsets]
        chances = special.softmax([law.logpdf(series["y"]) for law in laws] + log_priors)
        exact = chances @ subsets
        ses = np.sqrt(np.square((subsets - exact).T * chances * errors.to_numpy()).sum(axis=1))
        return (np.abs(given.to_numpy() - exact) / ses).max()

    equal, by_size = np.zeros(8), -np.log(special.comb(3, subsets.sum(axis=1)))
    assert worst(found["inclusion"], equal) < 4 and worst(found["by_size"], by_size) < 4
    assert worst(found["inclusion"], by_size) > 4 and worst(found["inclusion"], equal, sd=0.35) > 4
    assert found["inclusion"].idxmax() == "rain"
