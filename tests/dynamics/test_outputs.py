import pickle

import numpy as np
import pytest

import smcpop as smc
from smcpop.engine.program import Program
from smcpop.language.serialisation import model_from_dict, model_to_dict, same_model
from smcpop.reporting.report.formulas import formulas
from tests.walk_fixtures import no_report  # noqa: F401

YEARS = np.arange(2000, 2006)
DATA = smc.TimeSeries(YEARS, {"y": [0.1, 0.4, np.nan, 0.9, 1.4, 1.2]})


def walk(outputs=None, parameters=(), **changes):
    parts = {
        "parameters": {"m": smc.Normal(0, 1), "K": 10.0, "tau": 0.3, "sigma": 0.2, **dict(parameters)},
        "initial": lambda p: {"X": 0.0},
        "process": smc.Map(lambda x, p, t: {"X": smc.Normal(x.X + p.m, p.sigma)}),
        "observe": lambda x, p, t: {"y": smc.Normal(x.X, p.tau)},
    }
    return smc.Model(outputs=outputs, **(parts | changes))


def simulated(model, times=YEARS, **options):
    return smc.simulate(model, times, paths=20, seed=1, threads=1, **options)


def fitted(model, data=DATA):
    return smc.smc2(model, data, particles=200, target_se=0.2, seed=1, threads=1)


def test_outputs_read_states_parameters_covariates_and_time():
    model = walk(
        lambda x, p, t: {"B": p.K * smc.exp(x.X) + p.m, "both": [p.rain * x.X, t], "low": x.X < 0, "one": 1},
        covariates=["rain"],
        labels={"B": "biomass", "both": "a pair"},
    )
    paths = simulated(model, smc.TimeSeries(YEARS, {"rain": YEARS % 3}))
    assert list(paths.states) == ["X", *model.outputs] == ["X", "B", "both[0]", "both[1]", "low", "one"]
    assert paths["B"] == pytest.approx(10 * np.exp(paths["X"]) + paths.parameters["m"][:, None])
    assert paths["both"][..., 0] == pytest.approx(paths["X"] * (YEARS % 3)) and (paths["both[1]"] == YEARS).all()
    assert (paths["low"] == (paths["X"] < 0)).all() and (paths["one"] == np.ones((20, 6))).all()
    assert paths.labels["B"] == "biomass" and paths.labels["both[1]"] == "a pair"
    assert "B" in paths.to_frame() and len(paths.bands("B")) == 6 and list(paths.series().columns) == ["y", "rain"]
    assert formulas(model)["Outputs"][0] == "B = K * exp(X) + m"


def growth(x, p, t):
    return {"growth": x.X - smc.lag(x.X, 1), "scaled": p.K * p.tau * p.sigma * x.X}


@pytest.mark.parametrize(
    "change",
    [
        lambda model: model,
        lambda model: model.with_parameters(m=0.5),
        lambda model: model.with_observation(lambda x, p, t: {"z": smc.Normal(smc.lag(x.X, 1), 1)}),
        lambda model: model.skeleton(),
        lambda model: pickle.loads(pickle.dumps(model)),
        lambda model: model_from_dict(model_to_dict(model)),
    ],
)
def test_they_survive(change):
    paths = simulated(change(walk(growth)))
    assert list(paths.states) == ["X", "growth", "scaled"] and paths["scaled"] == pytest.approx(0.6 * paths["X"])
    assert paths["growth"] == pytest.approx(np.diff(paths["X"], prepend=0))


def test_they_change_no_kernel_or_fit_even_with_a_lag_and_are_saved(tmp_path, no_report):  # noqa: F811
    plain, model = walk(), walk(growth)
    assert model.states == ("X",) and same_model(plain, model)
    assert all(Program(plain).source(role) == Program(model).source(role) for role in ("initial", "advance", "observe"))
    fit = fitted(model)
    assert fit.log_evidence == fitted(plain).log_evidence
    smc.save(fit, tmp_path / "run")
    paths = smc.smooth(smc.load(tmp_path / "run"), paths=20, threads=1)
    assert paths["growth"] == pytest.approx(np.diff(paths["X"], prepend=0))


