"""When the model is evaluated, and the features that it is shown.

It is evaluated every eighth of a cycle from a quarter cycle after a disturbance, then less and less often, for as long
as a backup timer could be running. The schedule depends on no model, so training sees exactly the evaluations that a
relay takes.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from models.learned.per_evaluation.channel_errors import ChannelErrors, put_channel_errors
from models.learned.per_evaluation.drift import Drift, put_drift
from models.learned.per_evaluation.feature_set import (
    FEATURES,
    Features,
    LoadFlowFeatures,
    MemoryFeatures,
    PatternFeatures,
    QualityFeatures,
    SequencesFeatures,
    SourcesFeatures,
    StageFeatures,
)
from models.learned.per_evaluation.line import Line
from models.learned.per_evaluation.loop_features import GROUND, PAIR, put_loop
from models.learned.per_evaluation.quantities import Quantities, derive, was_idle
from models.learned.per_evaluation.scales import level, put_angle, put_parts, soft
from models.learned.per_evaluation.transient import Transient, keep_instant, put_transient
from models.published.predictor import Predictor, prediction_error_pu, remember
from relaying.compiled import entry_point, kernel
from relaying.loops import TURN
from relaying.measuring.frames import Frame, negative, positive, ratio, size, zero
from relaying.structs import Array, Struct, blank, layout, unfilled

FIRST_EVALUATION_CYCLES = 0.25
# Up to this age an evaluation rests on the disturbance itself; later ones only follow what the earlier found.
ANCHORED_CYCLES = 6.0
_SURGE_OHM = 300.0
_PREDICTOR_ORDER = 2
_MEMORY_CYCLES, _LATELY_CYCLES = 200, 60


class Evaluation(Struct):
    frame: int
    ground_phase: int
    pair: int
    loop_ohm: Annotated[Array[complex], 2]
    source_ratio: float
    calm: bool
    perhaps_reclosed: bool  # the line carried little current, and was disturbed not long before
    grown: bool  # the unbalance is a fifth larger than in the disturbance's first cycles
    changed: bool  # the state differs measurably from the reference


EVALUATION = layout(Evaluation)


class ObserverState(Struct):
    disturbances: int
    next_age_cycles: float
    last_takagi: Annotated[Array[float], 2]
    memory: MemoryFeatures
    nothing: Features  # all zero
    first_of_event: bool  # the latest disturbance was
    onset_s: float
    earlier_s: float
    now: Quantities
    corrected: ChannelErrors
    transient: Transient
    drift: Drift
    predictor: Predictor
    predictor_peak_pu: float


_STATE = layout(ObserverState)


@kernel
def _put_stage(out: StageFeatures, line: Line, frame: Frame) -> None:
    out.age = np.log(min(frame.age_cycles, 24.0))
    out.first_cycle = max(1.25 - frame.age_cycles, 0.0)
    out.follow_on = frame.follow_on
    out.event_age = np.log1p(min((frame.onset_s - frame.began_s) * frame.frequency_hz, 24.0))
    out.unbalanced = frame.unbalanced
    out.off_nominal = soft(50 * (frame.frequency_hz / line.nominal_hz - 1))


@kernel
def _put_load_flow(out: LoadFlowFeatures, now: Quantities, line: Line, frame: Frame) -> None:
    v1, i1 = positive(frame.v_pre), positive(frame.i_pre)
    out.voltage = size(v1) / line.phase_volts
    out.unbalance = level((size(negative(frame.v_pre)) + size(zero(frame.v_pre))) / line.phase_volts, 0.02)
    out.v_drift = level(size(frame.v1_drift) / line.phase_volts, 0.003)
    change_volts = max(now.pair_change[0], now.pair_change[1], now.pair_change[2]) + 1e-4 * line.phase_volts
    out.staleness = level(now.stale_volts / change_volts, 0.03)
    put_parts(out.drop, 5 * ratio(now.z1_ohm * i1, v1))
    put_parts(out.surge_load, _SURGE_OHM * ratio(i1, v1))
    reference = ratio(v1, complex(size(v1))) * (size(i1) + 10 * line.least_amperes)
    put_parts(out.i_drift, 30 * ratio(frame.i1_drift, reference))


@kernel
def _put_sources(out: SourcesFeatures, now: Quantities, line: Line) -> None:
    z1, z2 = ratio(now.source_ohm[1], now.z1_ohm), ratio(now.source_ohm[2], now.z1_ohm)
    z0 = ratio(now.source_ohm[0], now.z0_ohm)
    # Where a sequence carries no current its ratio is noise, and fades to 0.
    least = 0.2 * line.least_amperes + 0.02 * size(now.di_sequence[1])
    trust2 = size(now.di_sequence[2]) / (size(now.di_sequence[2]) + least)
    trust0 = size(now.di_sequence[0]) / (size(now.di_sequence[0]) + least)
    out.z1, out.z2, out.z0 = level(size(z1), 0.02), trust2 * level(size(z2), 0.02), trust0 * level(size(z0), 0.02)
    put_parts(out.z1_angle, 3 * (ratio(z1, complex(size(z1))) - 1))
    put_parts(out.z2_angle, 3 * trust2 * (ratio(z2, complex(size(z2))) - 1))
    put_parts(out.z0_angle, 3 * trust0 * (ratio(z0, complex(size(z0))) - 1))


@kernel
def _put_sequences(out: SequencesFeatures, now: Quantities, line: Line, frame: Frame) -> None:
    per_volt, line_ohm = 1 / line.phase_volts, size(now.z1_ohm)
    v1, i1, v1_pre = positive(frame.v_post), positive(frame.i_post), positive(now.v_pre)
    dv, di = now.dv_sequence, now.di_sequence
    out.v1, out.drop1 = size(v1) * per_volt, level(size(i1) * line_ohm * per_volt, 0.002)
    out.v1_change, out.drop1_change = (
        level(size(dv[1]) * per_volt, 0.003),
        level(size(di[1]) * line_ohm * per_volt, 5e-4),
    )
    out.v2, out.drop2 = level(size(dv[2]) * per_volt, 0.003), level(size(di[2]) * line_ohm * per_volt, 5e-4)
    out.v0, out.drop0 = level(size(dv[0]) * per_volt, 0.003), level(size(di[0]) * line_ohm * per_volt, 5e-4)
    out.i2_share, out.i0_share = level(size(ratio(di[2], di[1])), 0.03), level(size(ratio(di[0], di[1])), 0.01)
    first, second, third = now.pair_change[0], now.pair_change[1], now.pair_change[2]
    weakest, strongest = min(first, second, third), max(first, second, third) + 1e-9
    out.weakest_pair = weakest / strongest
    out.middle_pair = (first + second + third - weakest - strongest) / strongest
    put_angle(out.fault_current_angle, ratio(now.z1_ohm * di[1], v1_pre), 1e-4)
    put_parts(out.v1_ratio, 10 * (ratio(v1, v1_pre) - 1))
    put_parts(out.z1_apparent, ratio(v1, now.z1_ohm * i1))


@kernel
def _put_pattern(out: PatternFeatures, now: Quantities) -> None:
    """The sequences' ratios, referred to the faulted phase of a ground fault and to the sound one of a phase fault."""
    dv, di = now.dv_sequence, now.di_sequence
    ground, sound = TURN[now.ground_phase], TURN[(now.pair + 2) % 3]
    put_parts(out.ground_i2, ratio(di[2] * ground.conjugate(), di[1] * ground))
    put_parts(out.ground_i0, ratio(di[0], di[1] * ground))
    put_parts(out.ground_v2, ratio(dv[2] * ground.conjugate(), dv[1] * ground))
    put_parts(out.ground_v0, ratio(dv[0], dv[1] * ground))
    put_parts(out.pair_i2, ratio(di[2] * sound.conjugate(), di[1] * sound))
    put_parts(out.pair_i0, 3 * ratio(di[0], di[1] * sound))
    put_parts(out.pair_v2, ratio(dv[2] * sound.conjugate(), dv[1] * sound))


