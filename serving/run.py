"""Starting and stopping the service. This module is quick to import, so the port opens before the model loads."""

import logging
import multiprocessing
import os
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from relaying.errors import InputError
from relaying.files import scratch_folder
from relaying.processes import use_one_blas_thread, when_parent_ends
from serving.intake import limits
from serving.intake.access import KEY_VARIABLE, is_loopback

if TYPE_CHECKING:
    from fastapi import FastAPI
    from uvicorn import Config

    from serving.deciding.service import Options
    from serving.intake.connections import Timeouts

logger = logging.getLogger("zonewise")

_STOP_SIGNALS = signal.SIGTERM, signal.SIGINT
_BACKLOG = 2048
_LOGGING = {
    "version": 1,
    "disable_existing_loggers": False,
    "formatters": {"plain": {"format": "%(asctime)s %(levelname)s [%(process)d] %(message)s"}},
    "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "plain"}},
    "loggers": {
        "zonewise": {"handlers": ["stderr"], "level": "INFO", "propagate": False},
        "uvicorn": {"handlers": ["stderr"], "level": "WARNING", "propagate": False},
        "python_multipart": {"level": "CRITICAL"},  # the client is told instead
    },
}


def _api_key() -> str | None:
    key = os.environ.get(KEY_VARIABLE, "").strip()
    if key and not (key.isascii() and key.isprintable()):
        raise InputError("", KEY_VARIABLE, "holds characters that a header cannot carry", "Use letters and digits.")
    return key or None


def listen(host: str, port: int, keyed: bool) -> socket.socket:
    """Open the port. Requests that come before the workers are up wait in its backlog."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
    except (OSError, UnicodeError) as error:
        raise InputError("", "--host", f"{host!r} is not known ({error})", "Give an address of this machine.") from None
    if not keyed and not is_loopback(str(address[0])):
        mend = f"Set {KEY_VARIABLE} to a long random API key first, or leave --host out."
        raise InputError("", "--host", f"{host!r} can be reached from other machines", mend)
    try:
        listener = socket.create_server(address[:2], family=family, backlog=_BACKLOG)
    except OSError as error:
        problem = f"cannot listen on {host}:{port} ({os.strerror(error.errno) if error.errno else error})"
        raise InputError("", "", problem, "Choose another --port or --host.") from None
    # Connections inherit it. asyncio would not set it on a socket made this way.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _checked_options(
    model: str | None, relays: Sequence[Path], key: str | None, log: Path | None, schemes: Sequence[str]
) -> "Options":
    """Whatever can be wrong with the command line is found here, before any worker starts."""
    from data_gen.example_fault import RELAY
    from models.bundles.registry import resolve_bundle
    from models.learned.families import LEARNED_SCHEMES, learned_judge
    from serving.deciding.offered import offer
    from serving.deciding.relays import find_relay, load_relays
    from serving.deciding.service import Options
    from serving.monitoring.decision_log import check_writable

    options = Options(model, load_relays(relays), key, log, tuple(schemes))
    offer(schemes)
    if log is not None:
        check_writable(log)
    bundle = resolve_bundle(model)
    for scheme in LEARNED_SCHEMES:
        learned_judge(scheme, find_relay(RELAY, {}), bundle)
    return options


def _worker_app(options: "Options") -> "FastAPI":
    from serving.app import create_app

    if (supervisor := multiprocessing.parent_process()) and supervisor.pid:
        when_parent_ends(supervisor.pid, partial(os.kill, os.getpid(), signal.SIGTERM))
    # A decision on the event loop waits this long, at each of its steps, for a thread that is doing long work.
    sys.setswitchinterval(0.0005)
    return create_app(options)


@contextmanager
def _shared_metrics(workers: int) -> Iterator[None]:
    """prometheus_client looks for this folder when it is imported."""
    os.environ.pop("PROMETHEUS_MULTIPROC_DIR", None)
    if workers == 1:
        yield
        return
    with scratch_folder() as folder:
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(folder)
        yield


def _stop(*_: Any) -> None:
    raise SystemExit(0)


def _on_stop_signals(handler: Any) -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, handler)


def server_config(
    make_app: "Callable[[], FastAPI]", timeouts: "Timeouts", workers: int = 1, log_config: dict[str, Any] | None = None
) -> "Config":
    from uvicorn import Config

    from serving.intake.connections import CONNECTIONS_END
    from serving.intake.short_cut import ShortCut

    return Config(
        make_app,
        factory=True,
        workers=workers,
        backlog=_BACKLOG,
        http=partial(ShortCut, timeouts=timeouts),  # type: ignore[arg-type]
        log_config=log_config,
        access_log=False,
        proxy_headers=False,
        server_header=False,
        ws_max_size=limits.STREAM_MESSAGE_BYTES,
        ws_per_message_deflate=False,
        ws_ping_timeout=None,  # a client that only sends answers no ping, and its samples show that it lives
        timeout_keep_alive=limits.KEEP_ALIVE_S,
        timeout_graceful_shutdown=CONNECTIONS_END * timeouts.grace_s,  # type: ignore[arg-type]
        timeout_worker_healthcheck=60,
    )


def _supervise(config: "Config", listener: socket.socket, grace_s: float) -> None:
    """uvicorn replaces workers that die. They are stopped here, since it would wait for a stuck one for ever."""
    from uvicorn.supervisors import Multiprocess

    from relaying.kernel_cache import share_kernels
    from serving.intake.connections import WORKERS_END

    share_kernels()
    supervisor = Multiprocess(config, [listener])
    try:
        _on_stop_signals(_stop)
        supervisor.run()
    finally:
        _on_stop_signals(signal.SIG_IGN)
        listener.close()
        deadline_s, workers = time.monotonic() + WORKERS_END * grace_s, multiprocessing.active_children()
        for worker in workers:
            worker.terminate()
        for worker in workers:
            worker.join(max(deadline_s - time.monotonic(), 0))
            worker.kill()


def _run_workers(listener: socket.socket, options: "Options", workers: int, timeouts: "Timeouts") -> None:
    import uvicorn

    config = server_config(partial(_worker_app, options), timeouts, workers, _LOGGING)
    host, port = listener.getsockname()[:2]
    logger.info(
        "Listening on http://%s:%d (the page at /, the API at /docs)", f"[{host}]" if ":" in host else host, port
    )
    if workers == 1:
        uvicorn.Server(config).run([listener])
    else:
        _supervise(config, listener, timeouts.grace_s)


def serve(
    host: str,
    port: int,
    model: str | None,
    relays: Sequence[Path],
    workers: int,
    log: Path | None,
    stall_s: float = limits.STALL_S,
    grace_s: float = limits.GRACE_S,
    schemes: Sequence[str] = (),
) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests in hand and exit within `grace_s`."""
    key = _api_key()
    # No worker may import from the working folder.
    os.environ["PYTHONSAFEPATH"] = "1"
    use_one_blas_thread()
    # uvicorn raises the signal again once it has stopped, which would make a clean stop look like a kill.
    _on_stop_signals(_stop)
    with listen(host, port, keyed=key is not None) as listener, _shared_metrics(workers):
        from serving.intake.connections import Timeouts

        _run_workers(listener, _checked_options(model, relays, key, log, schemes), workers, Timeouts(stall_s, grace_s))
