"""Finding records, and the files that belong to each, on disk, in archives and among uploads."""

import io
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath

from relaying.errors import InputError
from relaying.formats.limits import MAX_ARCHIVE_FILES, MAX_BYTES

RECORD_SUFFIXES = (".cfg", ".cff", ".cev", ".csv", ".tsv")
ARCHIVE_SUFFIXES = (".zip", ".zic")
_COMPANION_SUFFIXES = (".dat", ".hdr", ".inf", ".rio", ".toml")
_KINDS = "Give COMTRADE (.cfg with its .dat, or .cff), SEL .cev, .csv, or a .zip of these."
# RuntimeError is how zipfile asks for a password.
_ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)
_FEW_MEMBERS = 30


@dataclass(frozen=True)
class File:
    """A named file that is read only when needed. Opening one that is absent or too large raises `InputError`."""

    name: str
    size: int
    load: Callable[[], bytes]

    def read(self, limit_bytes: int = MAX_BYTES) -> bytes:
        if self.size > limit_bytes:
            raise _too_large(self.name, self.size, limit_bytes)
        return self.load()


@dataclass(frozen=True)
class RecordFiles:
    """One record's main file. `beside(".dat")` finds its companion with that suffix, in any case of letters."""

    name: str
    main: File
    beside: Callable[[str], File | None] = lambda suffix: None
    code_page: str | None = None  # of text that is not Unicode, where the relay file names one

    @property
    def suffix(self) -> str:
        return _suffix(self.main.name)


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _too_large(name: str, size: int, limit_bytes: int) -> InputError:
    problem = f"holds {size / 2**20:,.0f} MB, over the limit of {limit_bytes / 2**20:,.0f} MB"
    return InputError(name, "", problem, "Export fewer channels or a shorter stretch.")


def _unusable(name: str, error: InputError) -> RecordFiles:
    """A record that fails when it is read, so that one bad file does not stop the others."""

    def fail() -> bytes:
        raise error

    return RecordFiles(PurePosixPath(name).stem, File(name, 0, fail))


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(path, "", f"cannot be read: {getattr(error, 'strerror', error)}", "Check the path.")


def on_disk(path: Path) -> File:
    def load() -> bytes:
        try:
            return path.read_bytes()
        except OSError as error:
            raise _unreadable(path, error) from None

    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise _unreadable(path, error) from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(path, "", "is not an ordinary file", _KINDS)
    return File(str(path), status.st_size, load)


def _path_beside(path: Path, suffix: str) -> Path | None:
    try:
        if (usual := path.with_suffix(suffix)).exists():
            return usual
        wanted = usual.name.casefold()
        return next((other for other in sorted(path.parent.iterdir()) if other.name.casefold() == wanted), None)
    except (OSError, ValueError):
        return None


def _file_beside(path: Path, suffix: str) -> File | None:
    found = _path_beside(path, suffix)
    return on_disk(found) if found else None


def _is_hidden(name: str) -> bool:
    return PurePosixPath(name).name.startswith((".", "~$"))


def _among(
    files: Mapping[str, File], limit_bytes: int | None, suffixes: tuple[str, ...] = RECORD_SUFFIXES
) -> list[RecordFiles]:
    """The records among named files. Archives are opened only if `limit_bytes` is given, so never nested ones."""
    by_name = {name.casefold(): file for name, file in files.items() if not _is_hidden(name)}
    relays = [file for name, file in by_name.items() if name.endswith(".toml")]

    def beside(name: str, suffix: str) -> File | None:
        only_relay = relays[0] if suffix == ".toml" and len(relays) == 1 else None
        return by_name.get(str(PurePosixPath(name).with_suffix(suffix)).casefold(), only_relay)

    records = []
    for name in sorted(name for name in files if not _is_hidden(name)):
        record = RecordFiles(PurePosixPath(name).stem, files[name], partial(beside, name))
        if _suffix(name) in suffixes:
            records.append(record)
        elif _suffix(name) in ARCHIVE_SUFFIXES and limit_bytes is not None:
            records += _in_archive(record, limit_bytes)
    return records


class _KeptOpen:
    """An archive that each process opens once. Two that shared a handle would move each other's place in the file."""

    def __init__(self, open_archive: Callable[[], zipfile.ZipFile]) -> None:
        self._open = open_archive
        self._by_process: dict[int, zipfile.ZipFile] = {}

    def __call__(self) -> zipfile.ZipFile:
        if (process := os.getpid()) not in self._by_process:
            self._by_process[process] = self._open()
        return self._by_process[process]

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return _KeptOpen, (self._open,)


