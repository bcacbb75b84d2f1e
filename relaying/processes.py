"""Helper processes that end with their parent, and commands that stop cleanly on a signal."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

_POLL_S = 0.1
# How long a command may take to tidy up after a signal. Files are written atomically, so cutting it short loses none.
TIDYING_S = 10.0


def _wait_for_end_of(parent_pid: int) -> None:
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent_pid).wait()
    else:
        # Linux's own PR_SET_PDEATHSIG fires when the parent's thread ends, and pools start workers from threads.
        while os.getppid() == parent_pid:
            time.sleep(_POLL_S)


def when_parent_ends(parent_pid: int, act: Callable[[], object]) -> None:
    """Call `act` in a thread once the process that started this one is gone, also if that was killed."""

    def watch() -> None:
        _wait_for_end_of(parent_pid)
        act()

    threading.Thread(target=watch, name="parent", daemon=True).start()


def follow_parent(parent_pid: int) -> None:
    """Make this process a helper. Ctrl-C reaches the whole terminal, but it is for the parent to act on."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    when_parent_ends(parent_pid, partial(os._exit, 1))


@contextmanager
def safe_path() -> Iterator[None]:
    """Keep the working folder off a new process's sys.path: it may hold the user's own `models.py`."""
    before = os.environ.get("PYTHONSAFEPATH")
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        yield
    finally:
        if before is None:
            del os.environ["PYTHONSAFEPATH"]
        else:
            os.environ["PYTHONSAFEPATH"] = before


@contextmanager
def ctrl_c_held_back() -> Iterator[None]:
    """Workers that start meanwhile inherit this, and print no traceback if Ctrl-C comes as they load their modules."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def use_one_blas_thread() -> None:
    """Call before numpy is imported. Deciding has no work for more, and they would spin on the other workers' cores."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def core_count() -> int:
    """Those that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def python_command(module: str, *arguments: str, following: bool = True) -> list[str]:
    """Runs `module.main()`, by default as a helper. With -P, a `models.py` in the working folder cannot hide ours."""
    follow = f"from relaying.processes import follow_parent; follow_parent({os.getpid()}); " if following else ""
    start = f"import sys; sys.path.append(sys.argv.pop(1)); {follow}from {module} import main; main()"
    return [sys.executable, "-P", "-c", start, str(Path(__file__).parents[1]), *arguments]


@contextmanager
def stopping_on_signals() -> Iterator[None]:
    """For a command: Ctrl-C and SIGTERM both raise `KeyboardInterrupt`, and it then exits with the shell's status."""
    received: list[int] = []

    def interrupt(number: int, _: object) -> None:
        if not received:
            # A library may swallow the exception, or wait for a thread that has minutes of work left.
            deadline = threading.Timer(TIDYING_S, os._exit, [128 + number])
            deadline.daemon = True
            deadline.start()
        received.append(number)
        raise KeyboardInterrupt

    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, interrupt)
    try:
        yield
    except BaseException as error:
        # Inside an import or a compiler, the interruption can come out as any other error.
        if received and not (isinstance(error, SystemExit) and not error.code):
            raise SystemExit(128 + received[0]) from None
        raise
