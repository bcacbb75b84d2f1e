"""Circuits that are specified, not drawn: build a `Grid`, add faults and openings to it, and take its records."""

import math
from dataclasses import replace

import numpy as np

from data_gen.dynamics import rotor_angles
from data_gen.grid import Fault, Grid, Line, Opening, SeriesCapacitor, Shunt, Source, Tap
from data_gen.instruments import Instruments, Response, low_pass, measure, step_for
from data_gen.sites import electrical_length_rad
from data_gen.systems import WSCC9, system_grid
from data_gen.transients.assembly import simulate
from data_gen.transients.solver import ENVELOPE_STEP_S
from relaying.record import Record

# EMF of phase A to ground (RMS volts), Z1 and Z0.
SourceValues = tuple[complex, complex, complex]
_SOURCE_DAMPING = 100


def two_source_grid(
    kv: float,
    frequency_hz: float,
    length_km: float,
    line_ohm: tuple[complex, complex],
    local: SourceValues,
    remote: SourceValues,
    capacitor: SeriesCapacitor | None = None,
) -> Grid:
    """An overhead line of (Z1, Z0) from bus 0 to bus 1. With a length of 0 it has no capacitance.

    A source with negative resistance can make the circuit unstable, as it would a real one.
    """
    b1_s = electrical_length_rad(frequency_hz, length_km) ** 2 / line_ohm[0].imag
    sources = [Source(bus, *values) for bus, values in enumerate((local, remote))]
    for source in sources:
        if min(source.z1_ohm.real, source.z0_ohm.real) > 0:
            source.damping_ohm = _SOURCE_DAMPING * abs(source.z1_ohm)
    return Grid(kv, frequency_hz, 2, [Line(0, 1, *line_ohm, b1_s, 0.62 * b1_s, capacitor=capacitor)], sources)


def records(
    grid: Grid, duration_s: float, sample_rate_hz: float, cvt: Response | None = None, name: str = "case"
) -> tuple[Record, Record]:
    """What noiseless relays at the start and at the end of the grid's first line record."""
    primary = simulate(grid, duration_s, step_for(sample_rate_hz, 100e-6), both_ends=True)
    instruments = Instruments(cvt=cvt, anti_alias=low_pass(2, 0.4 * sample_rate_hz / grid.frequency_hz))
    frequencies_hz, rng = (grid.frequency_hz, grid.frequency_hz + grid.frequency_error_hz), np.random.default_rng(0)
    near, far = (
        measure(replace(primary, values=values), instruments, frequencies_hz, sample_rate_hz, duration_s, rng)[0]
        for values in (primary.values[:6], primary.values[6:])
    )
    return Record(name, sample_rate_hz, near), Record(f"{name}-remote", sample_rate_hz, far)


def nine_bus_grid() -> Grid:
    """The WSCC system at 230 kV and 60 Hz with its published impedances, and the relay at bus 7 on line 7-8."""
    return system_grid(WSCC9, (7, 8))


def nine_bus_tap(grid: Grid, start: int, end: int, distance_pu: float) -> Tap:
    """The point that far along the line from bus `start` to bus `end`, as the WSCC system numbers them."""
    ends = (WSCC9.buses.index(start), WSCC9.buses.index(end))
    index, line = next((k, line) for k, line in enumerate(grid.lines) if {line.start, line.end} == set(ends))
    return Tap(index, distance_pu if line.start == ends[0] else 1 - distance_pu)


def add_cleared_fault(grid: Grid, at: Tap, start_s: float, after_s: float) -> None:
    """A bolted three-phase fault that the breakers at both ends of its line clear."""
    grid.faults.append(Fault(at, "ABC", 0.0, start_s, start_s + after_s + 0.02))
    grid.openings += [Opening(at.line, end, start_s + after_s) for end in range(2)]


def swing_nine_bus(grid: Grid, duration_s: float, damping_per_s: float = 0.0, inertia_pu: float = 1.0) -> None:
    """Let the machines swing through the faults that the grid has so far. They do not feel one added afterwards."""
    times_s = np.arange(0, duration_s + 2 * ENVELOPE_STEP_S, ENVELOPE_STEP_S)
    angles_rad = rotor_angles(grid, [inertia_pu * joules for joules in WSCC9.stored_j], times_s, damping_per_s)
    grid.envelopes[: len(angles_rad)] = np.exp(1j * angles_rad)


def ramp_nine_bus_load(grid: Grid, bus: int, extra_mva: complex, start_s: float, end_s: float) -> None:
    """A load that grows evenly until it would draw `extra_mva` (MW + j Mvar) at nominal voltage."""
    times_s = np.arange(0, math.ceil(end_s / ENVELOPE_STEP_S) + 1) * ENVELOPE_STEP_S
    envelope = grid.add_envelope(np.clip((times_s - start_s) / (end_s - start_s), 0, 1))
    grid.shunts.append(Shunt(WSCC9.buses.index(bus), grid.kv**2 / extra_mva.conjugate(), envelope=envelope))
