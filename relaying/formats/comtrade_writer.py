"""Writing a record as COMTRADE 1999, the revision that every viewer and test set reads."""

import io
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from relaying.errors import InputError
from relaying.files import replacing
from relaying.formats.comtrade import binary_row_type
from relaying.formats.timebase import dominant_frequency_hz
from relaying.record import CHANNELS, Record

_FULL_SCALE = 32767


def _field(text: str) -> str:
    return "".join(c if c.isprintable() and c != "," else " " for c in text)


def _config(record: Record, gains: list[float], frequency_hz: float, data_type: str, stamp_us: int) -> str:
    lines = [f"{_field(record.name)},zonewise,1999", f"{6 + len(record.status)},6A,{len(record.status)}D"]
    for number, (name, gain) in enumerate(zip(CHANNELS, gains, strict=True), 1):
        unit = "V" if name.startswith("v") else "A"
        lines.append(f"{number},{name.upper()},{name[1].upper()},,{unit},{gain!r},0,0,-32767,32767,1,1,P")
    lines += [f"{number},{_field(channel.name)},,,0" for number, channel in enumerate(record.status, 1)]
    start = (record.recorded_at or datetime(2000, 1, 1)) + timedelta(seconds=record.start_s)
    lines += [f"{frequency_hz:g}", "1", f"{record.sample_rate_hz:.12g},{len(record.samples)}"]
    lines += [f"{start:%d/%m/%Y,%H:%M:%S.%f}"] * 2 + [data_type, str(stamp_us), ""]
    return "\r\n".join(lines)


def write_comtrade(
    record: Record, cfg_path: str | Path, frequency_hz: float | None = None, binary: bool = True
) -> None:
    """Write NAME.cfg and NAME.dat, in primary values with each channel scaled to 16 bits.

    Without `frequency_hz`, the nominal frequency written is the one nearest to the voltage's.
    """
    cfg_path, count = Path(cfg_path), len(record.samples)
    if not count or not np.isfinite(record.samples).all():
        raise InputError(record.name, "samples", "must be finite, and at least one")
    gains = np.abs(record.samples).max(axis=0) / _FULL_SCALE
    gains[gains == 0] = 1
    stamps_us = np.arange(count) * 1e6 / record.sample_rate_hz
    stamp_us = int(stamps_us[-1] // 2**31) + 1
    status = np.zeros((count, len(record.status)), np.uint8)
    for column, channel in zip(status.T, record.status, strict=True):
        changes = np.searchsorted(channel.changes_s, record.times_s + 0.5 / record.sample_rate_hz)
        column[:] = (channel.initially_on + changes) % 2

    table = np.zeros(count, binary_row_type("BINARY", len(CHANNELS), len(record.status)))
    table["number"], table["stamp"] = np.arange(1, count + 1), np.rint(stamps_us / stamp_us)
    table["analog"] = np.rint(record.samples / gains)
    table["status"][:, : (len(record.status) + 7) // 8] = np.packbits(status, axis=1, bitorder="little")
    data = io.BytesIO(table.tobytes() if binary else b"")
    if not binary:
        columns = np.column_stack([table["number"], table["stamp"], table["analog"], status])
        np.savetxt(data, columns, fmt="%d", delimiter=",", newline="\r\n")

    frequency_hz = frequency_hz or dominant_frequency_hz(record.times_s, record.samples.T[:3])
    config = _config(record, gains.tolist(), frequency_hz, "BINARY" if binary else "ASCII", stamp_us)
    with replacing(cfg_path) as cfg, replacing(cfg_path.with_suffix(".dat")) as dat:
        cfg.write_bytes(config.encode())
        dat.write_bytes(data.getvalue())
