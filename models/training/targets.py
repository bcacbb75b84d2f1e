"""What was true at each evaluation of a case, and what each score must therefore do."""

import math
import zlib

import numpy as np
from numpy.typing import NDArray

from data_gen.labels import Label, Place
from models.engine.verdicts import NO_TYPE
from relaying.decision import FAULT_TYPES
from relaying.measuring.fault_loops import THREE_PHASE

NO_FAULT, BEHIND, ON_LINE, BEYOND = range(4)
# Zone 1 is owed within this long of inception. No backup timer is shorter, so only later mistakes can trip a backup.
ZONE1_CYCLES = 6.0
# Faults at the line's very end cannot be told from those just beyond, and zone 1 need not see them.
_LINE_END_PU, _LINE_END_WEIGHT = 0.86, 0.05
# A state changes in the measurements a little later than it does in the grid.
_SEEN_CYCLES, _GONE_CYCLES, _TRANSIENT_CYCLES = 0.15, 0.75, 1.25

TARGET = np.dtype(
    [
        ("case", "u4"),
        ("fresh", "?"),  # the first evaluation of its event
        ("steady", "?"),
        ("calm", "?"),  # the record's first disturbance, from a steady state
        ("known", "?"),  # the state is not just changing
        ("place", "i1"),
        ("fault_type", "i1"),  # as if the likeliest ground phase were A; none where two faults are on
        ("hold_zone1", "?"),  # a trip now would be false
        ("hold_backup", "?"),
        ("hold_fault", "?"),  # there has been no fault to name
        ("seen_pu", "f4"),
        ("resistance_ohm", "f4"),
        ("event_cycles", "f4"),  # since the event began
        ("fault_cycles", "f4"),  # since the fault did
        ("weight", "f4"),
    ]
)


def place_of(place: Place | None, forward: bool) -> int:
    return NO_FAULT if place is None else ON_LINE if place == "line" else BEYOND if forward else BEHIND


def relative_types(fault_types: NDArray[np.integer], ground_phases: NDArray[np.integer]) -> NDArray[np.integer]:
    """The inverse of `beliefs.turned`."""
    return np.where(fault_types == THREE_PHASE, THREE_PHASE, fault_types // 3 * 3 + (fault_types - ground_phases) % 3)


def is_faulted(label: Label, times_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    return ((times_s >= label.inception_s) & ~(times_s >= label.clearing_s)) | (times_s >= label.refault_s)


def targets_of(label: Label, frames: NDArray[np.void], ground_phases: NDArray[np.integer]) -> NDArray[np.void]:
    """A `TARGET` for each evaluated frame, but for `fresh` and `weight`."""
    times_s, cycles_per_s = frames["time_s"], frames["frequency_hz"]
    on, again = is_faulted(label, times_s), times_s >= label.refault_s
    fault_cycles = (times_s - np.where(again, label.refault_s, label.inception_s)) * cycles_per_s
    gone = (times_s >= label.cleared_s + _GONE_CYCLES / cycles_per_s) & ~again
    earlier = (times_s >= label.earlier_fault_s) & ~(times_s >= label.earlier_cleared_s + _GONE_CYCLES / cycles_per_s)
    passing = (times_s >= label.transient_s) & (times_s < label.transient_s + _TRANSIENT_CYCLES / cycles_per_s)
    settled = on & (fault_cycles >= _SEEN_CYCLES) & ~(times_s >= label.reversal_s) & (not label.low_current)
    absent = ~(times_s >= label.inception_s) | gone
    types = np.full(len(frames), FAULT_TYPES.index(label.fault_type or "ABC"))
    types[times_s >= label.evolves_s] = FAULT_TYPES.index(label.evolved_type or "ABC")

    targets = np.zeros(len(frames), TARGET)
    targets["case"] = zlib.crc32(label.case.encode())
    targets["known"] = (absent & ~earlier & ~passing) | (settled & (~earlier | (label.place == "line")))
    targets["place"] = np.where(on, place_of(label.place, label.forward), NO_FAULT)
    targets["fault_type"] = np.where(times_s >= label.second_fault_s, NO_TYPE, relative_types(types, ground_phases))
    targets["hold_zone1"] = absent | (label.place != "line")
    targets["hold_backup"] = ~earlier & (absent | (not label.forward))
    targets["hold_fault"] = ~(times_s >= label.inception_s) & ~(times_s >= label.earlier_fault_s)
    targets["seen_pu"], targets["resistance_ohm"] = label.seen_pu, label.resistance_ohm
    targets["event_cycles"], targets["fault_cycles"] = (times_s - frames["began_s"]) * cycles_per_s, fault_cycles
    return targets


def is_plain(label: Label) -> bool:
    """Whether nothing but the fault disturbs the grid."""
    return label.stress == "none" and math.isnan(label.switching_s)


def owed_weights(seen_pu: NDArray[np.floating]) -> NDArray[np.float64]:
    """How much a missed zone-1 trip counts for a fault on the line."""
    return np.where(seen_pu > _LINE_END_PU, _LINE_END_WEIGHT, 1.0)
