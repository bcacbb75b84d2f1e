"""What `hybrid` puts around the model: physical vetoes, the hand-over to the conventional scheme, and its sight.

The conventional scheme takes over while a measurement is outside the training range, and while there is no healthy
prefault state to compare with. And whatever fault it sees is reported, even if the model sees none.
"""

import numpy as np
from numpy.typing import NDArray

from models.account.elements import Element
from models.engine.verdicts import FAULT, FORWARD, LOSS_OF_POTENTIAL, NO_EVENT, REVERSE, SWING, Verdict
from models.learned.per_evaluation.evaluations import Evaluation
from models.learned.per_evaluation.line import Line
from models.learned.per_evaluation.quantities import was_idle
from models.learned.recurrent.policy import Policy, PolicyState, is_evaluating
from relaying.compiled import kernel
from relaying.measuring.frames import Frame, positive, size
from relaying.structs import Struct

_NOT, _NO_REFERENCE, _LOST = range(3)


class Supervision(Struct):
    handed_over: int  # why
    until_s: float
    swinging_until_s: float
    together: bool  # the model has seen the fault that the conventional scheme now sees
    tripped: bool  # and has tripped for it
    alone_since_s: float
    alone: bool
    # What the decision warns of: whether it happened, and when first.
    warned: bool  # of anything
    steady: bool
    lost: bool
    lost_s: float
    lost_quantity: int
    lost_high: bool
    unreferenced: bool
    unreferenced_s: float
    missed: bool
    missed_s: float


@kernel
def _warn(state: Supervision, frame: Frame) -> bool:
    state.warned, state.steady = True, frame.steady
    return True


@kernel
def _hand_over(state: Supervision, why: int, frame: Frame, cycles: float) -> None:
    state.handed_over = max(state.handed_over, why)
    state.until_s = max(state.until_s, frame.time_s + cycles / frame.frequency_hz)


@kernel
def check_reference(state: Supervision, line: Line, policy: Policy, frame: Frame, backstop: Verdict) -> None:
    if backstop.event == SWING:
        state.swinging_until_s = frame.time_s + policy.reference_cycles / frame.frequency_hz
    dead = (
        frame.age_cycles < 1
        and was_idle(line, frame)
        and size(positive(frame.v_pre)) < policy.dead_pu * line.phase_volts
    )
    absent = dead or backstop.open_poles > 0 or (frame.disturbances == 0 and backstop.event == FAULT)
    # Switching in a swing is what the conventional elements trip for, and what the model has learnt.
    if absent and (state.handed_over or frame.time_s >= state.swinging_until_s):
        _hand_over(state, _NO_REFERENCE, frame, policy.reference_cycles if frame.disturbances else 1.0)
    elif state.handed_over and backstop.event == FAULT:
        _hand_over(state, state.handed_over, frame, 1.0)
    elif frame.time_s > state.until_s:
        state.handed_over = _NOT


@kernel
def check_evaluation(
    state: Supervision,
    model: PolicyState,
    line: Line,
    policy: Policy,
    all_limits: NDArray[np.float64],
    frame: Frame,
    evaluation: Evaluation,
    features: NDArray[np.float32],
) -> None:
    if frame.steady and (not evaluation.changed or size(positive(frame.v_pre)) < policy.dead_pu * line.phase_volts):
        _hand_over(state, _NO_REFERENCE, frame, 1.0)
    # What follows a trip is the breaker, and with no reference there is nothing to be lost in.
    if model.tripped or state.handed_over == _NO_REFERENCE:
        return
    limits = all_limits[int(evaluation.calm and not frame.follow_on)]
    for watched in range(len(limits)):
        value = features[int(limits[watched, 0])]
        if not limits[watched, 1] <= value <= limits[watched, 2]:
            _hand_over(state, _LOST, frame, policy.reference_cycles)
            if not state.lost:
                state.lost, state.lost_s = _warn(state, frame), frame.time_s
                state.lost_quantity, state.lost_high = watched, value > limits[watched, 2]


@kernel
def allows(state: Supervision, backstop: Verdict) -> bool:
    """Whether the model may start a trip."""
    behind = backstop.event == FAULT and backstop.direction == REVERSE
    return not (state.handed_over or behind or backstop.event == LOSS_OF_POTENTIAL)


@kernel
def _hold_back(verdict: Verdict) -> None:
    if verdict.trip:
        verdict.trip, verdict.zone, verdict.element = 0, max(verdict.zone, 2), Element.UNCONFIRMED.value


@kernel
def stands(state: Supervision, model: PolicyState, policy: Policy, frame: Frame, backstop: Verdict) -> bool:
    """Whether the conventional verdict takes the model's place. It may be changed so that it does not trip."""
    seen = backstop.event == FAULT
    if not seen:
        state.together = state.tripped = state.alone = False
    state.tripped |= seen and model.tripped > 0
    if state.handed_over or backstop.event == LOSS_OF_POTENTIAL:
        if state.handed_over == _NO_REFERENCE and seen:
            # The model has seen lines closed onto faults; and ties closed out of step, or a plant that stops feeding a
            # fault elsewhere, which look much the same.
            elsewhere = backstop.trip == 1 and model.belief.zone1_odds < policy.security_margin
            if (elsewhere or model.belief.fault < 0.5) and is_evaluating(model, frame) and not frame.steady:
                _hold_back(backstop)
            # The breaker that ends a fault leaves no reference either, and is worth no warning.
            own = not (state.together or model.faulted) or (backstop.trip > 0 and not state.tripped)
            if own and not state.unreferenced:
                state.unreferenced, state.unreferenced_s = _warn(state, frame), frame.time_s
        state.together |= seen and model.faulted
        return True
    if seen and model.faulted:
        state.together, state.alone = True, False
    elif seen and not state.together:
        if not state.alone:
            state.alone, state.alone_since_s = True, frame.time_s
        # Of two schemes that see one fault, either may be the first to say so by a little.
        if frame.steady or (frame.time_s - state.alone_since_s) * frame.frequency_hz >= 0.5:
            if not state.missed:
                state.missed, state.missed_s = _warn(state, frame), state.alone_since_s
            _hold_back(backstop)
            return True
    return False


@kernel
def outweighs(model: PolicyState, policy: Policy, backstop: Verdict) -> bool:
    """Whether a conventional reverse fault is reported in place of a forward one that the model is unsure of."""
    doubtful = model.shown.direction == FORWARD and model.belief.forward < policy.reach_certainty * model.belief.fault
    behind = backstop.event == FAULT and backstop.direction == REVERSE and backstop.trip == 0
    return bool(behind and doubtful and model.faulted and model.tripped == 0)


@kernel
def add_conventional(verdict: Verdict, backstop: Verdict) -> None:
    """What only the conventional supervision knows."""
    if verdict.event == NO_EVENT and NO_EVENT < backstop.event < FAULT:
        verdict.event, verdict.element, verdict.loop_ohm = backstop.event, backstop.element, backstop.loop_ohm
        verdict.confidence = backstop.confidence
    verdict.out_of_step, verdict.open_poles = backstop.out_of_step, backstop.open_poles
