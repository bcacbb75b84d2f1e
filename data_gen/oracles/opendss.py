"""Steady-state faults in OpenDSS."""

import cmath
import math

import numpy as np

from data_gen.oracles import peer
from relaying.decision import FaultType
from relaying.loops import Phasors


class OpenDss:
    """A circuit built element by element. OpenDSS keeps one circuit, so a new one replaces the last."""

    def __init__(self, frequency_hz: float = 60) -> None:
        self._dss = peer("opendssdirect")
        self._frequency_hz = frequency_hz
        self._commands = ["clear", f"set DefaultBaseFrequency={frequency_hz!r}"]
        self._sources = 0

    def source(self, bus: str, emf_v: complex, z1_ohm: complex, z0_ohm: complex) -> None:
        kind = "vsource" if self._sources else "circuit"
        self._sources += 1
        z1, z0 = complex(z1_ohm), complex(z0_ohm)
        self._commands.append(
            f"new {kind}.s{self._sources} bus1={bus} basekv={float(abs(emf_v)) * math.sqrt(3) / 1e3!r} pu=1 "
            f"angle={math.degrees(cmath.phase(emf_v))!r} frequency={self._frequency_hz!r} "
            f"Z1=[{z1.real!r},{z1.imag!r}] Z2=[{z1.real!r},{z1.imag!r}] Z0=[{z0.real!r},{z0.imag!r}]"
        )

    def line(
        self, name: str, start: str, end: str, z1_ohm: complex, z0_ohm: complex, c1_f: float = 0, c0_f: float = 0
    ) -> None:
        """One pi section."""
        z1, z0 = complex(z1_ohm), complex(z0_ohm)
        self._commands.append(
            f"new line.{name} bus1={start} bus2={end} length=1 r1={z1.real!r} x1={z1.imag!r} r0={z0.real!r} "
            f"x0={z0.imag!r} c1={float(c1_f) * 1e9!r} c0={float(c0_f) * 1e9!r}"
        )

    def fault(self, bus: str, fault_type: FaultType, fault_ohm: float, phase_ohm: float) -> None:
        """Resistors as `relaying.delta_z` places them."""
        nodes = ["ABC".index(phase) + 1 for phase in fault_type.removesuffix("G")]
        if fault_type == "ABC" or len(nodes) == 1:
            resistors = [(node, 0, fault_ohm) for node in nodes]
        elif fault_type.endswith("G"):
            resistors = [(nodes[0], 4, phase_ohm), (nodes[1], 4, phase_ohm), (4, 0, fault_ohm)]
        else:
            resistors = [(nodes[0], nodes[1], fault_ohm)]
        self._commands += [
            f"new fault.f{start} phases=1 bus1={bus}.{start} bus2={bus}.{end} r={float(ohm)!r}"
            for start, end, ohm in resistors
        ]

    def solve(self, line: str) -> tuple[Phasors, Phasors]:
        """Voltages at the start of `line`, and the currents into it."""
        self._dss.Text.Commands("\n".join([*self._commands, "solve mode=direct"]))
        self._commands = []
        self._dss.Circuit.SetActiveElement(f"line.{line}")
        element = self._dss.CktElement
        return np.array(element.Voltages()).view(complex)[:3], np.array(element.Currents()).view(complex)[:3]