@kernel
def _put_quality(out: QualityFeatures, now: Quantities, line: Line, frame: Frame) -> None:
    amperes = max(size(now.di[0]), size(now.di[1]), size(now.di[2])) + 0.1 * line.least_amperes
    out.v_noise = level(frame.v_noise / line.phase_volts, 0.001)
    out.i_noise = level(frame.i_noise / amperes, 0.003)
    out.v_distortion = level(frame.v_distortion / line.phase_volts, 0.001)
    out.v_distortion_over_drop = level(frame.v_distortion / (amperes * size(now.z1_ohm)), 0.003)
    out.i_distortion = level(frame.i_distortion / amperes, 0.003)
    offset = 0.0
    for phase in range(3):
        offset = max(offset, size(frame.i_post[phase] - frame.i_post_raw[phase]))
    out.dc_offset = level(offset / amperes, 0.003)


@kernel
def _put_memory(features: Features, state: ObserverState, frame: Frame) -> None:
    """What the latest disturbance and the event before it showed while they were fresh.

    A balanced fault in a swing later looks like the swing, and a clearing looks like a fault of the other direction.
    """
    if frame.age_cycles <= 2 or frame.steady:
        latest, sequences = state.memory.latest, features.sequences
        latest.ground_distance, latest.pair_distance = (
            features.distances[GROUND].corrected,
            features.distances[PAIR].corrected,
        )
        latest.drop1_change, latest.v1_change, latest.drop2 = (
            sequences.drop1_change,
            sequences.v1_change,
            sequences.drop2,
        )
        latest.facing, latest.predictor_error = features.sources.z1_angle[0], level(state.predictor_peak_pu, 0.01)
    features.memory = state.memory


@kernel
def has_changed(now: Quantities, line: Line) -> bool:
    changed = False
    for phase in range(3):
        changed |= size(now.di[phase]) > 0.5 * line.least_amperes or size(now.dv[phase]) > 0.01 * line.phase_volts
    return changed


