"""How the balanced flow has moved lately, sampled every other cycle. It names swings and load, and never trips."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from models.learned.per_evaluation.feature_set import TREND, Trend
from models.learned.per_evaluation.line import Line
from models.learned.per_evaluation.scales import level, put_parts, soft
from relaying.compiled import entry_point, kernel
from relaying.measuring.frames import FRAMES_PER_CYCLE, Frame, positive, ratio, size
from relaying.structs import Array, Struct, blank, layout

STRIDE = 2 * FRAMES_PER_CYCLE
_LAGS = (1, 2, 5, 14)
_KEPT = 32
_FADE = 0.985  # per sample: a memory of two or three seconds


class TrendState(Struct):
    frames: int
    count: int  # samples since the last disturbance
    flow: Annotated[Array[complex], _KEPT]  # the line's drop, with the voltage as the reference of angle
    voltage: Annotated[Array[float], _KEPT]
    path: float
    displacement: complex
    heading: complex
    turns: float
    peak_speed: float
    peak_admittance: float
    deepest_sag: float


_STATE = layout(TrendState)


@kernel
def _back(state: TrendState, lag: int) -> int:
    return int((state.count - 1 - min(lag, state.count - 1)) % _KEPT)


@kernel
def _remember(state: TrendState, flow: complex, voltage: float, floor: float) -> None:
    move = flow - state.flow[_back(state, 0)] if state.count > 0 else 0j
    state.flow[state.count % _KEPT], state.voltage[state.count % _KEPT] = flow, voltage
    state.count += 1
    speed = size(move) / (size(flow) + floor)
    state.path = _FADE * state.path + size(move)
    state.displacement = _FADE * state.displacement + move
    state.turns *= _FADE
    if speed > 0.004:
        state.turns += (move * state.heading.conjugate()).real < 0
        state.heading = move
    state.peak_speed = max(_FADE * state.peak_speed, speed)
    state.peak_admittance = max(_FADE * state.peak_admittance, size(flow) / (voltage + 0.02))
    state.deepest_sag = max(_FADE * state.deepest_sag, 1 - voltage)


@kernel
def _put(out: Trend, state: TrendState, frame: Frame, floor: float) -> None:
    flow, voltage = state.flow[_back(state, 0)], state.voltage[_back(state, 0)]
    scale = size(flow) + floor
    out.now.voltage, out.now.drop = voltage, level(size(flow), 0.01)
    out.now.elapsed, out.now.since_disturbance = np.log(min(state.count, 30)), np.log(min(frame.age_cycles, 100.0))
    put_parts(out.now.admittance, 3 * flow / (voltage + 0.02))
    for place, lag in enumerate(_LAGS):
        earlier, earliest, lagged = _back(state, lag), _back(state, 2 * lag), out.lags[place]
        move, move_before = flow - state.flow[earlier], state.flow[earlier] - state.flow[earliest]
        lagged.travel = level(size(move) / scale, 0.003)
        lagged.voltage_change = soft(100 * (voltage - state.voltage[earlier]))
        lagged.loading_change = soft(100 * (size(flow) - size(state.flow[earlier])) / scale)
        lagged.bend = size(move - move_before) / (size(move) + size(move_before) + 0.005 * scale)
    history = out.history
    history.path = level(state.path / scale, 0.03)
    history.straightness = (size(state.displacement) + 0.03 * scale) / (state.path + 0.03 * scale)
    history.peak_speed, history.peak_admittance = level(state.peak_speed, 0.003), level(state.peak_admittance, 0.02)
    history.lowest_voltage, history.turns = 1 - state.deepest_sag, soft(state.turns)


@entry_point
def sample_trends(
    states: Array[TrendState], lines: Array[Line], frames: Array[Frame], rows: Array[int], trends: Array[Trend]
) -> int:
    state, line, count = states[0], lines[0], 0
    floor = 10 * line.least_amperes * size(line.z1_ohm) / line.phase_volts
    for row in range(len(frames)):
        frame = frames[row]
        state.frames += 1
        if state.frames % STRIDE != 0:
            continue
        if frame.age_cycles < 3.5:  # a disturbance is no movement
            state.count = 0
        if frame.age_cycles < 1.5:
            continue
        v1 = positive(frame.v)
        flow = ratio(line.z1_ohm * positive(frame.i), v1) * size(v1) / line.phase_volts
        _remember(state, flow, size(v1) / line.phase_volts, floor)
        if state.count > 1:
            rows[count] = row
            _put(trends[count], state, frame, floor)
            count += 1
    return count


class TrendWatcher:
    """Follows one relay's flow."""

    def __init__(self, lines: NDArray[np.void]) -> None:
        self._lines, self._state = lines, blank(1, _STATE)

    def watch(self, frames: NDArray[np.void]) -> tuple[NDArray[np.int64], NDArray[np.void]]:
        """The frames that were sampled, and a row of `TREND` for each."""
        most = len(frames) // STRIDE + 1
        rows, trends = np.empty(most, np.int64), blank(most, TREND)
        count = sample_trends(self._state, self._lines, frames, rows, trends)
        return rows[:count], trends[:count]
