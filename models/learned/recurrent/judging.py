"""From frames to verdicts, in one compiled call: features, the network, the policy and the conventional scheme."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from models.conventional.logic import run as run_conventional
from models.conventional.settings import Settings
from models.conventional.starting import SIGHT
from models.conventional.state import RelayState
from models.engine.verdicts import VERDICT, Verdict
from models.learned.layers import forward
from models.learned.per_evaluation.evaluations import EVALUATION, Evaluation
from models.learned.per_evaluation.feature_set import TREND
from models.learned.per_evaluation.line import Line
from models.learned.per_evaluation.logic import name_stress
from models.learned.per_evaluation.model import STRESS_OUTPUTS
from models.learned.per_evaluation.trend import STRIDE, TrendState, sample_trends
from models.learned.recurrent import policy as rules
from models.learned.recurrent import supervision as supervising
from models.learned.recurrent.beliefs import BELIEF, NETWORK_OUTPUTS, Belief, read_network
from models.learned.recurrent.evaluations import ObserverState, observe
from models.learned.recurrent.feature_set import FEATURES
from models.learned.recurrent.line import RealLine
from models.learned.recurrent.network import MOST_UNITS, Matrix, run_network
from models.learned.recurrent.ranges import STATES, WATCHED
from relaying.compiled import entry_point, matrix_of
from relaying.measuring.frames import FRAME, Frame
from relaying.structs import Array, Float32, One, Struct, blank, layout


class Acting(Struct):
    model: rules.PolicyState
    supervision: supervising.Supervision
    odds: One[rules.Odds]
    stress_shares: Annotated[Array[float], STRESS_OUTPUTS]


class State(Struct):
    """One relay: its settings, and all that it remembers."""

    supervised: bool
    line: One[Line]
    real_line: One[RealLine]
    policy: One[rules.Policy]
    limits: Annotated[NDArray[np.float64], (len(STATES), len(WATCHED), 3)]
    settings: One[Settings]
    conventional: One[RelayState]
    observer: One[ObserverState]
    trend: One[TrendState]
    memory: Annotated[Array[Float32], MOST_UNITS]
    acting: One[Acting]


ACTING, STATE = layout(Acting), layout(State)


@entry_point
def act(
    states: Array[Acting],
    lines: Array[Line],
    policies: Array[rules.Policy],
    limits: NDArray[np.float64],
    frames: Array[Frame],
    quiet: Array[bool],
    evaluations: Array[Evaluation],
    features: NDArray[np.float32],
    beliefs: Array[Belief],
    trend_rows: Array[int],
    trend_logits: NDArray[np.float32],
    conventional: Array[Verdict],
    verdicts: Array[Verdict],
    all_odds: Array[rules.Odds],
) -> None:
    """With no `conventional` verdicts, the model acts alone. `all_odds` may be empty."""
    model, supervision, line, policy = states[0].model, states[0].supervision, lines[0], policies[0]
    supervised, due, trend = len(conventional) > 0, 0, 0
    for row in range(len(frames)):
        frame, odds = frames[row], all_odds[row] if len(all_odds) else states[0].odds[0]
        odds.zone1, odds.backup, odds.swing, odds.backup_zone = -np.inf, -np.inf, -np.inf, 0
        if frame.disturbances != model.disturbances:
            model.disturbances, model.current = frame.disturbances, False
        evaluated, allowed = due < len(evaluations) and evaluations[due].frame == row, True
        their_trip = conventional[row].trip if supervised else 0
        if supervised:
            supervising.check_reference(supervision, line, policy, frame, conventional[row])
            if evaluated:
                seen = evaluations[due]
                supervising.check_evaluation(supervision, model, line, policy, limits, frame, seen, features[due])
            allowed = supervising.allows(supervision, conventional[row])
        if evaluated:
            model.belief = beliefs[due]
            rules.weigh(model, line, policy, frame, evaluations[due], allowed, their_trip == 1, odds)
            due += 1
        elif quiet[row]:
            rules.rest(model, policy, frame)
        if trend < len(trend_rows) and trend_rows[trend] == row:
            name_stress(model, trend_logits[trend], states[0].stress_shares)
            trend += 1
        rules.run_timers(model, line, policy, frame, allowed, their_trip > 0 and not frame.steady, odds)
        if supervised and supervising.stands(supervision, model, policy, frame, conventional[row]):
            verdicts[row] = conventional[row]
            rules.forget_fault(model)
            continue
        if supervised and supervising.outweighs(model, policy, conventional[row]):
            verdicts[row] = conventional[row]
        elif model.faulted:
            verdicts[row] = model.shown
            rules.put_fault(model, line, verdicts[row])
        else:
            rules.put_no_fault(model, frame, verdicts[row])
        if supervised:
            supervising.add_conventional(verdicts[row], conventional[row])


@entry_point
def judge_with_odds(
    states: Array[State],
    networks: tuple[Matrix, ...],
    frames: Array[Frame],
    verdicts: Array[Verdict],
    odds: Array[rules.Odds],
) -> None:
    """One relay's frames; or one steady frame for each of many relays, which then go through the network together.

    `networks` are the packed parts of the recurrent one, and then that for swings and load.
    """
    total, each = len(frames), len(frames) // len(states)
    evaluations, rows, beliefs = np.empty(total, EVALUATION), np.empty(total, FEATURES), np.empty(total, BELIEF)
    flags, first = np.empty(2 * total, np.bool_), np.empty(len(states) + each // STRIDE + 2, np.int64)
    fresh, quiet, trend_rows, count = flags[:total], flags[total:], first[len(states) + 1 :], 0
    for relay in range(len(states)):
        state, own, first[relay] = states[relay], slice(relay * each, (relay + 1) * each), count
        seeing = state.observer[:], state.line[:], state.real_line[:], frames[own]
        found = evaluations[count:], rows[count:], fresh[count:], quiet[own]
        count += observe(*(seeing + found))
    first[len(states)], features, outputs = count, matrix_of(rows), np.empty((count, NETWORK_OUTPUTS), np.float32)
    if count:
        run_network(networks[:4], features[:count], fresh, states[0].memory[:], outputs)

    trends, logits = np.empty(len(trend_rows), TREND), np.empty((len(trend_rows), STRESS_OUTPUTS), np.float32)
    conventional, no_sights = np.empty(each, VERDICT), np.empty(0, SIGHT)
    for relay in range(len(states)):
        state, own, seen = states[relay], slice(relay * each, (relay + 1) * each), slice(first[relay], first[relay + 1])
        line, backstop = state.line[:], conventional[: each * state.supervised]
        read_network(outputs[seen], evaluations[seen], line, state.policy[0].reach_slack_pu, beliefs[seen])
        sampled = sample_trends(state.trend[:], line, frames[own], trend_rows, trends)
        if sampled:
            forward(networks[4], matrix_of(trends)[:sampled], logits, 0, False)
        if state.supervised:
            run_conventional(state.conventional[:], state.settings[:], frames[own], backstop, no_sights)
        setting = state.acting[:], line, state.policy[:], state.limits[:], frames[own], quiet[own]
        sight = evaluations[seen], features[seen], beliefs[seen], trend_rows[:sampled], logits
        acted = backstop, verdicts[own], odds[own]
        act(*(setting + sight + acted))


@entry_point
def judge_frames(
    states: Array[State], networks: tuple[Matrix, ...], frames: Array[Frame], verdicts: Array[Verdict]
) -> None:
    judge_with_odds(states, networks, frames, verdicts, states[0].acting[0].odds[:0])


def compile_policy() -> None:
    """Compile `act` alone, while another process compiles the stages before it."""
    state, flags, numbers = blank(1, STATE)[0], np.empty(0, bool), np.empty((0, 0), np.float32)
    setting = state["acting"], state["line"], state["policy"], state["limits"], blank(0, FRAME), flags
    sight = blank(0, EVALUATION), numbers, blank(0, BELIEF), np.empty(0, np.int64), numbers
    act(*setting, *sight, blank(0, VERDICT), blank(0, VERDICT), blank(0, rules.ODDS))
