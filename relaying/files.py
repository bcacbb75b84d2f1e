"""Where output goes, and writing it so that a file is either whole or absent."""

import errno
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from relaying.errors import StorageError


def home() -> Path:
    """The folder for all output: `ZONEWISE_HOME`, or `./zonewise-runs`."""
    return Path(os.environ.get("ZONEWISE_HOME") or "zonewise-runs").expanduser().absolute()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it into place only if the block succeeds."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        mend = "Free some space and run the command again." if full else "Choose a place that you can write to."
        raise StorageError(f"{path}: could not be written ({error.strerror or error}). {mend}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_file(path: Path, content: str | bytes) -> None:
    """Write text (as UTF-8) or bytes atomically."""
    with replacing(path) as scratch:
        scratch.write_bytes(content.encode() if isinstance(content, str) else content)
