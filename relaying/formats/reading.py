"""From the files of a record to a `Record`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from relaying.errors import InputError
from relaying.formats.cev import read_cev
from relaying.formats.channels import select_channels
from relaying.formats.comtrade import read_cff, read_cfg
from relaying.formats.delimited import read_delimited
from relaying.formats.limits import MAX_BYTES
from relaying.formats.recording import Recording
from relaying.formats.sources import RecordFiles, find_records, find_uploaded
from relaying.formats.timebase import NOMINAL_FREQUENCIES_HZ, dominant_frequency_hz, even_samples
from relaying.formats.units import primary_channels
from relaying.record import Record
from relaying.relay import Channels, Relay, parse_relay
from relaying.tables import MAX_TOML_BYTES

_READERS = {".cfg": read_cfg, ".cff": read_cff, ".cev": read_cev}
_LONGEST_SKEW_S = 0.003


def read_recording(files: RecordFiles) -> Recording:
    """Everything in a record's files. Any suffix but those of COMTRADE and SEL is read as a table."""
    with np.errstate(all="ignore"):
        return _READERS.get(files.suffix, read_delimited)(files)


def to_record(recording: Recording, name: str, relay: Relay | None = None) -> Record:
    """The protected line's six channels, in primary values and at one even rate."""
    indices = select_channels(recording, relay.channels if relay else Channels())
    skews_s = [recording.analog[index].skew_s for index in indices]
    warnings = list(recording.warnings)
    if max(map(abs, skews_s)) > _LONGEST_SKEW_S:
        warnings.append(f"A channel skew of {max(skews_s, key=abs) * 1e3:.3g} ms is not credible, so none was applied.")
        skews_s = [0.0] * len(indices)
    # Damaged files hold values that overflow. They end as missing samples, and need no second warning from numpy.
    with np.errstate(all="ignore"):
        channels, guesses = primary_channels(recording, indices, relay)
        frequency_hz = relay.frequency_hz if relay else recording.frequency_hz
        if not frequency_hz or (not relay and frequency_hz not in NOMINAL_FREQUENCIES_HZ):
            frequency_hz = dominant_frequency_hz(recording.times_s, channels[:3])
        even = even_samples(recording, channels, skews_s, frequency_hz)
    return Record(
        name=name,
        sample_rate_hz=even.sample_rate_hz,
        samples=np.ascontiguousarray(even.channels.T),
        start_s=even.start_s,
        warnings=(*warnings, *guesses, *even.warnings),
        status=recording.changing_status(),
        recorded_at=recording.recorded_at,
        filtered=recording.filtered,
    )


def relay_beside(files: RecordFiles) -> Relay | None:
    """The relay file that goes with a record, if there is one."""
    file = files.beside(".toml")
    return parse_relay(file.read(MAX_TOML_BYTES), file.name) if file else None


def read_with_relay(files: RecordFiles, relay: Relay | None = None) -> tuple[Record, Relay]:
    """A record, and `relay` or else the relay file that goes with it."""
    recording = read_recording(files)
    if (relay := relay or relay_beside(files)) is None:
        mend = f"Supply {files.name}.toml with it, or name one with --relay; `zonewise inspect` drafts one."
        raise InputError(files.main.name, "", "has no relay file", mend)
    return to_record(recording, files.name, relay), relay


def only_record(records: list[RecordFiles], source: object) -> RecordFiles:
    """The one record that was expected."""
    if len(records) > 1:
        names = ", ".join(Path(record.main.name).name for record in records[:5])
        raise InputError(source, "", f"holds {len(records)} records ({names})", "Give one at a time.")
    return records[0]


def read_record(path: str | Path, relay: Relay | None = None) -> Record:
    """Read a COMTRADE, SEL .cev or CSV record, or a zip archive of one.

    `relay` says which channels to take. Without it, the relay file beside the record does, if there is one.
    """
    files = only_record(find_records([path]), path)
    return to_record(read_recording(files), files.name, relay or relay_beside(files))


def read_record_files(
    files: Mapping[str, bytes], relay: Relay | None = None, limit_bytes: int = MAX_BYTES
) -> tuple[Record, Relay]:
    """Read one record, and its relay file unless `relay` is given, from named byte strings. No path is opened.

    `limit_bytes` bounds what an archive may unpack to.
    """
    return read_with_relay(only_record(find_uploaded(files, limit_bytes), "the upload"), relay)
