import pickle

import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.engine.evaluation import Formulas
from smcpop.language.expression import Symbol
from smcpop.language.serialisation import model_from_dict, model_to_dict
from smcpop.reporting.report.formulas import formulas


def two_stages(f, s0, s):
    """The larger root of x² - s x - f s0."""
    return (s + np.sqrt(s**2 + 4 * f * s0)) / 2


def rate(p):
    return smc.growth_rate([[0, p.f], [0.5, p.s]])


def model_with(**changes):
    parts = {
        "parameters": {"f": smc.LogNormal(0, 0.3), "s": smc.Beta(4, 4)},
        "initial": lambda p: {"X": 0.0},
        "process": smc.Map(lambda x, p, t: {"X": smc.Normal(x.X, 0.1)}),
        "observe": lambda x, p, t: {"y": smc.Normal(x.X + p.f, 0.3), "z": smc.Normal(p.s, 0.1)},
    }
    return smc.Model(**(parts | changes))


DATA = smc.TimeSeries(range(4), {"y": [1.1, 0.9, 1.3, 1.0], "z": [0.5, 0.6, 0.55, 0.45]})


@pytest.mark.parametrize("kind", [list, np.array, pd.DataFrame])
def test_numbers_give_a_number(kind):
    found = smc.growth_rate(kind([[0, 1.5], [0.4, 0.7]]))
    assert type(found) is float and found == pytest.approx(two_stages(1.5, 0.4, 0.7))


@pytest.mark.parametrize("ages", range(1, 8))
def test_an_imprimitive_leslie_matrix_has_its_positive_root(ages):
    """All its eigenvalues have one modulus, so the largest in size could be any of them."""
    matrix = np.diag([0.5] * (ages - 1), -1)
    matrix[0, -1] = 30
    assert smc.growth_rate(matrix) == pytest.approx((30 * 0.5 ** (ages - 1)) ** (1 / ages))


def test_formulas_broadcast_and_only_bad_entries_give_nan():
    f, s = np.array([[1.0], [2.0], [np.nan], [np.inf]]), np.array([0.1, 0.5, 0.9])
    term = smc.growth_rate([[0, Symbol("parameter", "f")], [0.5, Symbol("state", "s")]])
    [found] = Formulas([term])({("parameter", "f"): f, ("state", "s"): s})
    assert found.shape == (4, 3) and np.isnan(found[2:]).all()
    assert found[:2] == pytest.approx(two_stages(f[:2], 0.5, s))
    many = np.linspace(0, 1, 250_003)  # more than one block
    np.testing.assert_allclose(smc.growth_rate([[0, 2], [0.5, many]]), two_stages(2, 0.5, many))


@pytest.mark.slow
def test_derived_in_a_fit_its_saved_model_and_an_estimate():
    model = model_with(derived=lambda p: {"growth": rate(p)})
    assert formulas(model)["Derived"] == ["growth = growth_rate([[0, f], [0.5, s]])"]
    model = model_from_dict(model_to_dict(pickle.loads(pickle.dumps(model))))
    fit = smc.sis(model, DATA, particles=500, seed=1, threads=1)
    assert fit.derived["growth"] == pytest.approx(two_stages(fit.draws["f"], 0.5, fit.draws["s"]))
    assert smc.to_arviz(fit)["prior"]["growth"].min() > 0
    both = model_with(derived=lambda p: {"growth": rate(p), "root": (p.s + smc.sqrt(p.s**2 + 2 * p.f)) / 2})
    table = smc.maximise(both, DATA).summary()
    assert table.loc["growth"].tolist() == pytest.approx(table.loc["root"].tolist(), rel=1e-4)


@pytest.mark.slow
def test_year_by_year_in_derived_and_in_outputs():
    model = model_with(
        parameters={"f": smc.LogNormal(0, 0.3), "s": smc.ByTime(smc.Beta(4, 4), range(4))},
        derived=lambda p: {"by year": rate(p)},
        outputs=lambda x, p, t: {"now": rate(p)},
    )
    paths = smc.simulate(model, range(6), paths=5, seed=1, threads=1)
    survival = np.column_stack([paths.parameters[f"s[{year}]"] for year in range(6)])
    assert paths["now"] == pytest.approx(two_stages(paths.parameters["f"][:, None], 0.5, survival))
    fit = smc.sis(model, DATA, particles=4000, seed=1, threads=1)
    assert fit.derived["by year[2]"] == pytest.approx(two_stages(fit.draws["f"], 0.5, fit.draws["s[2]"]))
    assert fit.time_summary().loc["by year"].index.tolist() == [0, 1, 2, 3]


def test_by_unit():
    model = model_with(derived=lambda p: {"growth": rate(p)}).by_unit({"f": "separate"})
    fit = smc.smc2(model, smc.Panel({"a": DATA, "b": DATA}), particles=200, target_se=0.2, seed=1, threads=1)
    assert fit.unit_derived["growth"] == pytest.approx(two_stages(fit.unit_draws["f"], 0.5, fit.draws["s"][:, None]))


@pytest.mark.parametrize(
    ("where", "make"),
    [
        ("initial", lambda: model_with(initial=lambda p: {"X": rate(p)})),
        ("the process", lambda: model_with(process=smc.Map(lambda x, p, t: {"X": x.X * rate(p)}))),
        ("the process", lambda: model_with(process=smc.Diffusion(lambda x, p, t: {"X": rate(p)}))),
        ("the observation", lambda: model_with().with_observation(lambda x, p, t: {"y": smc.Poisson(rate(p))})),
        ("side_data", lambda: model_with(side_data=lambda p: [(smc.Normal(rate(p), 1), 1.0)])),
        ("a lag", lambda: model_with(outputs=lambda x, p, t: {"last": smc.lag(rate(p), 1)})),
        ("a prior", lambda: model_with(parameters={"f": 1, "s": 0.5, "m": lambda p: smc.Normal(rate(p), 1)})),
        ('the formula of "f"', lambda: model_with().by_unit({"f": lambda p, unit: rate(p)})),
    ],
)
def test_refused_where_it_would_be_compiled(where, make):
    with pytest.raises(smc.ModelError, match=f"only in derived and outputs, not in {where}"):
        make()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ([[1, 2, 3], [4, 5, 6]], "has 2 rows of length 3"),
        ([[1, 2], [3]], "length 2 and 1"),
        ([1, 2], "list of rows"),
        ([], "list of rows"),
        (2.0, "list of rows"),
        ([[1, np.nan], [0, 1]], r"Entry \[0\]\[1\] .* is nan"),
        ([[1, 2], ["a", 1]], r"Entry \[1\]\[0\] .* must be a number"),
        ([[[1, 2], [1, 2, 3]], [0, 1]], "vectors of different lengths"),
    ],
)
def test_bad_matrices(matrix, message):
    with pytest.raises(smc.ModelError, match=message):
        smc.growth_rate(matrix)
