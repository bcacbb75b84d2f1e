"""Tables of samples, as simulators and spreadsheets write them: a column of times, and a column for each channel."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from relaying.errors import InputError
from relaying.formats.channels import unit_scale
from relaying.formats.limits import MAX_CHANNELS, MAX_HEADER_BYTES
from relaying.formats.recording import AnalogChannel, Floats, Recording
from relaying.formats.scanner import NumberTable
from relaying.formats.sources import RecordFiles
from relaying.text import as_single_bytes, decode, guess_encoding

_SEPARATORS = ";\t,| "
_SNIFFED_LINES = 300
# Looser than the scanner, so that a table of accountants' numbers is found, and then refused for the right cause.
_NUMBER = re.compile(r"[-+(]?(?:\d+(?:[.,' ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d+)?[-)]?")
_SECONDS = {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "с": 1, "ms": 1e-3, "msec": 1e-3, "мс": 1e-3}
_SECONDS |= {"milliseconds": 1e-3, "us": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9}
_TIME = re.compile(
    r"t|tout|domain|x[ -]?axis|(?:.*[ _])?(?:time|zeit|temps|tempo|tiempo|tid|czas|время|时间|seconds).*"
)
_BRACKETED = re.compile(r"(.*?)\s*[(\[{<]\s*(?:in )?([^()\[\]{}<>]{0,15}?)\s*[)\]}>]")
_PHASE_IN_BRACKETS = re.compile(
    r"(?i)\W(?:[:,\d]+|[bc]|l\d|phase ?\w)[)\]}>]$|^(?:[vui](?:abc)?|voltage|current) ?[(\[]a.$"
)
_SUFFIXED = re.compile(r"(.+?)(\s*/\s*|\s+in\s+|,\s*|[ _])([^\W\d_]{1,12})")
# What spreadsheets and simulators write where there is no value.
_NO_VALUE = re.compile(rb"(?i)#N/A|#NV|\bN/?A\b|\bNaN\b|\bnull\b")
_LAYOUT = "A table needs a row of names, then a column of times and one each for three voltages and three currents."


@dataclass(frozen=True)
class _Layout:
    separator: str
    decimal_mark: str
    width: int
    first_row: int  # among the file's lines


def split_heading(heading: str) -> tuple[str, str]:
    """A column's name and unit, from "Va (kV)", "Va [kV]", "Va/kV", "Va in kV" or "Va_kV"."""
    heading = " ".join(heading.split())[:200]
    if (found := _BRACKETED.fullmatch(heading)) and not _PHASE_IN_BRACKETS.search(heading):
        return found[1], found[2]
    if (found := _SUFFIXED.fullmatch(heading)) and (unit_scale(found[3]) or found[3].casefold() in _SECONDS):
        # In "I_A" and "V S" the letter is the phase; in "Ia_A" it is the unit.
        has_phase = re.search(r"(?i)(?:^|[ _])[vui][ _]?(?:[abcrsty]|l?[123])$|^(?:t|time)$", found[1])
        if len(found[3]) > 1 or found[2] not in (" ", "_") or has_phase:
            return found[1], found[3]
    return heading, ""


def _split(line: str, separator: str) -> list[str]:
    try:
        fields = next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [field.strip() for field in fields]


def _numbers_in(fields: list[str]) -> int:
    return sum(len(field) < 50 and bool(_NUMBER.fullmatch(field)) for field in fields)


def _layout(lines: list[str], source: str) -> _Layout:
    """The separator is the one that gives the most lines of nothing but numbers."""
    best: tuple[int, str, list[list[str]], list[int]] = (0, ",", [], [])
    for separator in _SEPARATORS:
        rows = [_split(line, separator) for line in lines]
        numeric = [k for k, row in enumerate(rows) if _numbers_in(row) >= max(2, 0.7 * sum(map(bool, row)))]
        if len(numeric) > 1.1 * best[0]:
            best = (len(numeric), separator, rows, numeric)
    _, separator, rows, numeric = best
    if not numeric:
        raise InputError(source, "", "holds no rows of numbers", f"{_LAYOUT} Write numbers without thousands marks.")
    width = Counter(len(rows[k]) for k in numeric).most_common(1)[0][0]
    if width > MAX_CHANNELS:
        raise InputError(source, "", f"has more than the limit of {MAX_CHANNELS:,} columns", "Export fewer channels.")
    filled = Counter(_numbers_in(rows[k]) for k in numeric).most_common(1)[0][0]
    first = next(k for k in numeric if _numbers_in(rows[k]) >= filled / 2)
    numbers = [field for k in numeric if k >= first for field in rows[k] if _numbers_in([field])]
    commas_last = sum(np.sign(field.rfind(",") - field.rfind(".")) for field in numbers)
    return _Layout(separator, "," if commas_last > 0 else ".", width, first)


