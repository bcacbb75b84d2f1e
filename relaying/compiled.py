"""Compiling hot loops with numba, with a cache that cannot go stale.

numba's own cache looks only at the file of the function that it stores, not at the files of the functions compiled
into it, so after an upgrade it could run old code. Here an entry point is stored under a digest of its module and
of every project module that this imports.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

FunctionT = TypeVar("FunctionT", bound=Callable[..., Any])

# A row of a numpy structured array. Kernels read and write its fields as attributes.
Struct = Any

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from ((?:relaying|data_gen|models)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
# Without "nnan" and "ninf": kernels use NaN for "not known".
_OPTIONS = {"error_model": "numpy", "nogil": True, "fastmath": {"contract", "reassoc", "nsz", "arcp"}}


@cache
def _module(name: str) -> tuple[bytes, list[str]]:
    """A module's source, and the project modules that it may import. Both are empty if there is no such file."""
    path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
    source = path.read_bytes() if path.is_file() else b""
    imports = []
    for package, names in _IMPORT.findall(source):
        imports += [package.decode()] + [f"{package.decode()}.{name}" for name in re.findall(r"\w+", names.decode())]
    return source, imports


def _digest(module: str) -> str:
    seen, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += _module(name)[1]
    return hashlib.sha256(b"".join(_module(name)[0] for name in sorted(seen))).hexdigest()[:16]


@cache
def _cache_root() -> Path:
    """`ZONEWISE_CACHE`, else the user's cache folder, else (on a read-only home) a folder for this run alone."""
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")  # noqa: PTH111
    root = Path(os.environ.get("ZONEWISE_CACHE") or Path(base, "zonewise"))
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="zonewise-"))
    return root


def kernel(function: FunctionT) -> FunctionT:
    """Compile a function that other kernels call. It is stored as part of each entry point that uses it."""
    return cast(FunctionT, numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function))


def entry_point(function: FunctionT) -> FunctionT:
    """Compile a function that Python calls, and keep the machine code for later runs."""
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(_cache_root() / _digest(function.__module__))
    try:
        return cast(FunctionT, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual
