"""Send a batch to the workers of a cluster in parts.

A part's random numbers are those it would have had here. So timings may decide where a batch runs and how it is cut,
and a lost part may be run again, without changing any result.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import contextlib
import itertools
import logging
import math
import pickle
import sys
import time
import uuid
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from smcpop.engine.remote_calls import pickled_task
from smcpop.engine.workers import checked_threads
from smcpop.errors import SmcpopError

Result = TypeVar("Result")

# In seconds. experiments/benchmarks/cluster.py measures what the first two stand for.
SMALL_BATCH = 0.03  # a batch that takes less than this here is not worth a journey
PART_COST = 0.002  # to the client and the scheduler, which handle parts one at a time
_CONNECTING, _LOOK_EVERY, _PATIENCE = 4.0, 2.0, 900.0

_DASK_LOGS = ("distributed", "distributed.client", "asyncio", "tornado.application")
_PARTS_PER_WORKER = 4  # enough to even out the workers' loads
_WORKERS_EXPECTED = 8  # by a cluster that has none yet


class SchedulerLost(SmcpopError):
    """Nothing was wrong with the work itself."""


class Cluster:
    """A `dask.distributed.Client`, or any `concurrent.futures.Executor`. Small batches run here, on `threads`."""

    def __init__(self, executor: Any, threads: int = 1) -> None:
        if "distributed" in sys.modules and isinstance(executor, sys.modules["distributed"].Client):
            self._workers: DaskWorkers | PoolWorkers = DaskWorkers(executor)
        elif callable(getattr(executor, "submit", None)):
            self._workers = PoolWorkers(executor)
        else:
            raise SmcpopError(
                f"executor must be a dask.distributed.Client or a concurrent.futures.Executor, not {executor!r}. "
                "For a Dask cluster or a scheduler's address, pass Client(it)."
            )
        self._threads = threads
        # What an item took on one thread in each function's last batch. A first batch always goes to the workers.
        self._item_seconds: dict[Callable[..., Any], float] = {}

    def run(self, function: Callable[[Any, int], Result], job: Any, size: int) -> list[Result]:
        """Return `function(job.part(begin, end), threads)` for consecutive parts of the job's `size` items.

        `function` must be importable, and must give the same result for an item in any part, on any threads.
        """
        if size == 0:
            return [function(job, self._threads)]
        work, here = self._item_seconds.get(function, math.inf) * size, min(self._threads, size)
        if work / here < SMALL_BATCH:
            began = time.perf_counter()
            result = function(job, self._threads)
            self._item_seconds[function] = (time.perf_counter() - began) * here / size
            return [result]
        threads = self._workers.threads() or [1] * _WORKERS_EXPECTED
        count = count_parts(size, work, threads)
        ends = itertools.pairwise(size * k // count for k in range(count + 1))
        try:
            done = self._workers.run([pickled_task(function, job.part(*each), min(threads)) for each in ends])
        except ModuleNotFoundError as error:
            raise SmcpopError(
                f"A worker cannot import {error.name}. Install the same version of smcpop on every worker."
            ) from error
        self._item_seconds[function] = sum(seconds for _, seconds in done) * min(*threads, size / count) / size
        return [result for result, _ in done]


def count_parts(size: int, work: float, threads: list[int]) -> int:
    """How many parts to cut a batch into, given its seconds of `work` and each worker's number of threads."""
    workers = sum(threads) // min(threads)  # a large worker counts as several of the smallest
    # This many parts make the least sum of the cost of handling them all and the time of running one.
    best = math.sqrt(work / min(threads) / PART_COST)
    count = max(1, int(min(best, size, _PARTS_PER_WORKER * workers)))
    return count - count % workers if workers < count < size else count


class PoolWorkers:
    """A `concurrent.futures.Executor`."""

    def __init__(self, executor: Any) -> None:
        self._executor = executor

    def threads(self) -> list[int]:
        size = getattr(self._executor, "_max_workers", None) or checked_threads(None)
        return [size] if isinstance(self._executor, concurrent.futures.ThreadPoolExecutor) else [1] * size

    def run(self, tasks: list[bytes]) -> list[Any]:
        futures = []
        try:
            for each in tasks:
                futures.append(self._executor.submit(pickle.loads, each))
            return [future.result() for future in futures]
        except concurrent.futures.BrokenExecutor as error:
            raise SmcpopError(
                "A worker of the executor died, and the executor cannot go on. It may have run out of memory, or "
                "the script may lack the guard `if __name__ == '__main__':`. A Dask cluster survives lost workers."
            ) from error
        finally:
            for future in futures:
                future.cancel()


