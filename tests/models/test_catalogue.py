"""Every catalogue model against its equations, and docs/catalogue.md against the catalogue."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate

import smcpop as smc
from smcpop.language.distribution import remove_noise
from smcpop.language.expression import substitute, symbols
from smcpop.language.model import declared_states

PAGE = (Path(__file__).parents[2] / "docs" / "catalogue.md").read_text(encoding="utf-8")
ROWS = dict(re.findall(r"^\| `([a-z][a-z0-9-]+)` \|(.*)\|$", PAGE, re.MULTILINE))
MODELS = [smc.models.get(name) for name in smc.models.names()]
each_model = pytest.mark.parametrize("model", MODELS, ids=smc.models.names())


def at(terms, **values):
    """Evaluate formulas, with each draw at its mean."""
    roles = ("state", "parameter", "time")
    return substitute(remove_noise(terms), {(role, name): value for role in roles for name, value in values.items()})


def test_an_unknown_model_suggests_the_nearest():
    with pytest.raises(smc.ModelError, match='Unknown model "aphid-stop". Did you mean "aphid-stops"'):
        smc.models.get("aphid-stop")


def test_the_page_lists_exactly_the_catalogue():
    assert sorted(ROWS) == sorted(smc.models.names())


@each_model
def test_the_page_gives_every_prior_and_fixed_value(model):
    def spelled(name):
        row = ROWS[name]
        inherited = spelled(base[1]) if (base := re.search(r"as `([a-z0-9-]+)`", row)) else {}
        return {**inherited, **dict(re.findall(r"`(\w+) [~=] ([^`]+)`", row))}

    shown = {name: repr(value) if name in model.priors else f"{value:g}" for name, value in model.parameters.items()}
    assert spelled(model.name) == shown


@each_model
def test_every_parameter_is_used(model):
    assert {symbol.name for symbol in symbols(model._equations.terms, "parameter")} == set(model.parameters)
    assert model.description
    assert {*model.parameters, *declared_states(model), *model.observed} <= set(model.labels)


@pytest.mark.parametrize("prior", dict.fromkeys(prior for model in MODELS for prior in model.priors.values()), ids=repr)
def test_every_prior_is_proper(prior):
    if prior.discrete:
        assert np.exp(prior.log_density(np.arange(100))).sum() == pytest.approx(1)
        return
    cuts = prior.quantile([1e-6, 1e-4, 0.01, 0.2, 0.5, 0.8, 0.99, 1 - 1e-4, 1 - 1e-6])
    pieces = (
        integrate.quad(lambda y: np.exp(prior.log_density(y)), *ends)[0] for ends in zip(cuts, cuts[1:], strict=False)
    )
    assert sum(pieces) == pytest.approx(1 - 2e-6, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("ricker", {"r": 3}, 3 * 2 * np.exp(-2)),
        ("ricker-k", {"r": 3, "K": 5}, 3 * 2 * np.exp(-2 / 5)),
        ("beverton-holt", {"a": 3, "b": 0.7}, 3 * 2 / 2.4),
        ("hassell", {"a": 3, "b": 0.7, "c": 1.5}, 3 * 2 / 2.4**1.5),
        (
            "beverton-holt-seasonal",  # the step to time 1, a sixth of the way round
            {"a": 3, "b": 0.7, "c1": 0.2, "s1": 0.5, "c2": 0.9, "period": 6, "t": 0},
            3 * 2 / 2.4 * np.exp(0.2 * 0.5 + 0.5 * 0.75**0.5 - 0.9 * 0.5),
        ),
        ("gompertz", {"r": 0.3, "K": 5}, np.log(5 ** (1 - np.exp(-0.3)) * np.exp(2) ** np.exp(-0.3))),
        ("theta-logistic", {"r0": 0.3, "K": 5, "theta": 1.5}, 2 + 0.3 * (1 - (np.exp(2) / 5) ** 1.5)),
        ("logistic", {"r": 3, "b": 0.1}, 3 - 0.1 * np.exp(2)),
        ("exponential", {"r": 3}, 3),
        ("random-walk", {}, 0),
    ],
)
def test_the_step_or_drift_of_one_species(name, values, expected):
    update = smc.models.get(name)._equations.dynamics.update
    assert at(update.values(), N=2, X=2, sigma=0.4, **values) == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("name", "before", "after"),
    [
        ("aphid-stops", [4, 4], [7, 10]),
        ("aphid-continues", [4, 4], [11, 14]),
        ("aphid-always", [11, 14], [11, 14]),
        ("aphid-birth-death", [7, 10], [7, 10]),
    ],
)
def test_the_aphid_rates_before_and_after_tau(name, before, after):
    model, values = smc.models.get(name), {"alpha": 4, "lam": 2, "mu": 0.1, "tau": 3, "N": 5, "C": 6}

    def slopes(time):
        total = np.zeros(2)
        for each in model._equations.dynamics.reactions:
            window = [0 if each.start is None else each.start, np.inf if each.until is None else each.until]
            rate, start, until = at([each.rate, *window], **values)
            total += (start <= time < until) * rate * np.array([each.change.get(state, 0) for state in "NC"])
        return list(total)

    assert (slopes(2), slopes(4)) == (pytest.approx(before), pytest.approx(after))
    assert (model.lead_time, dict(model._equations.initial)) == (1, {"N": 1, "C": 1})
    assert at(model._equations.observation_arguments, N=5, sigma2=9, cv=0.8) == pytest.approx([5, 5])
