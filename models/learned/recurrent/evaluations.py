"""The features of each evaluation. The schedule, and the features of a plain line, are the first family's."""

import numpy as np
from numpy.typing import NDArray

from models.learned.per_evaluation import evaluations as plain
from models.learned.per_evaluation.line import Line
from models.learned.per_evaluation.loop_features import GROUND, PAIR, loop_value, negative_sequence, superimposed
from models.learned.per_evaluation.quantities import Quantities, between, derive
from models.learned.per_evaluation.scales import level, reach_scale, soft
from models.learned.recurrent.feature_set import (
    FEATURES,
    CompensatedDistances,
    Features,
    Mismatch,
    PhaseFeatures,
    RealLineFeatures,
)
from models.learned.recurrent.line import RealLine
from models.location.methods import takagi, varistor_impedance
from relaying.compiled import entry_point, kernel
from relaying.measuring.fault_loops import cross, unit
from relaying.measuring.frames import Frame, negative, positive, ratio, size, zero
from relaying.structs import Array, Phases, Struct, blank, layout, unfilled


@kernel
def _greatest(phases: Phases) -> float:
    return max(size(phases[0]), size(phases[1]), size(phases[2]))


@kernel
def _put_phases(out: PhaseFeatures, now: Quantities, line: Line, real: RealLine, frame: Frame) -> None:
    per_volt, amperes = 1 / line.phase_volts, _greatest(frame.i_post) + line.least_amperes
    change_amperes = _greatest(now.di) + line.least_amperes
    for place in range(3):
        phase = (now.ground_phase + place) % 3
        out.voltage[place] = size(frame.v_post[phase]) * per_volt
        out.pair_voltage[place] = size(between(frame.v_post, phase)) * per_volt
        out.current[place] = size(frame.i_post[phase]) / amperes
        out.current_change[place] = size(now.di[phase]) / change_amperes
        out.pair_offset[place] = now.pair == phase
    out.unbalance[0] = level(size(negative(frame.v_post)) * per_volt, 0.01)
    out.unbalance[1] = level(size(zero(frame.v_post)) * per_volt, 0.01)
    out.unbalance[2] = level(size(negative(frame.i_post)) / amperes, 0.01)
    out.unbalance[3] = level(size(zero(frame.i_post)) / amperes, 0.01)
    volts_gap = amperes_gap = 0.0
    for phase in range(3):
        volts_gap = max(volts_gap, size(frame.v_half[phase] - frame.v_post[phase]))
        amperes_gap = max(amperes_gap, size(frame.i_half[phase] - frame.i_post[phase]))
    out.latest_half_cycle[0] = level(volts_gap / (_greatest(now.dv) + 0.01 * line.phase_volts), 0.02)
    out.latest_half_cycle[1] = level(amperes_gap / change_amperes, 0.02)
    rated = real.inverter_amperes
    out.over_inverter_rating = soft(size(positive(frame.i_post)) / rated) if rated > 0 else 0.0
    out.over_varistor = soft(amperes / real.varistor_amperes) if real.varistor_amperes > 0 else 0.0


@kernel
def _capacitor_volts(now: Quantities, line: Line, real: RealLine, frame: Frame, loop: int, across: Phases) -> complex:
    for phase in range(3):
        amperes = frame.i_post[phase]
        current_pu = size(amperes) / real.varistor_amperes if real.varistor_amperes > 0 else 0.0
        across[phase] = line.capacitor_ohm * varistor_impedance(current_pu) * amperes
    return loop_value(now, loop, across)


@kernel
def _put_distances(
    out: CompensatedDistances, now: Quantities, line: Line, real: RealLine, frame: Frame, loop: int, spare: Phases
) -> None:
    volts, drop = loop_value(now, loop, frame.v_post), loop_value(now, loop, now.drop)
    change, residual = superimposed(now, loop, frame.i_post), now.di_sequence[0 if loop == GROUND else 2]
    # The voltage falls towards the fault, so about a third of the line's charging current passes along all of it.
    charging = 1j * real.susceptance_s / 3
    drop -= now.z1_ohm * charging * volts
    change -= charging * loop_value(now, loop, now.dv)
    amperes = loop_value(now, loop, frame.i_post)
    if loop == GROUND and real.tap_y0_s != 0:
        # An earthed tap adds zero-sequence current to the line beyond it.
        added = -real.tap_y0_s * (now.dv_sequence[0] - real.tap_position_pu * now.z0_ohm * now.di_sequence[0])
        if takagi(volts, drop, change) > real.tap_position_pu:
            volts, drop = volts + real.tap_position_pu * now.z0_ohm * added, drop + now.z0_ohm * added
            residual, amperes = residual + added, amperes + added
    plain_pu = takagi(volts, drop, change)
    out.by_change, out.by_loop_current = reach_scale(plain_pu), reach_scale(takagi(volts, drop, amperes))
    out.by_residual = reach_scale(takagi(volts, drop, residual)) if loop == GROUND else 0.0
    if line.capacitor_ohm > 0:
        volts -= _capacitor_volts(now, line, real, frame, loop, spare)
    out.past_capacitor = reach_scale(takagi(volts, drop, change))
    out.past_capacitor_by_loop_current = reach_scale(takagi(volts, drop, amperes))


@kernel
def _whole_current(dv: complex, di: complex, line_ohm: complex, remote_ohm: complex, distance_pu: float) -> complex:
    """The fault's superimposed current in one sequence: the relay's, and the far end's."""
    return di - ratio(dv - distance_pu * line_ohm * di, remote_ohm + (1 - distance_pu) * line_ohm)


