"""Past releases wrote the files of pickles/. Never write them again: give a new field a default on its class."""

import gzip
import pickle
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pytest

import smcpop as smc
from smcpop.language.serialisation import same_model
from tests.promises.pickled import DATA, LATER, PROCESSES, QUICK, declared, panel, pooled
from tests.walk_fixtures import no_report  # noqa: F401
from tests.walks import contents

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")


def unpickled(release):
    with gzip.open(Path(__file__).with_name("pickles") / f"{release}.pickle.gz") as file:
        return pickle.load(file)


@pytest.fixture(scope="module", params=["1.0.0", "1.1.0"])
def old(request):
    return unpickled(request.param)


def lacking(old, new):
    """Yield the attributes, however deep, that today's object has and the unpickled one lacks."""
    if isinstance(new, dict):
        for key in new.keys() & old.keys():
            yield from lacking(old[key], new[key])
    elif isinstance(new, tuple | list):
        for pair in zip(old, new, strict=False):
            yield from lacking(*pair)
    elif type(new).__module__.startswith("smcpop") and type(old) is type(new):
        for name in [each.name for each in fields(new)] if is_dataclass(new) else list(getattr(new, "__dict__", ())):
            if hasattr(old, name):
                yield from lacking(getattr(old, name), getattr(new, name))
            else:
                yield f"{type(new).__name__}.{name}"


@pytest.mark.parametrize("kind", PROCESSES)
def test_a_model_and_its_data_work_as_if_declared_today(old, kind):
    fit, model = old["fits"][kind], declared(kind)
    today = smc.smc2(model, DATA, **QUICK)
    assert not list(lacking(fit, today))
    assert same_model(fit.model, model) and repr(fit.model) == repr(model)
    assert same_model(fit.model.with_observation("poisson").skeleton(), model.with_observation("poisson").skeleton())
    assert fit.data == DATA and fit.data.notes == DATA.notes
    assert contents(smc.smc2(fit.model, fit.data, **QUICK)) == contents(today)
    simulated = [smc.simulate(each, fit.data, paths=5, seed=1)["count"] for each in (fit.model, model)]
    np.testing.assert_array_equal(*simulated)


@pytest.mark.parametrize("kind", PROCESSES)
def test_a_fit_can_be_smoothed_and_updated(old, kind):
    fit = old["fits"][kind]
    assert np.isfinite(smc.smooth(fit, paths=20, threads=1)["N"]).all()
    updated = smc.update(fit, LATER, model=declared(kind), threads=1)
    fresh = smc.smc2(declared(kind), updated.data, **QUICK)
    assert len(updated.history.to_frame()) == 4
    assert abs(updated.log_evidence - fresh.log_evidence) < 4 * np.hypot(updated.log_evidence_se, fresh.log_evidence_se)


@pytest.mark.parametrize("kind", ["map", "pmmh"])
def test_a_fit_can_be_shown_saved_and_forecast(old, kind, tmp_path, no_report):  # noqa: F811
    fit = old["fits"][kind]
    assert fit.to_dict()["parameters"]["rate"]["mean"] == fit.draws["rate"].mean() and "rate" in repr(fit)
    smc.save(fit, tmp_path / "run")
    assert smc.load(tmp_path / "run").to_dict() == pickle.loads(pickle.dumps(fit)).to_dict() == fit.to_dict()
    assert smc.forecast(fit, ahead=1, paths=100, threads=1).times[-1] == 4


def test_a_panel_fit_can_be_shown_saved_and_updated(tmp_path, no_report):  # noqa: F811
    fit, today = unpickled("1.1.0")["fits"]["panel"], smc.smc2(pooled(), panel(), **QUICK)
    assert not list(lacking(fit, today)) and same_model(fit.model, pooled())
    assert abs(fit.log_evidence - today.log_evidence) < 4 * np.hypot(fit.log_evidence_se, today.log_evidence_se)
    smc.save(fit, tmp_path / "run")
    assert smc.load(tmp_path / "run").to_dict() == fit.to_dict()
    assert len(smc.update(fit, smc.Panel({"a": LATER}), threads=1).data["a"]) == 4


def test_weighted_draws_and_comparisons_go_on_working():
    fits = unpickled("1.1.0")["fits"]
    back = smc.reweight(fits["reweighted"], {"rate": smc.Gamma(shape=2, rate=2)})
    assert back.log_evidence == pytest.approx(fits["map"].log_evidence) != fits["reweighted"].log_evidence
    assert fits["comparison"].sensitivity().log_bayes_factor.notna().any()


def test_the_catalogue(old):
    for model in old["catalogue"]:
        assert not list(lacking(model, smc.models.get(model.name)))
        assert same_model(pickle.loads(pickle.dumps(model)), model) and model.skeleton().states == model.states


def test_control_a_field_without_a_default_is_found():
    model = declared("map")
    older = pickle.loads(pickle.dumps(model))
    del vars(older._equations)["observations"]
    assert list(lacking(older, model)) == ["Equations.observations"]
