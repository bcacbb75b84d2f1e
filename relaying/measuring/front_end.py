"""Turns samples at any rate into frames, causally: any chunking of a record gives the same frames.

Samples are redrawn on the relay's own clock, 32 to a cycle of the tracked frequency.
"""

import cmath
import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relaying.compiled import entry_point, inlined_kernel, kernel
from relaying.errors import InputError
from relaying.measuring.disturbances import NEVER, Detector, detect, mark, set_floors
from relaying.measuring.frames import (
    FRAME,
    FRAMES_PER_CYCLE,
    SAMPLES_PER_CYCLE,
    STEADY_AGE_CYCLES,
    Frame,
    negative,
    positive,
    ratio,
    size,
    zero,
)
from relaying.measuring.windows import (
    CURRENT,
    SLOPE,
    VOLTAGE,
    Windows,
    current_phasor,
    distortion,
    instant,
    phasor,
    store,
)
from relaying.relay import Relay
from relaying.structs import Array, Phases, Struct, blank, layout, unfilled

FEWEST_SAMPLES_PER_CYCLE = 8
HIGHEST_RATE_HZ = 1e8
LARGEST_VALUE = 1e9

_CYCLE = SAMPLES_PER_CYCLE
_HALF = SAMPLES_PER_CYCLE // 2
_FRAME_STRIDE = SAMPLES_PER_CYCLE // FRAMES_PER_CYCLE
_SHORTEST_FIT = 4
_SMEAR = 5  # samples over which anti-alias filters spread a disturbance; fewer are skipped while there are few
_TRACKING_RANGE = 0.1
_TRANSIENT_CYCLES = 3
_GUARD = (
    3  # samples left out between the prefault window and a disturbance, whose first trace may precede its detection
)


class FrontEndState(Struct):
    rate_hz: float
    nominal_hz: float
    start_s: float
    phase_volts: float
    least_amperes: float
    mimic: complex
    dump_length: int  # fast input is averaged in blocks of this length, against aliasing
    taken: int
    dump: Annotated[Array[float], 6]
    dumps: Annotated[NDArray[np.float64], (4, 6)]
    next_at: float  # where the next redrawn sample lies, counted in dumps from the newest
    sample: Annotated[Array[float], 6]
    sample_s: float
    rotation_known: bool
    locked: bool
    tracked_v1: complex
    tracked_hz: Annotated[Array[float], 3]  # the clock in the last three half cycles, newest first
    load_amperes: float  # a slowly fading peak
    standing_unbalance: float
    began: int
    mean_weight: float
    windows: Windows
    detector: Detector
    frame: Frame


_STATE = layout(FrontEndState)


def least_amperes(relay: Relay) -> float:
    """The smallest change of current worth noticing: 2% of what a 100 ohm fault at the far end draws."""
    return float(least_amperes_of(relay.phase_volts, relay.line.z1_ohm))


def least_amperes_of(phase_volts: Any, z1_ohm: Any) -> Any:
    """`least_amperes` for numbers or for arrays of them."""
    return 0.02 * phase_volts / (abs(z1_ohm) + 100)


def mimic_impedance(relay: Relay) -> complex:
    """The unit impedance whose DC offset the currents are freed of: the line's angle, within those that faults have."""
    return cmath.rect(1, min(max(cmath.phase(relay.line.z1_ohm), math.radians(70)), math.radians(87)))


@kernel
def _input_phase(frame: Frame, phase: int) -> int:
    return (3 - phase) % 3 if frame.rotation_acb else phase


@inlined_kernel
def _estimate(state: FrontEndState, end: int, length: int, v: Phases, i: Phases) -> None:
    for phase in range(3):
        source = _input_phase(state.frame, phase)
        v[phase] = phasor(state.windows, VOLTAGE + source, end, length)
        i[phase] = current_phasor(state.windows, source, end, length, state.mimic)


@kernel
def _unbalance_amperes(frame: Frame) -> float:
    return size(negative(frame.i) - negative(frame.i_pre)) + size(zero(frame.i) - zero(frame.i_pre))


