"""Finding the three voltages and three currents among a recording's channels."""

import difflib
import json
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

from relaying.errors import InputError
from relaying.formats.recording import AnalogChannel, Recording
from relaying.record import CHANNELS
from relaying.relay import Channels
from relaying.text import LEGACY_ENCODINGS

Quantity = Literal["voltage", "current"]
PhaseSet = tuple[int, ...]  # the indices of the channels of phases A, B and C

_PREFIXES = {"": 1.0, "k": 1e3, "к": 1e3, "千": 1e3, "kilo": 1e3, "m": 1e-3, "м": 1e-3}
_UNIT = re.compile(
    r"(k|к|千|kilo|m|м|) ?(?:(v|в|伏|volts?)|a|а|安|amps?|amperes?)(?:[ ._]?(?:pri|prim|primary|peak|pk))?"
)
_ALPHABETS = ("abc", "rst", "ryb", "uvw", "123")
_LOOK_ALIKES = str.maketrans("авс", "abc")  # Cyrillic
_PHASE_FIELD = re.compile(r"(?:phase|ph|l|[vui]l?)?[ _]?([abcrstyuvw123])(?:-?[nge]|相)?")
_NOT_A_PHASE = re.compile(r"[nge0]|ab|bc|ca|ac|l?[123]-?l?[123]")
_DERIVED = re.compile(r"rms|\bmag|angle|\bang\b|freq|(?<![a-z])[vu]_?(?:ab|bc|ca|l?12|l?23|l?31)(?![a-z0-9])")
_NAMED: dict[Quantity, re.Pattern[str]] = {
    "voltage": re.compile(r"volt|spannung|tensi[oó]n|tens[aã]o|电压|напряж"),
    "current": re.compile(r"curr|strom|courant|corr[ie]|电流|ток"),
}
_SYMBOL = re.compile(
    r"(?<![a-z])(?:([vue])|i|c(?=:))(?:[a-z]{0,3}|(?:bus|line|load|relay|send|rec|meas)[a-z]{0,3})(?![a-z])"
)
_MOST_LISTED = 40


