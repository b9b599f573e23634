"""The processor that kernels are optimised for and run on."""

from __future__ import annotations

import functools
import os

import llvmlite.binding as llvm


@functools.cache
def processor() -> tuple[str, str]:
    """The processor's name and features. numba's own settings can name another, to test narrower vectors."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> llvm.TargetMachine:
    """Return LLVM's description of this processor."""
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, codemodel="jitdefault", jit=True)
