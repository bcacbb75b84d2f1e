"""The 120 km line that the cases of Paladhi, Pradhan and the lecture are run on, and what they share."""

import cmath
import math
from typing import Any

import numpy as np

from relaying.decision import Decision
from relaying.delta_z import RelayPhasors, Section, Source
from relaying.loops import Phasors
from relaying.record import Record
from relaying.relay import Relay

LENGTH_KM, FREQUENCY_HZ, SAMPLE_RATE_HZ = 120, 60, 1200
LINE = Section(LENGTH_KM * (0.0346 + 0.4233j), LENGTH_KM * (0.3 + 1.1426j))
LINE_ASSUMPTION = "The line is not given: it is taken as 120 km of Z1 = 0.0346+0.4233j and Z0 = 0.3+1.1426j ohm/km."
INCEPTION_S = 0.1
_OFFSET_DECAY_S = 0.01


def polar(size: float, degrees: float) -> complex:
    return cmath.rect(size, math.radians(degrees))


def source_pair(
    kv: float, local_ohm: tuple[complex, complex], remote_ohm: tuple[complex, complex], rho: float, delta_deg: float
) -> tuple[Source, Source]:
    """The remote EMF is ρ·exp(−jδ) times the local one."""
    volts = kv * 1e3 / math.sqrt(3)
    return Source(volts, *local_ohm), Source(volts * polar(rho, -delta_deg), *remote_ohm)


def relay_facing(kv: float, remote: Source, resistive_reach_ohm: float = 100, **line: float) -> Relay:
    settings: dict[str, Any] = {
        "kv": kv,
        "frequency_hz": FREQUENCY_HZ,
        "line": {"length_km": LENGTH_KM, "z1_ohm": LINE.z1_ohm, "z0_ohm": LINE.z0_ohm, **line},
        "remote_source": {"z1_ohm": remote.z1_ohm, "z0_ohm": remote.z0_ohm},
        "zone1": {"resistive_reach_ohm": resistive_reach_ohm},
    }
    return Relay.model_validate(settings)


def record_of(seen: RelayPhasors, after_s: float = 0.2) -> Record:
    """Samples of the two steady states, joined by the DC offset that keeps the currents continuous.

    A source whose angle is over 90° has negative resistance, and would make a transient simulation unstable.
    """
    times_s = np.arange(round((INCEPTION_S + after_s) * SAMPLE_RATE_HZ))[:, None] / SAMPLE_RATE_HZ - INCEPTION_S
    before, after = np.append(seen.prefault_v, seen.prefault_i), np.append(seen.fault_v, seen.fault_i)
    offset = (before - after).real * np.repeat([0, 1], 3) * np.exp(-np.maximum(times_s, 0) / _OFFSET_DECAY_S)
    turning = np.exp(2j * np.pi * FREQUENCY_HZ * times_s)
    samples = np.where(times_s < 0, (before * turning).real, (after * turning).real + offset)
    return Record("paper", SAMPLE_RATE_HZ, math.sqrt(2) * samples)


def encloses(outline: Phasors, z_ohm: complex) -> bool:
    """Whether a closed outline winds round the point."""
    arms = outline - z_ohm
    return bool(abs(np.angle(arms[1:] / arms[:-1]).sum()) > math.pi)


def in_zone1(decision: Decision) -> bool:
    return decision.trip and decision.zone == 1


def cycles_to_trip(decision: Decision) -> float:
    """From the true inception; infinite with no trip."""
    return math.inf if decision.trip_time_s is None else (decision.trip_time_s - INCEPTION_S) * FREQUENCY_HZ
