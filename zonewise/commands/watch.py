"""`zonewise watch`: follow a folder where records arrive."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from relaying.processes import core_count, use_one_blas_thread
from zonewise.console import complain

if TYPE_CHECKING:
    from evaluation.reports.watch_index import Listed
    from zonewise.watching.watcher import Watcher

_POLL_S = 1.0


def _tell(listed: "Listed") -> None:
    from relaying.text import printable

    if listed.report:
        both = f" (with {listed.remote_file})" if listed.remote_file else ""
        print(
            printable(f"{listed.file}{both}: {'. '.join(filter(None, (listed.headline, listed.finding)))}"), flush=True
        )
    else:
        complain(listed.detail)


def _once(watcher: "Watcher", settle_s: float) -> None:
    changed = watcher.round()
    if watcher.settling.waiting:
        time.sleep(settle_s)
    if changed or watcher.settling.waiting:
        if watcher.round():
            watcher.round()
        for path in watcher.settling.waiting:
            complain(f"{path}: is still being written, so it was left for the next run.")


def _forever(watcher: "Watcher") -> None:
    while True:
        started_s = time.monotonic()
        watcher.round()
        # An archive of many years takes a while to look through, and should not keep a processor busy.
        time.sleep(min(max(_POLL_S, 3 * (time.monotonic() - started_s)), 10 * _POLL_S))


def watch(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where records arrive, also in subfolders.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to keep index.html, events.csv and the reports.")],
    once: Annotated[bool, typer.Option("--once", help="Do what is there, and end.")] = False,
    relays: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A folder of relay files, besides those in FOLDER.")
    ] = None,
    scheme: Annotated[str, typer.Option(metavar="NAME", help="As for replay.")] = "hybrid",
    model: Annotated[
        str | None, typer.Option(metavar="REF", help="A bundle's path or a registry URI. Default: the shipped one.")
    ] = None,
    channel_delay_ms: Annotated[
        float, typer.Option(metavar="N", min=0, max=1000, help="How long the other end's signal takes to arrive.")
    ] = 10,
    settle_s: Annotated[
        float, typer.Option(metavar="N", min=0, max=3600, help="How long a record's files must stay unchanged.")
    ] = 2,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=256, help="Processes for many records. Default: one a core.")
    ] = None,
) -> None:
    """Follow a folder where records arrive, and keep an index of them with the worst finding first."""
    use_one_blas_thread()
    from models.bundles.registry import resolve_bundle
    from models.engine.own_schemes import as_scheme
    from relaying.text import printable
    from zonewise.arguments import as_number
    from zonewise.first_use import first_use
    from zonewise.watching.deciding import Deciding
    from zonewise.watching.watcher import watching

    scheme = as_scheme(scheme)  # an unknown name is refused once, not once for each record
    delay_s = as_number("--channel-delay-ms", channel_delay_ms, 0, 1000) / 1e3
    how = Deciding(folder.resolve(), out.resolve(), scheme, resolve_bundle(model), delay_s)
    settle_s, library = as_number("--settle-s", settle_s, 0, 3600), relays and relays.resolve()
    with first_use(scheme), watching(how, library, settle_s, _tell, workers or core_count()) as watcher:
        if once:
            _once(watcher, settle_s)
            print(printable(f"Wrote {out / 'index.html'}"), file=sys.stderr)
        else:
            print(printable(f"Watching {folder}. The index is {out / 'index.html'}. Ctrl-C stops."), file=sys.stderr)
            _forever(watcher)


def register(app: typer.Typer) -> None:
    app.command()(watch)
