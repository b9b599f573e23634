"""The line of progress. Its clock counts work, so nothing here depends on the machine's speed."""

import contextlib
import sys
import types

import pytest

import smcpop as smc
from experiments.calibration.linear_panels import design, model_of
from smcpop.engine import cache
from smcpop.inference.monitor import Monitor
from smcpop.inference.progress import Progress, ProgressLine, progress_line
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
    assert line.text().endswith("8:50 evidence, about 5 min left")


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
