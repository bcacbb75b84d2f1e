"""A small grid and what happens in it. Impedances are primary ohms at the nominal frequency; phasors are RMS."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_gen.transients.circuit import ALWAYS, NEVER, NONE
from relaying.decision import FaultType


@dataclass(frozen=True)
class SeriesCapacitor:
    """Its varistor conducts above `protective_a` (RMS); a gap bypasses each phase that has absorbed `bypass_j`."""

    ohm: float
    position_pu: float = 0.0
    protective_a: float = math.inf
    bypass_j: float = math.inf


class Asymmetry(NamedTuple):
    """Of an untransposed line: how far its aerial modes differ and mix with the ground mode, and its middle phase."""

    split_pu: float
    mixing_rad: float
    middle: int


@dataclass
class Line:
    """With `sections` it is that many pi sections, and otherwise a distributed line. `mutual_ohm` doubles it."""

    start: int
    end: int
    z1_ohm: complex
    z0_ohm: complex
    b1_s: float = 0.0
    b0_s: float = 0.0
    sections: int = 0
    # Zero-sequence, to a second circuit like the first.
    mutual_ohm: complex | None = None
    asymmetry: Asymmetry | None = None
    capacitor: SeriesCapacitor | None = None
    # The share of its charging that reactors at its two ends, inside the breakers, take up.
    reactor_pu: float = 0.0

    @property
    def circuits(self) -> int:
        return 1 if self.mutual_ohm is None else 2

    @property
    def reactor_ohm(self) -> tuple[complex, complex]:
        """Z1 and Z0 of the reactor at each end; a neutral reactor raises Z0."""
        z1_ohm = (0.005 + 1j) * 2 / (self.reactor_pu * self.b1_s)
        return z1_ohm, 1.8 * z1_ohm


@dataclass
class Source:
    """Sources with the same `envelope` swing together."""

    bus: int
    emf_v: complex
    z1_ohm: complex
    z0_ohm: complex
    envelope: int = NONE
    # Across the source, for the surge impedance of the lines behind it.
    damping_ohm: float = math.inf
    negative_pu: complex = 0j
    zero_pu: complex = 0j


@dataclass
class Shunt:
    """A load, reactor or capacitor bank. One with an `envelope` is an unearthed load that starts from nothing."""

    bus: int
    z_ohm: complex
    earthed: bool = False
    on_s: float = ALWAYS
    off_s: float = NEVER
    envelope: int = NONE


@dataclass
class Inverter:
    """A wind or solar farm behind an earthed transformer. Its `envelope` is the share of its units in service."""

    bus: int
    rated_a: float
    current_a: complex
    limit_pu: float = 1.2
    negative_sequence: bool = False
    envelope: int = NONE

    def grounding_ohm(self, phase_volts: float) -> complex:
        return (0.004 + 0.14j) * phase_volts / self.rated_a

    def filter_ohm(self, phase_volts: float) -> complex:
        return (1 - 20j) * phase_volts / self.rated_a


@dataclass
class Energisation:
    """An unloaded transformer switched onto a bus. Fluxes are per unit of the nominal peak."""

    bus: int
    saturated_ohm: complex
    close_s: tuple[float, float, float]
    remanence_pu: tuple[float, float, float]
    knee_pu: float = 1.2


class Tap(NamedTuple):
    """A point on a line."""

    line: int
    position_pu: float
    circuit: int = 0


@dataclass
class Fault:
    """At a bus or a tap, with resistances as in `relaying.delta_z`. It goes out at its current zeros after `end_s`."""

    at: int | Tap
    fault_type: FaultType
    ohm: float
    start_s: float
    end_s: float = NEVER
    phase_ohm: float = 0.01
    # The flat top of the square-wave voltage of each arc.
    arc_v: float = 0.0
    # Resistance that fades away with the time constant `fade_s`.
    extra_ohm: float = 0.0
    fade_s: float = 1.0

    @property
    def phases(self) -> list[int]:
        return ["ABC".index(letter) for letter in self.fault_type.removesuffix("G")]


@dataclass
class Opening:
    """The breaker at one end (0 or 1) of a circuit opens these poles, and perhaps recloses and opens again."""

    line: int
    end: int
    open_s: float
    circuit: int = 0
    poles: tuple[int, ...] = (0, 1, 2)
    close_s: float = NEVER
    reopen_s: float = NEVER
    # Between one pole's closing and the next's.
    scatter_s: float = 0.0


@dataclass
class Grid:
    """The relay is at the start of the first circuit of `lines[0]`. Times count from the record's first sample."""

    kv: float
    frequency_hz: float
    buses: int
    lines: list[Line]
    sources: list[Source]
    shunts: list[Shunt] = field(default_factory=list)
    # Earthing transformers at buses with no source: (bus, Z0).
    earthings: list[tuple[int, complex]] = field(default_factory=list)
    inverters: list[Inverter] = field(default_factory=list)
    energisations: list[Energisation] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    openings: list[Opening] = field(default_factory=list)
    # Complex factors, every millisecond from `start_s`; each holds its last value.
    envelopes: list[NDArray[np.complex128]] = field(default_factory=list)
    # Where the simulation starts, in steady state: before the record if that starts in mid-swing.
    start_s: float = 0.0
    frequency_error_hz: float = 0.0
    line_side_voltage: bool = False
    damping: float = 0.15

    @property
    def phase_volts(self) -> float:
        return self.kv * 1e3 / math.sqrt(3)

    def add_envelope(self, values: NDArray[np.generic]) -> int:
        self.envelopes.append(np.asarray(values, complex))
        return len(self.envelopes) - 1
