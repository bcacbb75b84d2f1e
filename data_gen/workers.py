"""Running jobs in this process, in others on this machine (joblib), or on a Dask cluster."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from typing import TypeVar

import joblib

from relaying.errors import InputError, ZonewiseError
from relaying.kernel_cache import share_kernels
from relaying.processes import ctrl_c_held_back, follow_parent, safe_path

JobT = TypeVar("JobT")
ResultT = TypeVar("ResultT")

CONNECT_TIMEOUT_S = 10


def _start_trackers() -> None:
    """Before Ctrl-C is held back: starting one would let it through again."""
    if sys.platform != "win32":
        from joblib.externals.loky.backend import resource_tracker

        resource_tracker.ensure_running()


def _on_dask(work: Callable[[JobT], ResultT], jobs: Sequence[JobT], scheduler: str) -> Iterator[ResultT]:
    try:
        import distributed
    except ImportError:
        raise ZonewiseError("A scheduler needs Dask. Install it: pip install 'zonewise[dask]'") from None
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        mend = "Start one with `dask scheduler`, and give its address, such as tcp://127.0.0.1:8786."
        raise InputError(scheduler, "", f"no Dask scheduler answers there ({error})", mend) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_TIMEOUT_S)
        except TimeoutError:
            raise InputError(scheduler, "", "has no workers", "Start some with `dask worker ADDRESS`.") from None
        for future in distributed.as_completed(client.map(work, jobs, pure=False), loop=client.loop):
            yield future.result()


def run_jobs(
    work: Callable[[JobT], ResultT], jobs: Sequence[JobT], workers: int | None = None, scheduler: str | None = None
) -> Iterator[ResultT]:
    """The results of `work`, in the order in which they are ready. Workers end with this process, however it ends."""
    if workers is not None and workers < 1:
        raise InputError("", "workers", "must be 1 or more")
    if scheduler:
        yield from _on_dask(work, jobs, scheduler)
    elif (count := min(workers or joblib.cpu_count(), len(jobs))) <= 1:
        yield from map(work, jobs)
    else:
        share_kernels()
        each_worker = {"inner_max_num_threads": 1, "initializer": follow_parent, "initargs": (os.getpid(),)}
        try:
            with safe_path(), joblib.parallel_config("loky", **each_worker), warnings.catch_warnings():
                # loky replaces a worker that has idled or grown, and loses no job by it.
                warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
                # joblib's advice for a caller that stops early, as an interrupted one does.
                warnings.filterwarnings("ignore", ".*adjusting the input task iterator")
                parallel = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
                _start_trackers()
                with ctrl_c_held_back():
                    results = parallel(joblib.delayed(work)(job) for job in jobs)
                yield from results
        except BrokenExecutor:
            raise ZonewiseError("A worker was killed, perhaps for lack of memory. Run it again to resume.") from None
