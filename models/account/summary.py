"""Thins a stream of verdicts down to its changes, and keeps the best location of the present fault."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from models.engine.verdicts import FAULT, Verdict
from relaying.compiled import entry_point, kernel
from relaying.measuring.frames import Frame, size
from relaying.structs import Array, Struct, blank, layout, unfilled

# Verdicts of a fault that are this far apart belong to two faults.
FAULT_GAP_CYCLES = 2.0
# A breaker's opening spoils the estimates a little before it is detected, so each waits this many frames.
_WAIT_FRAMES = 6
_SLIGHT = 0.2


class Change(Struct):
    time_s: float
    inception_s: float  # of the present or latest fault
    faults: int  # how many there have been
    verdict: Verdict
    located: Verdict  # that fault's best verdict so far


CHANGE = layout(Change)


class SummaryState(Struct):
    latest: Change
    shown: int
    notes: int
    frames: int
    rotation_acb: bool
    disturbances: int
    first_disturbance: int
    fault_seen_s: float
    best_cost: float
    tripped: bool
    change: float  # `_change` a little before the latest disturbance
    changes: Annotated[Array[float], _WAIT_FRAMES]
    waiting: Annotated[Array[Verdict], _WAIT_FRAMES]
    waiting_cost: Annotated[Array[float], _WAIT_FRAMES]  # 0: an empty place


_STATE = layout(SummaryState)


@kernel
def _cost(state: SummaryState, frame: Frame, verdict: Verdict) -> float:
    """Lower for a narrower interval and a more settled fault; 0 for a verdict that must not locate."""
    width = verdict.high_pu - verdict.low_pu
    cost = (width + 1e-3 if width >= 0 else 100.0) * (1 + 10 / min(max(frame.age_cycles, 0.1), 6.0))
    if frame.disturbances == state.first_disturbance:
        return float(cost)
    # A later disturbance may be the breaker. It may also be the fault itself, which a filtered record spreads over a
    # cycle.
    located, unplaced = state.latest.located, state.best_cost == np.inf
    same_type = verdict.fault_type == located.fault_type
    same_fault = same_type or (unplaced and located.direction * verdict.direction >= 0)
    settled = frame.age_cycles >= (0.75 if same_type and unplaced else 1.5)
    return float(2 * cost) if same_fault and settled and verdict.open_poles == 0 else 0.0


@kernel
def _promote(state: SummaryState, place: int) -> None:
    if 0 < state.waiting_cost[place] < state.best_cost:
        state.best_cost, state.latest.located = state.waiting_cost[place], state.waiting[place]
    state.waiting_cost[place] = 0.0


@kernel
def _change(frame: Frame) -> float:
    """How far the currents of the last half cycle are from the prefault ones."""
    return max(
        size(frame.i_half[0] - frame.i_pre[0]),
        size(frame.i_half[1] - frame.i_pre[1]),
        size(frame.i_half[2] - frame.i_pre[2]),
    )


@kernel
def _inception_s(state: SummaryState, frame: Frame, change: float) -> float:
    if not (frame.age_cycles < 8 or frame.unbalanced):
        return max(frame.time_s - 1.25 / frame.frequency_hz, 0.0)
    # A fault may be detected as two disturbances. But one that had passed, or was slight, was a transient before it.
    cycles = (frame.onset_s - frame.began_s) * frame.frequency_hz
    return frame.began_s if cycles < 1 or (cycles < 3 and state.change > _SLIGHT * change) else frame.onset_s


@kernel
def _is_another(state: SummaryState, frame: Frame, verdict: Verdict, change: float) -> bool:
    """Whether a later disturbance has brought another fault than the one followed so far, which did not trip."""
    located = state.latest.located
    if state.tripped or frame.disturbances == state.first_disturbance or verdict.fault_type == located.fault_type:
        return False
    unseen_cycles = (frame.time_s - state.fault_seen_s) * frame.frequency_hz
    had_passed = unseen_cycles > 0.25 and frame.age_cycles < 8 and state.change < _SLIGHT * change
    elsewhere = not located.distance_pu <= 1 or state.change < _SLIGHT**2 * change
    return bool(had_passed or (verdict.trip == 1 and elsewhere))


@kernel
def _follow_fault(state: SummaryState, frame: Frame, verdict: Verdict) -> None:
    latest, faulted = state.latest, verdict.event == FAULT
    begins = faulted and (
        latest.faults == 0 or (frame.time_s - state.fault_seen_s) * frame.frequency_hz > FAULT_GAP_CYCLES
    )
    if frame.disturbances != state.disturbances:
        state.change = state.changes[state.frames % _WAIT_FRAMES]
    change = state.changes[state.frames % _WAIT_FRAMES] = _change(frame) if frame.age_cycles < 8 or faulted else 0.0
    begins |= faulted and _is_another(state, frame, verdict, change)
    state.tripped = (state.tripped and not begins) or verdict.trip > 0
    if begins or frame.disturbances != state.disturbances:
        for place in range(_WAIT_FRAMES):
            state.waiting_cost[place] = 0.0
    if begins:
        latest.faults += 1
        latest.located, state.best_cost, state.first_disturbance = verdict, np.inf, frame.disturbances
        latest.inception_s = _inception_s(state, frame, change)
    place = state.frames % _WAIT_FRAMES
    _promote(state, place)
    if faulted:
        state.fault_seen_s = frame.time_s
        state.waiting[place], state.waiting_cost[place] = verdict, _cost(state, frame, verdict)
    state.frames += 1
    state.disturbances = frame.disturbances


@entry_point
def thin(states: Array[SummaryState], frames: Array[Frame], verdicts: Array[Verdict], changes: Array[Change]) -> int:
    state, count = states[0], 0
    for row in range(len(frames)):
        frame, verdict = frames[row], verdicts[row]
        _follow_fault(state, frame, verdict)
        state.notes |= verdict.notes
        state.rotation_acb |= frame.rotation_acb
        shown = verdict.event + 8 * verdict.zone + 64 * verdict.trip + 512 * verdict.open_poles
        shown += 2048 * verdict.out_of_step + 4096 * (verdict.direction % 3) + 16384 * (verdict.fault_type + 1)
        if shown != state.shown or row == len(frames) - 1:
            state.latest.time_s, state.latest.verdict = frame.time_s, verdict
        if shown != state.shown:
            state.shown = shown
            changes[count] = state.latest
            count += 1
    return count


@entry_point
def _conclude(states: Array[SummaryState], spare: Array[SummaryState], changes: Array[Change]) -> int:
    spare[0] = states[0]
    for place in range(_WAIT_FRAMES):
        _promote(spare[0], place)
    changes[0] = spare[0].latest
    return int(spare[0].notes)


class Summary:
    """The running summary of one relay's verdicts."""

    def __init__(self) -> None:
        self.state = blank(1, _STATE)

    @property
    def has_frames(self) -> bool:
        return bool(self.state["frames"][0])

    @property
    def rotation_acb(self) -> bool:
        return bool(self.state["rotation_acb"][0])

    def changes(self, frames: NDArray[np.void], verdicts: NDArray[np.void]) -> NDArray[np.void]:
        """A `CHANGE` for each verdict that says something new."""
        changes = unfilled(len(frames), CHANGE)
        return changes[: thin(self.state, frames, verdicts, changes)]

    def so_far(self) -> tuple[NDArray[np.void], int]:
        """The newest `CHANGE` as it would stand if the record ended here, and every note that was raised."""
        change = blank(1, CHANGE)
        return change, _conclude(self.state, blank(1, _STATE), change)
