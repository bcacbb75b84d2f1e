"""The ΔZ model: what a relay between two sources measures for a resistive fault, and so Z_apparent = x·Z1 + ΔZ.

Paladhi and Pradhan derive it for one phase to ground; here it covers all ten fault types. Lines are series impedances.
Sources may have any angle. A fault type is an index into `FAULT_TYPES`. Its resistance lies from phase to ground,
from phase to phase, from the common point to ground (two phases) or in each phase (three).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relaying.compiled import entry_point, kernel
from relaying.loops import TURN, Phasors

Triple = tuple[complex, complex, complex]

# The phase about which each fault type is symmetrical: the faulted one of one, the sound one of two.
_SPECIAL_PHASE = (0, 1, 2, 2, 0, 1, 2, 0, 1, 0)


class Source(NamedTuple):
    """RMS EMF of phase A to ground, behind sequence impedances (Z2 = Z1)."""

    emf_v: ArrayLike
    z1_ohm: ArrayLike
    z0_ohm: ArrayLike


class Section(NamedTuple):
    """A line's series impedances."""

    z1_ohm: ArrayLike
    z0_ohm: ArrayLike


class RelayPhasors(NamedTuple):
    """Phases A, B and C along the last axis; current flows into the line."""

    prefault_v: Phasors
    prefault_i: Phasors
    fault_v: Phasors
    fault_i: Phasors


@kernel
def fault_currents(
    fault_type: int, prefault_v: complex, z1_ohm: complex, z0_ohm: complex, fault_ohm: float, phase_ohm: float
) -> Triple:
    """I0, I1 and I2 of phase A into a fault, from the Thévenin equivalent there.

    `phase_ohm` lies in each phase of a fault of two phases to ground, and is otherwise not used.
    """
    if fault_type < 3:
        i1 = prefault_v / (2 * z1_ohm + z0_ohm + 3 * fault_ohm)
        i0, i2 = i1, i1
    elif fault_type < 6:
        i1 = prefault_v / (2 * z1_ohm + fault_ohm)
        i0, i2 = 0j, -i1
    elif fault_type < 9:
        negative, zero = z1_ohm + phase_ohm, z0_ohm + phase_ohm + 3 * fault_ohm
        share = zero / (negative + zero)
        i1 = prefault_v / (negative * (1 + share))
        i0, i2 = i1 * (share - 1), -i1 * share
    else:
        i0, i1, i2 = 0j, prefault_v / (z1_ohm + fault_ohm), 0j
    turn = TURN[-_SPECIAL_PHASE[fault_type] % 3]
    return i0 * turn.conjugate(), i1, i2 * turn


@kernel
def _phases(zero: complex, positive: complex, negative: complex) -> Triple:
    return (
        zero + positive + negative,
        zero + positive * TURN[1] + negative * TURN[2],
        zero + positive * TURN[2] + negative * TURN[1],
    )


@kernel
def on_line(
    fault_type: int,
    distance_pu: float,
    fault_ohm: float,
    phase_ohm: float,
    local: Triple,
    line: tuple[complex, complex],
    remote: Triple,
) -> tuple[Triple, Triple]:
    """Phase voltages and currents at the relay for a fault on the line.

    `local` and `remote` are (EMF, Z1, Z0) and `line` is (Z1, Z0), all complex.
    """
    near1, near0 = local[1] + distance_pu * line[0], local[2] + distance_pu * line[1]
    total1, total0 = local[1] + line[0] + remote[1], local[2] + line[1] + remote[2]
    share1, share0 = 1 - near1 / total1, 1 - near0 / total0
    load = (local[0] - remote[0]) / total1
    i0, i1, i2 = fault_currents(
        fault_type, local[0] - load * near1, near1 * share1, near0 * share0, fault_ohm, phase_ohm
    )
    i0, i1, i2 = share0 * i0, load + share1 * i1, share1 * i2
    return _phases(-local[2] * i0, local[0] - local[1] * i1, -local[1] * i2), _phases(i0, i1, i2)


@kernel
def apparent_impedance_ohm(
    fault_type: int,
    distance_pu: float,
    fault_ohm: float,
    phase_ohm: float,
    local: Triple,
    line: tuple[complex, complex],
    remote: Triple,
) -> complex:
    """x·Z1 + ΔZ in the loop that measures the fault (`LOOP_OF_FAULT`). The arguments are those of `on_line`."""
    v, i = on_line(fault_type, distance_pu, fault_ohm, phase_ohm, local, line, remote)
    if fault_type < 3:
        return v[fault_type] / (i[fault_type] + (line[1] / line[0] - 1) * (i[0] + i[1] + i[2]) / 3)
    first = 1 if fault_type == 9 else fault_type % 3
    second = (first + 1) % 3
    return (v[first] - v[second]) / (i[first] - i[second])


