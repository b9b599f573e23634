"""Yearly rates and long vectors, as summaries, plots and the report show them."""

import html
import io
import re
import sys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import smcpop as smc
from smcpop.cli.display import print_result
from smcpop.inference.history import History
from tests.autoregression import fit_from

pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")

RATE = "<b>$r$"
YEARS = np.arange(1801, 2001)
TREND = np.linspace(-0.5, 0.5, len(YEARS))
DATA = smc.TimeSeries(YEARS[:6], {"y": [0.2, -0.4, -0.6, -0.3, -0.7, -0.5]}, t0=YEARS[0])


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def declared(parameters, derived=None):
    return smc.Model(
        parameters={"sd": smc.Uniform(0, 1), **parameters},
        initial=lambda p: {"X": 0.0},
        process=smc.Map(lambda x, p, t: {"X": smc.Normal(p[RATE] if RATE in parameters else 0, p.sd)}),
        observe=lambda x, p, t: {"y": smc.Normal(x.X, 0.3)},
        derived=derived,
        time_unit="year",
    )


def made_up(model, centres, **diagnostics):
    rng = np.random.default_rng(1)
    draws = {name: rng.normal(centre, 0.05, 400) for name, centre in zip(model.priors, [0.4, *centres], strict=True)}
    return fit_from(model, DATA, draws, **diagnostics)


def never():
    raise AssertionError("The history was computed.")


@pytest.fixture(scope="module")
def fit():
    model = declared({RATE: smc.ByTime(smc.Normal(0, 0.4), YEARS)}, lambda p: {"s": smc.expit(p[RATE])})
    return replace(made_up(model, TREND), method="smc2", history=History._deferred(never))


def test_a_printed_fit_has_one_rising_line_for_200_years(fit, capsys):
    print_result(fit, as_json=False)
    for text in (repr(fit), capsys.readouterr().out):
        assert len(text.splitlines()) < 12 and max(map(len, text.splitlines())) <= 120
        marks = re.findall("1801 to 2000.* ([▁-▇]+)$", text, re.MULTILINE)
        assert len(marks) == 2 and all(sorted(each) == list(each) and len(set(each)) > 4 for each in marks)
    assert fit._repr_html_().count("<svg") == 2 and "<b>" not in fit._repr_html_()
    assert len(fit.summary()) == len(fit.to_dict()["parameters"]) == 401