@kernel
def _keeps_reference(state: FrontEndState, onset: int) -> bool:
    """Whether the state just before this disturbance may be a fault, and so is no reference."""
    frame = state.frame
    if frame.disturbances == 0:
        return False
    if frame.unbalanced or onset - state.detector.onset < 1.25 * _CYCLE:
        return True
    sag = size(positive(frame.v) - positive(frame.v_pre)) / state.phase_volts
    surge = size(positive(frame.i) - positive(frame.i_pre)) / (size(positive(frame.i_pre)) + 10 * state.least_amperes)
    swinging = size(frame.i1_drift) > 0.03 * state.load_amperes + state.least_amperes
    return bool((sag > 0.05 or surge > 0.3) and onset - state.began < (4 if swinging else 15) * _CYCLE)


@kernel
def _begin_disturbance(state: FrontEndState, onset: int, reference_end: int) -> None:
    frame, now = state.frame, state.windows.newest
    frame.follow_on = _keeps_reference(state, onset)
    frame.onset_s = state.sample_s - (now - onset + 1) / (_CYCLE * frame.frequency_hz)
    if not frame.follow_on:
        end = max(reference_end, _CYCLE)
        lag = min(_HALF, end - _CYCLE)
        _estimate(state, end - lag, _CYCLE, frame.v_pre, frame.i_pre)
        v1_earlier, i1_earlier = positive(frame.v_pre), positive(frame.i_pre)
        _estimate(state, end, _CYCLE, frame.v_pre, frame.i_pre)
        frame.v1_drift = (positive(frame.v_pre) - v1_earlier) * (_CYCLE / max(lag, 1))
        frame.i1_drift = (positive(frame.i_pre) - i1_earlier) * (_CYCLE / max(lag, 1))
        frame.v_noise = distortion(state.windows, VOLTAGE, end, _CYCLE)
        frame.i_noise = distortion(state.windows, SLOPE, end, _CYCLE)
        frame.began_s, state.began = frame.onset_s, onset
    frame.disturbances += 1
    frame.age_cycles = (now - onset) / _CYCLE
    state.mean_weight = 0.0
    mark(state.detector, onset)