def _plain(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def unit_scale(unit: str) -> tuple[Quantity, float] | None:
    """What a unit measures, and its size in volts or amperes."""
    if unit.strip() == "MV":
        return "voltage", 1e6
    found = _UNIT.fullmatch(_plain(unit))
    return ("voltage" if found[2] else "current", _PREFIXES[found[1]]) if found else None


def quantity_of(channel: AnalogChannel) -> Quantity | None:
    """By the unit; with no unit, by the name."""
    if known := unit_scale(channel.unit):
        return known[0]
    if _plain(channel.unit) not in ("", "none", "-", "pu", "p.u."):
        return None
    name = _plain(channel.name)[:200]
    for quantity, word in _NAMED.items():
        if word.search(name):
            return quantity
    symbols = list(_SYMBOL.finditer(name))
    # In "VI bus: Ia" the last symbol is the quantity; in ATP's "v:BUSA" it is the one before the colon.
    symbol = symbols[0] if symbols and name[1:2] == ":" else symbols[-1] if symbols else None
    return None if symbol is None else "voltage" if symbol[1] else "current"


def _phase_field(channel: AnalogChannel) -> str:
    found = _PHASE_FIELD.fullmatch(_plain(channel.phase).translate(_LOOK_ALIKES))
    return found[1] if found else ""


def _stems(channel: AnalogChannel, alphabet: str) -> Iterator[tuple[str, str]]:
    """Each way to read the name as a stem and a phase letter."""
    name, field = _plain(channel.name).translate(_LOOK_ALIKES)[:200], _phase_field(channel)
    for letter in alphabet:
        if field in alphabet and field not in ("", letter):
            continue
        for place in (k for k, character in enumerate(name) if character == letter):
            yield f"{name[:place]}*{name[place + 1 :]}", letter
        # ATP names a branch by both of its nodes: X0001A-X0002A.
        stem, places = re.subn(rf"(?<=\w){letter}(?![a-z0-9])", "*", name)
        if places > 1:
            yield stem, letter


def _sets_by_name(channels: dict[int, AnalogChannel], alphabet: str) -> list[PhaseSet]:
    groups: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, channel in channels.items():
        for stem, letter in _stems(channel, alphabet):
            groups[stem, channel.unit][letter].append(index)
    found = [
        # "Ia" marks a phase more surely than "Line A" does.
        (not re.search(r"(?:[vui]_?l?|phase ?)\*", stem), max(members) - min(members), members)
        for (stem, _), group in groups.items()
        for members in zip(*(group[letter] for letter in alphabet), strict=False)
    ]
    return [members for *_, members in sorted(found)]


def _sets_by_field(channels: dict[int, AnalogChannel], alphabet: str) -> list[PhaseSet]:
    indices, fields = list(channels), [_phase_field(channel) for channel in channels.values()]
    return [
        tuple(indices[k + fields[k : k + 3].index(letter)] for letter in alphabet)
        for k in range(len(indices) - 2)
        if sorted(fields[k : k + 3]) == sorted(alphabet)
    ]


def phase_sets(analog: Sequence[AnalogChannel], quantity: Quantity) -> list[PhaseSet]:
    """Every three-phase set of voltages, or of currents, in the file's order."""
    free = {
        index: channel
        for index, channel in enumerate(analog)
        if quantity_of(channel) == quantity
        and not _NOT_A_PHASE.fullmatch(_plain(channel.phase))
        and not _DERIVED.search(_plain(channel.name))
    }
    sets: list[PhaseSet] = []
    for alphabet in _ALPHABETS:
        if sets and alphabet == "123":
            # Beside lettered phases, bare digits number inputs or feeders.
            free = {k: c for k, c in free.items() if _phase_field(c) or re.search(r"l ?[123]", _plain(c.name))}
        for finder in (_sets_by_name, _sets_by_field):
            for members in finder(free, alphabet) if len(free) >= 3 else ():
                if all(index in free for index in members):
                    sets.append(members)
                    for index in members:
                        del free[index]
    # A relay's internal quantities, which have no unit, are no rivals to measured ones.
    return sorted([members for members in sets if analog[members[0]].unit] or sets)


def channel_lines(analog: Sequence[AnalogChannel], letter: str, members: PhaseSet) -> list[str]:
    """A set's lines in a `[channels]` table; `letter` is v or i. A blank or shared name gives way to its number."""
    names, lines = [channel.name for channel in analog], []
    for phase, index in zip("abc", members, strict=True):
        name = names[index]
        key = name if name and name.isprintable() and names.count(name) == 1 else index + 1
        lines.append(f"{letter}{phase} = {json.dumps(key, ensure_ascii=False)}")
    return lines


def _listing(analog: Sequence[AnalogChannel], groups: Sequence[Sequence[int]]) -> str:
    lines = ["  " + ", ".join(f'{k + 1} "{analog[k].name[:80]}"' for k in group) for group in groups[:_MOST_LISTED]]
    return "\n".join(lines + ["  and more: `zonewise inspect` lists them all"] * (len(groups) > _MOST_LISTED))


def _spellings(name: str, encoding: str) -> set[str]:
    """The name as each code page would have shown it, since the file's own was a guess."""
    stored = name.encode(encoding, errors="replace")
    return {stored.decode(other, errors="replace") for other in (*LEGACY_ENCODINGS, "cp1250", "cp932", "big5")}


def _look_up(recording: Recording, slot: str, key: str | int) -> int:
    analog, field = recording.analog, f"channels.{slot}"
    names = [channel.name for channel in analog]
    if isinstance(key, str):
        found = [k for k, name in enumerate(names) if name == key.strip()]
        found = found or [k for k, c in enumerate(analog) if _plain(key).replace(" ", "") in _labels(c)]
        if not found and recording.encoding in LEGACY_ENCODINGS:
            found = [k for k, name in enumerate(names) if key.strip() in _spellings(name, recording.encoding)]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(k + 1) for k in found[:_MOST_LISTED])
            raise InputError(recording.source, field, f'channels {numbers} are all named "{key}"', "Give the number.")
        if not re.fullmatch(r"[0-9]{1,6}", key):
            near = difflib.get_close_matches(key[:80], [name[:80] for name in names], n=1)
            mend = f'Did you mean "{near[0]}"?' if near else "`zonewise inspect` lists the channels."
            raise InputError(recording.source, field, f'no analog channel is named "{key[:80]}"', mend)
    if not 1 <= int(key) <= len(analog):
        raise InputError(recording.source, field, f"there is no channel {key}", f"Count from 1 to {len(analog)}.")
    return int(key) - 1


