"""Numba's dispatchers, changed so that only a call from Python pays for machine code.

Numba optimises every function and makes machine code and a Python wrapper for it, even if only
kernels call it. They link its source in and do all that again. So kernels call a twin that stops
at the source. This uses Numba's private parts, which is one reason why its version is pinned.
"""

import gc
from collections.abc import Callable
from functools import cached_property
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, compile_result
from numba.core.registry import CPUDispatcher

from repstream.native.kernel_cache import DiskCache


class Kernel(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=options)
        self._cache = _MachineCode(self)

    def compile(self, signature: Any) -> Any:
        """The compiler's many small objects would keep the garbage collector busy."""
        was_on = gc.isenabled()
        gc.disable()
        try:
            return super().compile(signature)
        finally:
            if was_on:
                gc.enable()

    @cached_property
    def _callee(self) -> "_Callee":
        return _Callee(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        """What another kernel sees under this one's name."""
        return types.Dispatcher(self._callee)


class _MachineCode(DiskCache):
    def reduce(self, compiled: Any) -> object:
        holds_addresses = compiled.library.has_dynamic_globals  # of this process
        return None if holds_addresses else compiled._reduce()

    def rebuild(self, context: Any, saved: Any) -> object:
        return CompileResult._rebuild(context, *saved)


class _Callee(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        options = options | {"no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_SourceCompiler)
        self._cache = _Bitcode(self)

    def add_overload(self, compiled: Any) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled
        self.targetctx.insert_user_function(compiled.fndesc, compiled.fndesc, [compiled.library])

    def get_overload(self, arguments: Any) -> Any:
        return self.overloads[tuple(arguments)].fndesc


class _SourceCompiler(Compiler):  # type: ignore[misc]
    def define_pipelines(self) -> Any:
        state = self.state
        state.flags.no_compile = True
        state.library = _Source(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()


class _Source(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Bitcode(DiskCache):
    in_wheels = False

    def reduce(self, compiled: Any) -> object:
        compiled.fndesc.typemap = compiled.fndesc.calltypes = None  # these do not pickle
        bitcode = compiled.library._get_module_for_linking().as_bitcode()
        return bitcode, compiled.fndesc, compiled.signature

    def rebuild(self, context: Any, saved: Any) -> object:
        bitcode, described, signature = saved
        library = _Source(context.codegen(), described.qualname)
        library._shared_module, library._finalized = binding.parse_bitcode(bitcode), True
        return compile_result(library=library, fndesc=described, signature=signature)
