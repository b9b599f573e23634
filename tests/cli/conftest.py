import json
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

from smcpop.cli.app import app

MODEL_FILE = """
import smcpop as smc

growth = smc.Model(
    parameters={"r": smc.Normal(0, 0.5), "sigma": 0.2},
    initial=lambda p: {"N": 10.0},
    process=smc.Map(lambda x, p, t: {"N": x.N * smc.LogNormal(p.r, p.sigma)}),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
    lead_time=1,
)
level = growth.with_parameters(r=0).with_name("level")
"""


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def smcpop(tmp_path, monkeypatch):
    """Run a command line, in a folder that holds models.py and counts.csv. An exception fails the test."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "models.py").write_text(MODEL_FILE)
    (tmp_path / "counts.csv").write_text("week,aphids\n1,12\n2,19\n3,\n4,41\n5,48\n")

    def run(line):
        result = CliRunner().invoke(app, line, catch_exceptions=False)
        return Ran(result.exit_code, result.stdout, result.stderr)

    return run


@pytest.fixture
def no_figures(monkeypatch):
    """A forecast's figures take longer than these tests' forecasts."""
    monkeypatch.setattr("smcpop.reporting.report.forecast_page._plan", lambda *_: ())
