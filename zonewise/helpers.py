"""Helper processes that take part of a command's records. Each holds a copy of one object, which says how to work."""

import multiprocessing
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from models.engine.own_schemes import OwnScheme
from relaying.errors import ZonewiseError
from relaying.kernel_cache import share_kernels
from relaying.processes import ctrl_c_held_back, follow_parent, safe_path

ResultT = TypeVar("ResultT")
# `submit(work, job)` has a helper call `work(shared, job)`.
Submit = Callable[[Callable[[Any, Any], ResultT], Any], Future[ResultT]]

_FORKING_S, _SPAWNING_S = 0.05, 2.0
_shared: list[Any] = []


def _forks(scheme: str) -> bool:
    """A fork has its modules and kernels loaded. But a user's code may have threads, which do not survive one."""
    return sys.platform == "linux" and not isinstance(scheme, OwnScheme)


def are_worth_starting(work_s: float, scheme: str, count: int) -> bool:
    return count > 1 and work_s > 3 * (_FORKING_S if _forks(scheme) else _SPAWNING_S)


def _begin(parent_pid: int, shared: Any, forked: bool) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    follow_parent(parent_pid)
    _shared[:] = [shared if forked else pickle.loads(shared)]


def _work(work: Callable[[Any, Any], ResultT], job: Any) -> ResultT:
    return work(_shared[0], job)


@contextmanager
def helpers(shared: Any, scheme: str, count: int) -> Iterator[Submit[Any]]:
    """They end with the block, or with this process, however that ends."""
    share_kernels()
    if not (forked := _forks(scheme)):
        import cloudpickle

        shared = cloudpickle.dumps(shared)
    context = multiprocessing.get_context("fork" if forked else "spawn")
    pool = ProcessPoolExecutor(count, context, _begin, (os.getpid(), shared, forked))
    try:
        with safe_path(), ctrl_c_held_back():
            for _ in range(count):  # each starts one
                pool.submit(int)
        yield lambda work, job: pool.submit(_work, work, job)
    except BrokenExecutor:
        raise ZonewiseError("A worker was killed, perhaps for lack of memory. Try again with --workers 1.") from None
    finally:
        pool.shutdown(cancel_futures=True)
