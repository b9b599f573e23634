"""The line of progress. Its clock counts work, so nothing here depends on the machine's speed."""

import contextlib
import sys
import types
from dataclasses import replace

import numpy as np
import pytest

import smcpop as smc
from experiments.calibration.linear_panels import design, model_of
from smcpop.engine import cache
from smcpop.inference.monitor import Monitor
from smcpop.inference.progress import Progress, ProgressLine, progress_line
from smcpop.inference.samplers.options import target_for
from smcpop.inference.samplers.smc2 import Smc2
from smcpop.likelihood.panel.target import PanelTarget
from smcpop.likelihood.series_target import SeriesTarget
from smcpop.montecarlo.tuning import TUNING
from tests.inference.samplers.test_samplers import DATA, MODEL
from tests.tuning import tuned

POOLED = model_of("pooled")


class Watcher(Monitor):
    """Notes each time left with its time. A fit goes on from `state`, if there is one."""

    def __init__(self, monkeypatch, state=None):
        super().__init__(False)
        self.now, self.shown, self.state, self.states = 0.0, [], state, []
        self.progress = ProgressLine("", False, lambda: self.now)
        for kind in (SeriesTarget, PanelTarget):
            monkeypatch.setattr(kind, "estimate", self.counting(kind.estimate))

    def counting(self, estimate):
        def counted(target, points, *rest):
            if (left := self.progress.seconds_left()) is not None:
                self.shown.append((self.now, left))
            self.now += target.cost * len(points)
            return estimate(target, points, *rest)

        return counted

    def line(self, label):
        return contextlib.nullcontext(self.progress)

    def restore(self):
        return self.state

    def keep(self, state, last):
        self.states.append(state)

    @property
    def ratios(self):
        return [left / (self.now - then) for then, left in self.shown]


@pytest.mark.parametrize("kind", ["series", "panel"])
@pytest.mark.parametrize(("method", "options"), [("smc2", {}), ("pmmh", {"iterations": 1500})])
def test_the_time_left_is_within_a_factor_of_three_also_after_resuming(kind, method, options, monkeypatch):
    tuned(monkeypatch, batch_work=TUNING.batch_work / 100)
    problem = (MODEL, DATA) if kind == "series" else (POOLED, smc.simulate(POOLED, design([5] * 7), seed=3).panel())
    options = {**options, "target_se": 0.002 if kind == "series" else 0.005, "seed": 1, "threads": 1}
    state = None
    for _ in range(2):
        with monkeypatch.context() as patch:
            getattr(smc, method)(*problem, progress=(watcher := Watcher(patch, state)), **options)
        assert min(watcher.ratios) > 1 / 3 and max(watcher.ratios) < 3
        state = next(each for each in watcher.states if getattr(getattr(each, "inner", each).evidence, "draws", None))


def test_work_that_cannot_be_foreseen_has_no_time_left_and_does_not_set_the_pace():
    now = [0.0]
    line = ProgressLine("fit", False, lambda: now[0])
    for now[0], progress in [(0, Progress(0.1, "searching")), (500, Progress(0.5, "evidence", 100, 1200))]:
        line.show(progress)
        assert "left" not in line.text()
    now[0] = 530
    line.show(Progress(0.6, "evidence", 200, 1200))
    assert line.text().endswith("8:50 evidence, about 6 min left")  # five, and a margin of a quarter of all six
    line.show(Progress(0.6, "evidence", 200, 1200, steady=False))
    assert "left" not in line.text()


@pytest.mark.parametrize(("shape", "steady"), [(0.1, True), (0.9, False)])
def test_weights_without_a_variance_give_no_figure(shape, steady):
    sampler = Smc2(target_for(MODEL, DATA, {"guided": None, "max_state_particles": 64}, 1, None), 100, 0.1, 1)
    state = sampler.start()
    while state.evidence is None or state.evidence.draws is None:
        state = sampler.step(state)
    draws = state.evidence.draws
    log_weights = -shape * np.log((np.arange(len(draws)) + 0.5) / len(draws))  # a Pareto distribution's quantiles
    evidence = replace(state.evidence, draws=replace(draws, log_weights=log_weights))
    assert sampler.progress(replace(state, evidence=evidence)).steady == steady


def test_a_figure_names_the_work_that_it_leaves_out(monkeypatch, tmp_path):
    texts, show = [], ProgressLine.show
    monkeypatch.setattr(ProgressLine, "seconds_left", lambda line: 30)
    monkeypatch.setattr(ProgressLine, "show", lambda line, progress: (show(line, progress), texts.append(line.text())))
    monkeypatch.setattr("smcpop.runs.running.export", lambda *_: None)

    def endings(work, *arguments):
        texts.clear()
        work([MODEL, MODEL.with_name("again")], DATA, *arguments, particles=100, target_se=0.1, seed=1, threads=1)
        return list(dict.fromkeys(text.partition("30 s left")[2] for text in texts if "draws" in text))

    assert endings(smc.compare) == [" before 1 more model", ""]
    assert endings(smc.run, tmp_path / "run") == [" before 1 more model and the report", " before the report"]


def test_it_says_when_it_is_compiling(monkeypatch, tmp_path):
    line = ProgressLine("fit", False)
    monkeypatch.setattr(cache, "_compiled", lambda source, path: line.text())
    assert "compiling" in cache._compile("", tmp_path) and "compiling" not in line.text()


def test_a_notebook_shows_the_same_line_as_plain_text(monkeypatch):
    outputs, handle = [], types.SimpleNamespace(update=lambda data, raw: outputs.append(data))
    display = types.SimpleNamespace(display=lambda data, raw, display_id: outputs.append(data) or handle)
    shell = types.SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", types.SimpleNamespace(get_ipython=lambda: shell, display=display))
    with progress_line("<b>", True):
        pass
    assert outputs[0]["text/plain"].startswith("<b> [---") and outputs[-1] == {"text/plain": ""}
    outputs.clear()
    with progress_line("<b>", False):
        assert not outputs
