"""Classical machine dynamics: EMFs of fixed size whose angles follow the swing equation through faults and switching.

The angles then drive the sources of the transient solver, so a swing has true waveforms and any fault can strike in it.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from data_gen.flows import fault_node, injections_a, nodal, per_ampere
from data_gen.grid import Fault, Grid
from relaying.compiled import entry_point
from relaying.loops import Phasors

STEP_S = 0.001


def _fault_shunt_ohm(grid: Grid, fault: Fault, z2_ohm: complex) -> complex:
    """What a fault puts across the positive sequence."""
    if fault.fault_type == "ABC":
        return fault.ohm
    if not fault.fault_type.endswith("G"):
        return z2_ohm + fault.ohm
    node, tap = fault_node(grid, fault)
    zero_ohm = per_ampere(nodal(grid, fault.start_s, tap=tap, zero=True), node)[node] + 3 * fault.ohm
    if len(fault.phases) == 1:
        return z2_ohm + zero_ohm
    return fault.phase_ohm + 1 / (1 / (z2_ohm + fault.phase_ohm) + 1 / (zero_ohm + fault.phase_ohm))


def _power_matrix(grid: Grid, machines: int, time_s: float) -> Phasors:
    """M, such that machine m gives Re(u[m] · conj((M u)[m])) watts when the EMFs are turned by the phasors u."""
    fault = next((fault for fault in reversed(grid.faults) if fault.start_s <= time_s < fault.end_s), None)
    node, tap = fault_node(grid, fault) if fault else (0, None)
    network = nodal(grid, time_s, tap=tap)
    if fault:
        network.admittance_s[node, node] += 1 / (_fault_shunt_ohm(grid, fault, per_ampere(network, node)[node]) + 1e-6)
    volts = np.linalg.solve(network.admittance_s, injections_a(grid, len(network.relay_s))[:, :machines])
    matrix = np.zeros((machines, machines), complex)
    for source in grid.sources:
        drive_a = 3 * source.emf_v.conjugate() / source.z1_ohm
        matrix[source.envelope] -= drive_a * volts[source.bus]
        matrix[source.envelope, source.envelope] += drive_a * source.emf_v
    return matrix


@entry_point
def _integrate(
    matrices: Phasors,
    ends_s: NDArray[np.float64],
    inertia: NDArray[np.float64],
    damping_per_s: float,
    out: NDArray[np.float64],
) -> None:
    """Leapfrog steps. Stage k lasts until ends_s[k]; the first, which ends at 0, sets the turbines' power."""
    count = len(inertia)
    angle, speed, turbine_w, turned = np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count, np.complex128)
    total = 0.0
    for m in range(count):
        total += inertia[m]
        for n in range(count):
            turbine_w[m] += matrices[0, m, n].real
    for step in range(1, out.shape[1]):
        time_s = (step - 1) * STEP_S
        for stage in range(1, len(ends_s)):
            # A stage that ends within a step acts for just its part of it.
            acts_s = min(ends_s[stage], time_s + STEP_S / 2) - max(ends_s[stage - 1], time_s - STEP_S / 2)
            for m in range(count if acts_s > 0 else 0):
                amperes = 0j
                for n in range(count):
                    amperes += matrices[stage, m, n] * turned[n]
                speed[m] += acts_s * (turbine_w[m] - (turned[m] * amperes.conjugate()).real) / inertia[m]
        centre = 0.0
        for m in range(count):
            centre += speed[m] * inertia[m] / total
        for m in range(count):
            speed[m] = (speed[m] - centre) * (1 - damping_per_s * STEP_S)
            angle[m] += speed[m] * STEP_S
            out[m, step], turned[m] = angle[m], cmath.rect(1.0, angle[m])


def rotor_angles(
    grid: Grid, stored_j: Sequence[float], times_s: NDArray[np.float64], damping_per_s: float = 0.0
) -> NDArray[np.float64]:
    """How far each machine has turned from rest, about the centre of inertia, in radians at each of `times_s`.

    Machine m is all sources with envelope m, and `stored_j[m]` is its kinetic energy (H times its rating).
    """
    first_s = min(fault.start_s for fault in grid.faults)
    changes_s = {time_s for fault in grid.faults for time_s in (fault.start_s, fault.end_s)}
    changes_s |= {time_s for order in grid.openings for time_s in (order.open_s, order.close_s)}
    starts_s = sorted(time_s for time_s in changes_s if first_s <= time_s <= max(times_s[-1], first_s))
    matrices = np.array([_power_matrix(grid, len(stored_j), time_s) for time_s in (first_s - 1e-9, *starts_s)])
    clock_s = first_s + STEP_S * np.arange(max(math.ceil((times_s[-1] - first_s) / STEP_S), 0) + 2)
    angles = np.zeros((len(stored_j), len(clock_s)))
    inertia = np.array(stored_j) / (math.pi * grid.frequency_hz)
    _integrate(matrices, np.array([*starts_s, math.inf]) - first_s, inertia, damping_per_s, angles)
    return np.array([np.interp(times_s, clock_s, row) for row in angles])
