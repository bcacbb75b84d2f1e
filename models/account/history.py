"""Gathers a relay's changes of state into episodes, and picks the one that its decision describes."""

from collections import deque, namedtuple
from collections.abc import Callable
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from models.account.elements import Element
from models.engine.verdicts import FAULT, FORWARD, NO_EVENT, NO_TYPE, REVERSE, VERDICT
from relaying.decision import EVENTS, FAULT_TYPES, Direction, Episode, FaultType, StateChange

MOST_EPISODES = 200
# No breaker clears a fault so soon, and a scheme takes a cycle more to see that one has gone.
_BRIEF_S = 0.045
_DEAD_TIMES_S = (0.2, 30.0)
# With B and C exchanged, the engine's fault types are these of the record's.
_ACB_TYPES: tuple[FaultType, ...] = ("AG", "CG", "BG", "CA", "BC", "AB", "CAG", "BCG", "ABG", "ABC")
_DIRECTIONS: dict[int, Direction] = {FORWARD: "forward", REVERSE: "reverse"}
_ELEMENT_NAMES = {element.value: element.name.lower() for element in Element if element != Element.NONE}

# Makes a `VERDICT`'s tuple of plain Python values readable by name.
named_verdict: Callable[[Any], Any] = cast(Any, namedtuple("Verdict", VERDICT.names or ()))._make


def fault_type_name(verdict: Any, rotation_acb: bool) -> FaultType | None:
    if verdict.fault_type == NO_TYPE:
        return None
    return (_ACB_TYPES if rotation_acb else FAULT_TYPES)[verdict.fault_type]


def direction_name(verdict: Any) -> Direction | None:
    return _DIRECTIONS.get(verdict.direction)


def element_name(verdict: Any) -> str | None:
    return _ELEMENT_NAMES.get(verdict.element)


@dataclass
class Fault:
    """One fault: the verdict that best locates it, and the one that tripped, if any did."""

    number: int
    episode: Episode
    located: Any
    tripped: Any = None

    @property
    def is_brief(self) -> bool:
        return self.episode.end_s is not None and self.episode.end_s - self.episode.start_s < _BRIEF_S

    def returns_at(self, time_s: float) -> bool:
        """Whether a fault at this time would be this one again, after the line's dead time."""
        episode = self.episode
        on_line = episode.distance_pu is not None and episode.distance_pu <= 1 and not self.is_brief
        return on_line and episode.end_s is not None and _DEAD_TIMES_S[0] <= time_s - episode.end_s <= _DEAD_TIMES_S[1]

    def locate(self, located: Any, rotation_acb: bool) -> None:
        # A trip's direction stands, whatever the relay makes of the breaker's opening.
        self.located = located if self.tripped is None or located.direction == self.tripped.direction else self.tripped
        episode = self.episode
        episode.fault_type = fault_type_name(self.located, rotation_acb)
        episode.direction = direction_name(self.located)
        episode.zone = self.tripped.trip if self.tripped else self.located.zone or None
        known = self.located.direction == FORWARD and self.located.distance_pu == self.located.distance_pu
        episode.distance_pu = round(self.located.distance_pu, 4) if known else None


