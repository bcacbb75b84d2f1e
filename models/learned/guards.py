"""What `hybrid` puts around the network: the analytical direction, and the quadrilateral scheme to fall back on."""

import numpy as np

from models.conventional.direction import direction_of
from models.elements import Note
from models.verdicts import FAULT, LOSS_OF_POTENTIAL, NO_EVENT, REVERSE
from relaying.compiled import Struct, entry_point, kernel
from relaying.measuring.frames import positive, size

# After a pole was open, a step has no healthy state before it for this long.
_RECLOSING_CYCLES = 10.0
_DEAD_PU = 0.2

GUARDS = np.dtype([("steps", "i8"), ("note", "i8"), ("until_s", "f8"), ("faulted", "?")], align=True)


@kernel
def _reference_note(line: Struct, limits: Struct, frame: Struct) -> int:
    voltage_pu = size(positive(frame.v_pre)) / line.phase_volts
    # A swing or a heavy load explains a low voltage; with little current flowing, nothing that was trained on does.
    idle = size(positive(frame.i_pre)) < 10 * line.least_amperes
    if idle and voltage_pu < _DEAD_PU:
        return Note.NO_REFERENCE.value
    strange = voltage_pu > limits.highest_voltage_pu or (idle and voltage_pu < limits.lowest_voltage_pu)
    return Note.OUT_OF_RANGE.value if strange or frame.v_noise > limits.noise_pu * line.phase_volts else 0


@kernel
def _fall_back(state: Struct, note: int, frame: Struct, cycles: float) -> None:
    state.note, state.until_s = note, max(state.until_s, frame.time_s + cycles / frame.frequency_hz)


@entry_point
def permit(
    states: Struct,
    lines: Struct,
    limits: Struct,
    frames: Struct,
    conventional: Struct,
    looks: Struct,
    beliefs: Struct,
    permits: Struct,
    notes: Struct,
) -> None:
    """Per frame: what the learned logic may do, and the `Note` for which the conventional verdict stands instead."""
    state, line, look = states[0], lines[0], 0
    for row in range(len(frames)):
        frame, backstop = frames[row], conventional[row]
        note = _reference_note(line, limits[0], frame) if frame.steps != state.steps and not frame.follow_on else 0
        if note:
            _fall_back(state, note, frame, 7.0)
        state.steps = frame.steps
        if backstop.open_poles > 0 or (frame.steps == 0 and backstop.event == FAULT):
            _fall_back(state, Note.NO_REFERENCE.value, frame, _RECLOSING_CYCLES)
        permits[row] = 1
        if look < len(looks) and looks[look].frame == row:
            too_weak = looks[look].source_ratio > limits[0].source_ratio and beliefs[look].forward > 0.5
            if too_weak and 2 <= frame.age_cycles <= 6 and not frame.follow_on:
                _fall_back(state, Note.OUT_OF_RANGE.value, frame, 7.0)
            if too_weak or direction_of(frame, line.z1_ohm, line.least_amperes) == REVERSE:
                permits[row] = 0
            look += 1
        if state.note and backstop.event == FAULT:
            _fall_back(state, state.note, frame, 1.0)
        elif frame.time_s > state.until_s:
            state.note = 0
        notes[row] = state.note
        if state.note or backstop.event == LOSS_OF_POTENTIAL:
            permits[row] = -1


@entry_point
def merge(states: Struct, conventional: Struct, permits: Struct, notes: Struct, verdicts: Struct) -> None:
    """Put the conventional verdict where it stands, and add what only the conventional supervision knows."""
    state = states[0]
    for row in range(len(verdicts)):
        verdict, backstop = verdicts[row], conventional[row]
        if permits[row] < 0:
            verdicts[row] = backstop
            # The breaker that ends a fault also leaves no reference; only a fault that begins so is worth a warning.
            if notes[row] == Note.OUT_OF_RANGE.value or (backstop.event == FAULT and not state.faulted):
                verdict.notes |= notes[row]
        elif verdict.event == NO_EVENT and NO_EVENT < backstop.event < FAULT:
            verdicts[row] = backstop
        verdict.out_of_step, verdict.open_poles = backstop.out_of_step, backstop.open_poles
        state.faulted = verdict.event == FAULT
