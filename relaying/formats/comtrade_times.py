"""When each row of a COMTRADE record was sampled.

The declared rates come first, as the standard says. Time stamps that mostly agree with them add what rates cannot
say: gaps, and sampling that tracks the power frequency. Stamps that do not agree are ignored.
"""

import numpy as np
from numpy.typing import NDArray

from relaying.errors import InputError
from relaying.formats.comtrade_config import Config
from relaying.formats.recording import Floats

_AGREEING_SHARE = 0.9
_TRACKING_RANGE = 0.2  # how far frequency tracking may move a step from the declared one
_BLOCK = 32  # steps averaged to see tracking through the stamps' rounding


def segment_ends(config: Config, rows: int) -> list[int]:
    """The row after the last of each declared rate. Rows beyond those declared keep the last rate."""
    ends = np.array([last for _, last in config.rates])
    if np.any(np.diff(ends) < 0) or (ends[-1] < rows - 1 and ends.sum() == rows):
        ends = np.cumsum(ends)  # some recorders write each segment's length
    return [*np.minimum(ends[:-1], rows).tolist(), rows]


def _stamp_steps(stamps: Floats) -> Floats:
    """Steps between stamps, with a 16-, 31- or 32-bit counter's wrap undone."""
    steps = np.diff(stamps)
    if len(backward := np.flatnonzero(steps < 0)):
        usual = np.median(np.nan_to_num(steps))
        for period in (2.0**16, 2.0**31, 2.0**32):
            unwrapped = steps[backward] + period
            steps[backward[(unwrapped > 0) & (unwrapped <= max(2 * usual, period / 1000))]] += period
    return steps


def _real_jumps(steps: Floats, longest: Floats | float) -> NDArray[np.bool_]:
    """Steps over `longest`, but for those that a step backwards undoes: there a stamp is wrong, and nothing is lost."""
    jumps = steps > longest
    if jumps.any():
        jumps &= np.convolve(steps < 0, np.ones(17))[8:-8] == 0
    return jumps


def _tracks_frequency(ratios: Floats, rounding: float) -> bool:
    blocks = ratios[: len(ratios) // _BLOCK * _BLOCK].reshape(-1, _BLOCK).mean(axis=1)
    return len(blocks) > 1 and np.ptp(blocks) > 0.002 + 2 * rounding / _BLOCK


def _from_stamps(stamps: Floats, config: Config, source: str) -> Floats:
    known = np.flatnonzero(np.isfinite(stamps))
    if len(known) >= max(2, len(stamps) / 2):
        steps = _stamp_steps(stamps[known])
        if steps.sum() > 0 and steps.min() >= 0:
            return np.interp(np.arange(len(stamps)), known, np.append(0, np.cumsum(steps)) * config.stamp_s)
    problem = "the .cfg gives no sample rate, and the time stamps are blank or do not rise"
    raise InputError(source, "time stamps", problem, "Put the sample rate in the .cfg.")


def row_times_s(config: Config, numbers: Floats, stamps: Floats, source: str) -> Floats:
    """Each row's time from the first, given the rows' sample numbers and time stamps."""
    rows = len(stamps)
    rates_hz = np.array([rate_hz for rate_hz, _ in config.rates])
    if rows < 2:
        return np.zeros(rows)
    if not rates_hz.all():
        return _from_stamps(stamps, config, source)
    ends = segment_ends(config, rows)
    declared_s = np.repeat(1 / rates_hz, np.diff(ends, prepend=0))[1:]
    stamped_s = _stamp_steps(stamps) * config.stamp_s
    # Stamps coarser than the step can still show a long gap.
    slack_s = _TRACKING_RANGE * declared_s + config.stamp_s
    agrees = np.abs(stamped_s - declared_s) <= slack_s
    if agrees.mean() >= _AGREEING_SHARE and np.any(stamped_s > 0):
        believed = _real_jumps(stamped_s, 1.5 * declared_s + config.stamp_s)
        if config.stamp_s < 0.1 / rates_hz.max():
            # Recorders differ on which rate the step between two segments has.
            joints = np.array([end - 1 for end in ends if 0 < end < rows], int)
            believed[joints] |= ~agrees[joints] & (stamped_s[joints] > 0)
            if _tracks_frequency((stamped_s / declared_s)[agrees], config.stamp_s * rates_hz.max()):
                believed |= agrees
        steps_s = np.where(believed, stamped_s, declared_s)
    else:
        counted = np.diff(numbers)
        believed = _real_jumps(counted, 1) & np.isfinite(counted) & (np.mean(counted == 1) >= _AGREEING_SHARE)
        steps_s = np.where(believed, counted, 1) * declared_s
    if len(rates_hz) == 1 and not believed.any():
        return np.arange(rows) / rates_hz[0]
    return np.append(0, np.cumsum(steps_s))
