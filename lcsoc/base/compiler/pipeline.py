"""Spare numba the work that kernels do not need.

It optimises each function three times, and generates machine code even for those that are only linked into a kernel.
"""

import functools
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

IDLE_PASSES = {"InlineClosureLikes", "InlineInlinables", "InlineOverloads", "WithLifting", "MakeFunctionToJitFunction"}


class Once(codegen.JITCodeLibrary):
    """Optimises when all is linked."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        tuning = binding.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False  # most loops are short: these only cost time
        passes = binding.create_pass_builder(self._codegen._tm, tuning)
        passes.getModulePassManager().run(self._final_module, passes)


class LinkOnly(Once):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the code for linking, and give the engine only the variables that numba will write to."""
        self._finalized = True
        self._get_module_for_linking()
        names = [variable.name for variable in self._final_module.global_variables if "NumbaEnv" in variable.name]
        self._final_module = binding.parse_assembly("\n".join(f'@"{name}" = common global ptr null' for name in names))
        self._final_module.data_layout = self._codegen._data_layout
        super()._finalize_final_module()


@functools.cache
def lean_options(from_python: bool) -> dict[str, Any]:
    """Options of `numba.njit`."""

    class Pipeline(compiler.Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
            library = (Once if from_python else LinkOnly)(target.codegen(), "kernel")
            if from_python:
                library.enable_object_caching()
            super().__init__(typing, target, library, *others)

        def define_pipelines(self) -> list[Any]:
            (manager,) = super().define_pipelines()
            manager.passes = [each for each in manager.passes if each[0].__name__ not in IDLE_PASSES]
            return [manager]

    shortcuts = {"no_cpython_wrapper": not from_python, "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
    return shortcuts | {"pipeline_class": Pipeline}
