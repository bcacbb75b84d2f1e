"""Following a folder: each round decides what is new or has changed, and brings the index up to date."""

import sqlite3
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from evaluation.reports import watch_index
from evaluation.reports.watch_index import Listed, listed_refusal
from models.account.events import is_summary
from models.engine.schemes import identity_of
from relaying.errors import InputError, StorageError, ZonewiseError
from relaying.files import locked
from relaying.formats.reading import read_recording, read_with_relay
from relaying.formats.sources import RecordFiles, find_records
from zonewise.helpers import Submit, are_worth_starting, helpers
from zonewise.replaying import Replayed
from zonewise.watching.arrivals import Arrival, Settling, scan
from zonewise.watching.deciding import Deciding, WriteReport
from zonewise.watching.ledger import LEDGER_NAME, Done, Event, Ledger, Source, open_ledger
from zonewise.watching.relay_library import Entry, Heading, RelayLibrary, heading_of

# While a backlog is worked off, the index is rewritten this often, but for no more than a tenth of the time.
_INDEX_EVERY_S = 3.0
# A batch's records stay in memory until their reports are drawn.
_BATCH_A_WORKER, _BATCH_BYTES = 12, 2**25
_REPORT_S = 0.3  # about


class _Put(NamedTuple):
    events: list[Event]
    stale_reports: list[str]
    changed: bool  # it had been decided before


def _batch(due: Iterator[Arrival], most: int) -> Iterator[Arrival]:
    size = 0
    for arrival in islice(due, most):
        yield arrival
        if (size := size + arrival.size) > _BATCH_BYTES:
            return


