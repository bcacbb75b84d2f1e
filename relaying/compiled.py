"""Compiling hot loops with numba.

Left to itself, numba optimises every function together with all that it calls, and makes machine code for it. A leaf
five calls deep is then compiled six times. Here a `kernel` stays as LLVM code until an `entry_point` links it in. And
an entry point that calls another takes no copy of it, so each is compiled once, and gives the same result everywhere.
"""

from collections.abc import Callable
from functools import cached_property
from types import ModuleType
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import typeof
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from relaying.kernel_cache import Callee, KernelCache

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Without "nnan" and "ninf": kernels use NaN for "not known".
_FAST_MATH = ("contract", "reassoc", "nsz", "arcp")
_OPTIONS = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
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


def _allocates(function: Any) -> bool:
    """Whether it, or a kernel that it calls, makes an array. If this misses one, the compiler refuses the kernel."""
    names = function.__code__.co_names
    found = [function.__globals__.get(name) for name in names]
    found += [vars(module).get(name) for module in found if isinstance(module, ModuleType) for name in names]
    callees = (callee.py_func for callee in found if isinstance(callee, _Kernel))
    return not _ALLOCATING.isdisjoint(names) or any(map(_allocates, callees))


class _Pipeline(Compiler):
    def define_pipelines(self) -> Any:
        state = self.state
        # Counting references to arrays costs each call from Python an allocation for each array.
        state.flags.nrt = _allocates(state.func_id.func)
        state.targetctx = state.targetctx.subtarget(enable_nrt=state.flags.nrt)
        state.flags.no_compile = state.flags.no_cpython_wrapper
        kind = _Part if state.flags.no_compile else _Whole
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.library.counts_references = state.flags.nrt
        return super().define_pipelines()


class _Dispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], **more: bool) -> None:
        options = _OPTIONS | {"fastmath": set(_FAST_MATH)} | more
        super().__init__(function, targetoptions=options, pipeline_class=_Pipeline)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Or it would be compiled anew for each constant that it is given."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class _EntryPoint(_Dispatcher):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache = KernelCache(self, repr((_FAST_MATH, _OPTIONS, "linked once, vectorised")))

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.turn():
            return super().compile(signature)

    def add_overload(self, result: Any) -> None:
        """numba's name for it differs from run to run, so stored callers know it by its digest."""
        super().add_overload(result)
        library, arguments = result.library, tuple(result.signature.args)
        library.callee = Callee(self.py_func.__module__, self.py_func.__qualname__, arguments)
        library.numba_name, library.lasting_name = result.fndesc.mangled_name, self._cache.name(arguments)
        binding.add_symbol(library.lasting_name, library.get_pointer_to_function(library.numba_name))


class _Kernel(_Dispatcher):
    def add_overload(self, result: Any) -> None:
        given = result.signature.return_type
        holds_array = self.targetctx.data_model_manager[given].contains_nrt_meminfo()
        if holds_array and not isinstance(given, types.NestedArray) and not _allocates(self.py_func):
            raise TypeError(f"{self.__name__} counts no references, so it must not return an array that it was given")
        result = result._replace(entry_point=object())  # numba uses it as a key
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result

    @cached_property
    def _from_python(self) -> _EntryPoint:
        return _EntryPoint(self.py_func)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self._from_python(*arguments, **keywords)


def kernel(function: FunctionT) -> FunctionT:
    """Compile a function that other kernels call. It is stored as part of each entry point that uses it."""
    return cast(FunctionT, _Kernel(function, no_cpython_wrapper=True))


def inlined_kernel(function: FunctionT) -> FunctionT:
    """A `kernel` that is copied into each caller, where constant arguments make it simpler. It compiles more slowly."""
    return cast(FunctionT, _Kernel(function, no_cpython_wrapper=True, forceinline=True))


def entry_point(function: FunctionT) -> FunctionT:
    """Compile a function that Python calls, and keep the machine code for later runs."""
    return cast(FunctionT, _EntryPoint(function))


def for_arguments_like(function: FunctionT, *arguments: object) -> FunctionT:
    """An entry point that does not look at its arguments' types, which takes longer than a short call does.

    Every later argument must have the type of its example; and an array also its layout and its count of dimensions.
    """
    return cast(FunctionT, cast(Any, function).compile(tuple(map(typeof, arguments))))


@intrinsic
def matrix_of(_: Any, rows: Any) -> Any:
    """In a kernel: rows whose fields are all single-precision numbers, as a plain matrix and without a copy."""
    kind, size = types.Array(types.float32, 2, "C"), rows.dtype.size

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given, found = (
            context.make_array(rows)(context, builder, arguments[0]),
            context.make_array(kind)(context, builder),
        )
        number = given.nitems.type
        shape, strides = [given.nitems, number(size // 4)], [number(size), number(4)]
        populate_array(found, builder.bitcast(given.data, found.data.type), shape, strides, 4, given.meminfo)
        return impl_ret_borrowed(context, builder, kind, found._getvalue())

    return kind(rows), build
