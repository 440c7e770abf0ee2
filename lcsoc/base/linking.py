"""Spare numba from optimising, and generating machine code for, functions that are only ever linked into a kernel.

That is a third of the time of compiling. It reaches deep into numba, where a wrong guess could crash the process, so it
is used only with the versions that it was tested on.
"""

import functools
from typing import Any

TESTED = ((0, 68),)


@functools.cache
def link_only_options() -> dict[str, Any]:
    """Options of `numba.njit` for a function that Python never calls."""
    import numba

    if tuple(numba.version_info.short) not in TESTED:
        return {}
    from llvmlite import binding
    from numba.core import codegen, compiler

    class LinkOnly(codegen.JITCodeLibrary):
        def _optimize_functions(self, module: Any) -> None:
            module.data_layout = self._codegen._data_layout

        def _optimize_final_module(self) -> None:
            pass

        def _finalize_final_module(self) -> None:
            """Keep the code for linking, and give the engine only the variables that numba will write to."""
            self._finalized = True
            self._get_module_for_linking()
            names = [variable.name for variable in self._final_module.global_variables if "NumbaEnv" in variable.name]
            self._final_module = binding.parse_assembly(
                "\n".join(f'@"{name}" = common global ptr null' for name in names)
            )
            self._final_module.data_layout = self._codegen._data_layout
            super()._finalize_final_module()

    class Pipeline(compiler.Compiler):
        def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
            super().__init__(typing, target, LinkOnly(target.codegen(), "subkernel"), *others)

    return {"pipeline_class": Pipeline}