def _members(archive: File, limit_bytes: int, path: Path | None) -> dict[str, File]:
    def damaged(error: Exception) -> InputError:
        return InputError(archive.name, "", f"cannot be unpacked: {error}", "Unpack it yourself, or copy it again.")

    def open_archive() -> zipfile.ZipFile:
        return zipfile.ZipFile(path or io.BytesIO(archive.read(limit_bytes)))

    def load(member: zipfile.ZipInfo) -> bytes:
        try:
            with nullcontext(kept()) if kept else open_archive() as opened, opened.open(member) as stream:
                return stream.read(member.file_size + 1)
        except _ZIP_ERRORS as error:
            raise damaged(error) from None

    try:
        with open_archive() as opened:
            members = [member for member in opened.infolist() if not member.filename.endswith("/")]
        # A folder of small archives must not use up file handles, nor a large one be indexed again for each member.
        kept = _KeptOpen(open_archive) if len(members) > _FEW_MEMBERS else None
    except _ZIP_ERRORS as error:
        raise damaged(error) from None
    if len(members) > MAX_ARCHIVE_FILES:
        raise InputError(archive.name, "", f"holds over {MAX_ARCHIVE_FILES:,} files", "Unpack it and give the folder.")
    if (size := sum(member.file_size for member in members)) > limit_bytes:
        raise _too_large(archive.name, size, limit_bytes)
    # zipfile cannot bound what the other methods unpack in one step.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise damaged(ValueError("it is not compressed with the usual method, Deflate"))
    return {
        member.filename.replace("\\", "/"): File(
            f"{archive.name}/{member.filename}", member.file_size, partial(load, member)
        )
        for member in members
    }


def _in_archive(archive: RecordFiles, limit_bytes: int, path: Path | None = None) -> list[RecordFiles]:
    """An archive's only record takes the archive's name. A relay file beside the archive comes before one inside."""

    def beside(record: RecordFiles, suffix: str) -> File | None:
        return (archive.beside(suffix) if suffix == ".toml" else None) or record.beside(suffix)

    try:
        records = _among(_members(archive.main, limit_bytes, path), None)
        if not records:
            raise InputError(archive.main.name, "", "holds no record", _KINDS)
    except InputError as error:
        return [_unusable(archive.main.name, error)]
    return [
        RecordFiles(archive.name if len(records) == 1 else record.name, record.main, partial(beside, record))
        for record in records
    ]


def _at(path: Path) -> list[RecordFiles]:
    try:
        record = RecordFiles(path.stem, on_disk(path), partial(_file_beside, path))
        if record.suffix in _COMPANION_SUFFIXES:
            raise InputError(path, "", f"is not a record by itself, and no {path.stem}.cfg is beside it", _KINDS)
    except InputError as error:
        return [_unusable(str(path), error)]
    return _in_archive(record, MAX_BYTES, path) if record.suffix in ARCHIVE_SUFFIXES else [record]


def _main_files(path: Path) -> list[Path]:
    if path.is_dir():
        suffixes = RECORD_SUFFIXES + ARCHIVE_SUFFIXES
        found = [p for p in sorted(path.iterdir()) if p.suffix.lower() in suffixes and not _is_hidden(p.name)]
        if not found:
            raise InputError(path, "", "holds no record (subfolders are not searched)", _KINDS)
        return found
    if path.suffix.lower() in _COMPANION_SUFFIXES and path.exists():
        return [next(filter(None, (_path_beside(path, s) for s in RECORD_SUFFIXES + ARCHIVE_SUFFIXES)), path)]
    return [path]


def find_records(paths: Iterable[str | Path]) -> list[RecordFiles]:
    """Every record at these paths, once each. A folder means the records in it, and a .dat means its .cfg."""
    records, seen = [], set()
    for path in map(Path, paths):
        try:
            mains = [main for main in _main_files(path) if main not in seen]
        except (InputError, OSError, ValueError) as error:
            records.append(_unusable(str(path), error if isinstance(error, InputError) else _unreadable(path, error)))
            continue
        seen.update(mains)
        records += [record for main in mains for record in _at(main)]
    return records


def is_record_beside(path: Path) -> bool:
    """Whether `path` is a companion, such as a .hdr, of a record of the same name."""
    return _main_files(path) != [path]


def as_files(files: Mapping[str, bytes]) -> dict[str, File]:
    """Named byte strings as files. The names are never used as paths."""
    return {
        name.replace("\\", "/"): File(name, len(content), partial(bytes, content)) for name, content in files.items()
    }


def find_uploaded(files: Mapping[str, bytes], limit_bytes: int = MAX_BYTES) -> list[RecordFiles]:
    """The records among named byte strings. A lone .toml serves every record."""
    named = as_files(files)
    records = _among(named, limit_bytes) or _among(named, None, (".txt",))
    if not records:
        raise InputError("", "files", "none of them is a record", _KINDS)
    return records
