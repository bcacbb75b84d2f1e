"""Lines as ports: their modes, cut wherever a fault or a series capacitor lies."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from data_gen.grid import Line, SeriesCapacitor
from data_gen.transients.circuit import NEVER, Branch, Circuit, Gate, Terminals, WaveEnd, between, node, phase

_HALF = math.sqrt(0.5)
# Over the capacitor's reactance: the slope of a conducting varistor, and the damping circuit of the bypass.
_VARISTOR_SLOPE, _BYPASS_DAMPING = 0.015, 0.03

# The first node of each circuit at one place along a line.
Buses = Sequence[int]


class Mode(NamedTuple):
    # (circuit, which of α, β and zero, weight)
    weights: tuple[tuple[int, int, float], ...]
    z_ohm: complex
    b_s: float

    def at(self, buses: Buses) -> Terminals:
        return tuple([(buses[circuit] + component, weight) for circuit, component, weight in self.weights])


def _modes(line: Line) -> list[Mode]:
    aerial = [Mode(((circuit, k, 1.0),), line.z1_ohm, line.b1_s) for circuit in range(line.circuits) for k in range(2)]
    if line.mutual_ohm is not None:
        # Between the circuits the ground mode is much like an aerial one; along both, they screen each other.
        return [
            *aerial,
            Mode(((0, 2, _HALF), (1, 2, _HALF)), line.z0_ohm + line.mutual_ohm, 0.8 * line.b0_s),
            Mode(((0, 2, _HALF), (1, 2, -_HALF)), line.z0_ohm - line.mutual_ohm, line.b1_s),
        ]
    if line.asymmetry is None:
        return [*aerial, Mode(((0, 2, 1.0),), line.z0_ohm, line.b0_s)]
    split, mixing_rad, middle = line.asymmetry
    x, y = math.cos(middle * 2 * math.pi / 3), math.sin(middle * 2 * math.pi / 3)
    keep, mix = math.cos(mixing_rad), math.sin(mixing_rad)
    rows = ((x * keep, y * keep, -mix), (-y, x, 0.0), (x * mix, y * mix, keep))
    weights = [tuple((0, k, weight) for k, weight in enumerate(row) if weight) for row in rows]
    return [
        Mode(weights[0], line.z1_ohm - 1j * split * line.z1_ohm.imag, line.b1_s * (1 + split)),
        Mode(weights[1], line.z1_ohm + 1j * split * line.z1_ohm.imag, line.b1_s * (1 - split)),
        Mode(weights[2], line.z0_ohm, line.b0_s),
    ]


def _add_stretch(circuit: Circuit, line: Line, share: float, start: Buses, end: Buses, omega: float) -> None:
    """A mode that a wave would cross within one step is a pi section."""
    count = max(round(line.sections * share), 1)
    joints = [start, *([circuit.bus() for _ in start] for _ in range(count - 1)), end]
    for mode in _modes(line):
        ohm, henry, farad = (
            value * share / count for value in (mode.z_ohm.real, mode.z_ohm.imag / omega, mode.b_s / omega)
        )
        terminals = [mode.at(joint) for joint in joints]
        if not line.sections and (delay_s := math.sqrt(henry * farad)) > circuit.step_s:
            circuit.wave_line(terminals[0], terminals[1], WaveEnd(math.sqrt(henry / farad), ohm, delay_s))
            continue
        for k in range(count):
            circuit.branch(between(terminals[k], terminals[k + 1]), Branch(ohm, henry))
            circuit.capacitance(terminals[k], farad / 2)
            circuit.capacitance(terminals[k + 1], farad / 2)


def _add_capacitor(circuit: Circuit, capacitor: SeriesCapacitor, start: int, end: int, omega: float) -> None:
    for k in range(3):
        circuit.branch(between(node(start + k), node(end + k)), Branch(0.0, 0.0, capacitor.ohm * omega))
        if math.isfinite(capacitor.protective_a):
            terminals, knee_v = (
                between(phase(start, k), phase(end, k)),
                math.sqrt(2) * capacitor.protective_a * capacitor.ohm,
            )
            gap = circuit.gate(terminals, Gate(_BYPASS_DAMPING * capacitor.ohm, NEVER))
            slope_ohm = _VARISTOR_SLOPE * capacitor.ohm
            circuit.gate(terminals, Gate(slope_ohm, nonlinear=True, knee=knee_v, limit_j=capacitor.bypass_j, fires=gap))


def add_line(
    circuit: Circuit, line: Line, start: Buses, end: Buses, taps_pu: Iterable[float], omega: float
) -> dict[float, Buses]:
    """Returns the nodes at each tap. A tap at the very place of the capacitor lies beyond it."""
    capacitor_pu = line.capacitor.position_pu if line.capacitor else None
    places = sorted({0.0, 1.0, *taps_pu, *([] if capacitor_pu is None else [capacitor_pu])})
    found: dict[float, Buses] = {}
    here, last_pu = start, 0.0
    for place in places:
        if place > last_pu:
            ahead = end if place == 1 and place != capacitor_pu else [circuit.bus() for _ in start]
            _add_stretch(circuit, line, place - last_pu, here, ahead, omega)
            here, last_pu = ahead, place
        if line.capacitor and place == capacitor_pu:
            ahead = end if place == 1 else [circuit.bus() for _ in start]
            for before, after in zip(here, ahead, strict=True):
                _add_capacitor(circuit, line.capacitor, before, after, omega)
            here = ahead
        found[place] = here
    if line.reactor_pu:
        z1_ohm, z0_ohm = line.reactor_ohm
        for bus in (*start, *end):
            for k, z_ohm in enumerate((z1_ohm, z1_ohm, z0_ohm)):
                circuit.branch(node(bus + k), Branch(z_ohm.real, z_ohm.imag / omega))
    return found
