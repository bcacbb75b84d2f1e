"""numba's compiler, made quicker.

Left to itself, numba optimises every function together with all that it calls, and makes machine code for it. A leaf
five calls deep is then compiled six times. Here a kernel stays as LLVM code until an entry point links it in. And an
entry point that calls another takes no copy of it, so each is compiled once, and gives the same result everywhere.
"""

from types import ModuleType
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, Flags

_DEFAULT_FLAGS = Flags().values()
# These are for closures, `with` and whole-array arithmetic, of which kernels have none.
_NEEDLESS = frozenset({"inline_closure_likes", "with_lifting", "nopython_rewrites"})
_ALLOCATING = frozenset({"empty", "empty_like", "zeros", "ones", "full", "array", "copy"})


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Library):
    """A kernel's own code, which only names what it calls."""

    def finalize(self) -> None:
        self._finalized = True


class _Whole(_Library):
    """An entry point's code, with every part that it reaches."""

    _linking_libraries: list[Any]

    def finalize(self) -> None:
        callees_first: dict[Any, None] = {}

        def visit(library: Any) -> None:
            if library not in callees_first:
                for callee in library._linking_libraries if isinstance(library, _Part) else ():
                    visit(callee)
                callees_first[library] = None

        for library in self._linking_libraries:
            visit(library)
        self._entry_points = [library for library in callees_first if hasattr(library, "callee")]
        self.callees = [library.callee for library in self._entry_points]
        # The linker takes from a part only what is already called for.
        self._linking_libraries = [library for library in callees_first if not hasattr(library, "callee")][::-1]
        super().finalize()

    def _optimize_final_module(self) -> None:
        for library in self._entry_points:
            self._final_module.get_function(library.numba_name).name = library.lasting_name
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr and not function.name.startswith("_ZN5numba"):
                function.linkage = binding.Linkage.internal
        # Vectorising straight code works on a complex number's two parts at once.
        for _ in range(1 + self.counts_references):  # the first round ends by pruning those counts
            passes, builder = self._codegen._module_pass_manager(slp_vectorize=True)
            passes.run(self._final_module, builder)


def allocates(function: Any) -> bool:
    """Whether it, or a kernel that it calls, makes an array. If this misses one, the compiler refuses the kernel."""
    names = function.__code__.co_names
    found = [function.__globals__.get(name) for name in names]
    found += [vars(module).get(name) for module in found if isinstance(module, ModuleType) for name in names]
    callees = (callee.py_func for callee in found if getattr(callee, "is_part", False) is True)
    return not _ALLOCATING.isdisjoint(names) or any(map(allocates, callees))


class _Flags(Flags):
    """numba lists its flags for each operator that it meets, which one by one takes a tenth of its time."""

    def values(self) -> dict[str, Any]:
        return {**_DEFAULT_FLAGS, **self._values}


class Pipeline(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.flags = _Flags(self.state.flags)
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        state = self.state
        # Counting references to arrays costs each call from Python an allocation for each array.
        state.flags.nrt = allocates(state.func_id.func)
        state.targetctx = state.targetctx.subtarget(enable_nrt=state.flags.nrt)
        state.flags.no_compile = state.flags.no_cpython_wrapper
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.library.counts_references = state.flags.nrt
        [manager] = super().define_pipelines()
        manager.passes = [(step, text) for step, text in manager.passes if step.name() not in _NEEDLESS]
        manager.finalize()
        return [manager]
