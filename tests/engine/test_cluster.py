import concurrent.futures
import contextlib
import multiprocessing
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

import smcpop as smc
from smcpop import _version
from smcpop.engine import cluster, remote_calls
from smcpop.engine.cluster import Cluster, connect, count_parts
from smcpop.engine.filtering import FilterJob, run_filters
from smcpop.engine.program import Program
from smcpop.engine.workers import run_tasks
from smcpop.inference.monitor import Monitor
from smcpop.likelihood.particle.likelihood import ParticleLikelihood
from smcpop.likelihood.problem import bind
from smcpop.likelihood.protocol import FilterSetting
from tests.cluster_fixture import parts_run, start_cluster
from tests.constructs import DELAYED, FREE, TABLE

pytest_plugins = ["tests.cluster_fixture"]
pytestmark = pytest.mark.filterwarnings("ignore::smcpop.SmcpopWarning")  # these fits are too small to trust

MODEL = smc.models.get("aphid-stops-sim").with_parameters(lam=1.7, mu=0.01, tau=4, sigma2=10)
DATA = smc.datasets.load("sim-b")
OPTIONS = {"state_particles": 128, "guided": False, "target_se": 0.1, "seed": 1, "threads": 1}
DEADLINE = 120  # seconds; only a failure waits for it


def fit(**options):
    return smc.smc2(MODEL, DATA, **{"particles": 100, **OPTIONS, **options})


def same(first, second):
    return first.log_evidence == second.log_evidence and np.array_equal(first.draws["alpha"], second.draws["alpha"])


@pytest.fixture(scope="module")
def local():
    return fit()


@dataclass(frozen=True)
class Items:
    """A job for the functions below, which workers import from this module. They leave signs in `folder`."""

    numbers: range
    folder: Path | None = None

    def part(self, begin, end):
        return replace(self, numbers=self.numbers[begin:end])


def wait_until(condition):
    end = time.monotonic() + DEADLINE
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.01)


def process_id(job, threads):
    return os.getpid()


def meet(job, threads):
    """Pass a barrier that opens only if two threads of the kernels' pool reach it together."""
    barrier = threading.Barrier(2, timeout=DEADLINE)
    return sorted(run_tasks([lambda stop: barrier.wait()] * 2, threads))


def hold(job, threads):
    (job.folder / f"begun-{job.numbers[0]}").touch()
    wait_until((job.folder / "go").exists)


def die(job, threads):
    os._exit(1)


def refuse(job, threads):
    raise smc.ModelError("The worker's own words.")


def test_smc2_gives_the_local_result(dask_client, local):
    before = parts_run(dask_client)
    assert same(fit(executor=dask_client), local)
    assert parts_run(dask_client) > before + 5
    assert not same(fit(seed=2), local)  # the control


def test_pmmh_gives_the_local_result(dask_client):
    here, there = (smc.pmmh(MODEL, DATA, iterations=40, executor=each, **OPTIONS) for each in (None, dask_client))
    assert same(here, there)


def test_if2_gives_the_local_result(dask_client):
    options = {"starts": 3, "iterations": 4, "particles": 64, "seed": 1, "threads": 1}
    here, there = (smc.mle(MODEL, DATA, executor=each, **options) for each in (None, dask_client))
    np.testing.assert_array_equal(here.traces["alpha"], there.traces["alpha"])
    assert here.log_likelihood == there.log_likelihood


@pytest.mark.slow
def test_guided_filters_give_the_local_result(dask_client):
    values = np.linspace(3, 5, 7)[:, np.newaxis]
    likelihoods = (ParticleLikelihood(bind(MODEL, DATA), "auto", 1, each) for each in (None, dask_client))
    here, there = (each.estimate(values, 1, FilterSetting(32, "lookahead")).increments for each in likelihoods)
    np.testing.assert_array_equal(here, there)


@pytest.mark.parametrize(("model", "kind"), [(FREE, "kalman"), (DELAYED, "bootstrap")], ids=["kalman", "bootstrap"])
def test_the_languages_constructs_give_the_local_result(dask_client, model, kind):
    options, before = {"particles": 50, "target_se": 0.2, "filter": kind, "seed": 1}, parts_run(dask_client)
    here, there = (smc.smc2(model, TABLE, threads=1, executor=each, **options) for each in (None, dask_client))
    assert here.log_evidence == there.log_evidence and parts_run(dask_client) > before


