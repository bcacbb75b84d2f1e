"""The trip policy: from beliefs to verdicts. A trip is the first crossing of a calibrated threshold.

Its constants are a `Policy`, stored in the bundle. Every other test here is "more likely than not".
"""

from typing import Annotated

import numpy as np

from models.account.elements import Element
from models.engine.verdicts import FAULT, FORWARD, LOAD, NO_EVENT, REVERSE, Verdict, clear
from models.learned.per_evaluation.evaluations import ANCHORED_CYCLES, Evaluation
from models.learned.per_evaluation.line import Line
from models.learned.recurrent.beliefs import Belief
from relaying.compiled import kernel
from relaying.measuring.fault_loops import THREE_PHASE, loop_current, loop_of, loop_voltage
from relaying.measuring.frames import Frame, positive, ratio
from relaying.structs import Array, Flag, Struct, layout

# The schedule leaves two cycles between late evaluations, and ends once every timer could have run.
_SCHEDULE_ENDED_CYCLES = 4
# A quarter of the network's step in distance. Without it no interval would hold a fault at either terminal.
_FINEST_PU = 0.01


class Policy(Struct):
    zone1_odds: float  # log10, like the next four; these six are calibrated
    backup_odds: float
    swing_odds: float  # for zone 1 on three phases from an unsteady reference, which may be a tie closing out of step
    steady_zone1_odds: float  # for a decision from phasors
    steady_backup_odds: float
    interval_scale: float
    # Decades more for zone 1 in a disturbance's first cycle, or from an unsteady reference: in a swing, or after
    # another disturbance. Twice as many fewer for a trip that the conventional scheme makes too.
    security_margin: float
    reach_slack_pu: float  # a zone-1 fault must lie within its reach plus this,
    reach_certainty: float  # with this probability. A backup zone drops a fault that is as surely beyond it
    drop_out_cycles: float  # a fault that goes unseen for so long is over
    reference_cycles: float  # how long an open pole or a swing is remembered
    dead_pu: float  # a line with less voltage, and no load, is dead


POLICY = layout(Policy)
FIXED = {
    "security_margin": 0.5,
    "reach_slack_pu": 0.08,
    "reach_certainty": 0.9,
    "drop_out_cycles": 1.0,
    "reference_cycles": 12.0,
    "dead_pu": 0.2,
}


class Odds(Struct):
    """For calibration: the highest thresholds at which a frame would trip; −∞ if none."""

    zone1: float
    backup: float
    swing: float
    backup_zone: int


ODDS = layout(Odds)


class PolicyState(Struct):
    disturbances: int
    evaluated_s: float
    current: bool  # `belief` is of the latest disturbance
    belief: Belief
    faulted: bool
    unseen_since_s: float  # NaN while the fault is seen
    tripped: int
    refused: bool  # the model would have tripped zone 1, and was not allowed to
    margin: float
    picked_up: Annotated[Array[Flag], 3]
    since_s: Annotated[Array[float], 3]
    stress: int
    stress_probability: float
    shown: Verdict  # the fault as it was last seen


@kernel
def forget_fault(state: PolicyState) -> None:
    state.faulted, state.tripped, state.refused = False, 0, False
    for zone in range(3):
        state.picked_up[zone] = False


@kernel
def is_evaluating(state: PolicyState, frame: Frame) -> bool:
    """Whether `belief` is recent."""
    return state.evaluated_s != 0 and (frame.time_s - state.evaluated_s) * frame.frequency_hz <= _SCHEDULE_ENDED_CYCLES


@kernel
def _probability(odds: float) -> float:
    return float(1 / (1 + 10.0 ** min(-odds, 30.0)))


@kernel
def _in_zone1(belief: Belief, line: Line, policy: Policy, frame: Frame) -> bool:
    """A first cycle's estimate can swing far, and waiting costs little, so it is allowed a tenth of the doubt."""
    doubt = (1 - policy.reach_certainty) * (0.1 if frame.age_cycles < 1 else 1.0)
    return bool(
        belief.distance_pu <= line.reach_pu[0]
        and belief.within[0] >= 1 - doubt
        and belief.least_resistance_ohm <= line.resistive_reach_ohm
    )


@kernel
def _follow_fault(state: PolicyState, policy: Policy, frame: Frame, seen: bool) -> None:
    if seen:
        state.faulted |= state.belief.named or frame.steady
        state.unseen_since_s = np.nan
    elif state.unseen_since_s != state.unseen_since_s:
        state.unseen_since_s = frame.time_s
    elif (frame.time_s - state.unseen_since_s) * frame.frequency_hz >= policy.drop_out_cycles:
        forget_fault(state)


@kernel
def _follow_zones(state: PolicyState, policy: Policy, frame: Frame, allowed: bool) -> None:
    belief = state.belief
    for zone in (2, 1):
        if state.picked_up[zone]:
            # While the fault itself is in doubt, its drop-out time decides.
            state.picked_up[zone] = belief.within[zone] >= (1 - policy.reach_certainty) * belief.forward
        elif allowed and belief.within[zone] > 0.5:
            # A fault that zone 3 has held since this disturbance is the same one when it is placed in zone 2.
            same = zone == 1 and state.picked_up[2] and frame.age_cycles <= ANCHORED_CYCLES and not frame.follow_on
            state.picked_up[zone], state.since_s[zone] = True, state.since_s[2] if same else frame.time_s


