"""Phasors over any recent window, from running sums of the demodulated samples.

Three signals are kept per phase: voltage, current, and the current's slope over ω. Their phasors all come from one
linear operation, so the line's differential equation holds between them on any window, DC offset or not.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from relaying.compiled import inlined_kernel, kernel
from relaying.measuring.frames import SAMPLES_PER_CYCLE, ratio, squared
from relaying.structs import Array, Struct

VOLTAGE, CURRENT, SLOPE = 0, 3, 6
HISTORY = 4 * SAMPLES_PER_CYCLE
_WRAP = HISTORY - 1
_CYCLE_WRAP = SAMPLES_PER_CYCLE - 1
_ANGLE = 2 * np.pi / SAMPLES_PER_CYCLE
_TURN = np.exp(-1j * _ANGLE * np.arange(SAMPLES_PER_CYCLE))
_IMAGE_SUM = np.cumsum(_TURN**2)
_SMOOTH_GAIN = 1 / (2 + 2 * np.cos(_ANGLE))
_SLOPE_GAIN = 1 / (2 * np.sin(_ANGLE))
_ROOT2 = np.sqrt(2)


class Windows(Struct):
    newest: int  # the index of the newest stored sample; samples 1 and up exist
    primed: int
    recent: Annotated[NDArray[np.float64], (2, 6)]
    smooth: Annotated[NDArray[np.float64], (HISTORY, 6)]
    sums: Annotated[NDArray[np.complex128], (HISTORY, 9)]
    energy: Annotated[NDArray[np.float64], (HISTORY, 2)]


@kernel
def store(windows: Windows, sample: Array[float]) -> bool:
    """Take one sample. The three-tap filters lag by one, and store nothing for the first two."""
    ready = windows.primed >= 2
    if ready:
        windows.newest += 1
    else:
        windows.primed += 1
    now, before = windows.newest & _WRAP, (windows.newest - 1) & _WRAP
    turn = _TURN[windows.newest & _CYCLE_WRAP]
    v_energy, slope_energy = 0.0, 0.0
    for channel in range(6):
        middle, oldest = windows.recent[0, channel], windows.recent[1, channel]
        windows.recent[1, channel], windows.recent[0, channel] = middle, sample[channel]
        if not ready:
            continue
        smooth = (sample[channel] + 2 * middle + oldest) * _SMOOTH_GAIN
        windows.smooth[now, channel] = smooth
        windows.sums[now, channel] = windows.sums[before, channel] + complex(smooth * turn.real, smooth * turn.imag)
        if channel < CURRENT:
            v_energy += smooth * smooth
        else:
            slope = (sample[channel] - oldest) * _SLOPE_GAIN
            slope_energy += slope * slope
            term = complex(slope * turn.real, slope * turn.imag)
            windows.sums[now, channel + 3] = windows.sums[before, channel + 3] + term
    windows.energy[now, 0] = windows.energy[before, 0] + v_energy
    windows.energy[now, 1] = windows.energy[before, 1] + slope_energy
    return bool(ready)


@inlined_kernel
def phasor(windows: Windows, channel: int, end: int, length: int) -> complex:
    """Least-squares sinusoid through the `length` samples up to `end`. On whole half cycles this is the DFT."""
    total = windows.sums[end & _WRAP, channel] - windows.sums[(end - length) & _WRAP, channel]
    if length % (SAMPLES_PER_CYCLE // 2) == 0:
        return complex(total.real * _ROOT2 / length, total.imag * _ROOT2 / length)
    image = _IMAGE_SUM[end & _CYCLE_WRAP] - _IMAGE_SUM[(end - length) & _CYCLE_WRAP]
    return complex((length * total - image * total.conjugate()) * (_ROOT2 / (length * length - squared(image))))


@kernel
def instant(windows: Windows, channel: int, end: int) -> float:
    """The mean of the two samples up to `end`."""
    total = 0.0
    for at in (end - 1, end):
        term = windows.sums[at & _WRAP, channel] - windows.sums[(at - 1) & _WRAP, channel]
        total += (term * _TURN[at & _CYCLE_WRAP].conjugate()).real
    return total / 2


@inlined_kernel
def current_phasor(windows: Windows, phase: int, end: int, length: int, mimic: complex) -> complex:
    """The current through a replica of the impedance `mimic`, which cancels a DC offset that decays as its own."""
    raw, slope = phasor(windows, CURRENT + phase, end, length), phasor(windows, SLOPE + phase, end, length)
    return ratio(mimic.real * raw + mimic.imag * slope, mimic)


@inlined_kernel
def distortion(windows: Windows, signal: int, end: int, length: int) -> float:
    """RMS per phase of what the fitted sinusoids leave of `VOLTAGE` or `SLOPE`."""
    now, start = end & _WRAP, (end - length) & _WRAP
    column = 0 if signal == VOLTAGE else 1
    left = windows.energy[now, column] - windows.energy[start, column]
    for channel in range(signal, signal + 3):
        total = windows.sums[now, channel] - windows.sums[start, channel]
        left -= _ROOT2 * (phasor(windows, channel, end, length) * total.conjugate()).real
    return float(np.sqrt(max(left, 0.0) / (3 * length)))
