"""A command's first use on a machine: say that it is compiling, and have a second core take half of that."""

import gc
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba.core import event

from relaying.kernel_cache import share_kernels
from relaying.processes import core_count, python_command

_NOTICE = (
    "zonewise: compiling for this machine, which takes up to half a minute. Later runs start at once, and "
    "`python -m zonewise.warm_up` compiles everything ahead."
)
_NOTICED_S = 1.0
# Those that are built on the conventional scheme, which is the largest kernel.
_SHARED = ("hybrid", "neural", "mho", "quadrilateral", "adaptive", "arx")


class _Compiling(event.Listener):
    def __init__(self, scheme: str) -> None:
        self._scheme, self._process = scheme, os.getpid()
        self._since_s: float | None = None
        self._told = False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, _: Any) -> None:
        if self._told or os.getpid() != self._process:
            return
        if self._since_s is None:
            self._since_s = time.monotonic()
            if self._scheme in _SHARED and core_count() > 1 and share_kernels():
                quiet: dict[str, Any] = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
                with suppress(OSError):
                    self.helper = subprocess.Popen(python_command(__name__, self._scheme), **quiet)
        elif time.monotonic() - self._since_s > _NOTICED_S:
            self._told = True
            print(_NOTICE, file=sys.stderr, flush=True)

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def first_use(scheme: str) -> Iterator[None]:
    """Around a command that decides by `scheme`. Unless a kernel is missing from the cache, this does nothing."""
    compiling = _Compiling(scheme)
    try:
        with event.install_listener("numba:compile", compiling):
            yield
    finally:
        if compiling.helper:
            compiling.helper.kill()
            compiling.helper.wait()


def main() -> None:
    """The helper. It begins with the kernels that the command needs last."""
    gc.set_threshold(50_000)  # importing numba makes a great many objects and no garbage
    from data_gen.example_fault import CLOSE_FAULT, RELAY, samples_of
    from models.bundles.bundle import load_bundle
    from models.engine.deciding import Decider, decide_record
    from relaying.measuring.frames import FRAME
    from relaying.plausibility import check_record
    from relaying.record import Record
    from relaying.relay import Relay
    from relaying.structs import blank

    relay, record = Relay.model_validate(RELAY), Record("", 1920, samples_of(CLOSE_FAULT, 10, 1920))
    (decider := Decider(relay, "quadrilateral")).take(blank(1, FRAME))
    if sys.argv[1] in ("hybrid", "neural"):
        from models.learned.recurrent.judging import compile_policy

        compile_policy()
    decider.decision()
    check_record(record, relay)
    decide_record(record, relay, sys.argv[1], load_bundle())
