"""The hot loops' machine code works on whole vectors, and calls nothing."""

import json
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core.codegen import get_host_cpu_features

import smcpop as smc
from smcpop.engine.compiler import compile_module
from smcpop.engine.program import Program
from smcpop.engine.target import target_machine
from smcpop.engine.vector.lanes import MASK_REGISTERS
from tests.references import APHID_VALUES

pytestmark = pytest.mark.skipif(
    platform.machine().lower() not in ("x86_64", "amd64") or "+avx2" not in get_host_cpu_features(),
    reason="it reads the instructions of AVX2 and AVX-512",
)

REGISTER = "%zmm" if MASK_REGISTERS else "%ymm"
ARITHMETIC = re.compile(r"^\s+v(?:add|sub|mul|div|sqrt|fn?m(?:add|sub)\d+)([ps])d\s(.*)", re.MULTILINE)
APHIDS = smc.models.get("aphid-stops-sim")
RESAMPLE = """
from smcpop.engine.vector.resampling import *

def kernel(weights: Floats, n: int, ancestors: Indices, ends: Indices):
    total = exponentiate(weights, n, survey(weights, n)[0])[0]
    choose_ancestors(weights, n, total, 1, 1, ancestors, ends)
"""
CONTROL = """
import math
from smcpop.engine.vector.basics import *
from smcpop.engine.vector.maths import exp

def kernel(x: Floats, n: int):
    for i in range(0, n, WIDTH):
        store(x, i, exp(load(x, i)))
        {}
"""
ON_AVX2 = """
import json
from tests.engine.test_vectorised import *
print(json.dumps([REGISTER, faults(source(APHIDS, "advance")), aphid_likelihood()]))
"""


def source(model, role):
    return Program(model, model.observed).source(role)


def faults(kernel):
    """What is wrong with the instructions that lie inside loops, as LLVM's comments mark them."""
    machine = target_machine()
    machine.set_asm_verbosity(True)
    assembly = machine.emit_assembly(compile_module(kernel)[0])
    blocks = re.split(r"^(?:\.?LBB\w+|#+ %bb\.\d+):", assembly, flags=re.M)
    loops = "\n".join(block for block in blocks if re.search(r"in Loop:|Loop Header", block))
    wide = [kind == "p" and REGISTER in operands for kind, operands in ARITHMETIC.findall(loops)]
    # A little scalar arithmetic is right: all lanes share the factorials of a Poisson draw, for instance.
    # So is the call of erfc, in the rare lane where a count's series is too near a whole number to decide.
    calls = len(re.findall(r"^\s+call", loops, re.M)) - len(re.findall(r"\berfc\b", assembly))
    found = {"scalar": sum(wide) <= 0.8 * len(wide), "call": calls > 0}
    return [fault for fault, present in found.items() if present]


def aphid_likelihood():
    data = smc.datasets.load("sim-b")
    return smc.particle_filter(APHIDS, data, APHID_VALUES, particles=200, seed=1, threads=1).log_likelihood


@pytest.mark.parametrize(
    ("model", "role"),
    [
        (smc.models.get("ricker"), "advance"),
        (smc.models.get("ricker"), "weigh"),
        (smc.models.get("budmoth"), "advance"),
        (APHIDS, "advance"),
        (APHIDS.with_leap(0.01), "advance"),
    ],
    ids=["normal draws", "Poisson density", "gamma draws", "exact jumps", "tau leap"],
)
def test_a_models_loops_are_vectorised(model, role):
    assert faults(source(model, role)) == []


def test_weighting_and_resampling_are_vectorised():
    assert faults(RESAMPLE) == []


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("pass", []),
        ("x[i] = math.exp(x[i])", ["call"]),
        ("for j in range(i + 1, i + WIDTH): x[j] = x[j - 1] * x[j] + 1.0 / x[j]", ["scalar"]),
    ],
)
def test_control_scalar_work_in_a_vector_loop_is_found(line, expected):
    assert faults(CONTROL.format(line)) == expected


@pytest.mark.slow
@pytest.mark.skipif(not MASK_REGISTERS, reason="the other tests already run on AVX2")
def test_on_avx2_the_exact_simulator_is_vectorised_and_gives_the_same_likelihood():
    environment = {**os.environ, "NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
    output = subprocess.check_output([sys.executable, "-c", ON_AVX2], env=environment, cwd=Path(__file__).parents[2])
    assert json.loads(output) == ["%ymm", [], pytest.approx(aphid_likelihood(), abs=1e-9)]