@kernel
def evaluate(state: ObserverState, line: Line, frame: Frame, evaluation: Evaluation, features: Features) -> None:
    now = state.now
    derive(now, line, frame)
    features.settings = line.features
    _put_stage(features.stage, line, frame)
    _put_load_flow(features.load_flow, now, line, frame)
    _put_sources(features.sources, now, line)
    _put_sequences(features.sequences, now, line, frame)
    _put_pattern(features.pattern, now)
    _put_quality(features.quality, now, line, frame)
    for loop in (GROUND, PAIR):
        evaluation.loop_ohm[loop] = put_loop(features, now, line, frame, loop, state.last_takagi[loop])
        state.last_takagi[loop] = features.distances[loop].takagi
    put_channel_errors(features.channel_errors, state.corrected, now, line, frame)
    put_transient(features.transient, state.transient, now, line, frame)
    put_drift(features.drift, state.drift, now, line, frame)
    _put_memory(features, state, frame)
    evaluation.grown = features.sequences.drop2 > state.memory.latest.drop2 + 0.18
    lately = state.memory.since_earlier > np.log(_MEMORY_CYCLES / _LATELY_CYCLES)
    evaluation.perhaps_reclosed = lately and was_idle(line, frame)
    evaluation.calm, evaluation.changed = now.calm, has_changed(now, line)
    evaluation.ground_phase, evaluation.pair = now.ground_phase, now.pair
    order = 2 if size(now.di_sequence[2]) > 0.3 * size(now.di_sequence[1]) else 1
    evaluation.source_ratio = size(now.source_ohm[order]) / size(now.z1_ohm)


@kernel
def follow(state: ObserverState, line: Line, frame: Frame) -> None:
    """Start afresh at a disturbance, and keep the largest error that the `arx` predictor makes in its first cycle."""
    if frame.disturbances != state.disturbances or frame.steady:
        if state.disturbances > 0 and not frame.steady:
            if state.first_of_event:
                state.memory.earlier, state.earlier_s = state.memory.latest, state.onset_s
            state.memory.since_earlier = np.log(
                _MEMORY_CYCLES / min(max((frame.onset_s - state.earlier_s) * line.nominal_hz, 1), _MEMORY_CYCLES)
            )
            if state.memory.since_earlier == 0:  # long ago is as good as never
                state.memory.earlier = state.nothing.memory.earlier
        state.first_of_event, state.onset_s = not frame.follow_on, frame.onset_s
        state.disturbances, state.next_age_cycles, state.predictor_peak_pu = (
            frame.disturbances,
            FIRST_EVALUATION_CYCLES,
            0.0,
        )
        state.last_takagi[0] = state.last_takagi[1] = np.nan
        state.transient.count, state.drift.begun = 0, False
    keep_instant(state.transient, frame)
    v1 = positive(frame.v)
    z_pu = ratio(v1, line.z1_ohm * positive(frame.i))
    remember(state.predictor, z_pu, size(v1) / line.phase_volts)
    error_pu = prediction_error_pu(state.predictor, _PREDICTOR_ORDER, frame.age_cycles <= 1 and not frame.steady, 0.0)
    state.predictor_peak_pu = max(state.predictor_peak_pu, error_pu / (1 + size(z_pu)))


@kernel
def is_due(state: ObserverState, line: Line, frame: Frame) -> bool:
    age = frame.age_cycles
    timing_cycles = 30 + max(line.delay_s[1], line.delay_s[2]) * line.nominal_hz
    if frame.disturbances == 0 or age < state.next_age_cycles or (age > timing_cycles and not frame.unbalanced):
        return False
    gap = 0.125 if age < 1 else 0.25 if age < 3 else 0.5 if age < ANCHORED_CYCLES - 0.25 else 2.0
    state.next_age_cycles = age + gap - 1e-9
    return True


@entry_point
def _observe(
    states: Array[ObserverState],
    lines: Array[Line],
    frames: Array[Frame],
    evaluations: Array[Evaluation],
    features: Array[Features],
) -> int:
    state, count = states[0], 0
    for row in range(len(frames)):
        line = lines[row if len(lines) > 1 else 0]
        follow(state, line, frames[row])
        if is_due(state, line, frames[row]):
            evaluations[count].frame, features[count] = row, state.nothing
            evaluate(state, line, frames[row], evaluations[count], features[count])
            count += 1
    return count


class Observer:
    """Takes one relay's evaluations. For training, `lines` may instead hold a `LINE` for each of many steady frames."""

    def __init__(self, lines: NDArray[np.void]) -> None:
        self._lines, self._state = lines, blank(1, _STATE)

    def observe(self, frames: NDArray[np.void]) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """A `EVALUATION` and a row of `FEATURES` for each frame that is due one."""
        evaluations, features = blank(len(frames), EVALUATION), unfilled(len(frames), FEATURES)
        count = _observe(self._state, self._lines, frames, evaluations, features)
        return evaluations[:count], features[:count]
