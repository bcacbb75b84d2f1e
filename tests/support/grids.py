"""Circuits for the transient solver's tests, and its distance from OpenDSS and DPsim.

`python -m tests.support.grids` prints the largest differences over many random cases.
"""

import cmath
import math
from dataclasses import replace

import numpy as np
from scipy import signal

from data_gen.by_hand import two_source_grid
from data_gen.dpsim_cases import dpsim_study, plain_scene
from data_gen.grid import Tap
from data_gen.oracles import dpsim
from data_gen.oracles.opendss import OpenDss
from data_gen.transients.assembly import BREAKER_OHM, simulate
from relaying.decision import FAULT_TYPES

VOLTS = 345e3 / math.sqrt(3)
LINE_OHM = (120 * (0.0346 + 0.4233j), 120 * (0.3 + 1.1426j))
STEP_S = 1 / 12_000


def plain_grid(length_km=120, capacitor=None):
    local, remote = (VOLTS + 0j, 1 + 10j, 2 + 15j), (cmath.rect(VOLTS, -0.15), 1.5 + 15j, 2 + 22j)
    return two_source_grid(345, 60, length_km, LINE_OHM, local, remote, capacitor)


def phasors_at(run, time_s, frequency_hz=60, cycles=1):
    """RMS phasors of every row, fitted beside an offset and its slope over whole cycles from `time_s`."""
    first = round((time_s - run.start_s) / run.step_s)
    steps = np.arange(first, first + round(cycles / frequency_hz / run.step_s))
    angle = 2 * math.pi * frequency_hz * (run.start_s + steps * run.step_s)
    basis = np.column_stack([np.cos(angle), -np.sin(angle), np.ones(len(steps)), angle - angle.mean()])
    real, imaginary, *_ = np.linalg.lstsq(basis, run.values[:, steps].T)[0]
    return (real + 1j * imaginary) / math.sqrt(2)


def random_faulted_grid(fault_type, index):
    """A case of the default population, on, beyond or behind the line in turn."""
    family, study = ("line", "external", "reverse")[index % 3], dpsim_study(1, FAULT_TYPES.index(fault_type))
    grid = plain_scene(study, family, index).grid
    grid.faults[0].fault_type = fault_type
    return grid


def _in_opendss(grid, sections=24):
    circuit, omega, fault = OpenDss(grid.frequency_hz), 2 * math.pi * grid.frequency_hz, grid.faults[0]
    for source in grid.sources:
        circuit.source(f"b{source.bus}", source.emf_v, source.z1_ohm, source.z0_ohm)
    for k, shunt in enumerate(grid.shunts):
        circuit.shunt(f"load{k}", f"b{shunt.bus}", shunt.z_ohm, shunt.z_ohm)
    circuit.line("meter", f"b{grid.lines[0].start}", "metered", BREAKER_OHM, BREAKER_OHM)
    faulted = f"b{fault.at}"
    for index, line in enumerate(grid.lines):
        taps = [fault.at.position_pu] if isinstance(fault.at, Tap) and fault.at.line == index else []
        places = sorted({*np.linspace(0, 1, sections + 1), *taps})
        buses = [
            f"b{line.start}" if index else "metered",
            *(f"l{index}n{k}" for k in range(len(places) - 2)),
            f"b{line.end}",
        ]
        for k, share in enumerate(np.diff(places)):
            values = (line.z1_ohm, line.z0_ohm, line.b1_s / omega, line.b0_s / omega)
            circuit.line(f"l{index}s{k}", buses[k], buses[k + 1], *(value * share for value in values))
        for bus in (buses[0], buses[-1]) if line.reactor_pu else ():
            circuit.shunt(f"reactor{index}{bus}", bus, *line.reactor_ohm)
        faulted = buses[places.index(taps[0])] if taps else faulted
    circuit.fault(faulted, fault.fault_type, fault.ohm, fault.phase_ohm)
    return circuit.solve("meter")


def _difference(ours, theirs):
    return float(np.linalg.norm(ours - theirs) / np.linalg.norm(theirs))


def opendss_difference(fault_type, index):
    """The larger of the settled voltages' and currents': distributed lines at a usual step against 24 sections."""
    grid = replace(random_faulted_grid(fault_type, index), frequency_error_hz=0, damping=0.15)
    for line in grid.lines:
        line.sections = 0
    ours = phasors_at(simulate(grid, 1.1, 1e-4), 1.0, grid.frequency_hz, 4)
    volts, amperes = _in_opendss(grid)
    # A bolted fault at the relay leaves next to no voltage to compare with.
    floor_v = max(np.linalg.norm(volts), 0.01 * grid.phase_volts)
    return max(float(np.linalg.norm(ours[:3] - volts) / floor_v), _difference(ours[3:], amperes))


def dpsim_differences(grid, distributed):
    """RMS, of voltages and of currents, over three cycles from inception.

    Distributed lines are set against 32 pi sections a line, behind a 500 Hz anti-alias filter, since no chain of
    sections has a true line's highest frequencies.
    """
    step_s = 25e-6 if distributed else 50e-6
    grid.faults[0].start_s = 0.02001
    duration_s = 0.02 + 3 / grid.frequency_hz
    if distributed:
        dpsim.make_plain(grid, 32)
    with dpsim.model(grid, duration_s, step_s) as model:
        theirs = model.waveforms().values
    for line in grid.lines:
        line.sections *= not distributed
    ours = simulate(grid, duration_s, step_s).values
    if distributed:
        ours, theirs = (
            signal.sosfilt(signal.butter(2, 500, fs=1 / step_s, output="sos"), run) for run in (ours, theirs)
        )
    window = slice(round(0.02 / step_s), round(duration_s / step_s))
    return [_difference(ours[rows, window], theirs[rows, window]) for rows in (slice(3), slice(3, 6))]


if __name__ == "__main__":
    for name, measure, count in (
        ("OpenDSS, settled phasors", opendss_difference, 30),
        (
            "DPsim, same pi sections",
            lambda *case: max(dpsim_differences(random_faulted_grid(*case), distributed=False)),
            9,
        ),
        (
            "DPsim, distributed lines",
            lambda *case: max(dpsim_differences(random_faulted_grid(*case), distributed=True)),
            6,
        ),
    ):
        found = [measure(fault_type, index) for fault_type in FAULT_TYPES for index in range(count)]
        median, ninth, largest = np.quantile(found, (0.5, 0.9, 1))
        print(f"{name}: {len(found)} cases, median {median:.4%}, 90% within {ninth:.4%}, largest {largest:.4%}")