@kernel
def _crossing_pu(start: float, middle: float, end: float) -> float:
    """Where a quantity that is nearly linear along the line is 0."""
    near = abs(start) < abs(end)
    slope = 2 * (middle - start if near else end - middle)
    return 0.5 - middle * slope / (slope * slope + 1e-20)


@kernel
def _put_mismatch(
    out: Mismatch, now: Quantities, line: Line, real: RealLine, frame: Frame, loop: int, spare: Phases
) -> None:
    volts, drop = loop_value(now, loop, frame.v_post), loop_value(now, loop, now.drop)
    dv, di, z1_ohm, remote_ohm = now.dv_sequence, now.di_sequence, now.z1_ohm, line.remote_z1_ohm
    loop_dv = 1.5 * (loop_value(now, loop, now.dv) - dv[0]) if loop == GROUND else loop_value(now, loop, now.dv)
    loop_di, floor_volts = superimposed(now, loop, frame.i_post), 0.002 * line.phase_volts
    capacitor_volts = _capacitor_volts(now, line, real, frame, loop, spare) if line.capacitor_ohm > 0 else 0j
    # The fault's voltage at right angles to the current: by change in the real part, by sequence in the imaginary.
    across = spare
    for place in range(3):
        at_pu = place / 2
        past = place == 2 or at_pu >= line.capacitor_position_pu
        fault_volts = volts - at_pu * drop - past * capacitor_volts
        by_change = _whole_current(loop_dv, loop_di, z1_ohm, remote_ohm, at_pu)
        by_negative = negative_sequence(now, loop, _whole_current(dv[2], di[2], z1_ohm, remote_ohm, at_pu))
        by_zero = _whole_current(dv[0], di[0], now.z0_ohm, line.remote_z0_ohm, at_pu) if loop == GROUND else 0j
        per_volt = 10 / (size(fault_volts) + floor_volts)
        out.by_change[place] = soft(per_volt * cross(fault_volts, unit(by_change)))
        out.by_negative[place] = soft(per_volt * cross(fault_volts, unit(by_negative)))
        out.by_zero[place] = soft(per_volt * cross(fault_volts, unit(by_zero)))
        by_sequence = by_zero if loop == GROUND else by_negative
        across[place] = complex(cross(fault_volts, unit(by_change)), cross(fault_volts, unit(by_sequence)))
        out.resistance_at_end = soft(0.5 * ratio(fault_volts, by_change).real)
    out.distance_by_change = reach_scale(_crossing_pu(across[0].real, across[1].real, across[2].real))
    out.distance_by_sequence = reach_scale(_crossing_pu(across[0].imag, across[1].imag, across[2].imag))


class ObserverState(Struct):
    plain: plain.ObserverState
    began_s: float  # the event of the last evaluation
    begun: bool
    spare: Phases


_STATE = layout(ObserverState)


@kernel
def _put_real_line(out: RealLineFeatures, state: ObserverState, line: Line, real: RealLine, frame: Frame) -> None:
    now = state.plain.now
    out.settings = real.features
    _put_phases(out.phases, now, line, real, frame)
    for loop in (GROUND, PAIR):
        _put_distances(out.compensated[loop], now, line, real, frame, loop, state.spare)
        _put_mismatch(out.mismatch[loop], now, line, real, frame, loop, state.spare)


@entry_point
def observe(
    states: Array[ObserverState],
    lines: Array[Line],
    real_lines: Array[RealLine],
    frames: Array[Frame],
    evaluations: Array[plain.Evaluation],
    features: Array[Features],
    fresh: Array[bool],
    quiet: Array[bool],
) -> int:
    """The count of evaluations. A frame that is due one, but is back in the prefault state, is `quiet` instead."""
    state, count = states[0], 0
    for row in range(len(frames)):
        frame, line = frames[row], lines[row if len(lines) > 1 else 0]
        plain.follow(state.plain, line, frame)
        quiet[row] = False
        if not plain.is_due(state.plain, line, frame):
            continue
        derive(state.plain.now, line, frame)
        if not (frame.steady or plain.has_changed(state.plain.now, line)):
            quiet[row] = True
            continue
        out = features[count]
        evaluations[count].frame, out.plain = row, state.plain.nothing
        plain.evaluate(state.plain, line, frame, evaluations[count], out.plain)
        _put_real_line(out.real, state, line, real_lines[row if len(real_lines) > 1 else 0], frame)
        fresh[count] = frame.steady or not state.begun or frame.began_s != state.began_s
        state.begun, state.began_s, count = True, frame.began_s, count + 1
    return count


class Observer:
    """Makes one relay's evaluations. For training, the lines may instead hold a row for each of many steady frames."""

    def __init__(self, lines: NDArray[np.void], real_lines: NDArray[np.void]) -> None:
        self._lines, self._state = (lines, real_lines), blank(1, _STATE)
        self.quiet = np.empty(0, bool)  # of the frames last observed

    def observe(self, frames: NDArray[np.void]) -> tuple[NDArray[np.void], NDArray[np.void], NDArray[np.bool_]]:
        """For each frame that is due one: an `EVALUATION`, its `FEATURES`, and whether it is its event's first."""
        evaluations, features = blank(len(frames), plain.EVALUATION), unfilled(len(frames), FEATURES)
        fresh, self.quiet = np.empty((2, len(frames)), bool)
        count = observe(self._state, *self._lines, frames, evaluations, features, fresh, self.quiet)
        return evaluations[:count], features[:count], fresh[:count]
