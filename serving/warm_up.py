"""Loading every compiled kernel that a request can reach. `python -m serving.warm_up` fills the cache ahead of time.

Kernels that are not in the cache are compiled in other processes. The compiler never gives its memory back, holds the
interpreter for seconds on end, and uses one core.
"""

import logging
import os
import subprocess
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from data_gen.example_fault import CLOSE_FAULT, RELAY, record_files, waveform_request
from models.bundles.bundle import Bundle, load_bundle
from relaying.formats import read_record_files
from relaying.kernel_cache import share_kernels
from relaying.processes import python_command
from serving.deciding import trial
from serving.deciding.cases import RecordCase, waveform_case
from serving.intake.bodies import Waveforms, validated
from serving.monitoring.metrics import SHARED_FOLDER_VARIABLE
from serving.routes import sliders
from serving.routes.example_pair import END_ZONE_FAULT, END_ZONE_FAULT_FROM_REMOTE

logger = logging.getLogger("zonewise")

# A process for each share. They have few kernels in common, and take about as long.
_SHARES = (
    ("quadrilateral", "mho", "adaptive", "arx", "both ends"),
    ("boosted", "neural", "hybrid", "as_set", "records", "page"),
)
_PARTS = [part for share in _SHARES for part in share]


def run_parts(parts: Iterable[str], bundle: Bundle) -> None:
    for part in parts:
        if part == "records":
            files = {name: text.encode() for name, text in record_files(CLOSE_FAULT, 8, 720).items()}
            record, relay = read_record_files(files)
            RecordCase(relay, "hybrid", [], record, with_recorded=True).decide(bundle)
        elif part == "both ends":
            near, far = (waveform_request(end, 10, 1920) for end in (END_ZONE_FAULT, END_ZONE_FAULT_FROM_REMOTE))
            waveform_case(validated(Waveforms, near | {"remote": far, "scheme": "quadrilateral"}), {}).decide(bundle)
        elif part == "page":
            sliders.view(sliders.Sliders.model_validate({"relay": RELAY}), {}, bundle)
        else:
            trial.decisions(CLOSE_FAULT, part, bundle)


class _NotCached(BaseException):
    """Not an `Exception`, which numba would take for a failed compilation."""


class _RefuseToCompile(event.Listener):
    def __init__(self) -> None:
        self._thread = threading.current_thread()

    def on_start(self, _: Any) -> None:
        if threading.current_thread() is self._thread:
            raise _NotCached

    def on_end(self, _: Any) -> None:
        pass


def _runs_from_cache(bundle: Bundle) -> bool:
    with suppress(_NotCached), event.install_listener("numba:compile", _RefuseToCompile()):
        run_parts(_PARTS, bundle)
        return True
    return False


@contextmanager
def _one_worker_at_a_time() -> Iterator[None]:
    if SHARED_FOLDER_VARIABLE not in os.environ or sys.platform == "win32":
        yield
        return
    import fcntl

    folder = os.open(os.environ[SHARED_FOLDER_VARIABLE], os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


class WarmUp:
    def __init__(self) -> None:
        self._compilers: list[subprocess.Popen[bytes]] = []
        self._stopped = False

    def run(self, bundle: Bundle) -> None:
        with _one_worker_at_a_time():
            if _runs_from_cache(bundle):
                return
            logger.info("Compiling the kernels. This takes a minute or two, and later starts load them from the cache.")
            quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout"), subprocess.DEVNULL)
            with suppress(OSError):
                for share in _SHARES if share_kernels() else ():
                    self._compilers.append(subprocess.Popen(python_command("serving.warm_up", *share), **quiet))
            for compiler in self._compilers:
                compiler.wait()
        # Whatever they failed at is compiled here, or fails here with its cause.
        if not self._stopped:
            run_parts(_PARTS, bundle)

    def stop(self) -> None:
        self._stopped = True
        for compiler in self._compilers:
            compiler.kill()


def main() -> None:
    run_parts(sys.argv[1:] or _PARTS, load_bundle())


if __name__ == "__main__":
    main()
