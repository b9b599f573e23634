import json
import subprocess
import sys
import time
from pathlib import Path

import pytest

import smcpop as smc
from tests.walk_fixtures import no_report  # noqa: F401

pytest_plugins = ["tests.cluster_fixture"]
QUICK = "--particles 100 --target-se 0.1 --seed 1"


def edit(name, old, new):
    Path(name).write_text(Path(name).read_text().replace(old, new))


def test_a_season_from_fit_to_forecast_to_update(smcpop, no_figures):
    Path("field.csv").write_text("Date;Plot;Mites;Aphids\n01/04/2021;A;1;12\n01/04/2021;B;1;3\n08/04/2021;A;2;19\n")
    reading = "--date-order dmy --time-unit week --column aphids --where plot=A"
    line = f"compare field.csv models.py:growth models.py:level {reading} {QUICK} --out run"
    assert smcpop(f"{line} --json").json["models"] == smc.load("run").to_dict()["models"]
    assert "already holds a run" in smcpop(line).err

    outlook = smcpop("forecast run --ahead 2 --threshold 30 --json").json
    assert outlook["dates"] == ["2021-04-15", "2021-04-22"] and list(outlook["models"]) == ["growth", "level"]
    text = smcpop("forecast run --model growth --times 2021-04-22 --threshold 30").out
    assert "by growth" in text and "2021-04-22" in text and "above 30" in text
    assert "dates as a list" in smcpop("forecast run --times 2021-04-15:2021-04-22").err

    edit("models.py", "import smcpop as smc", "import smcpop as smc  # a comment changes nothing")
    edit("field.csv", "2;19\n", "2;19\n15/04/2021;A;0;30\n")
    assert smcpop("update run field.csv").code == 0
    assert smc.load("run")[0].data.times.tolist() == [0, 1, 2]

    edit("field.csv", "0;30\n", "0;31\n22/04/2021;A;0;44\n")
    assert "has changed from 30 to 31" in smcpop("update run field.csv").err
    edit("field.csv", "0;31", "0;30")
    edit("models.py", '"sigma": 0.2', '"sigma": 0.3')
    both = "--model models.py:growth --model models.py:level"
    assert "models.py has changed" in smcpop("update run field.csv").err
    assert "sigma was 0.2 and is 0.3" in smcpop(f"update run field.csv {both}").err
    edit("models.py", '"sigma": 0.3', '"sigma": 0.4 / 2')
    assert smcpop(f"update run field.csv {both}").code == 0


def test_a_scheduler_changes_no_result(smcpop, dask_cluster, send_everything):
    line = f"fit counts.csv models.py:growth {QUICK} --json"
    assert smcpop(f"{line} --scheduler {dask_cluster.scheduler_address}").json == smcpop(line).json


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_error_and_the_run_can_be_resumed(smcpop, no_report):  # noqa: F811
    pytest.importorskip("distributed", reason="needs the dask extra")
    line = f"fit counts.csv models.py:growth {QUICK} --threads 1 --json"
    local = "--host 127.0.0.1 --port 0 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file scheduler.json"
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", *local.split()]
    with subprocess.Popen(start, stderr=subprocess.DEVNULL) as scheduler:
        try:
            while not (found := Path("scheduler.json")).exists() or not found.read_text().strip().endswith("}"):
                assert scheduler.poll() is None
                time.sleep(0.05)
            more = ["--out", "run", "--scheduler", json.loads(found.read_text())["address"]]
            command = [sys.executable, "-m", "smcpop", *line.split(), *more]
            with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as fit:
                assert any("has no workers" in each for each in fit.stderr)
                scheduler.kill()
                (message,) = fit.stderr.read().splitlines()
        finally:
            scheduler.kill()
    assert fit.returncode == 2 and "closed or was lost" in message
    assert smcpop("resume run --threads 1 --json").json == smcpop(line).json