SCRIPT = """
import sys
import smcpop as smc
from smcpop.engine import cluster

def step(x, p, t):
    return {"N": x.N * smc.LogNormal(0, p.sigma)}

model = smc.Model(
    parameters={"sigma": smc.Uniform(0, 1)},
    initial=lambda p: {"N": 20.0},
    process=smc.Map(step),
    observe=lambda x, p, t: {"count": smc.Poisson(x.N)},
)
data = smc.TimeSeries([0, 1, 2, 3], {"count": [18, 25, 31, 22]})
cluster.SMALL_BATCH = 0
with cluster.connect(sys.argv[1]) as client:
    for executor in (None, client):
        print(smc.smc2(model, data, particles=100, target_se=0.1, seed=1, threads=1, executor=executor).log_evidence)
"""


@pytest.mark.slow
def test_a_model_from_a_users_script_reaches_the_workers(dask_cluster, dask_client, tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    before = parts_run(dask_client)
    command = [sys.executable, "mine.py", dask_cluster.scheduler_address]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    here, there = map(float, done.stdout.split())
    assert here == there
    assert parts_run(dask_client) > before


def die_at_the_next_batch():
    """On a worker: have it killed in the middle of a part."""
    from smcpop.engine import filtering

    filtering.run_tasks = lambda tasks, threads: os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))


def test_killing_a_worker_in_mid_run_changes_nothing(dask_client, local):
    before = dask_client.run(os.getpid)

    class Killer(Monitor):
        def keep(self, state, last):
            if state.stage == 3:
                busiest = dask_client.run(lambda dask_worker: dask_worker.state.executed_count)
                dask_client.run(die_at_the_next_batch, workers=[max(busiest, key=busiest.get)])

    assert same(fit(executor=dask_client, progress=Killer(False)), local)
    dask_client.wait_for_workers(2, timeout=DEADLINE)
    assert len(set(before.values()) - set(dask_client.run(os.getpid).values())) == 1
    assert same(fit(executor=dask_client), local)  # with the new worker that has taken its place


def test_all_workers_and_all_their_threads_are_used(dask_client):
    assert Cluster(dask_client).run(meet, Items(range(1)), 1) == [[0, 1]]
    assert set(Cluster(dask_client).run(process_id, Items(range(8)), 8)) == set(dask_client.run(os.getpid).values())


def test_small_batches_stay_here_and_large_ones_do_not(dask_client, monkeypatch):
    batches, job = Cluster(dask_client), Items(range(4))
    monkeypatch.setattr(cluster, "SMALL_BATCH", DEADLINE)
    assert os.getpid() not in batches.run(process_id, job, 4)  # nothing is known of the first
    assert batches.run(process_id, job, 4) == [os.getpid()]
    assert len(batches.run(meet, job, 4)) > 1  # nor of another kind of work
    monkeypatch.setattr(cluster, "SMALL_BATCH", 1e-12)
    assert os.getpid() not in batches.run(process_id, job, 4)


def test_ctrl_c_drops_the_parts_that_have_not_begun(dask_cluster, dask_client, tmp_path, monkeypatch):
    def interrupted(self, results):
        wait_until(lambda: any(tmp_path.iterdir()))
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as traceback_keeps_the_futures_alive:
        patch.setattr(cluster.DaskWorkers, "_wait", interrupted)
        Cluster(dask_client).run(hold, Items(range(8), tmp_path), 8)

    def waiting():
        return any(dask_client.run(lambda dask_worker: len(dask_worker.state.ready)).values())

    wait_until(lambda: not dask_cluster.scheduler.tasks and not waiting())
    (tmp_path / "go").touch()
    assert Cluster(dask_client).run(meet, Items(range(1)), 1) == [[0, 1]]
    assert len(list(tmp_path.glob("begun-*"))) <= 4
    del traceback_keeps_the_futures_alive


def test_another_version_of_smcpop_is_refused(dask_client, monkeypatch):
    monkeypatch.setattr(_version, "__version__", "0.0.1")
    with pytest.raises(smc.SmcpopError, match="A worker has smcpop .*, but this run uses 0.0.1"):
        fit(executor=dask_client)


def test_a_worker_without_smcpop_is_named(dask_client, monkeypatch):
    monkeypatch.setattr(
        cluster, "pickled_task", lambda *what: remote_calls.pickled_task(*what).replace(b"smcpop.", b"absent.", 1)
    )
    with pytest.raises(smc.SmcpopError, match="A worker cannot import absent"):
        fit(executor=dask_client)


def test_an_error_on_a_worker_arrives_as_it_was(dask_client):
    with pytest.raises(smc.ModelError, match="own words"):
        Cluster(dask_client).run(refuse, Items(range(2)), 2)


