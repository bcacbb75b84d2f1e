"""A verdict: what a scheme makes of one frame. The protocol that every scheme follows."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from relaying.compiled import kernel
from relaying.decision import EVENTS
from relaying.structs import Int8, Int16, Int32, Struct, layout

NO_EVENT, LOAD, SWING, LOSS_OF_POTENTIAL, FAULT = range(len(EVENTS))
FORWARD, REVERSE = 1, -1
NO_TYPE = -1


class Verdict(Struct):
    event: Int8  # index into EVENTS. The first FAULT names the record, so do not say it of a passing transient
    zone: Int8  # the shortest zone that sees the fault, or 0
    trip: Int8  # the zone that trips now, or 0
    fault_type: Int8  # index into FAULT_TYPES, in the frames' ABC order
    direction: Int8
    out_of_step: bool
    open_poles: Int8  # 0 to 3
    element: Int16  # the `Element` that trips, holds back or names the event
    notes: Int32  # `Note` flags, which become warnings
    confidence: float  # NaN here and below: not known
    needed_odds: float  # log10 of the odds that a learned trip needed
    margin: float  # how far inside its boundary the deciding element is; its sentence gives the unit
    distance_pu: float
    low_pu: float  # a 90% interval; of all a fault's verdicts, the narrowest gives the location
    high_pu: float
    resistance_ohm: float
    loop_ohm: complex  # the faulted loop's apparent impedance, else the positive sequence's
    source_ratio: float  # the measured source impedance behind the relay, over the line's
    residual_pu: float  # the impedance predictor's error, where a scheme runs one


VERDICT = layout(Verdict)


class Compiled(NamedTuple):
    """A judge as one entry point, `kernel(states, constants, frames, verdicts)`, which the engine's own can call.

    `states` has one row. The rows of many such judges, joined, take one steady frame each.
    """

    kernel: Callable[..., None]
    states: NDArray[np.void]
    constants: tuple[Any, ...]


class Judge(Protocol):
    """One relay running one scheme. It keeps its own state, and sees every frame once and in order.

    A frame marked `steady` is the only one that its judge will see: timers count as run.
    A judge may have an attribute `warnings`: sentences that the decision passes on. And it may have a
    `Compiled` as `compiled`, with a method `twin` that copies it.
    """

    def judge(self, frames: NDArray[np.void]) -> NDArray[np.void]:
        """One `VERDICT` for each frame."""
        ...


def own_warnings(judge: Judge) -> list[str]:
    return list(getattr(judge, "warnings", ()))


@kernel
def clear(verdict: Verdict) -> None:
    """Make `verdict` say that nothing is seen."""
    verdict.event, verdict.zone, verdict.trip, verdict.fault_type, verdict.direction = NO_EVENT, 0, 0, NO_TYPE, 0
    verdict.out_of_step, verdict.open_poles, verdict.element, verdict.notes = False, 0, 0, 0
    verdict.confidence = verdict.margin = verdict.distance_pu = verdict.low_pu = verdict.high_pu = np.nan
    verdict.resistance_ohm = verdict.source_ratio = verdict.residual_pu = verdict.needed_odds = np.nan
    verdict.loop_ohm = complex(np.nan, np.nan)