def _labels(channel: AnalogChannel) -> list[str]:
    """Other ways to name a channel: by its alias, or with its unit as in a table's heading."""
    name, unit = _plain(channel.name).replace(" ", ""), _plain(channel.unit)
    return [
        name,
        f"{name}({unit})",
        f"{name}[{unit}]",
        f"{name}/{unit}",
        f"{name}_{unit}",
        _plain(channel.alias) or name,
    ]


def _undecided(recording: Recording, voltages: list[PhaseSet], currents: list[PhaseSet]) -> InputError:
    analog = recording.analog
    if voltages and currents:
        mend = (
            f"They are:\nVoltages:\n{_listing(analog, voltages)}\nCurrents:\n{_listing(analog, currents)}\n"
            f"Put the protected line's in the relay file, like this:\n\n"
            + "\n".join(
                ["[channels]", *channel_lines(analog, "v", voltages[0]), *channel_lines(analog, "i", currents[0])]
            )
        )
        return InputError(recording.source, "channels", "the file holds more than one three-phase set", mend)
    lacking = " or ".join(word for word, sets in (("voltages", voltages), ("currents", currents)) if not sets)
    mend = (
        "If they are there, name va, vb, vc, ia, ib and ic in the relay file's [channels] table. The file has:\n"
        + _listing(analog, [[k] for k in range(len(analog))])
    )
    return InputError(recording.source, "channels", f"found no three phase {lacking}", mend)


def select_channels(recording: Recording, named: Channels) -> list[int]:
    """The indices of va, vb, vc, ia, ib and ic: those named, and the rest only where there is no choice."""
    keys = [getattr(named, slot) for slot in CHANNELS]
    given = [None if key is None else _look_up(recording, slot, key) for slot, key in zip(CHANNELS, keys, strict=True)]

    def candidates(quantity: Quantity, fixed: list[int | None]) -> list[PhaseSet]:
        if None not in fixed:
            return [tuple(index for index in fixed if index is not None)]
        sets = phase_sets(recording.analog, quantity)
        sets = [s for s in sets if all(index in (None, member) for index, member in zip(fixed, s, strict=True))] or sets
        return [tuple(m if index is None else index for index, m in zip(fixed, s, strict=True)) for s in sets]

    voltages, currents = candidates("voltage", given[:3]), candidates("current", given[3:])
    if len(voltages) != 1 or len(currents) != 1:
        raise _undecided(recording, voltages, currents)
    chosen = [*voltages[0], *currents[0]]
    for slot, index in zip(CHANNELS, chosen, strict=True):
        channel, known = recording.analog[index], unit_scale(recording.analog[index].unit)
        if chosen.count(index) > 1:
            raise InputError(recording.source, f"channels.{slot}", f'"{channel.name}" is named twice', "Name six.")
        if known and (known[0] == "voltage") != slot.startswith("v"):
            problem = f'"{channel.name}" is a {known[0]}, in {channel.unit}'
            raise InputError(recording.source, f"channels.{slot}", problem, "`zonewise inspect` lists the channels.")
    return chosen