def _headings(lines: list[str], layout: _Layout, width: int, source: str) -> list[tuple[str, str]]:
    """Names and units, from the last row above the numbers that names every column. A row of units may follow it."""
    units: list[str] = []
    for line in reversed(lines[: layout.first_row]):
        line = line.lstrip("#%").replace("\t", " ") if layout.separator == " " else line.lstrip("#%")
        if layout.separator == " ":
            line = re.sub(r"(?<=\w) (?=[(\[][^ ]{1,9}[)\]] )", "", line + " ") if line.count('"') == 0 else line
        fields = _split(line, layout.separator)
        while len(fields) > width and (not fields[-1] or len(fields) <= layout.width):
            fields.pop()
        if sum(map(bool, fields)) < max(2, width / 2):
            continue
        if len(fields) != width:
            problem = f"has {len(fields)} headings over {width} columns of numbers"
            raise InputError(source, "", problem, "Name every column, and use a decimal mark unlike the separator.")
        bare = [field.strip("()[]<> ") for field in fields]
        if (
            not units
            and sum(bool(unit_scale(unit)) or unit.casefold() in (*_SECONDS, "pu") for unit in bare) > width / 2
        ):
            units = bare
            continue
        headings = [split_heading(field) for field in fields]
        return [(name, unit or own) for (name, own), unit in zip(headings, units or [""] * width, strict=True)]
    return [("", unit) for unit in units or [""] * width]


def _time_column(headings: list[tuple[str, str]], source: str) -> int:
    for column, (name, unit) in enumerate(headings):
        if unit.casefold() in _SECONDS or (_TIME.fullmatch(name.casefold()) and not unit_scale(unit)):
            return column
    if headings[0][0]:
        raise InputError(source, "", "has no column of times", 'Name it "time", with its unit as in "time (ms)".')
    return 0


def _clock_times_s(lines: list[str], column: int, separator: str) -> Floats | None:
    """Times written as 2024-05-01T10:00:00.000250 or 10:00:00.000250."""
    times_s, start = [], None
    for fields in (fields for line in lines if any(fields := _split(line, separator))):
        text = fields[column] if column < len(fields) else ""
        try:
            moment = datetime.fromisoformat(text if "-" in text[:5] else f"2000-01-01T{text.split()[-1]}")
            start = start or moment
            times_s.append((moment - start).total_seconds())
        except (ValueError, TypeError, IndexError):
            if start is None:
                return None
            times_s.append(np.nan)
    return np.array(times_s)


def _in_seconds(times: Floats, heading: tuple[str, str], source: str) -> tuple[Floats, list[str]]:
    name, unit = heading
    if unit and unit.casefold() not in _SECONDS:
        raise InputError(source, name, f'"{unit}" is no unit of time', "Use s, ms or us.")
    if len(backward := np.flatnonzero(np.diff(times) < 0)):
        problem = f"goes back from {times[backward[0]]:g} to {times[backward[0] + 1]:g}"
        raise InputError(source, name or "time", problem, "Sort the rows by time, and keep one run to a file.")
    times = times - times[0]
    step = times[-1] / max(len(times) - 1, 1)
    # No waveform is sampled every 20 ms. Steps of whole numbers might be a count of samples, or microseconds.
    if not unit and 0.02 <= step <= 2.5 and step != 1:
        return times * 1e-3, ["The times have no unit and were taken as milliseconds."]
    if not unit and step >= 1:
        raise InputError(source, name or "time", f"has no unit, and steps by {step:g}", 'Head it as in "time (us)".')
    return times * _SECONDS.get(unit.casefold(), 1), []


