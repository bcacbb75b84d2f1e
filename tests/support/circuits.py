"""A 345 kV line between two sources, as exact phasors or as simulated records."""

import numpy as np

from data_gen.by_hand import records, two_source_grid
from data_gen.grid import Fault, Tap
from models.bundles.bundle import Bundle
from models.engine.deciding import decide_record
from models.engine.phasors import decide_phasors
from relaying.decision import FAULT_TYPES
from relaying.delta_z import Section, Source, relay_phasors
from tests.support import signals

UNTUNED = Bundle({"name": "untuned"})
LINE = Section(4.15 + 50.8j, 36 + 137.1j)
VOLTS = 345e3 / np.sqrt(3)
INCEPTION_S = 0.1


def polar(size, degrees):
    return complex(size * np.exp(1j * np.radians(degrees)))


def sources(source_ratio=0.5, load_deg=10.0, remote_ratio=0.5):
    local_ohm, remote_ohm = (polar(ratio * abs(LINE.z1_ohm), 85) for ratio in (source_ratio, remote_ratio))
    return Source(VOLTS, local_ohm, 1.5 * local_ohm), Source(polar(VOLTS, -load_deg), remote_ohm, 1.5 * remote_ohm)


def relay(remote=None, without=(), **changes):
    told = {"remote_source": {"z1_ohm": remote.z1_ohm, "z0_ohm": remote.z0_ohm}} if remote else {}
    return signals.relay(supervision=dict.fromkeys(without, False), **told, **changes)


def phasors(fault_type, distance_pu, ohm, ends, **beyond):
    return relay_phasors(FAULT_TYPES.index(fault_type), distance_pu, ohm, ends[0], LINE, ends[1], **beyond)


def from_phasors(scheme, setting, seen):
    return decide_phasors(setting, *seen, scheme, UNTUNED)


def grid(ends, capacitor=None, length_km=0):
    return two_source_grid(345, 60, length_km, LINE, *ends, capacitor)


def simulate(fault_type, at, ohm, ends, after_s=0.15, cvt=None, inception_s=INCEPTION_S, **line):
    """The records of both ends. `at` is a distance, or "behind" or "remote" for a bus."""
    circuit = grid(ends, **line)
    place = {"behind": 0, "remote": 1}[at] if isinstance(at, str) else Tap(0, at)
    circuit.faults.append(Fault(place, fault_type, ohm, inception_s))
    return records(circuit, inception_s + after_s, 1920, cvt)


def decide(scheme, setting, record):
    return decide_record(record, setting, scheme, UNTUNED)


def in_zone1(decision):
    return decision.trip and decision.zone == 1
