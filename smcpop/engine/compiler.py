"""Compile a kernel with numba into a free-standing object file. Only a cache miss imports this module."""

from __future__ import annotations

import typing
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm

from smcpop.engine.target import target_machine
from smcpop.engine.vector.lanes import NUMBA_TYPES
from smcpop.engine.vector.lowering import lower, modules_of


def compile_module(source: str) -> tuple[llvm.ModuleRef, list[str]]:
    """Return the optimised LLVM module of the `kernel` that `source` defines, and its arguments' names.

    With `UNROLL = False` in the source, loops stay as they are written. That halves LLVM's time for a kernel of many
    short loops whose lengths are arguments.
    """
    namespace: dict[str, Any] = {"__name__": "smcpop_generated"}
    exec(compile(source, "<smcpop kernel>", "exec"), namespace)
    function: Callable[..., None] = namespace["kernel"]
    hints = {name: NUMBA_TYPES[hint] for name, hint in typing.get_type_hints(function).items() if name != "return"}
    lowered = lower(function, tuple(hints.values()), inline=False)
    module, *others = map(llvm.parse_assembly, modules_of(lowered.library))
    for other in others:
        module.link_in(other)
    module.get_function(lowered.fndesc.mangled_name).name = "kernel"
    for each in module.functions:
        if not each.is_declaration and each.name != "kernel":
            each.linkage = "internal"  # so that it is dropped once it has been inlined
    module.verify()
    _optimise(module, unroll=namespace.get("UNROLL", True))
    return module, list(hints)


def _optimise(module: llvm.ModuleRef, unroll: bool) -> None:
    options = llvm.create_pipeline_tuning_options(speed_level=3)
    options.loop_unrolling, options.loop_vectorization, options.slp_vectorization = unroll, True, False
    passes = llvm.create_pass_builder(target_machine(), options)
    passes.getModulePassManager().run(module, passes)