@kernel
def _estimate_since_disturbance(state: FrontEndState, now: int) -> None:
    frame = state.frame
    since = now - state.detector.onset
    since -= min(since // 4, _SMEAR)
    length = min(max(since, _SHORTEST_FIT), _CYCLE)
    share = 1.0
    if frame.disturbances > 0 and since > _CYCLE:
        weight = min(since / _CYCLE - 1, 5.0) ** 1.5
        state.mean_weight = min(state.mean_weight + weight, 1.5 * FRAMES_PER_CYCLE * weight)
        share = weight / state.mean_weight
    for phase in range(3):
        source = _input_phase(frame, phase)
        v, i = frame.v[phase], frame.i[phase]
        if length < _CYCLE:
            v = phasor(state.windows, VOLTAGE + source, now, length)
            i = current_phasor(state.windows, source, now, length, state.mimic)
        raw = phasor(state.windows, CURRENT + source, now, length)
        frame.v_post[phase] += share * (v - frame.v_post[phase])
        frame.i_post[phase] += share * (i - frame.i_post[phase])
        frame.i_post_raw[phase] += share * (raw - frame.i_post_raw[phase])
        if since < _TRANSIENT_CYCLES * _CYCLE:
            for signal, first in enumerate((VOLTAGE, CURRENT, SLOPE)):
                frame.instant[signal, phase] = instant(state.windows, first + source, now)
    frame.v_distortion = distortion(state.windows, VOLTAGE, now, length)
    frame.i_distortion = distortion(state.windows, SLOPE, now, length)


@kernel
def _track_frequency(state: FrontEndState, now: int) -> None:
    """Every half cycle, from the turn of the positive-sequence voltage. A fault's phase jump must not count."""
    frame = state.frame
    v1 = positive(frame.v)
    turn = ratio(v1, state.tracked_v1)
    state.tracked_v1 = v1
    clocks = state.tracked_hz
    clocks[2], clocks[1], clocks[0] = clocks[1], clocks[0], frame.frequency_hz
    disturbed = now - state.detector.onset < 7 * _CYCLE or frame.unbalanced or state.detector.rising > 0
    if disturbed or size(v1) < 0.3 * state.phase_volts or abs(size(turn) - 1) > 0.02:
        return
    # The two windows span three half cycles, the middle one twice.
    measured_hz = (clocks[0] + 2 * clocks[1] + clocks[2]) / 4 * (1 + math.atan2(turn.imag, turn.real) / math.pi)
    correction = measured_hz - frame.frequency_hz
    if state.locked:
        correction = min(max(0.15 * correction, -0.1), 0.1)
    elif abs(correction) > 0.15:
        state.detector.clock_set = now
    state.locked = True
    limit_hz = _TRACKING_RANGE * state.nominal_hz
    offset_hz = frame.frequency_hz + correction - state.nominal_hz
    frame.frequency_hz = state.nominal_hz + min(max(offset_hz, -limit_hz), limit_hz)


@kernel
def _watch_unbalance(state: FrontEndState, now: int) -> None:
    """Keep `unbalanced` up to date, and count as a disturbance an unbalance that grew too slowly to be one."""
    frame = state.frame
    load = size(positive(frame.i))
    settled = now - state.detector.onset >= 1.25 * _CYCLE
    if frame.disturbances > 0 and settled and (frame.unbalanced or frame.age_cycles < 8):
        change = min(size(positive(frame.i) - positive(frame.i_pre)), load)
        margin = 0.5 if frame.unbalanced else 1.0
        frame.unbalanced = _unbalance_amperes(frame) > margin * (0.15 * change + state.least_amperes)
    state.load_amperes = max(load, state.load_amperes * (1 - 0.02 / FRAMES_PER_CYCLE))
    if frame.age_cycles < 8 or frame.unbalanced or 0 < state.detector.rising < _HALF:
        return
    unbalance = size(negative(frame.i)) + size(zero(frame.i))
    if now < 2 * _CYCLE:
        state.standing_unbalance = unbalance
    elif unbalance > 1.5 * state.standing_unbalance + 0.15 * state.load_amperes + 2 * state.least_amperes:
        _begin_disturbance(state, now, now - 4 * _HALF)
        state.standing_unbalance = unbalance
    state.standing_unbalance += (unbalance - state.standing_unbalance) * 0.005 / FRAMES_PER_CYCLE


@kernel
def _find_rotation(state: FrontEndState, now: int) -> None:
    frame = state.frame
    v1, v2 = size(positive(frame.v)), size(negative(frame.v))
    if max(v1, v2) > max(0.2 * state.phase_volts, 2 * min(v1, v2)):
        state.rotation_known = True
        if v2 > v1:
            frame.rotation_acb = True
            _estimate(state, now, _CYCLE, frame.v, frame.i)
            for phases in (frame.v_pre, frame.i_pre):
                phases[1], phases[2] = phases[2], phases[1]


@kernel
def _update_frame(state: FrontEndState, now: int) -> None:
    frame = state.frame
    frame.time_s = state.start_s + (state.taken - 1) / state.rate_hz
    _estimate(state, now, _CYCLE, frame.v, frame.i)
    if not state.rotation_known and now - state.detector.onset >= _CYCLE:
        _find_rotation(state, now)
    _estimate(state, now, _HALF, frame.v_half, frame.i_half)
    _watch_unbalance(state, now)
    _estimate_since_disturbance(state, now)
    if frame.disturbances == 0:
        for phase in range(3):
            frame.v_pre[phase], frame.i_pre[phase] = frame.v[phase], frame.i[phase]
    else:
        frame.age_cycles = (now - state.detector.onset) / _CYCLE
    if now % _HALF == 0:
        _track_frequency(state, now)
        least = state.least_amperes + 0.02 * size(positive(frame.i))
        set_floors(state.detector, 0.015 * state.phase_volts, least)


@kernel
def _take_input(state: FrontEndState, samples: NDArray[np.float64], row: int) -> bool:
    """Whether this input sample completes a dump."""
    state.taken += 1
    for channel in range(6):
        state.dump[channel] += samples[row, channel]
    if state.dump_length > 1 and state.taken % state.dump_length != 0:
        return False
    for channel in range(6):
        for older in range(3, 0, -1):
            state.dumps[older, channel] = state.dumps[older - 1, channel]
        state.dumps[0, channel] = state.dump[channel] / state.dump_length
        state.dump[channel] = 0.0
    state.next_at -= 1
    return True


@kernel
def _redraw(state: FrontEndState) -> None:
    """The next sample on the relay's clock, by a cubic through the four newest dumps."""
    back = -state.next_at
    w0, w1 = (1 - back) * (2 - back) * (3 - back) / 6, back * (2 - back) * (3 - back) / 2
    w2, w3 = -back * (1 - back) * (3 - back) / 2, back * (1 - back) * (2 - back) / 6
    dumps = state.dumps
    for channel in range(6):
        state.sample[channel] = (
            w0 * dumps[0, channel] + w1 * dumps[1, channel] + w2 * dumps[2, channel] + w3 * dumps[3, channel]
        )
    input_index = state.taken - 1 - (state.dump_length - 1) / 2 - back * state.dump_length
    state.sample_s = state.start_s + input_index / state.rate_hz
    state.next_at += state.rate_hz / (state.dump_length * _CYCLE * state.frame.frequency_hz)


@entry_point
def feed_samples(states: Array[FrontEndState], samples: NDArray[np.float64], frames: Array[Frame]) -> int:
    state, count = states[0], 0
    for row in range(len(samples)):
        if not _take_input(state, samples, row):
            continue
        while state.next_at <= 1e-9 and state.taken >= 4 * state.dump_length:
            _redraw(state)
            if not store(state.windows, state.sample):
                continue
            now = state.windows.newest
            onset = detect(state.detector, state.windows.smooth, now)
            if onset != NEVER:
                _begin_disturbance(state, onset, onset - _GUARD)
            if now >= _CYCLE and now % _FRAME_STRIDE == 0:
                _update_frame(state, now)
                frames[count] = state.frame
                count += 1
    return count


@entry_point
def _start(
    states: Array[FrontEndState],
    rate_hz: float,
    nominal_hz: float,
    start_s: float,
    phase_volts: float,
    least: float,
    mimic: complex,
) -> None:
    state = states[0]
    state.rate_hz, state.nominal_hz, state.start_s = rate_hz, nominal_hz, start_s
    state.phase_volts, state.least_amperes, state.mimic = phase_volts, least, mimic
    state.dump_length = max(1, int(rate_hz / (_CYCLE * nominal_hz) + 0.05))
    state.next_at = 1.0  # on the first dump, which is redrawn once four are there
    state.detector.onset = state.began = NEVER
    for half_cycle in range(3):
        state.tracked_hz[half_cycle] = nominal_hz
    frame = state.frame
    frame.frequency_hz, frame.began_s, frame.onset_s, frame.age_cycles = nominal_hz, np.nan, np.nan, np.inf


class FrontEnd:
    """The measuring part of one relay. It gives 16 frames a cycle once it has seen a cycle."""

    def __init__(self, relay: Relay, sample_rate_hz: float, start_s: float = 0.0) -> None:
        lowest_hz = FEWEST_SAMPLES_PER_CYCLE * relay.frequency_hz
        # Recorders that follow the grid's frequency sample a little under their nominal rate.
        if not 0.95 * lowest_hz <= sample_rate_hz <= HIGHEST_RATE_HZ:
            raise InputError(
                "",
                "sample_rate_hz",
                f"{sample_rate_hz:g} Hz is outside {lowest_hz:g} Hz to {HIGHEST_RATE_HZ / 1e6:g} MHz",
                f"A decision needs at least {FEWEST_SAMPLES_PER_CYCLE} samples a cycle.",
            )
        self._frames_per_sample = FRAMES_PER_CYCLE * relay.frequency_hz * (1 + _TRACKING_RANGE) / sample_rate_hz
        self.rate_hz, self.start_s, self.state = sample_rate_hz, start_s, blank(1, _STATE)
        rates = float(sample_rate_hz), relay.frequency_hz, float(start_s)
        _start(self.state, *rates, relay.phase_volts, least_amperes(relay), mimic_impedance(relay))

    def most_frames(self, samples: int) -> int:
        return int((samples + 4) * self._frames_per_sample) + 4

    def feed(self, samples: ArrayLike) -> NDArray[np.void]:
        """The frames that these samples complete. A row holds va, vb, vc, ia, ib and ic."""
        if not is_measurable(rows := sample_rows(samples)):
            raise not_measurable("samples")
        frames = unfilled(self.most_frames(len(rows)), FRAME)
        return frames[: feed_samples(self.state, rows, frames)]


def sample_rows(samples: ArrayLike) -> NDArray[np.float64]:
    """As kernels take them. Their values are not yet checked."""
    rows = np.asarray(samples, np.float64)
    if rows.shape[1:] != (6,):
        raise InputError("", "samples", f"has the shape {rows.shape}", "Give a row of six values per instant.")
    return rows if rows.flags.carray else rows.copy()


@entry_point
def is_measurable(rows: NDArray[np.float64]) -> bool:
    sound = True
    for row in range(len(rows)):
        for column in range(rows.shape[1]):
            sound &= abs(rows[row, column]) <= LARGEST_VALUE
    return sound


def not_measurable(field: str) -> InputError:
    return InputError("", field, f"holds a value that is not a number below {LARGEST_VALUE:g}", "Mend or cut it out.")


@entry_point
def fill_steady(
    frames: Array[Frame], phasors: NDArray[np.complex128], frequency_hz: Array[float], least: Array[float]
) -> bool:
    """`frames` must be blank. Returns whether every phasor can be measured."""
    sound = True
    for row in range(len(frames)):
        frame, given = frames[row], phasors[row]
        frame.rotation_acb = size(negative(given[0])) > 2 * size(positive(given[0]))
        for phase in range(3):
            source = _input_phase(frame, phase)
            frame.v_pre[phase], frame.i_pre[phase] = given[0, source], given[1, source]
            frame.v[phase] = frame.v_half[phase] = frame.v_post[phase] = given[2, source]
            frame.i[phase] = frame.i_half[phase] = frame.i_post[phase] = frame.i_post_raw[phase] = given[3, source]
            for quantity in range(4):
                sound &= size(given[quantity, phase]) <= LARGEST_VALUE
        frame.frequency_hz, frame.age_cycles = frequency_hz[row], STEADY_AGE_CYCLES
        frame.time_s, frame.disturbances, frame.steady = STEADY_AGE_CYCLES / frequency_hz[row], 1, True
        change = min(size(positive(frame.i) - positive(frame.i_pre)), size(positive(frame.i)))
        frame.unbalanced = _unbalance_amperes(frame) > 0.15 * change + least[row]
    return sound


def phasor_rows(phasors: ArrayLike) -> NDArray[np.complex128]:
    """As kernels take them. `phasors[n]` holds prefault V, prefault I, fault V and fault I, by phase."""
    values = np.asarray(phasors, np.complex128)
    if values.shape[1:] != (4, 3):
        raise InputError("", "phasors", "need three phases each", "Give [a, b, c] for every voltage and current.")
    return values if values.flags.carray else values.copy()


def steady_frames(phasors: ArrayLike, frequency_hz: ArrayLike, least: ArrayLike) -> NDArray[np.void]:
    """One frame per settled state; see `phasor_rows`."""
    frames = blank(len(values := phasor_rows(phasors)), FRAME)
    if not fill_steady(frames, values, np.array(frequency_hz, np.float64), np.array(least, np.float64)):
        raise not_measurable("phasors")
    return frames
