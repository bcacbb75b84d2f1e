"""Reading chosen columns from lines of separated numbers, in one compiled pass over the bytes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from relaying.compiled import entry_point, kernel
from relaying.errors import InputError
from relaying.formats.limits import MAX_ROWS
from relaying.formats.recording import Floats

Bytes = NDArray[np.uint8]

# A blank field reads as NaN, and one that is no number as this.
UNREADABLE = np.inf

_TAB, _LF, _CR, _CTRL_Z, _SPACE, _QUOTE, _PLUS, _MINUS, _ZERO, _ONE, _NINE = b'\t\n\r\x1a "+-019'
_LOWER_E, _UPPER_E = b"eE"
_POWERS_OF_TEN = 10.0 ** np.arange(309)


@kernel
def _is_padding(byte: int) -> bool:
    return byte in (_SPACE, _TAB, _QUOTE, _CTRL_Z, 0)


@kernel
def _number(text: Bytes, start: int, end: int, decimal_mark: int) -> float:
    while start < end and _is_padding(text[start]):
        start += 1
    while start < end and _is_padding(text[end - 1]):
        end -= 1
    if start == end:
        return np.nan
    sign = -1.0 if text[start] == _MINUS else 1.0
    at = start + 1 if text[start] == _MINUS or text[start] == _PLUS else start
    mantissa, digits, decimals, in_fraction = 0.0, 0, 0, False
    while at < end and text[at] != _LOWER_E and text[at] != _UPPER_E:
        if _ZERO <= text[at] <= _NINE:
            mantissa = mantissa * 10 + (text[at] - _ZERO)
            digits += 1
            decimals += in_fraction
        elif text[at] == decimal_mark and not in_fraction:
            in_fraction = True
        else:
            return UNREADABLE
        at += 1
    exponent, exponent_sign = 0, 1
    if at < end:
        at += 1
        if at < end and (text[at] == _MINUS or text[at] == _PLUS):
            exponent_sign = -1 if text[at] == _MINUS else 1
            at += 1
        if not 0 < end - at <= 4:
            return UNREADABLE
        for place in range(at, end):
            if not _ZERO <= text[place] <= _NINE:
                return UNREADABLE
            exponent = exponent * 10 + (text[place] - _ZERO)
    power = exponent * exponent_sign - decimals
    if digits == 0 or power > 308:
        return UNREADABLE
    return sign * (mantissa * _POWERS_OF_TEN[power] if power >= 0 else mantissa / _POWERS_OF_TEN[min(-power, 308)])


@entry_point
def _scan(
    text: Bytes,
    separator: int,
    decimal_mark: int,
    slots: NDArray[np.int64],
    first_status: int,
    values: Floats,
    bits: Bytes,
    widths: NDArray[np.int32],
) -> int:
    """Column c goes to `values[slots[c]]`, unless its slot is −1. Returns the number of lines that held anything."""
    row = column = start = 0
    quoted = filled = False
    for at in range(len(text) + 1):
        byte = text[at] if at < len(text) else _LF
        ends_line = byte in (_LF, _CR)
        if not ends_line and (byte != separator or quoted):
            if byte == _QUOTE:
                quoted = not quoted
            elif not filled:
                filled = not _is_padding(byte)
            continue
        if at > start or separator != _SPACE:
            if filled and column < len(slots) and slots[column] >= 0:
                values[slots[column], row] = _number(text, start, at, decimal_mark)
            elif 0 <= column - first_status < 8 * bits.shape[1]:
                for place in range(start, at):
                    if text[place] == _ONE:
                        bits[row, (column - first_status) >> 3] |= 1 << ((column - first_status) & 7)
            column += 1
        start = at + 1
        if ends_line:
            if filled:
                widths[row] = column
                row += 1
            column, quoted, filled = 0, False, False
    return row


@dataclass(frozen=True)
class Columns:
    values: Floats  # a row for each column asked for
    status_bits: Bytes
    widths: NDArray[np.int32]  # the number of fields in each line


class NumberTable:
    """Lines of numbers. Blank lines are skipped; a space as `separator` means any run of spaces."""

    def __init__(self, source: str, content: bytes, separator: str = ",", decimal_mark: str = ".") -> None:
        self._text = np.frombuffer(content, np.uint8)
        self._marks = ord(separator), ord(decimal_mark)
        returns = content.count(b"\r")
        self.most_rows = content.count(b"\n") + (returns and returns - content.count(b"\r\n")) + 1
        if self.most_rows > MAX_ROWS:
            raise InputError(source, "", f"has over {MAX_ROWS:,} lines", "Export a shorter stretch.")
        self._source = source

    def read(self, columns: Sequence[int], status: range = range(0)) -> Columns:
        """These columns (from 0) as numbers, and the `status` columns as bits."""
        distinct = list(dict.fromkeys(columns))
        # A true table spends a byte or more on each field, so this refuses only what is mostly empty lines.
        if self.most_rows * (len(distinct) + len(status)) > 4 * len(self._text) + 1_000_000:
            raise InputError(self._source, "", "has far fewer columns than it declares", "Export the record again.")
        slots = np.full(max(distinct, default=0) + 1, -1)
        slots[distinct] = np.arange(len(distinct))
        values = np.full((len(distinct), self.most_rows), np.nan)
        bits = np.zeros((self.most_rows, (len(status) + 7) // 8), np.uint8)
        widths = np.zeros(self.most_rows, np.int32)
        rows = _scan(self._text, *self._marks, slots, status.start, values, bits, widths)
        ordered = values if len(distinct) == len(columns) else values[slots[list(columns)]]
        return Columns(ordered[:, :rows], bits[:rows], widths[:rows])
