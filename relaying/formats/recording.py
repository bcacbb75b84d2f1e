"""A recording: everything in a recorder's file, as stored. A `Record` is cut from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from relaying.record import StatusChannel

Floats = NDArray[np.float64]

_MOST_STATUS_CHANGES = 1000  # of one channel; beyond that it is chatter that no report can show


@dataclass(frozen=True)
class AnalogChannel:
    name: str
    unit: str = ""
    phase: str = ""
    circuit: str = ""
    to_primary: float = 1.0  # the instrument transformer's ratio, where the stored values are secondary
    skew_s: float = 0.0  # how long after its row's time the channel was sampled
    alias: str = ""  # its name in the same relay's other files


@dataclass(eq=False)
class Recording:
    """`read(indices)` decodes those analog channels, a row each, in their own units and with NaN where missing.

    `status_bits` has a row per sample, with status channel k in bit k % 8 of byte k // 8.
    `segment_ends` are the rows at which a declared sample rate ends.
    """

    source: str
    format: str
    analog: Sequence[AnalogChannel]
    times_s: Floats
    read: Callable[[Sequence[int]], Floats]
    status_names: Sequence[str] = ()
    status_bits: NDArray[np.uint8] | None = None
    segment_ends: Sequence[int] = ()
    station: str = ""
    device: str = ""
    frequency_hz: float | None = None
    recorded_at: datetime | None = None
    trigger_s: float | None = None
    filtered: bool = False  # the relay has already removed everything but the fundamental
    encoding: str = "utf-8"
    settings_text: Callable[[], str] = str
    warnings: list[str] = field(default_factory=list)

    def changing_status(self) -> tuple[StatusChannel, ...]:
        """The status channels that change, in the file's order."""
        bits = self.status_bits
        if bits is None or not bits.size:
            return ()
        rows = np.unique(np.flatnonzero(bits[1:] != bits[:-1]) // bits.shape[1]) + 1
        flips = bits[rows] ^ bits[rows - 1]
        flipped = np.unpackbits(np.bitwise_or.reduce(flips, axis=0), bitorder="little")[: len(self.status_names)]
        channels = []
        for index in np.flatnonzero(flipped).tolist():
            byte, mask = index // 8, 1 << index % 8
            changes_s = self.times_s[rows[flips[:, byte] & mask != 0][:_MOST_STATUS_CHANGES]]
            channels.append(StatusChannel(self.status_names[index], bool(bits[0, byte] & mask), (*changes_s.tolist(),)))
        return tuple(channels)
