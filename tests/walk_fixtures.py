import shutil

import pytest

import smcpop as smc
from smcpop.runs import checkpoints, exports
from tests.walks import DATA, QUICK, STILL, WALK


@pytest.fixture(scope="session")
def fit():
    return smc.smc2(WALK, DATA, **QUICK)


@pytest.fixture(scope="session")
def chains():
    return smc.pmmh(WALK, DATA, chains=3, iterations=300, target_se=0.1, seed=1, threads=1)


@pytest.fixture(scope="session")
def comparison():
    return smc.compare([WALK, STILL], DATA, **QUICK)


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """The folder of `fit`, with its real report. Do not change it."""
    smc.run(WALK, DATA, out := tmp_path_factory.mktemp("fit"), **QUICK)
    return out


@pytest.fixture
def out(tmp_path):
    return tmp_path / "run"


@pytest.fixture
def saved(reported, out):
    """A copy of `reported` that a test may change."""
    return shutil.copytree(reported, out)


@pytest.fixture
def no_report(monkeypatch):
    """The report takes longer than these tests' fits."""
    monkeypatch.setattr(exports, "report_files", lambda *_: iter([("report.html", b"report")]))


@pytest.fixture
def eager(monkeypatch, no_report):
    """A checkpoint after every step."""
    monkeypatch.setattr(checkpoints, "SHORTEST_WAIT", 0)
    monkeypatch.setattr(checkpoints, "WAIT_PER_COST", 0)