def _unreadable(source: str, name: str, body: bytes, layout: _Layout, column: int, row: int) -> InputError:
    rows = (fields for line in body.splitlines() if any(fields := _split(decode(line), layout.separator)))
    fields = next((fields for k, fields in enumerate(rows) if k == row), [])
    problem = f"{''.join(fields[column : column + 1])[:40]!r} in row {row + 1} of the numbers is no number"
    mend = f'Write plain numbers, with "{layout.decimal_mark}" as the decimal mark and no thousands marks or units.'
    return InputError(source, name or f"column {column + 1}", problem, mend)


def _tidied(body: bytes, layout: _Layout, encoding: str) -> bytes:
    """The rows of numbers without typographic signs, marks for no value, or a last line that was cut."""
    if not body.isascii():
        body = body.replace("−".encode(), b"-").replace("\xa0".encode(encoding, "ignore") or b" ", b" ")
    if layout.separator == " ":
        body = body.replace(b"\t", b" ")
    if b"N" in body or b"n" in body:
        body = _NO_VALUE.sub(b"?" if layout.separator == " " else b"", body)
    tail = body[-MAX_HEADER_BYTES // 16 :].splitlines()[-2:]
    if len(tail) == 2 and not body.endswith((b"\n", b"\r")):
        before, last = (line.rpartition(layout.separator.encode())[2].strip(b' -"') for line in tail)
        if len(last) < len(before):
            return body[: len(body) - len(tail[1])]
    return body


def read_delimited(files: RecordFiles) -> Recording:
    """A table with any separator, decimal mark and encoding. Titles above it and notes below it are skipped."""
    source, content = files.main.name, as_single_bytes(files.main.read())
    head = content[: MAX_HEADER_BYTES // 16].splitlines(keepends=True)[:_SNIFFED_LINES]
    encoding = guess_encoding(b"".join(head))
    lines = [decode(line, encoding).replace("−", "-").replace("\xa0", " ").rstrip("\n") for line in head]
    layout = _layout(lines, source)
    body = _tidied(content[sum(map(len, head[: layout.first_row])) :], layout, encoding)

    first_rows = [_split(line, layout.separator) for line in lines[layout.first_row :]]
    width = next(w for w in range(layout.width, 0, -1) if any(row[w - 1] for row in first_rows if len(row) >= w))
    headings = _headings(lines, layout, width, source)
    time_column = _time_column(headings, source)
    table = NumberTable(source, body, layout.separator, layout.decimal_mark)
    scanned = table.read([time_column])
    times = scanned.values[0]
    if len(times) and np.isinf(times[0]):
        clock = _clock_times_s(decode(body, encoding).split("\n"), time_column, layout.separator)
        if clock is None or len(clock) != len(times):
            raise _unreadable(source, headings[time_column][0], body, layout, time_column, 0)
        times, headings[time_column] = clock, (headings[time_column][0], "s")
    # A row without a time is a note, a total or a repeated heading. One of another width has its values out of place.
    kept = np.isfinite(times) & (scanned.widths >= width) & (scanned.widths <= layout.width + 1)
    if kept.sum() < max(2, 0.5 * len(times)):
        raise InputError(source, headings[time_column][0], "most rows have no readable time, or lack columns", _LAYOUT)
    times_s, warnings = _in_seconds(times[kept], headings[time_column], source)
    if (left_out := int(np.sum(np.isfinite(times) & ~kept))) > 0:
        warnings.append(f"{left_out} of the rows had too few or too many columns and were left out.")
    columns = [column for column in range(width) if column != time_column]

    def read(indices: Sequence[int]) -> Floats:
        values = table.read([columns[index] for index in indices]).values
        unreadable = np.isinf(values) & kept
        for index, rows in zip(indices, unreadable, strict=True):
            if rows.mean() > 0.02:
                raise _unreadable(source, headings[columns[index]][0], body, layout, columns[index], int(rows.argmax()))
        values[unreadable] = np.nan
        return values[:, kept]

    analog = [AnalogChannel(*headings[column]) for column in columns]
    return Recording(source, "table", analog, times_s, read, encoding=encoding, warnings=warnings)
