"""What has been decided so far, on disk. A file's work lies within one transaction, so a killed watcher loses none."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from evaluation.reports.watch_index import Listed
from relaying.errors import StorageError
from zonewise.pairing import Span

LEDGER_NAME = ".ledger.sqlite"
_VERSION = 1
# Paths are kept as bytes, since a file's name need not be text.
_TABLES = f"""
CREATE TABLE IF NOT EXISTS files (file BLOB PRIMARY KEY, done TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS events (
    key TEXT PRIMARY KEY, file BLOB NOT NULL, partner BLOB, rank INTEGER, date TEXT, start_s REAL, x1_ohm REAL,
    length_km REAL, line TEXT, source TEXT, listed TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS by_file ON events (file);
CREATE INDEX IF NOT EXISTS by_partner ON events (partner);
CREATE INDEX IF NOT EXISTS by_time ON events (start_s);
CREATE INDEX IF NOT EXISTS worst_first ON events (rank, date DESC, key);
PRAGMA user_version = {_VERSION};
"""


class Done(NamedTuple):
    """The state of everything that a file's decisions rest on."""

    signature: str = ""  # empty: it has to be decided again
    failed_at_s: float | None = None  # its `touched_s` if it could not be used, so that a mended permission counts
    library: str = ""  # the digest of the relay files, if it needed one of them
    headings: Any = ()
    relays: Any = ()


class Source(NamedTuple):
    """How to read a decided record again, and what to pair it by."""

    file: str
    member: int  # among the records of an archive
    relay_file: str  # empty: the one beside it
    start_s: float | None = None
    end_s: float | None = None
    x1_ohm: float = 0.0
    length_km: float = 0.0
    line: str = ""
    partner: str | None = None  # the other end's file
    misfit: float | None = None

    @property
    def span(self) -> Span | None:
        return None if self.start_s is None or self.end_s is None else Span(self.start_s, self.end_s)

    @property
    def key(self) -> str:
        return json.dumps([self.file, self.member, self.relay_file])


class Event(NamedTuple):
    source: Source
    listed: Listed


class Ledger:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database, self._open = database, False

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All that is put within it is kept, or none. One within another is part of that."""
        if self._open:
            yield self._database
            return
        self._open = True
        try:
            with self._database:
                yield self._database
        finally:
            self._open = False

    def done(self, file: str) -> Done | None:
        row = self._database.execute("SELECT done FROM files WHERE file = ?", [os.fsencode(file)]).fetchone()
        return Done(*json.loads(row[0])) if row else None

    def _put_done(self, file: bytes, done: Done) -> None:
        self._database.execute("REPLACE INTO files VALUES (?, ?)", [file, json.dumps(done)])

    def confirm(self, file: str, done: Done) -> None:
        with self.transaction():
            self._put_done(os.fsencode(file), done)

    def put(self, file: str, done: Done, events: Iterable[Event], changed: bool) -> list[str]:
        """Replace a file's events, and those of other files among `events`. Gives the reports that nothing links to.

        If the file has `changed`, whatever else was paired with it has to be decided again.
        """
        name, events = os.fsencode(file), list(events)
        with self.transaction() as database:
            old = [
                Listed(*json.loads(row)).report
                for (row,) in database.execute("SELECT listed FROM events WHERE file = ?", [name])
            ]
            database.execute("DELETE FROM events WHERE file = ?", [name])
            keys = {event.source.key for event in events}
            for key, other in database.execute("SELECT key, file FROM events WHERE partner = ?", [name]).fetchall():
                if changed and key not in keys:
                    self._put_done(other, Done())
            for source, listed in events:
                partner = None if source.partner is None else os.fsencode(source.partner)
                columns = source.key, os.fsencode(source.file), partner, listed.rank, listed.date, source.start_s
                row = *columns, source.x1_ohm, source.length_km, source.line, json.dumps(source), json.dumps(listed)
                database.execute("REPLACE INTO events VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", row)
            self._put_done(name, done)
        return sorted(set(old) - {"", *(event.listed.report for event in events)})

    def failed_files(self) -> list[str]:
        """Those of which nothing could be decided."""
        query = "SELECT file FROM events GROUP BY file HAVING max(x1_ohm) = 0"
        return [os.fsdecode(file) for (file,) in self._database.execute(query)]

    def forget(self, file: str) -> None:
        with self.transaction() as database:
            for table in ("files", "events"):
                database.execute(f"DELETE FROM {table} WHERE file = ?", [os.fsencode(file)])

    def around(self, source: Source, within_s: float) -> Iterator[Source]:
        """Records of about this time, on a line of this name or with nearly this reactance and length."""
        query = (
            "SELECT source FROM events WHERE start_s BETWEEN :at - :within AND :at + :within"
            " AND (max(abs(x1_ohm / :x1 - 1), abs(length_km / :km - 1)) < 0.02 OR (line != '' AND line = :line))"
        )
        values = {
            "at": source.start_s,
            "within": within_s,
            "x1": source.x1_ohm,
            "km": source.length_km,
            "line": source.line,
        }
        return (Source(*json.loads(row)) for (row,) in self._database.execute(query, values))

    def worst_first(self) -> Iterator[Listed]:
        query = "SELECT listed FROM events ORDER BY rank, date DESC, key"
        return (Listed(*json.loads(row)) for (row,) in self._database.execute(query))


@contextmanager
def open_ledger(out: Path) -> Iterator[Ledger]:
    path = out / LEDGER_NAME
    try:
        with closing(sqlite3.connect(path)) as database:
            if database.execute("PRAGMA user_version").fetchone()[0] > _VERSION:
                raise StorageError(f"{path}: was written by a newer zonewise. Upgrade, or name another --out.")
            database.executescript(_TABLES)
            yield Ledger(database)
    except sqlite3.Error as error:
        mend = "Check the disk's space and permissions. If it is damaged, name another --out to start again."
        raise StorageError(f"{path}: cannot be used ({error}). {mend}") from None
