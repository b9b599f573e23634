"""What a batch costs to send to Dask, and where 100 workers pay: the two tables of docs/clusters.md.

The scheduler runs in this process and its one worker in another, on loopback. The batches are real ones, of filters
that stop at the first row and so do almost no work. A cost is the processor time of all three together, which bounds
the delay on an idle machine. It leaves out the network.
"""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import smcpop as smc
from experiments.benchmarks.ratio import Ratio
from experiments.output import Output
from smcpop.engine.cluster import SMALL_BATCH, DaskWorkers, count_parts
from smcpop.engine.filtering import Estimates, FilterJob, run_filters
from smcpop.engine.program import Program
from smcpop.engine.remote_calls import pickled_task
from smcpop.likelihood.particle import likelihood as batches
from smcpop.likelihood.problem import bind

MODEL, DATA = smc.models.get("aphid-stops-sim"), smc.datasets.load("sim-b")
VALUES, FILTERS, PARTICLES = [1.7, 0.01, 4, 4, 10], 1000, 64
WORKERS, THREADS = 100, 8
_PARTS = 100


@dataclass(frozen=True)
class Overhead:
    """In seconds: for a batch of one part, for each further part, and for each megabyte of results."""

    batch: float
    part: float
    megabyte: float


@dataclass(frozen=True)
class Batch:
    """One of a fit's batches. Those that carry filters on by a row are never sent."""

    seconds: float
    filters: int
    megabytes: float
    stays: bool


def _job(rows: int, particles: int, keep_states: bool) -> FilterJob:
    program = Program(MODEL, ["count"])
    thetas = program.thetas(np.tile(VALUES, (FILTERS, 1)))
    return FilterJob(program, bind(MODEL, DATA).rows, thetas, 1, particles, 0, rows, keep_states=keep_states)


def _megabytes(result: Estimates) -> float:
    return sum(array.nbytes for array in vars(result).values() if array is not None) / 1e6


def _seconds_here(job: FilterJob) -> float:
    began = time.process_time()
    run_filters(job, 1)
    return time.process_time() - began


def _extra_seconds(client: Any, job: FilterJob, parts: int, rounds: int) -> float:
    """The median over rounds of the processor time on the cluster, less that of the same job here."""
    size, extras = FILTERS // parts, []
    for _ in range(1 + rounds):  # the first loads the kernels
        (before,), began = client.run(time.process_time).values(), time.process_time()
        DaskWorkers(client).run(
            [pickled_task(run_filters, job.part(k * size, (k + 1) * size), 1) for k in range(parts)]
        )
        spent, (after,) = time.process_time() - began, client.run(time.process_time).values()
        extras.append(spent + after - before - _seconds_here(job))
    return float(np.median(extras[1:]))


def overhead(rounds: int) -> Overhead:
    """Start a cluster, and send it small batches, batches in many parts, and batches with large results."""
    from distributed import Client, LocalCluster

    light, heavy = _job(1, 16, keep_states=False), _job(1, 1024, keep_states=True)
    megabytes = _megabytes(run_filters(heavy, 1))
    options: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        one, many, large = (_extra_seconds(client, *each, rounds) for each in [(light, 1), (light, _PARTS), (heavy, 1)])
    return Overhead(one, (many - one) / (_PARTS - 1), (large - one) / megabytes)


def _sent(costs: Overhead, parts: int, megabytes: float) -> float:
    return costs.batch + (parts - 1) * costs.part + megabytes * costs.megabyte


def measure(quick: bool) -> list[Ratio]:
    """Return the milliseconds of a typical batch of SMC² on Dask, against those in this process. It has no target."""
    costs, job = overhead(2 if quick else 15), _job(len(DATA), PARTICLES, keep_states=True)
    extra = 1000 * _sent(costs, 8, _megabytes(run_filters(job, 1)))
    here = 1000 * min(_seconds_here(job) for _ in range(3))
    name = f"Processor ms for {FILTERS:,} aphid filters of {PARTICLES} particles in 8 parts on Dask, against here"
    return [Ratio(name, here + extra, here, 1 + extra / here, math.nan, at_most=True)]


def _record(**options: Any) -> tuple[list[Batch], float]:
    """Fit on one thread. Return the batches, and the seconds between them."""
    found = []

    def timed(job: FilterJob, threads: int) -> Estimates:
        began = time.process_time()
        result = run_filters(job, threads)
        found.append(Batch(time.process_time() - began, len(job.thetas), _megabytes(result), job.states is not None))
        return result

    with mock.patch.object(batches, "run_filters", timed):
        for _ in range(2):  # the first loads the kernels and libraries
            found.clear()
            began = time.process_time()
            smc.smc2(MODEL, DATA, seed=1, threads=1, progress=False, **options)
    return found, time.process_time() - began - sum(batch.seconds for batch in found)


def _on_cluster(batch: Batch, slowness: float, costs: Overhead) -> float:
    """The batch's seconds by `Cluster`'s own rules, if its filters were `slowness` times slower, and all alike."""
    work = slowness * batch.seconds
    if batch.stays or work / THREADS < SMALL_BATCH:
        return work / THREADS
    parts = count_parts(batch.filters, work, [1] * WORKERS)
    return _sent(costs, parts, batch.megabytes) + work / min(parts, WORKERS)


def run(out: Output) -> None:
    costs = overhead(out.size(15, 1))
    labels = ["A batch of one part", "Each further part", "Each megabyte of results"]
    out.table(
        "cluster-overhead",
        pd.DataFrame({"For": labels, "Processor ms": [f"{1000 * each:.1f}" for each in vars(costs).values()]}),
    )
    found, between = _record(**out.size({}, {"particles": 100, "target_se": 0.2}))
    rows = []
    for slowness in (1, 10, 100, 1000):
        work = slowness * sum(batch.seconds for batch in found)
        local, remote = between + work / THREADS, between + sum(_on_cluster(each, slowness, costs) for each in found)
        seconds = (f"{each:,.1f}" for each in (between + work, local, remote))
        rows.append((f"{slowness:,}", *seconds, f"{local / remote:.1f}"))
    columns = ["Cost of a filter", "One core, s", f"{THREADS} threads, s", f"With {WORKERS} workers, s", "Gain"]
    out.table("cluster-gain", pd.DataFrame(rows, columns=columns))
