"""The WSCC 9-bus and New England 39-bus test systems, per unit on 100 MVA.

The 9-bus figures are Anderson and Fouad's. The 39-bus network and loads are those of MATPOWER's case39, with Athay's
machines; off-nominal taps are left out, and a step-up transformer's tap raises its machine's voltage instead.
Neither source gives zero-sequence data, so that is typical.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from data_gen.grid import Grid, Line, Shunt, Source
from data_gen.sites import electrical_length_rad
from relaying.loops import Phasors

BASE_VA = 100e6
_MACHINE_X_OVER_R = 50


class Machine(NamedTuple):
    """`bus` is the grid side of its step-up transformer; `voltage_pu` is held at its terminals."""

    bus: int
    step_up_pu: float
    transient_pu: float
    inertia_s: float
    power_pu: float
    voltage_pu: float


@dataclass(frozen=True)
class System:
    kv: float
    # (from, to, R, X, B); a branch with no charging is a transformer.
    branches: tuple[tuple[int, int, float, float, float], ...]
    loads_pu: tuple[tuple[int, complex], ...]
    # The first is the slack.
    machines: tuple[Machine, ...]

    @property
    def buses(self) -> list[int]:
        return sorted({bus for branch in self.branches for bus in branch[:2]})

    @property
    def stored_j(self) -> list[float]:
        return [machine.inertia_s * BASE_VA for machine in self.machines]


# fmt: off
WSCC9 = System(
    230,
    ((7, 8, 0.0085, 0.072, 0.149), (7, 5, 0.032, 0.161, 0.306), (9, 6, 0.039, 0.170, 0.358),
     (8, 9, 0.0119, 0.1008, 0.209), (4, 5, 0.010, 0.085, 0.176), (4, 6, 0.017, 0.092, 0.158)),
    ((5, 1.25 + 0.5j), (6, 0.9 + 0.3j), (8, 1.0 + 0.35j)),
    (Machine(4, 0.0576, 0.0608, 23.64, 0.716, 1.04), Machine(7, 0.0625, 0.1198, 6.4, 1.63, 1.025),
     Machine(9, 0.0586, 0.1813, 3.01, 0.85, 1.025)),
)
NEW_ENGLAND39 = System(
    345,
    ((1, 2, 0.0035, 0.0411, 0.6987), (1, 39, 0.001, 0.025, 0.75), (2, 3, 0.0013, 0.0151, 0.2572),
     (2, 25, 0.007, 0.0086, 0.146), (3, 4, 0.0013, 0.0213, 0.2214), (3, 18, 0.0011, 0.0133, 0.2138),
     (4, 5, 0.0008, 0.0128, 0.1342), (4, 14, 0.0008, 0.0129, 0.1382), (5, 6, 0.0002, 0.0026, 0.0434),
     (5, 8, 0.0008, 0.0112, 0.1476), (6, 7, 0.0006, 0.0092, 0.113), (6, 11, 0.0007, 0.0082, 0.1389),
     (7, 8, 0.0004, 0.0046, 0.078), (8, 9, 0.0023, 0.0363, 0.3804), (9, 39, 0.001, 0.025, 1.2),
     (10, 11, 0.0004, 0.0043, 0.0729), (10, 13, 0.0004, 0.0043, 0.0729), (13, 14, 0.0009, 0.0101, 0.1723),
     (14, 15, 0.0018, 0.0217, 0.366), (15, 16, 0.0009, 0.0094, 0.171), (16, 17, 0.0007, 0.0089, 0.1342),
     (16, 19, 0.0016, 0.0195, 0.304), (16, 21, 0.0008, 0.0135, 0.2548), (16, 24, 0.0003, 0.0059, 0.068),
     (17, 18, 0.0007, 0.0082, 0.1319), (17, 27, 0.0013, 0.0173, 0.3216), (21, 22, 0.0008, 0.014, 0.2565),
     (22, 23, 0.0006, 0.0096, 0.1846), (23, 24, 0.0022, 0.035, 0.361), (25, 26, 0.0032, 0.0323, 0.531),
     (26, 27, 0.0014, 0.0147, 0.2396), (26, 28, 0.0043, 0.0474, 0.7802), (26, 29, 0.0057, 0.0625, 1.029),
     (28, 29, 0.0014, 0.0151, 0.249), (12, 11, 0.0016, 0.0435, 0), (12, 13, 0.0016, 0.0435, 0),
     (19, 20, 0.0007, 0.0138, 0)),
    ((1, 0.976 + 0.442j), (3, 3.22 + 0.024j), (4, 5 + 1.84j), (7, 2.338 + 0.84j), (8, 5.22 + 1.766j),
     (9, 0.065 - 0.666j), (12, 0.0853 + 0.88j), (15, 3.2 + 1.53j), (16, 3.29 + 0.323j), (18, 1.58 + 0.3j),
     (20, 6.8 + 1.03j), (21, 2.74 + 1.15j), (23, 2.475 + 0.846j), (24, 3.086 - 0.922j), (25, 2.24 + 0.472j),
     (26, 1.39 + 0.17j), (27, 2.81 + 0.755j), (28, 2.06 + 0.276j), (29, 2.835 + 0.269j), (39, 11.04 + 2.5j)),
    (Machine(6, 0.025, 0.0697, 30.3, 6.7, 1.051), Machine(2, 0.0181, 0.031, 42, 2.5, 1.076),
     Machine(10, 0.02, 0.0531, 35.8, 6.5, 1.053), Machine(19, 0.0142, 0.0436, 28.6, 6.32, 1.067),
     Machine(20, 0.018, 0.132, 26, 5.08, 1.021), Machine(22, 0.0143, 0.05, 34.8, 6.5, 1.076),
     Machine(23, 0.0272, 0.049, 26.4, 5.6, 1.064), Machine(25, 0.0232, 0.057, 24.3, 5.4, 1.053),
     Machine(29, 0.0156, 0.057, 34.5, 8.3, 1.052), Machine(39, 0.001, 0.005, 500, 10, 1.03)),
)
# fmt: on
SYSTEMS = {"wscc9": WSCC9, "new_england39": NEW_ENGLAND39}


@cache
def _power_flow(system: System) -> tuple[Phasors, Phasors]:
    """Voltages of the buses and of the machines' terminals, by fast decoupled iterations."""
    buses, count = system.buses, len(system.buses)
    size = count + len(system.machines)
    admittance, power, volts = np.zeros((size, size), complex), np.zeros(size, complex), np.ones(size, complex)
    links = [(buses.index(start), buses.index(end), complex(r, x), b) for start, end, r, x, b in system.branches]
    for k, machine in enumerate(system.machines):
        links.append((buses.index(machine.bus), count + k, 1j * machine.step_up_pu, 0))
        power[count + k], volts[count + k] = machine.power_pu, machine.voltage_pu
    for start, end, z_pu, b_pu in links:
        admittance[np.ix_([start, end], [start, end])] += np.array([[1, -1], [-1, 1]]) / z_pu + 0.5j * b_pu * np.eye(2)
    for bus, load_pu in system.loads_pu:
        power[buses.index(bus)] -= load_pu
    free = np.arange(size) != count
    for _ in range(60):
        short = (power - volts * (admittance @ volts).conj()) / abs(volts)
        volts[free] *= np.exp(1j * np.linalg.solve(-admittance.imag[np.ix_(free, free)], short.real[free]))
        short = (power - volts * (admittance @ volts).conj()) / abs(volts)
        volts[:count] *= 1 + np.linalg.solve(-admittance.imag[:count, :count], short.imag[:count])
    return volts[:count], volts[count:]