class History:
    """Memory stays bounded on an endless stream: only the newest `MOST_EPISODES` episodes are kept."""

    def __init__(self) -> None:
        self.episodes: deque[Episode] = deque(maxlen=MOST_EPISODES)
        self._first: Fault | None = None  # but not a brief one, if a lasting one follows
        self._tripping: Fault | None = None
        self._returned: Fault | None = None  # on the line, untripped, and followed by the one that tripped
        self.gravest: Any = None
        self.out_of_step = False
        self._fault: Fault | None = None
        self._before: Fault | None = None
        self._event: Episode | None = None
        self._breaker: Episode | None = None

    @property
    def returned(self) -> bool:
        """Whether the trip came only when the described fault returned, as on reclosing."""
        return self._returned is not None

    @property
    def described(self) -> Fault | None:
        """The first fault that tripped, else the first that lasted.

        One that trips only on its return is still the first.
        """
        if self._returned and self._tripping:
            episode = replace(self._returned.episode, trip_time_s=self._tripping.episode.trip_time_s)
            return replace(self._returned, episode=episode, tripped=self._tripping.tripped)
        return self._tripping or self._first

    def add(self, changes: NDArray[np.void], rotation_acb: bool) -> list[StateChange]:
        told = []
        for time_s, inception_s, faults, now, located in changes.tolist():
            verdict = named_verdict(now)
            self._follow_event(round(time_s, 6), round(inception_s, 6), faults, verdict)
            self._follow_breaker(round(time_s, 6), verdict.open_poles)
            if self._fault is not None:
                self._fault.locate(named_verdict(located), rotation_acb)
            told.append(
                StateChange(
                    round(time_s, 6),
                    EVENTS[verdict.event],
                    verdict.trip > 0,
                    verdict.trip or verdict.zone or None,
                    fault_type_name(verdict, rotation_acb),
                    direction_name(verdict),
                    verdict.out_of_step,
                    element_name(verdict),
                )
            )
        return told

    def settle(self, latest: NDArray[np.void], rotation_acb: bool) -> list[Episode]:
        """Bring the newest fault's location up to date, and give copies of all episodes in order."""
        if self._fault is not None:
            self._fault.locate(named_verdict(latest["located"].item()), rotation_acb)
        return sorted([Episode(**vars(episode)) for episode in self.episodes], key=attrgetter("start_s"))

    def _open(self, episode: Episode) -> Episode:
        self.episodes.append(episode)
        return episode

    def _follow_event(self, time_s: float, inception_s: float, faults: int, verdict: Any) -> None:
        self.out_of_step |= verdict.out_of_step
        if self.gravest is None or verdict.event > self.gravest.event:
            self.gravest = verdict
        kind = EVENTS[verdict.event]
        if self._event is not None and self._event.kind != kind:
            self._event.end_s, self._event = time_s, None
        if verdict.event == FAULT:
            self._follow_fault(time_s, inception_s, faults, verdict)
        elif self._event is None and verdict.event != NO_EVENT and kind != "none":
            self._event = self._open(Episode(kind, time_s))

    def _follow_fault(self, time_s: float, inception_s: float, faults: int, verdict: Any) -> None:
        if self._fault is None or self._fault.number != faults:
            self._before = self._fault
            if self._before and self._before.episode.end_s is None:
                self._before.episode.end_s = inception_s
            self._fault = Fault(faults, self._open(Episode("fault", inception_s)), verdict)
        fault = self._fault
        self._event, fault.episode.end_s = fault.episode, None
        if verdict.trip and fault.tripped is None:
            fault.tripped, fault.episode.trip_time_s = verdict, time_s
        if self._first is None or (self._first is not fault and self._first.is_brief):
            self._first = fault
        if self._tripping is None and fault.tripped is not None:
            self._tripping = fault
            if self._before and self._before.returns_at(fault.episode.start_s):
                self._returned = self._before

    def _follow_breaker(self, time_s: float, open_poles: int) -> None:
        kind: Literal["line_open", "pole_open"] = "line_open" if open_poles == 3 else "pole_open"
        if self._breaker is not None and not open_poles:
            self._breaker.end_s, self._breaker = time_s, None
            self._open(Episode("reclosure", time_s, time_s))
        elif self._breaker is not None and self._breaker.kind != kind and time_s - self._breaker.start_s < 0.04:
            self._breaker.kind = kind  # the poles of one operation part a few milliseconds apart
        elif open_poles and (self._breaker is None or (self._breaker.kind != kind and open_poles == 3)):
            if self._breaker is not None:
                self._breaker.end_s = time_s
            self._breaker = self._open(Episode(kind, time_s))
