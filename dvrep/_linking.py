"""A quicker way through Numba's compiler, to the same results. It leans on Numba's internals.

Left alone, Numba optimizes each function together with all that it calls, and makes machine code and a
Python entry for it. So a step five calls deep is compiled six times, and five of the results never run. Here
a function that a kernel calls stays LLVM code, which is optimized once, as a part of that kernel.

``_jit`` imports this only for the releases of Numba that it was tested with. A function that fails here
for any reason is handed to Numba's own compiler.
"""

import contextlib
import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core import codegen, compiler, registry, types, untyped_passes

from dvrep._shortcuts import SUBSTITUTES, InlineBuiltins, remembered_operators


class _Entry(codegen.JITCodeLibrary):
    """The machine code of a kernel that Python calls."""

    def _optimize_functions(self, module: Any) -> None:
        """Just enough to shrink the code and to pair reference counts. The full pipeline comes at the end."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if function.is_declaration:
                continue
            if function.name.startswith("_ZN7cpython"):  # It only unpacks arguments, once for each call.
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")
                continue
            passes = llvm.create_new_function_pass_manager()
            passes.add_sroa_pass()
            passes.add_instruction_combine_pass()
            passes.add_simplify_cfg_pass()
            passes.add_refprune_pass()
            passes.run(function, self._codegen._pass_builder())


class _ScalarEntry(_Entry):
    """The same, with its loops left as they are."""

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_vectorization = options.loop_interleaving = options.loop_unrolling = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


class _Part(_Entry):
    """LLVM code that is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _EntryCompiler(compiler.CompilerBase):
    _library: type[_Entry] = _Entry

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments
        self.state.flags = self.state.flags.copy()

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(InlineBuiltins, untyped_passes.InlineInlinables)
        passes.passes = [(SUBSTITUTES.get(one, one), text) for one, text in passes.passes]
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        # If the fault is the function's, Numba reports it in its usual words.
        with contextlib.suppress(Exception), remembered_operators():
            return self._quickly(function)
        return compiler.Compiler(*self._arguments).compile_extra(function)

    def _quickly(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _ScalarCompiler(_EntryCompiler):
    _library = _ScalarEntry


class _PartCompiler(_EntryCompiler):
    def _quickly(self, function: Any) -> Any:
        state = self.state
        state.library = _Part(state.targetctx.codegen(), function.__qualname__)
        state.flags.no_compile = True
        result = compiler.CompilerBase.compile_extra(self, function)
        # Numba finds a callee by its entry, which must be a built-in function of its own. It is never called.
        entry = object().__format__
        state.targetctx.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)


class Kernel(registry.CPUDispatcher):
    """Python calls this, and other kernels call its part."""

    def __init__(self, function: Any, locals: Any, options: dict[str, Any], scalar: bool = False) -> None:
        super().__init__(function, locals, options, _ScalarCompiler if scalar else _EntryCompiler)

    @functools.cached_property
    def _part(self) -> Any:
        options = self.targetoptions | {"no_cpython_wrapper": True}
        return registry.CPUDispatcher(self.py_func, self.locals, options, _PartCompiler)

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._part)