def length_km(line: Line, frequency_hz: float) -> float:
    """The length at which waves would travel as fast as on any overhead line."""
    return math.sqrt(line.z1_ohm.imag * line.b1_s) / electrical_length_rad(frequency_hz, 1.0)


def system_grid(system: System, relay: tuple[int, int], frequency_hz: float = 60, *, losses: bool = True) -> Grid:
    """The system at its published load, with the relay at bus `relay[0]` on the line to bus `relay[1]`.

    Buses are numbered by their place in `system.buses`, and source m follows envelope m, which starts out at rest.
    The machines' resistance, which makes offsets decay, is left out without `losses`, as it is in the books.
    """
    index, base_ohm = system.buses.index, (system.kv * 1e3) ** 2 / BASE_VA
    bus_pu, terminal_pu = _power_flow(system)
    grid = Grid(system.kv, frequency_hz, len(bus_pu), [], [])
    for start, end, r_pu, x_pu, b_pu in system.branches:
        z1_ohm = complex(r_pu, x_pu) * base_ohm
        z0_ohm = z1_ohm + (0.55 + 2j) * z1_ohm.imag * (b_pu > 0)
        line = Line(index(start), index(end), z1_ohm, z0_ohm, b_pu / base_ohm, 0.62 * b_pu / base_ohm)
        if {start, end} == set(relay):
            grid.lines.insert(0, replace(line, start=index(relay[0]), end=index(relay[1])))
        else:
            grid.lines.append(line)
    for k, machine in enumerate(system.machines):
        bus_v, turn = bus_pu.item(index(machine.bus)), losses / _MACHINE_X_OVER_R + 1j
        current_pu = (terminal_pu.item(k) - bus_v) / (1j * machine.step_up_pu)
        z1_pu = turn * (machine.step_up_pu + machine.transient_pu)
        z0_pu = turn * max(machine.step_up_pu, 0.006)
        emf_v = (bus_v + z1_pu * current_pu) * grid.phase_volts
        grid.sources.append(Source(index(machine.bus), emf_v, z1_pu * base_ohm, z0_pu * base_ohm, envelope=k))
        grid.add_envelope(np.ones(1))
    for bus, load_pu in system.loads_pu:
        grid.shunts.append(Shunt(index(bus), abs(bus_pu.item(index(bus))) ** 2 / load_pu.conjugate() * base_ohm))
    return grid