@kernel
def _parallel(one: Triple, other: Triple) -> Triple:
    share1, share0 = other[1] / (one[1] + other[1]), other[2] / (one[2] + other[2])
    return other[0] + (one[0] - other[0]) * share1, one[1] * share1, one[2] * share0


@kernel
def _behind(source: Triple, line: tuple[complex, complex]) -> Triple:
    return source[0], source[1] + line[0], source[2] + line[1]


@entry_point
def _solve(kinds: NDArray[np.int64], faults: NDArray[np.float64], systems: Phasors, out: Phasors) -> None:
    for row in range(len(kinds)):
        x, z = faults[0, row], systems[:, row]
        local, line, remote = (z[0], z[1], z[2]), (z[3], z[4]), (z[5], z[6], z[7])
        near, faulted, far, along = local, line, remote, x
        if x < 0 or x > 1:
            # Seen from the neighbouring line, all the rest is one source; the relay's bus voltage follows from its.
            faulted, far, along = (z[8], z[9]), (z[10], z[11], z[12]), (x - 1 if x > 1 else -x)
            near = _parallel(remote, _behind(local, line)) if x > 1 else _parallel(local, _behind(remote, line))
        v, i = on_line(kinds[row], along, faults[1, row], faults[2, row], near, faulted, far)
        load = (near[0] - far[0]) / (near[1] + faulted[0] + far[1])
        bus_v = near[0] - near[1] * load
        for state, (volts, amperes) in enumerate(((_phases(0j, bus_v, 0j), _phases(0j, load, 0j)), (v, i))):
            if x < 0 or x > 1:
                volts, amperes = _across_line(volts, local if x > 1 else remote, line, x > 1)
            for phase in range(3):
                out[2 * state, row, phase], out[2 * state + 1, row, phase] = volts[phase], amperes[phase]


@kernel
def _across_line(bus_v: Triple, source: Triple, line: tuple[complex, complex], beyond: bool) -> tuple[Triple, Triple]:
    """The relay's phasors, given the voltage at one end of the sound line and the source at its other end."""
    v0 = (bus_v[0] + bus_v[1] + bus_v[2]) / 3
    v1 = (bus_v[0] + bus_v[1] * TURN[2] + bus_v[2] * TURN[1]) / 3
    v2 = bus_v[0] - v0 - v1
    i0, i1, i2 = v0 / (source[2] + line[1]), (v1 - source[0]) / (source[1] + line[0]), v2 / (source[1] + line[0])
    if beyond:
        return _phases(v0 - line[1] * i0, v1 - line[0] * i1, v2 - line[0] * i2), _phases(-i0, -i1, -i2)
    return bus_v, _phases(i0, i1, i2)


def relay_phasors(
    fault_type: ArrayLike,
    distance_pu: ArrayLike,
    fault_ohm: ArrayLike,
    local: Source,
    line: Section,
    remote: Source,
    *,
    phase_ohm: ArrayLike = 0.0,
    neighbour: Section | None = None,
    far: Source | None = None,
) -> RelayPhasors:
    """Prefault and fault phasors at the relay. All arguments broadcast.

    A distance of 0 to 1 lies on the line. Otherwise the fault is on `neighbour`, a line that ends in the source
    `far`: at 1 + d it leaves the remote bus, where `remote` is then the infeed, and at −d it leaves the relay's bus.
    The neighbour is no part of the circuit for a fault on the line.
    """
    distance = np.asarray(distance_pu, float)
    if neighbour is None or far is None:
        if np.any((distance < 0) | (distance > 1)):
            raise ValueError("a fault off the line needs `neighbour` and `far`")
        neighbour, far = line, remote
    kinds, *values = np.broadcast_arrays(
        fault_type, distance, fault_ohm, phase_ohm, *local, *line, *remote, *neighbour, *far
    )
    if kinds.size and not 0 <= kinds.min() <= kinds.max() < len(_SPECIAL_PHASE):
        raise ValueError("`fault_type` is an index into FAULT_TYPES")
    out = np.empty((4, kinds.size, 3), complex)
    faults, systems = np.array(values[:3], float).reshape(3, -1), np.array(values[3:], complex).reshape(13, -1)
    _solve(kinds.astype(np.int64).ravel(), faults, systems, out)
    return RelayPhasors(*out.reshape(4, *kinds.shape, 3))
