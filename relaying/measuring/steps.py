"""Detecting a sudden change within a few samples, also in the midst of a power swing.

Five residuals are watched, each against a threshold that floats above its own recent level. The change over one cycle
(of voltage, current and residual current) is the most sensitive, but a swing lifts it. The same change passed through
a notch at the fundamental (voltage, current) stays near 5% of a component that slips by 5 Hz.
"""

import numpy as np

from relaying.compiled import Struct, kernel
from relaying.measuring.frames import SAMPLES_PER_CYCLE
from relaying.measuring.windows import HISTORY

_RESIDUALS = 5
_NOTCHED = 3  # the residuals from here on pass the notch
_NOTCH_LAG = SAMPLES_PER_CYCLE // 8
_NOTCH_MEMORY = SAMPLES_PER_CYCLE + 2 * _NOTCH_LAG
_NOTCH_GAIN = 2 * np.cos(np.pi / 4)
_BLOCK = SAMPLES_PER_CYCLE // 4
_BLOCKS = 5
_WRAP = HISTORY - 1
_CHANGE_WRAP = 15
# Residuals are squared, so these are too.
_MARGIN = 2.5**2
_MUCH_LARGER = 5.0**2
_LONGEST_RISE = SAMPLES_PER_CYCLE // 4
_SETTLING_CYCLES = 4
# After this many steps in quick succession the cause is a lasting oscillation, and the threshold floats above it.
_LONGEST_CHAIN = 3
NEVER = -(2**40)

STEPS = np.dtype(
    [
        ("change", "f8", (_CHANGE_WRAP + 1, 6)),
        ("residual", "f8", _RESIDUALS),
        ("floor", "f8", _RESIDUALS),
        ("block_peaks", "f8", (_BLOCKS + 1, _RESIDUALS)),  # the running block first
        ("level", "f8", _RESIDUALS),
        ("level_before", "f8", _RESIDUALS),  # before the latest step
        ("step_peak", "f8", _RESIDUALS),
        ("clock_set", "i8"),  # a jump of the clock's rate passes the notch as a step would
        ("onset", "i8"),
        ("chain", "i8"),
        ("rising", "i8"),
        ("over", "i8"),
    ],
    align=True,
)


@kernel
def set_floors(steps: Struct, volts: float, amperes: float) -> None:
    """The smallest RMS change in one phase that counts as a step."""
    for residual in range(_RESIDUALS):
        least = volts if residual in (0, _NOTCHED) else amperes
        steps.floor[residual] = 2 * least * least


@kernel
def _measure(steps: Struct, smooth: Struct, now: int) -> None:
    residual_current = 0.0
    for signal in range(2):
        plain, notched = 0.0, 0.0
        for channel in range(3 * signal, 3 * signal + 3):
            change = smooth[now & _WRAP, channel] - smooth[(now - SAMPLES_PER_CYCLE) & _WRAP, channel]
            steps.change[now & _CHANGE_WRAP, channel] = change
            earlier = steps.change[(now - _NOTCH_LAG) & _CHANGE_WRAP, channel]
            earliest = steps.change[(now - 2 * _NOTCH_LAG) & _CHANGE_WRAP, channel]
            plain += change * change
            notched += (change - _NOTCH_GAIN * earlier + earliest) ** 2
            residual_current += change * signal
        steps.residual[signal] = plain
        steps.residual[_NOTCHED + signal] = notched if now > steps.clock_set + _NOTCH_MEMORY else 0.0
    steps.residual[2] = residual_current * residual_current


@kernel
def _float_levels(steps: Struct, now: int) -> None:
    """A level is the peak over a cycle that ended at least a block ago, so a rising step does not lift it."""
    for residual in range(_RESIDUALS):
        steps.block_peaks[0, residual] = max(steps.block_peaks[0, residual], steps.residual[residual])
    if now % _BLOCK == 0:
        young = now <= steps.clock_set + 2 * SAMPLES_PER_CYCLE  # with little history, the newest block has to count
        for residual in range(_RESIDUALS):
            level = 0.0
            for block in range(_BLOCKS, 0, -1):
                steps.block_peaks[block, residual] = steps.block_peaks[block - 1, residual]
                if block > 1 or young:
                    level = max(level, steps.block_peaks[block, residual])
            steps.level[residual] = level
            steps.block_peaks[0, residual] = 0.0


@kernel
def _threshold(steps: Struct, residual: int, age_cycles: float) -> float:
    floating = _MARGIN * steps.level[residual]
    if age_cycles >= _SETTLING_CYCLES or (steps.chain >= _LONGEST_CHAIN and age_cycles >= 1.25):
        return float(steps.floor[residual] + floating)
    # The last step still lifts the level. What it leaves ringing dies away; a breaker that opens is as large as it.
    flushed_cycles = 1.25 if residual < _NOTCHED else 1.6
    if age_cycles < flushed_cycles:
        return float(steps.floor[residual] + _MUCH_LARGER * max(steps.step_peak[residual], steps.floor[residual]))
    share = max(0.35, 0.7 - 0.3 * (age_cycles - flushed_cycles)) * (1.0 if residual < _NOTCHED else 1.5)
    ringing = share * share * steps.step_peak[residual] + _MARGIN * steps.level_before[residual]
    return float(steps.floor[residual] + min(floating, ringing))


@kernel
def mark(steps: Struct, onset: int) -> None:
    """Note a step that began at sample `onset`."""
    steps.chain = steps.chain + 1 if onset - steps.onset < _SETTLING_CYCLES * SAMPLES_PER_CYCLE else 1
    for residual in range(_RESIDUALS):
        if steps.chain == 1:
            steps.level_before[residual] = steps.level[residual]
        steps.step_peak[residual] = steps.residual[residual]
    steps.onset, steps.over, steps.rising = onset, 0, 0


@kernel
def detect(steps: Struct, smooth: Struct, now: int) -> int:
    """The sample at which a step began, if sample `now` confirms one; else `NEVER`."""
    if now <= SAMPLES_PER_CYCLE:
        return NEVER
    _measure(steps, smooth, now)
    age_cycles = (now - steps.onset) / SAMPLES_PER_CYCLE
    excess = 0.0
    for residual in range(_RESIDUALS):
        value = steps.residual[residual]
        armed = now > (SAMPLES_PER_CYCLE if residual < _NOTCHED else steps.clock_set + _NOTCH_MEMORY) + _BLOCK
        if armed and age_cycles >= 0.6 and 4 * value > steps.floor[residual]:
            excess = max(excess, value / _threshold(steps, residual, age_cycles))
        if age_cycles < 1.25 and (age_cycles < 0.6 or value < _MARGIN * steps.step_peak[residual]):
            steps.step_peak[residual] = max(steps.step_peak[residual], value)
    steps.rising = steps.rising + 1 if excess > 0.3 else 0
    steps.over = steps.over + 1 if excess > 1 else 0
    _float_levels(steps, now)
    return int(now + 1 - min(steps.rising, _LONGEST_RISE)) if steps.over >= 2 else NEVER
