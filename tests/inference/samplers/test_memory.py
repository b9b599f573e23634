"""A sampler keeps nothing once its result is dropped."""

import gc
import multiprocessing
import sys
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import pytest

import smcpop as smc
from tests.inference.samplers.test_samplers import DATA, MODEL, SMALL

RUNS = 3
SLACK = 1000  # bytes a run, which is less than the draws of the smallest fit


def held():
    # CPython's method cache keeps up to 4,096 of the names that C code looks up: some 200 kB, filled by chance.
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    gc.collect()
    return tracemalloc.get_traced_memory()[0]


def growth(method):
    """Bytes left behind by a run whose draws are dropped, and by one whose draws are kept."""
    warnings.simplefilter("ignore", smc.SmcpopWarning)

    def draws(seed):
        return getattr(smc, method)(MODEL, DATA, seed=seed, **SMALL[method]).draws

    draws(0)  # imports, kernels and tables
    tracemalloc.start()
    try:
        draws(0)  # so that what each run replaces is counted before as well as after
        before = held()
        kept = [draws(seed) for seed in range(RUNS)]
        with_draws = held()
        kept.clear()
        return (held() - before) / RUNS, (with_draws - before) / RUNS
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def own_process():
    """tracemalloc counts every thread, and other tests leave a Dask scheduler running in this process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.slow
@pytest.mark.parametrize("method", SMALL)
def test_memory_does_not_grow_from_run_to_run(own_process, method):
    dropped, kept = own_process.submit(growth, method).result()
    assert dropped < SLACK < kept
