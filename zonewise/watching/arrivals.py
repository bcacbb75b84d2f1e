"""The records in a folder and below it, and whether each has finished arriving.

Folders are polled, because a network share, where most recorders deliver, sends no events.
"""

import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from relaying.formats.sources import ARCHIVE_SUFFIXES, RECORD_SUFFIXES

_MAIN_SUFFIXES = RECORD_SUFFIXES + ARCHIVE_SUFFIXES


class Arrival(NamedTuple):
    """A record's main file, or a relay file that is beside no record of its name."""

    path: Path
    signature: str  # changes with any file of its stem
    touched_s: float  # when one was last written, renamed or given other permissions
    size: int = 0  # of those files, in bytes

    @property
    def is_record(self) -> bool:
        return self.path.suffix.lower() in _MAIN_SUFFIXES


def _arrivals_in(folder: Path, names: list[str]) -> Iterator[Arrival]:
    by_stem: dict[str, list[str]] = {}
    for name in sorted(names):
        if not name.startswith((".", "~$")):
            by_stem.setdefault(name.rpartition(".")[0].casefold(), []).append(name)
    for group in by_stem.values():
        mains = [name for name in group if name.lower().endswith(_MAIN_SUFFIXES)]
        mains = mains or [name for name in group if name.lower().endswith(".toml")]
        try:
            stats = [(folder / name).stat() for name in group] if mains else []
        except OSError:  # a dead link, which its reader will name, or a file that has just been moved
            yield from (Arrival(folder / name, "unreadable", 0.0) for name in mains if os.path.lexists(folder / name))
            continue
        signature = ascii([(name, stat.st_size, stat.st_mtime_ns) for name, stat in zip(group, stats, strict=False)])
        for name in mains:
            touched_s, size = max(stat.st_ctime for stat in stats), sum(stat.st_size for stat in stats)
            yield Arrival(folder / name, signature, touched_s, size)


def scan(folder: Path, skipped: Path, unreadable: Callable[[OSError], None] | None = None) -> Iterator[Arrival]:
    """In a fixed order, a folder at a time. Hidden files and folders, and the folder `skipped`, are left out."""
    for parent, folders, names in os.walk(folder, onerror=unreadable):
        folders[:] = sorted(name for name in folders if not name.startswith(".") and Path(parent, name) != skipped)
        yield from _arrivals_in(Path(parent), names)


class Settling:
    """A record has arrived once none of its files has changed for `settle_s`."""

    def __init__(self, settle_s: float) -> None:
        self._settle_s = settle_s
        self._earlier: dict[Path, tuple[str, float]] = {}
        self._waiting: dict[Path, tuple[str, float]] = {}

    @property
    def waiting(self) -> list[Path]:
        return list(self._waiting)

    def begin_round(self) -> None:
        self._earlier, self._waiting = self._waiting, {}

    def has_settled(self, arrival: Arrival) -> bool:
        # A file server's clock may be ahead of ours, so what was seen not to change has settled too.
        signature, since_s = self._earlier.get(arrival.path, ("", 0.0))
        since_s = since_s if signature == arrival.signature else time.monotonic()
        if max(time.time() - arrival.touched_s, time.monotonic() - since_s) >= self._settle_s:
            return True
        self._waiting[arrival.path] = arrival.signature, since_s
        return False
