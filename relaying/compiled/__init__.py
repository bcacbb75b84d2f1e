"""Compiling hot loops with numba."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar, cast

from llvmlite import binding
from numba import typeof
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import CPUDispatcher
from numba.core.types.misc import unliteral
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from relaying.compiled.pipeline import Pipeline, allocates
from relaying.kernel_cache import Callee, KernelCache

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# Without "nnan" and "ninf": kernels use NaN for "not known".
_FAST_MATH = ("contract", "reassoc", "nsz", "arcp")
# Part of each stored kernel's digest: raise it with any change to this package.
_COMPILER_VERSION = 1
_OPTIONS = {"nopython": True, "error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


class _Dispatcher(CPUDispatcher):
    def __init__(self, function: Callable[..., Any], **more: bool) -> None:
        options = _OPTIONS | {"fastmath": set(_FAST_MATH)} | more
        super().__init__(function, targetoptions=options, pipeline_class=Pipeline)

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Or it would be compiled anew for each constant that it is given."""
        return super().get_call_template(tuple(map(unliteral, arguments)), keywords)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The compiler makes millions of objects, and the collector would walk them again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


class _EntryPoint(_Dispatcher):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache = KernelCache(self, repr((_FAST_MATH, _OPTIONS, _COMPILER_VERSION)))

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, self._cache.turn(), _collector_paused():
            return super().compile(signature)

    def add_overload(self, result: Any) -> None:
        """numba's name for it differs from run to run, so stored callers know it by its digest."""
        super().add_overload(result)
        library, arguments = result.library, tuple(result.signature.args)
        library.callee = Callee(self.py_func.__module__, self.py_func.__qualname__, arguments)
        library.numba_name, library.lasting_name = result.fndesc.mangled_name, self._cache.name(arguments)
        binding.add_symbol(library.lasting_name, library.get_pointer_to_function(library.numba_name))


class _Kernel(_Dispatcher):
    is_part = True

    def add_overload(self, result: Any) -> None:
        given = result.signature.return_type
        holds_array = self.targetctx.data_model_manager[given].contains_nrt_meminfo()
        if holds_array and not isinstance(given, types.NestedArray) and not allocates(self.py_func):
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