class Watcher:
    def __init__(
        self,
        how: Deciding,
        ledger: Ledger,
        relays: Path | None,
        settle_s: float,
        tell: Callable[[Listed], None],
        workers: int,
    ) -> None:
        self._how, self._ledger, self._relays, self._tell = how, ledger, relays, tell
        self._library, self.settling = RelayLibrary(), Settling(settle_s)
        self._terms = f"{identity_of(how.scheme)} {how.bundle.identity} {how.channel_delay_s} "
        self._index_due_s, self._index_stale, self._workers = 0.0, True, workers

    def _name(self, path: Path) -> str:
        return str(path.relative_to(self._how.folder) if path.is_relative_to(self._how.folder) else path)

    def _refusal(self, source: Source, error: Exception) -> Event:
        cause = str(error) if isinstance(error, ZonewiseError) else f"zonewise failed on it ({error!r:.300})."
        return Event(source, listed_refusal(source.file, cause.replace(f"{self._how.folder}/", "")))

    def _matches(self, path: Path, headings: list[Heading]) -> list[list[str] | str]:
        """For each record that needs the library, which files it gets and as they are now, or else why none."""
        found: list[list[str] | str] = []
        for heading in headings:
            try:
                found.append(
                    [f"{self._name(entry.path)} {entry.digest}" for entry in self._library.relays_for(path, heading)]
                )
            except InputError as error:
                found.append(error.problem)
        return found

    def _is_done(self, arrival: Arrival, done: Done | None) -> bool:
        if done is None or done.signature != self._terms + arrival.signature:
            return False
        if done.failed_at_s not in (None, arrival.touched_s):
            return False
        if done.library in ("", self._library.digest):
            return True
        if self._matches(arrival.path, [Heading(*heading) for heading in done.headings]) != done.relays:
            return False
        self._ledger.confirm(self._name(arrival.path), done._replace(library=self._library.digest))
        return True

    def _relays_of(self, path: Path, files: RecordFiles, headings: list[Heading]) -> list[Entry | None]:
        if files.beside(".toml"):
            return [None]
        headings.append(heading_of(read_recording(files), files.name, Path(self._name(path)).parent.parts))
        return [*self._library.relays_for(path, headings[-1])]

    def _decide(self, path: Path, headings: list[Heading], write: WriteReport) -> list[Event]:
        events: list[Event] = []

        @contextmanager
        def listing_failure(source: Source) -> Iterator[None]:
            try:
                yield
            except (StorageError, BrokenExecutor):  # ours, not the record's: it is decided again once there is room
                raise
            except Exception as error:  # no record, however broken, may stop the others
                events.append(self._refusal(source, error))

        for member, files in enumerate(find_records([path])):
            with listing_failure(Source(self._name(path), member, "")):
                for entry in [] if is_summary(files) else self._relays_of(path, files, headings):
                    source = Source(self._name(path), member, self._name(entry.path) if entry else "")
                    with listing_failure(source):
                        record, relay = read_with_relay(files, entry.relay if entry else None)
                        events += self._how.events(source, record, relay, self._ledger, events, write)
        return events

    def _put(self, arrival: Arrival, events: list[Event], headings: list[Heading], changed: bool) -> _Put:
        failed_at_s = arrival.touched_s if any(not event.listed.report for event in events) else None
        library = self._library.digest if headings else ""
        done = Done(
            self._terms + arrival.signature, failed_at_s, library, headings, self._matches(arrival.path, headings)
        )
        return _Put(events, self._ledger.put(self._name(arrival.path), done, events, changed), changed)

    def _finish(self, put: _Put) -> None:
        """Once the ledger holds it for good."""
        for report in put.stale_reports:
            with suppress(OSError):
                (self._how.out / report).unlink()
        self._index_stale = True
        for event in put.events:
            self._tell(event.listed)

    def _take(self, arrival: Arrival, write: WriteReport) -> _Put:
        done, headings = self._ledger.done(self._name(arrival.path)), list[Heading]()
        return self._put(arrival, self._decide(arrival.path, headings, write), headings, bool(done and done.signature))

    def _take_together(self, arrivals: list[Arrival], submit: Submit[bytes]) -> Iterator[_Put]:
        """They are decided here and in order, since each may pair with the last. Helpers draw the reports."""
        pages: deque[tuple[str, Future[bytes]]] = deque()

        def save_all_but(count: int) -> None:
            while len(pages) > count:
                report, page = pages[0]
                self._how.save(report, page.result())  # one that fails stays, and fails the batch
                pages.popleft()

        def write(report: str, replayed: Replayed) -> None:
            pages.append((report, submit(Deciding.page, replayed)))
            save_all_but(_BATCH_A_WORKER * self._workers)  # an archive may hold thousands

        try:
            with self._ledger.transaction():
                puts = [self._take(arrival, write) for arrival in arrivals]
                save_all_but(0)
        except (StorageError, BrokenExecutor, sqlite3.Error):
            raise
        except Exception:  # one at a time, the record that failed is listed as such
            yield from (self._take(arrival, self._how.write_report) for arrival in arrivals)
        else:
            yield from puts

    def _take_all(self, due: Iterator[Arrival]) -> Iterator[_Put]:
        """The first is done alone, which loads all that a helper needs."""
        for first in islice(due, 1):
            yield self._take(first, self._how.write_report)
        with ExitStack() as stack:
            submit = None
            while arrivals := list(_batch(due, _BATCH_A_WORKER * self._workers)):
                if submit is None and are_worth_starting(len(arrivals) * _REPORT_S, self._how.scheme, self._workers):
                    submit = stack.enter_context(helpers(self._how, self._how.scheme, self._workers))
                if submit is None:
                    yield from (self._take(arrival, self._how.write_report) for arrival in arrivals)
                else:
                    yield from self._take_together(arrivals, submit)

    def _due(self, gone: set[str]) -> Iterator[Arrival]:
        """Those to decide now. Every record that is there is taken out of `gone`."""
        for arrival in (arrival for arrival in scan(self._how.folder, self._how.out) if arrival.is_record):
            gone.discard(name := self._name(arrival.path))
            if not self._is_done(arrival, self._ledger.done(name)) and self.settling.has_settled(arrival):
                yield arrival

    def _put_broken(self, arrival: Arrival, error: InputError) -> None:
        name = self._name(arrival.path)
        if not self._is_done(arrival, self._ledger.done(name)):
            self._finish(self._put(arrival, [self._refusal(Source(name, 0, ""), error)], [], changed=False))

    def _refresh_library(self) -> set[str]:
        """Gives the relay files and folders that cannot be read."""
        closed: list[OSError] = []
        folders = [self._how.folder, *([self._relays] if self._relays else [])]
        scans = (scan(folder, self._how.out, closed.append) for folder in folders)
        self._library.refresh(arrival for found in scans for arrival in found if not arrival.is_record)
        broken = self._library.broken + [
            (
                Arrival(Path(error.filename), "", 0.0),
                InputError(error.filename, "", f"cannot be read: {error.strerror}"),
            )
            for error in closed
        ]
        for arrival, error in broken:
            self._put_broken(arrival, error)
        return {self._name(arrival.path) for arrival, _ in broken}

    def write_index(self) -> None:
        if self._index_stale:
            started_s = time.monotonic()
            watch_index.write_index(self._how.out, self._how.folder.name, self._how.scheme, self._ledger.worst_first)
            now_s, self._index_stale = time.monotonic(), False
            self._index_due_s = now_s + max(_INDEX_EVERY_S, 10 * (now_s - started_s))

    def round(self) -> bool:
        """Whether a record that had been decided has changed, so that its partner may need another round."""
        if not (self._how.folder.is_dir() and (self._relays is None or self._relays.is_dir())):
            return False  # a share that is down comes back with its files
        gone, any_changed = set(self._ledger.failed_files()) - self._refresh_library(), False
        self.settling.begin_round()
        for put in self._take_all(self._due(gone)):
            self._finish(put)
            any_changed |= put.changed
            if time.monotonic() > self._index_due_s:
                self.write_index()
        # A decided record stays in the index when its file is moved away. A bad file does not.
        for name in gone:
            self._ledger.forget(name)
            self._index_stale = True
        self.write_index()
        return any_changed


def _check_folders(folder: Path, out: Path, relays: Path | None) -> None:
    for path in filter(None, (folder, relays)):
        if not path.is_dir():
            raise InputError(path, "", "is not a folder", "Check the path.")
    if out == folder:
        raise InputError(out, "--out", "is the watched folder", "Name another, which may lie inside it.")
    for name in (watch_index.PAGE_FILE, watch_index.TABLE_FILE):
        if (out / name).exists() and not (out / LEDGER_NAME).exists():
            raise InputError(out / name, "", "was not written by `zonewise watch`", "Name another --out, or move it.")


@contextmanager
def watching(
    how: Deciding, relays: Path | None, settle_s: float, tell: Callable[[Listed], None], workers: int = 1
) -> Iterator[Watcher]:
    """One watcher at a time keeps an index; a second waits. The index is brought up to date on Ctrl-C too."""
    _check_folders(how.folder, how.out, relays)
    with locked(how.out / watch_index.PAGE_FILE), open_ledger(how.out) as ledger:
        watch_index.prepare(how.out)
        watcher = Watcher(how, ledger, relays, settle_s, tell, workers)
        try:
            yield watcher
        except KeyboardInterrupt:
            watcher.write_index()
            raise
