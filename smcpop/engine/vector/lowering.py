"""Have numba turn a function into LLVM's instructions, and go no further.

Left to itself, numba optimises every function and makes machine code of it, and does both again for each caller into
which it is inlined. A kernel is used only as a whole, so `smcpop.engine.compiler` does both once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import compiler, typed_passes, types, untyped_passes
from numba.core.codegen import CodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target


class _Instructions(CodeLibrary):
    """One function's module as text, and the libraries of the functions that it calls."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.callees: list[CodeLibrary] = []
        self._text = ""

    def add_linking_library(self, library: CodeLibrary) -> None:
        self.callees.append(library)

    def add_ir_module(self, ir_module: ir.Module) -> None:
        self._text = str(ir_module)

    def get_llvm_str(self) -> str:
        return self._text

    def finalize(self) -> None:
        """The text is complete as it is."""

    def get_function(self, name: str) -> Any:
        raise NotImplementedError

    def get_asm_str(self) -> str:
        raise NotImplementedError


class _Pipeline(compiler.CompilerBase):
    """numba's passes, less those for closures, for releasing references and for annotated listings."""

    def define_pipelines(self) -> list[Any]:
        pipeline = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        needless = untyped_passes.InlineClosureLikes, typed_passes.IRLegalization, typed_passes.AnnotateTypes
        pipeline.passes = [(step, purpose) for step, purpose in pipeline.passes if step not in needless]
        pipeline.finalize()
        return [pipeline]


def lower(function: Callable[..., Any], arguments: tuple[types.Type, ...], inline: bool) -> Any:
    """Return numba's record of `function` for these types of argument, with its `signature`, `fndesc` and `library`."""
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model, flags.nrt, flags.boundscheck, flags.forceinline = "numpy", False, False, inline
    contexts = cpu_target.typing_context, cpu_target.target_context
    with global_compiler_lock:
        library = _Instructions(function.__name__)
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library, _Pipeline)


def modules_of(library: CodeLibrary) -> list[str]:
    """Return the text of a function's module, and then that of each function that it reaches."""
    found = [library]
    for each in found:
        callees = each.callees if isinstance(each, _Instructions) else []  # numba's own hold their callees
        found += [callee for callee in dict.fromkeys(callees) if callee not in found]
    return [each.get_llvm_str() for each in found]