def test_a_terminal_without_block_characters_gets_plain_ones(fit, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    assert repr(fit).isascii() and "_.." in repr(fit)


def test_a_derived_vector_has_times_only_where_they_are_plain():
    def derived(p):
        e = p[RATE]
        known = {"late": smc.exp(e[2:] * p.sd), "walk": np.cumsum(e), "both": e * p.other[1:]}
        return {
            **known,
            "change": e[1:] - e[:-1],
            "centred": e - e.mean(),
            "back": e[::-1],
            "shifted": e * p.other[:-1],
        }

    rates = {RATE: smc.ByTime(smc.Normal(0, 1), YEARS[1:6]), "other": smc.ByTime(smc.Normal(0, 1), YEARS[:6])}
    fit = made_up(declared(rates, derived).with_parameters({"other[1801]": 0}), range(10))
    table = fit.time_summary()
    assert list(table.index.unique("parameter")) == [RATE, "other", "late", "walk", "both"]
    assert list(table.loc["late"].index) == [1804, 1805, 1806] and list(table.loc["other"].index) == list(YEARS[1:6])
    assert table["mean"]["walk", 1804] == pytest.approx(fit.derived["walk[2]"].mean())
    assert "change[3]" in repr(fit) and "walk[3]" not in repr(fit)
    assert smc.plots.by_time(fit, parameters="other")[0].lines[0].get_ydata()[0] == 0


def test_a_yearly_rate_is_one_panel(fit):
    rate, survival = smc.plots.by_time(fit)
    medians = [np.median(fit.derived[f"s[{place}]"]) for place in range(len(YEARS))]
    np.testing.assert_allclose(survival.lines[0].get_xydata(), np.column_stack([YEARS, medians]), atol=1e-3)
    assert (rate.get_xlabel(), rate.get_ylabel()) == ("year", RATE)
    assert len(smc.plots.prior_posterior(fit)) == len(smc.plots.traces(fit)) == len(smc.plots.pairs(fit)) == 2
    whole, single = smc.plots.prior_posterior(fit, parameters=[RATE, f"{RATE}[1900]"])
    np.testing.assert_allclose(whole.lines[-1].get_ydata().mean(), 1.96 * 0.4, rtol=0.02)
    assert single.get_xlabel() == f"{RATE}[1900]"
    assert "slow to compute" in smc.plots.posterior_over_time(fit)[0].texts[0].get_text()
    with pytest.raises(smc.SmcpopError, match='Unknown quantity with times "sd"'):
        smc.plots.by_time(fit, parameters=["sd"])


def test_a_few_years_have_whole_ticks():
    ax = smc.plots.by_time(made_up(declared({RATE: smc.ByTime(smc.Normal(0, 1), YEARS[:3])}), range(3)))[0]
    assert not (ax.get_xticks() % 1).any()


def test_chains_show_their_worst_element(fit):
    r_hat = {**dict.fromkeys(fit.draws, 1.0), f"{RATE}[1850]": 1.75}
    chains = replace(fit, chains=4, diagnostics={"r_hat": r_hat, "ess": dict.fromkeys(fit.draws, 300.0)})
    assert smc.plots.traces(chains)[1].get_ylabel() == f"{RATE}[1850]" and " 1.75 " in repr(chains)


@pytest.mark.parametrize(("size", "rows"), [(20, 21), (200, 2)])
def test_a_plain_vector_is_folded_only_among_very_many_parameters(size, rows):
    fit = made_up(declared({"b": [smc.Normal(0, 1)] * size}), range(size))
    assert sum(map(len, fit._folded())) == rows and ("[0] to [199]" in repr(fit)) == (size == 200)
    assert fit.time_summary().empty


def test_a_rate_that_is_fixed_throughout_is_one_entry(fit, capsys):
    print_result(made_up(fit.model.with_parameters({RATE: 0.25}), []), as_json=False)
    assert f"Fixed: {RATE}=0.25\n" in capsys.readouterr().out


@pytest.mark.slow
def test_a_report_of_200_years_has_one_figure_for_them_and_computes_no_history(fit, tmp_path, recwarn):
    plain = made_up(declared({"b": [smc.Normal(0, 1)] * 60}), np.zeros(60))
    smc.save(smc.compare([fit, replace(plain, log_evidence=-2.0)]), tmp_path, threads=1)
    assert not [each for each in recwarn if "not all of its" in str(each.message)]
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert RATE not in page and "With so many, they take much longer" in page and "b by element" in page
    assert f"{RATE} by time" in html.unescape(page) and page.count("<img") < 20 and page.count("<code>") < 40
    table = pd.read_csv(tmp_path / "model-1" / "by-time.csv")
    assert list(table.time) == [*YEARS, *YEARS] and smc.load(tmp_path)[0].history is None
    scores = smc.one_step_scores(fit, threads=1)
    assert not scores.out_of_sample.any() and "slow to compute" in scores.attrs["warnings"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("size", [12, 13])
def test_a_run_keeps_its_history_up_to_12_free_parameters(size, tmp_path):
    model = declared({RATE: smc.ByTime(smc.Normal(0, 0.4), YEARS[: size - 1])})
    fit = smc.run(model, DATA, out=tmp_path, seed=1, threads=1, progress=False, particles=200, target_se=0.2)
    assert (tmp_path / "history.csv").exists() == (size == 12) == ("at 6 times" in repr(fit.history))
    assert len(fit.history.times) == 6


@pytest.mark.slow
@pytest.mark.parametrize("how", ["separate", "pooled"])
def test_a_rate_that_differs_between_units_has_a_line_for_each(how, tmp_path, capsys, recwarn):
    model = declared({RATE: smc.ByTime(smc.Normal(0, 0.4), YEARS[:3])}, lambda p: {"s": smc.expit(p[RATE])})
    series = {
        unit: smc.TimeSeries(YEARS[1:4], {"y": y}, t0=1801) for unit, y in [("up", [-1, 0, 1]), ("down", [1, 0, -1])]
    }
    model = model.with_parameters(sd=0.1).by_unit({RATE: how})
    fit = smc.run(model, smc.Panel(series), out=tmp_path, seed=1, threads=1, progress=False, target_se=0.2)
    assert not [each for each in recwarn if "not all of its" in str(each.message)]
    for ax in smc.plots.by_time(fit):
        up, down = (line.get_ydata() for line in ax.lines[-2:])
        assert (np.diff(up) > 0).all() and (np.diff(down) < 0).all()
    print_result(fit, as_json=False)
    assert capsys.readouterr().out.count(" by unit ") == 2
    assert len(list(tmp_path.glob("figures/vector-*"))) == 2 and not list(tmp_path.glob("figures/units-*"))