@kernel
def _show(state: PolicyState, line: Line, policy: Policy, frame: Frame, evaluation: Evaluation) -> None:
    belief, shown = state.belief, state.shown
    clear(shown)
    shown.event, shown.fault_type = FAULT, belief.fault_type
    shown.direction = FORWARD if belief.forward >= 0.5 * belief.fault else REVERSE
    loop, k0 = loop_of(belief.fault_type), (ratio(line.z0_ohm, line.z1_ohm) - 1) / 3
    shown.loop_ohm = ratio(loop_voltage(frame.v_post, loop), loop_current(frame.i_post, loop, k0))
    if shown.direction == REVERSE:
        shown.element, shown.confidence = Element.LEARNED_REVERSE.value, max(belief.fault - belief.forward, 0.0)
        return
    shown.distance_pu, shown.resistance_ohm = belief.distance_pu, belief.resistance_ohm
    below_pu, above_pu = max(belief.distance_pu - belief.low_pu, 0.0), belief.high_pu - belief.distance_pu
    shown.low_pu = max(belief.distance_pu - policy.interval_scale * (below_pu + _FINEST_PU), 0.0)
    shown.high_pu = belief.distance_pu + policy.interval_scale * (above_pu + _FINEST_PU)
    shown.source_ratio = evaluation.source_ratio
    # The zone is read off the distance, so that the two never disagree.
    shown.zone = 2 if belief.distance_pu <= line.reach_pu[1] else 3 if belief.distance_pu <= line.reach_pu[2] else 0
    if shown.zone:
        shown.element, shown.confidence = Element.LEARNED_TIMING.value, min(belief.within[shown.zone - 1], 1.0)
    else:
        shown.element = Element.LEARNED_OUT_OF_REACH.value
        shown.confidence = min(max(belief.fault - belief.within[2], 0.0), 1.0)


@kernel
def weigh(
    state: PolicyState,
    line: Line,
    policy: Policy,
    frame: Frame,
    evaluation: Evaluation,
    allowed: bool,
    seconded: bool,
    odds: Odds,
) -> None:
    """Act on the belief of a new evaluation. Unless `allowed`, no trip and no timer starts.

    It is `seconded` if the conventional zone 1 trips.
    """
    belief = state.belief
    state.evaluated_s, state.current = frame.time_s, True
    seen = belief.fault > 0.5 and evaluation.changed
    _follow_fault(state, policy, frame, seen)
    state.margin = np.nan
    if seen and _in_zone1(belief, line, policy, frame):
        unsteady = frame.follow_on or evaluation.perhaps_reclosed or not evaluation.calm
        score = belief.zone1_odds - policy.security_margin * (int(unsteady or frame.age_cycles < 1) - 2 * int(seconded))
        state.margin = score - (policy.steady_zone1_odds if frame.steady else policy.zone1_odds)
        if unsteady and belief.fault_type == THREE_PHASE:
            state.margin = min(state.margin, belief.zone1_odds - policy.swing_odds)
            odds.swing = belief.zone1_odds if allowed else -np.inf
        else:
            odds.zone1 = score if allowed else -np.inf
        if state.margin >= 0 and state.tripped == 0:
            state.faulted, state.tripped, state.refused = True, int(allowed), not allowed
    if state.faulted and seen:
        _follow_zones(state, policy, frame, allowed)
        _show(state, line, policy, frame, evaluation)


@kernel
def rest(state: PolicyState, policy: Policy, frame: Frame) -> None:
    """In place of an evaluation, once the line is back in its prefault state. The features would be all noise."""
    state.current, state.margin = False, np.nan
    _follow_fault(state, policy, frame, False)


@kernel
def run_timers(
    state: PolicyState, line: Line, policy: Policy, frame: Frame, allowed: bool, seconded: bool, odds: Odds
) -> None:
    """A timer that has run trips only while its zone sees the fault. It is `seconded` by a conventional trip."""
    belief = state.belief
    if state.faulted and not is_evaluating(state, frame):
        forget_fault(state)
    if not (state.faulted and state.current and allowed):
        return
    for zone in (2, 1):
        run = frame.steady or frame.time_s - state.since_s[zone] >= line.delay_s[zone]
        if state.picked_up[zone] and run and belief.within[zone] > 0.5:
            odds.backup, odds.backup_zone = belief.backup_odds + 2 * policy.security_margin * seconded, zone + 1
    if state.tripped == 0 and odds.backup >= (policy.steady_backup_odds if frame.steady else policy.backup_odds):
        state.tripped = odds.backup_zone


@kernel
def put_fault(state: PolicyState, line: Line, verdict: Verdict) -> None:
    """`verdict` is a copy of `state.shown`."""
    belief = state.belief
    verdict.margin = state.margin
    if state.tripped == 1:
        verdict.element, verdict.confidence = Element.LEARNED_ZONE1.value, _probability(belief.zone1_odds)
        verdict.needed_odds = belief.zone1_odds - state.margin
    elif state.tripped:
        verdict.element, verdict.confidence = Element.LEARNED_BACKUP.value, min(belief.within[state.tripped - 1], 1.0)
        verdict.margin = line.reach_pu[state.tripped - 1] - belief.distance_pu
    elif state.refused:
        verdict.element = Element.PHYSICS_GUARD.value
    if state.tripped:
        verdict.trip = verdict.zone = state.tripped


@kernel
def put_no_fault(state: PolicyState, frame: Frame, verdict: Verdict) -> None:
    clear(verdict)
    if state.stress != NO_EVENT:
        verdict.event, verdict.confidence = state.stress, state.stress_probability
        verdict.element = Element.LEARNED_LOAD.value if state.stress == LOAD else Element.LEARNED_SWING.value
        verdict.loop_ohm = ratio(positive(frame.v), positive(frame.i))
    elif frame.steady:
        verdict.confidence = 1 - state.belief.fault
