"""Whether a record and a relay file belong together. It gives warnings, and never changes a decision."""

import numpy as np
from numpy.typing import NDArray

from relaying.compiled import entry_point, kernel
from relaying.record import CHANNELS, Record
from relaying.relay import Relay

_POINTS = 24  # of the record's first cycle and a half, which is all that is looked at
_VOLTAGE_RANGE_PU = (0.8, 1.2)
_FREQUENCY_TOLERANCE = 0.05
_REACTANCE_OHM_PER_KM = (0.04, 2.0)  # at 50 Hz: well outside both cables and overhead lines
_SUSPECTS = (
    (3**0.5, "The channels may be phase to phase, or kv may be phase to ground."),
    (3**-0.5, "Check that kv is line to line."),
    (2**-0.5, "The values may be scaled to RMS."),
)
_A = complex(np.exp(2j * np.pi / 3))


@kernel
def _turn_per_sample(samples: NDArray[np.float64], quarter: int, stride: int) -> float:
    """Any sinusoid obeys x(n−k) + x(n+k) = 2·cos(k·turn)·x(n); this fits the turn, in radians, to the voltages."""
    product = power = 0.0
    for row in range(quarter, 5 * quarter, stride):
        for phase in range(3):
            product += samples[row, phase] * (samples[row - quarter, phase] + samples[row + quarter, phase])
            power += 2 * samples[row, phase] ** 2
    return float(np.arccos(min(max(product / power, -1.0), 1.0)) / quarter) if power > 0 else 0.0


@entry_point
def _opening_state(samples: NDArray[np.float64], quarter: int, phasors: NDArray[np.complex128]) -> tuple[float, float]:
    """Fit each channel's RMS phasor, or 0 if it is no clean sinusoid. Gives the turn and the highest RMS voltage."""
    stride = max(6 * quarter // _POINTS, 1)
    turn = _turn_per_sample(samples, quarter, stride)
    step, highest = complex(np.cos(turn * stride), np.sin(turn * stride)), 0.0
    for channel in range(6):
        along, image, rotor, energy, count = 0j, 0j, 1 + 0j, 0.0, 0
        for row in range(0, 6 * quarter, stride):
            along += samples[row, channel] * rotor.conjugate()
            image += (rotor * rotor).conjugate()
            energy += samples[row, channel] ** 2
            rotor *= step
            count += 1
        peak = 2 * (count * along - image * along.conjugate()) * (1 / max(count**2 - abs(image) ** 2, 1e-9))
        clean = (peak * along.conjugate()).real > 0.95 * energy
        phasors[channel] = peak * 0.5**0.5 if clean else 0j
        if channel < 3:
            highest = max(highest, abs(phasors[channel]) if clean else (energy / count) ** 0.5)
    return turn, highest


def _rotation(a: complex, b: complex, c: complex) -> int:
    """1 for a balanced set in ABC order, −1 for one in ACB order, and 0 for an unbalanced one."""
    least = 0.96 * (abs(a) + abs(b) + abs(c))
    if min(abs(a), abs(b), abs(c)) <= 0.2 * least:
        return 0
    return (abs(a + _A * b + c / _A) > least) - (abs(a + b / _A + _A * c) > least)


def _wiring_warnings(phasors: list[complex]) -> list[str]:
    warnings, rotations = [], []
    for first in (0, 3):
        phases = phasors[first : first + 3]
        rotations.append(_rotation(*phases))
        for flipped in range(3) if not rotations[-1] else ():
            if _rotation(*(-value if k == flipped else value for k, value in enumerate(phases))):
                slot = CHANNELS[first + flipped]
                warnings.append(
                    f"Channel {slot} looks reversed: the phases balance only with its sign changed."
                    f' If so, put reversed = ["{slot}"] in the relay file\'s [channels] table.'
                )
    if rotations[0] * rotations[1] < 0:
        warnings.append(
            "Two phases look swapped: the voltages and the currents rotate in opposite orders."
            " Check the relay file's [channels] table."
        )
    return warnings


def _voltage_warning(volts: float, relay: Relay) -> str:
    level_pu = volts / relay.phase_volts
    hint = next((hint for ratio, hint in _SUSPECTS if abs(level_pu / ratio - 1) < 0.08), "Check kv and the ratios.")
    if level_pu < 0.05:
        hint = "Either the line starts dead, or the values are secondary: then give the relay file a [ratios] table."
    return (
        f"The voltage at the start of the record is {volts * 3**0.5 / 1e3:.4g} kV,"
        f" but the relay file says {relay.kv:g} kV. {hint}"
    )


def check_relay(relay: Relay) -> list[str]:
    """Line data that is valid, but unlike any line's."""
    line, warnings = relay.line, []
    per_km = line.z1_ohm.imag / line.length_km
    if not _REACTANCE_OHM_PER_KM[0] <= per_km * 50 / relay.frequency_hz <= _REACTANCE_OHM_PER_KM[1]:
        warnings.append(
            f"line.z1_ohm and length_km give {per_km:.2g} ohm/km, where lines have about 0.1 to 0.5."
            " Give the impedance of the whole line, not per km, and in primary ohms."
        )
    if abs(line.z0_ohm) < 0.5 * abs(line.z1_ohm):
        warnings.append("line.z0_ohm is under half of z1_ohm. Check that the two are not exchanged.")
    return warnings


def check_record(record: Record, relay: Relay) -> list[str]:
    """Warnings that the voltage or frequency is not the relay file's, or that a phase is reversed or swapped."""
    warnings = check_relay(relay)
    quarter = round(record.sample_rate_hz / relay.frequency_hz / 4)
    if not 0 < 6 * quarter <= len(record.samples):
        return warnings
    fitted = np.empty(6, np.complex128)
    turn, volts = _opening_state(np.array(record.samples[: 6 * quarter], np.float64, order="C"), quarter, fitted)
    phasors = fitted.tolist()
    if not _VOLTAGE_RANGE_PU[0] <= volts / relay.phase_volts <= _VOLTAGE_RANGE_PU[1]:
        warnings.append(_voltage_warning(volts, relay))
    frequency_hz = turn * record.sample_rate_hz / (2 * np.pi)
    if all(phasors[:3]) and abs(frequency_hz / relay.frequency_hz - 1) > _FREQUENCY_TOLERANCE:
        warnings.append(
            f"The frequency at the start of the record is {frequency_hz:.1f} Hz, but the relay file says"
            f" {relay.frequency_hz:g} Hz. Check frequency_hz and the sample rate."
        )
    return warnings + _wiring_warnings(phasors)