def test_a_closed_client_is_refused(dask_client):
    dask_client.close()
    with pytest.raises(smc.SmcpopError, match="closed or was lost"):
        fit(executor=dask_client)


@pytest.fixture
def empty_cluster(monkeypatch):
    monkeypatch.setattr(cluster, "_LOOK_EVERY", 0.05)
    with start_cluster(0) as started, connect(started.scheduler_address) as client:
        yield started, Cluster(client)


def test_no_workers_is_reported_and_then_an_error(empty_cluster, monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_PATIENCE", 0.2)
    with pytest.raises(smc.SmcpopError, match="no workers .*dask worker tcp://127.0.0.1"):
        empty_cluster[1].run(process_id, Items(range(2)), 2)
    assert caplog.text.count("has no workers") == 1


@pytest.mark.slow
def test_a_batch_waits_for_the_first_worker(empty_cluster, caplog):
    started, batches = empty_cluster
    with concurrent.futures.ThreadPoolExecutor(1) as background:
        result = background.submit(batches.run, process_id, Items(range(2)), 2)
        wait_until(lambda: "has no workers" in caplog.text)
        started.scale(1)
        assert len(result.result(DEADLINE)) == 2


def test_losing_the_scheduler_in_mid_batch_is_an_error(empty_cluster, caplog):
    started, batches = empty_cluster
    with concurrent.futures.ThreadPoolExecutor(1) as background:
        result = background.submit(batches.run, process_id, Items(range(2)), 2)
        wait_until(lambda: "has no workers" in caplog.text)
        started.close()
        with pytest.raises(smc.SmcpopError, match="closed or was lost"):
            result.result(DEADLINE)


@pytest.mark.slow
def test_a_process_pool_gives_the_local_result_until_it_breaks(send_everything, local):
    with concurrent.futures.ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert same(fit(executor=pool), local)
        with pytest.raises(smc.SmcpopError, match="A worker of the executor died"):
            Cluster(pool).run(die, Items(range(1)), 1)


def test_a_thread_pool_is_not_held_to_one_thread():
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        assert Cluster(pool).run(meet, Items(range(1)), 1) == [[0, 1]]


def test_a_task_is_small_and_its_kernels_are_generated_once(monkeypatch):
    problem = bind(MODEL.with_name("not yet seen"), DATA)
    program, written, source = Program(problem.model, ["count"]), [], Program.source
    job = FilterJob(program, problem.rows, program.thetas(np.full((2, 1), 4.0)), 1, 16, 0, len(problem.rows))
    monkeypatch.setattr(Program, "source", lambda self, role: written.append(role) or source(self, role))
    for begin in range(2):
        packed = remote_calls.pickled_task(run_filters, job.part(begin, begin + 1), 1)
        assert len(packed) < 3000
        pickle.loads(packed)
    assert sorted(written) == ["advance", "initial", "weigh"]


@pytest.mark.parametrize(
    ("size", "work", "threads", "parts"),
    [(1000, np.inf, [1] * 100, 400), (3, np.inf, [1, 1], 3), (1000, 0.0, [1, 1], 1), (1000, 100, [2, 4], 12)],
)
def test_parts_are_neither_empty_nor_too_many(size, work, threads, parts):
    assert count_parts(size, work, threads) == parts


def test_an_address_is_not_an_executor():
    with pytest.raises(smc.SmcpopError, match=r"pass Client\(it\)"):
        fit(executor="tcp://127.0.0.1")


@pytest.mark.parametrize("listening", [False, True])
def test_an_unreachable_scheduler_is_an_error(monkeypatch, listening):
    pytest.importorskip("distributed", reason="needs the dask extra")
    monkeypatch.setattr(cluster, "_CONNECTING", 0.5)
    with contextlib.closing(socket.create_server(("127.0.0.1", 0))) as mute:
        address = f"tcp://127.0.0.1:{mute.getsockname()[1]}"
        if not listening:
            mute.close()
        with pytest.raises(smc.SmcpopError, match=f'No Dask scheduler answered at "{address}"'), connect(address):
            pass


@pytest.mark.parametrize("address", ["", "nonsense://127.0.0.1", "tcp://127.0.0.1:port"])
def test_a_malformed_address_is_an_error(address):
    pytest.importorskip("distributed", reason="needs the dask extra")
    with pytest.raises(smc.SmcpopError, match="not a scheduler's address"), connect(address):
        pass


def test_connect_says_how_to_install_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(smc.SmcpopError, match=r'pip install "smcpop\[dask\]"'), connect(""):
        pass