class DaskWorkers:
    """A `dask.distributed.Client`. Its scheduler gives a lost worker's parts to the others."""

    def __init__(self, client: Any) -> None:
        if client.asynchronous:
            raise SmcpopError("executor must be a Client that was made without asynchronous=True.")
        self._client = client

    def threads(self) -> list[int]:
        with self._explained():
            return list(self._client.nthreads().values())

    def run(self, tasks: list[bytes]) -> list[Any]:
        client, batch = self._client, uuid.uuid4().hex
        with self._explained():
            futures = client.map(pickle.loads, tasks, key=[("smcpop-" + batch, k) for k in range(len(tasks))])
            # Client.gather would block for ever if the workers went away.
            results = asyncio.run_coroutine_threadsafe(
                client.gather(futures, asynchronous=True), client.loop.asyncio_loop
            )
            try:
                self._wait(results)
                return results.result()
            finally:  # after an error or Ctrl-C, this drops the parts that have not begun
                results.cancel()
                for future in futures:
                    future.release()

    def _wait(self, results: concurrent.futures.Future[Any]) -> None:
        idle = 0.0
        while concurrent.futures.wait([results], timeout=_LOOK_EVERY).not_done:
            idle = 0.0 if self.threads() else idle + _LOOK_EVERY
            if idle == _LOOK_EVERY:  # news of progress, not a doubt about the result, so no SmcpopWarning
                logging.getLogger("smcpop").warning(
                    "The Dask scheduler has no workers. Waiting up to %.0f minutes for one.", _PATIENCE / 60
                )
            if idle > _PATIENCE:
                raise SmcpopError(
                    f"The Dask scheduler has had no workers for {_PATIENCE / 60:.0f} minutes. "
                    f"Start some with `dask worker {self._client.scheduler.address}`."
                )

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        lost = (
            "The connection to the Dask scheduler is closed or was lost. Check that it is running, and connect again. "
            "`smcpop resume` finishes a run that has a folder."
        )
        if self._client.status != "running":
            raise SchedulerLost(lost)
        try:
            yield
        except KilledWorker as error:
            raise SmcpopError(
                "Several Dask workers died while running the same part of a batch. They may have too little memory: "
                "see their logs."
            ) from error
        except Exception as error:  # a client that is closing fails in many ways
            if isinstance(error, OSError | concurrent.futures.CancelledError) or self._client.status != "running":
                raise SchedulerLost(lost + f" ({error})" * isinstance(error, OSError)) from error
            raise


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Give a `dask.distributed.Client` of the scheduler at `address`, and close it afterwards."""
    try:
        from distributed import Client
    except ImportError:
        raise SmcpopError('Running on a cluster needs Dask: pip install "smcpop[dask]".') from None
    cure = "Give the address that `dask scheduler` printed, such as tcp://10.0.0.5:8786."
    if not isinstance(address, str) or not address.strip():  # Dask would start a cluster of its own
        raise SmcpopError(f"{address!r} is not a scheduler's address. {cure}")
    try:
        asyncio.run(asyncio.wait_for(_greet(address.strip()), _CONNECTING))
        client = Client(address.strip(), set_as_default=False)
    except (ValueError, OverflowError) as error:
        raise SmcpopError(f'"{address}" is not a scheduler\'s address ({error}). {cure}') from None
    except (OSError, MemoryError):  # Dask reads another program's greeting as the length of a huge message
        raise SmcpopError(f'No Dask scheduler answered at "{address}" within {_CONNECTING:g} seconds. {cure}') from None
    with _without_dask_logs(), client:
        yield client


@contextlib.contextmanager
def _without_dask_logs() -> Iterator[None]:
    """A client that loses its scheduler logs tracebacks from its own thread. The batch's error says what matters."""
    levels = {logger: logger.level for logger in map(logging.getLogger, _DASK_LOGS)}
    for logger in levels:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


async def _greet(address: str) -> None:
    """A Client would wait for ever for a port that accepts it and then says nothing, such as the dashboard's."""
    from distributed import Security, comm

    line = await comm.connect(address, **Security().get_connection_args("client"))
    await line.close()