def test_a_lag_counts_steps_and_not_rows_and_shares_the_states_that_the_model_has():
    found = smc.trajectory(walk(growth), [0, 3, 7], {"m": 0.5})
    assert list(found) == ["X", "growth", "scaled", "y"] and found["growth"].tolist() == [0, 0.5, 0.5]
    delayed = walk(growth, observe=lambda x, p, t: {"y": smc.Normal(smc.lag(x.X, 1), 1)})
    assert "lag" not in [node[0] for node in model_to_dict(delayed)["nodes"]] and len(delayed.states) == 2


def weighed(times):
    return walk(lambda x, p, t: {"weight": p.w}, {"w": smc.ByTime(lambda p: smc.Normal(p.m, 1), times)})


@pytest.mark.parametrize(
    "model", [weighed(YEARS[:3]), weighed([0, 1]).with_parameters(w=smc.ByTime(smc.Normal(0, 1), YEARS[:3]))]
)
def test_a_value_by_time_that_only_an_output_reads_is_drawn_afresh_past_its_last_time(model):
    fit = fitted(model)
    assert len(fit.draws) == 4
    for paths in (simulated(model), smc.smooth(fit, paths=20, threads=1)):
        assert ([paths.parameters[f"w[{year}]"] for year in YEARS] == paths["weight"].T).all()
        assert (paths["weight"][:, -1] != paths["weight"][:, -2]).all()
    assert np.isin(paths["weight"][:, 2], fit.draws["w[2002]"]).all()


def test_an_update_gains_no_value_for_an_output():
    later = smc.update(fitted(weighed(YEARS[:3])), smc.TimeSeries([2006], {"y": [1.5]}), threads=1)
    assert len(later.draws) == 4 and later.model.outputs == ("weight",)


def test_a_time_without_a_value_is_nan_and_says_so():
    with pytest.warns(smc.SmcpopWarning, match='"weight" is undefined .* 20 of 20 paths, first at time 2000'):
        paths = simulated(weighed(YEARS[2:]))
    assert np.isnan(paths["weight"]).all(axis=0).tolist() == [True, True, False, False, False, False]


def test_each_unit_has_its_own():
    model = walk(lambda x, p, t: {"ahead": x.X + p.m, **growth(x, p, t)}).by_unit({"m": "separate"})
    panel = smc.Panel({"a": DATA, "b": DATA})
    for found in (simulated(model, panel), smc.smooth(fitted(model, panel), paths=20, threads=1)):
        for paths in found.units.values():
            assert paths["ahead"] == pytest.approx(paths["X"] + paths.parameters["m"][:, None])
            assert paths["growth"] == pytest.approx(np.diff(paths["X"], prepend=0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: walk(lambda x, p, t: {"X": 2 * x.X}), '"X" is a state'),
        (lambda: walk(lambda x, p, t: {"X": [x.X, x.X]}), '"X" is a state'),
        (lambda: walk(lambda x, p, t: {"y": x.X}), '"y" is an observed variable'),
        (lambda: walk(growth).with_observation(lambda x, p, t: {"growth": smc.Poisson(1)}), '"growth" is an observed'),
        (lambda: walk(lambda x, p, t: {"B": smc.Poisson(x.X)}), '"B" holds a random draw'),
        (lambda: walk(lambda x, p, t: {"B": smc.lag(x.X, 1, before=smc.Poisson(1))}), '"B" holds a random draw'),
        (lambda: walk(lambda x, p, t: x.X), "outputs must return a dictionary"),
        (lambda: walk(lambda x, p, t: {"B": "much"}), 'The output "B" must be a number'),
        (lambda: walk(lambda x, p, t: {"B": x.N}), r'In outputs\(x, p, t\): .*"N"'),
        (lambda: walk(growth, process=smc.Diffusion(lambda x, p, t: {"X": p.m})), "A lag counts the steps"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(smc.ModelError, match=message):
        make()
