"""Keeping compiled kernels between runs, in a cache that cannot go stale.

numba's own cache looks only at the file of the function that it stores, not at the functions and constants compiled
into it, so after an upgrade it could run old code. Here a kernel is stored under a digest of its bytecode and of all
that it reaches. A moved file or a reworded comment therefore costs no compilation.
"""

import atexit
import enum
import hashlib
import importlib
import os
import pickle
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.compiler import CompileResult
from numba.core.extending import _Intrinsic

from relaying.errors import StorageError
from relaying.files import scratch_folder, write_file

# Where a command and its helper processes keep kernels while the cache cannot be written.
_SPARE_VARIABLE = "ZONEWISE_SPARE_CACHE"
_PROBE_BYTES = 2**16

_complaints: set[Path] = set()


def cache_folder() -> Path:
    """`ZONEWISE_CACHE`, else the user's cache folder."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("ZONEWISE_CACHE") or Path(base, "zonewise"))


def _folders() -> list[Path]:
    spare = os.environ.get(_SPARE_VARIABLE)
    return [cache_folder(), Path(spare)] if spare else [cache_folder()]


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(bytes(_PROBE_BYTES))
        return True
    return False


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def share_kernels() -> bool:
    """Call before starting helper processes, so that what one compiles the others can load. False if they cannot.

    If the cache cannot be written, a temporary folder stands in for it until this process ends.
    """
    if any(map(_is_writable, _folders())):
        return True
    with suppress(OSError):
        until_exit = ExitStack()
        os.environ[_SPARE_VARIABLE] = str(until_exit.enter_context(scratch_folder()))
        atexit.register(until_exit.close)
        return True
    return False


def _complain_once(error: StorageError) -> None:
    """Once for a command and all its helpers."""
    cache, *spares = _folders()
    if cache in _complaints:
        return
    _complaints.add(cache)
    try:
        for spare in spares:
            (spare / "complained").touch(exist_ok=False)
    except FileExistsError:
        return
    except OSError:
        pass
    cause = getattr(error.__context__, "strerror", None) or "no cause given"
    print(
        f"zonewise: the kernel cache {cache} cannot be written ({cause}), so this run compiles what it lacks and the "
        "next will again. Set ZONEWISE_CACHE to a folder that you can write to.",
        file=sys.stderr,
    )


def _code_parts(code: CodeType, scope: dict[str, Any], seen: set[int]) -> Iterator[str]:
    yield repr((code.co_code, code.co_names, code.co_argcount, code.co_exceptiontable))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_parts(constant, scope, seen)
        else:
            yield repr(sorted(constant) if isinstance(constant, frozenset) else constant)
    for name in code.co_names:
        if isinstance(value := scope.get(name), ModuleType | enum.EnumMeta):
            # These are followed as far as the constants and kernels that this code could take from them.
            members = vars(value) if isinstance(value, ModuleType) else value.__members__
            yield value.__name__
            for member in map(members.get, code.co_names):
                if isinstance(member, int | float | complex | tuple | np.ndarray) or hasattr(member, "py_func"):
                    yield from _parts(member, seen)
        elif name in scope:
            yield from _parts(value, seen)


def _python_parts(function: Any, seen: set[int]) -> Iterator[str]:
    code = function.__code__
    if function.__doc__ is not None:
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    yield repr(function.__defaults__)
    yield from _code_parts(code, function.__globals__, seen)
    for cell in function.__closure__ or ():
        yield from _parts(cell.cell_contents, seen)


def _parts(value: Any, seen: set[int]) -> Iterator[str]:
    """All that the compiler takes from `value`, as text that is the same in every process."""
    if function := getattr(value, "py_func", None):
        if id(function) not in seen:
            seen.add(id(function))
            yield repr(value.targetoptions.get("forceinline"))
            yield from _python_parts(function, seen)
        yield f"{function.__module__}.{function.__qualname__}"
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item, seen)
    elif isinstance(value, _Intrinsic):
        yield from _python_parts(value._defn, seen)
    elif isinstance(value, FunctionType) and "<locals>" in value.__qualname__:
        yield from _python_parts(value, seen)
    elif callable(value):
        yield repr((value.__module__, value.__name__, getattr(value, "_fields", None)))
    else:
        yield repr(value)


class Callee(NamedTuple):
    """An entry point that a stored one calls, and that must be loaded before it."""

    module: str
    name: str
    arguments: tuple[Any, ...]


class KernelCache:
    """Stands in for a numba dispatcher's cache. Each compiled signature is one file, written atomically."""

    def __init__(self, dispatcher: Any, options: str) -> None:
        self._dispatcher, self._options = dispatcher, options
        self._names: dict[Any, str] = {}
        self._held = ExitStack()

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def name(self, arguments: Any) -> str:
        """Of the code for these types of argument."""
        if (arguments := tuple(arguments)) not in self._names:
            processor = self._dispatcher.targetctx.codegen().magic_tuple()
            machine = (sys.version, numba.__version__, np.__version__, processor, self._options)
            parts = (repr(machine), repr(arguments), *_parts(self._dispatcher, set()))
            digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()[:24]
            self._names[arguments] = f"{self._dispatcher.__name__.strip('_')}-{digest}.kernel"
        return self._names[arguments]

    def turn(self) -> ExitStack:
        """Around a load and the compilation that may follow. Of several processes, one compiles and the others wait."""
        return self._held

    def _wait_for_turn(self, name: str) -> None:
        from filelock import FileLock  # slow to import

        for folder in filter(_is_writable, _folders()):
            with suppress(OSError, NotImplementedError):
                self._held.enter_context(FileLock(path := folder / f".{name}.lock"))
                self._held.callback(_remove, path)
            return

    def _read(self, name: str, context: Any) -> Any:
        for folder in _folders():
            # A missing or damaged file is compiled afresh. These are our own files, so pickle is safe here.
            with suppress(Exception):
                callees, stored = pickle.loads((folder / name).read_bytes())
                for module, function, arguments in callees:
                    getattr(importlib.import_module(module), function).compile(arguments)
                return CompileResult._rebuild(context, *stored)
        return None

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        if (found := self._read(name := self.name(signature), context)) is None:
            self._wait_for_turn(name)
        return found or self._read(name, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:  # it holds addresses of this process
            return
        content = numba.core.serialize.dumps((result.library.callees, result._reduce()))
        for folder in _folders():
            try:
                write_file(folder / self.name(signature), content)
                return
            except StorageError as error:
                _complain_once(error)

    def flush(self) -> None:
        """Nothing stored is ever out of date."""
