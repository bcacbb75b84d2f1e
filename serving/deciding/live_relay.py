"""One relay on a stream of samples that may have gaps."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from models.account.history import MOST_EPISODES
from models.bundles.bundle import Bundle
from models.engine.deciding import Engine
from relaying.decision import EVENTS, Decision, StateChange
from relaying.errors import InputError
from relaying.plausibility import check_record
from relaying.record import CHANNELS, Record
from relaying.relay import Relay

_OPENING_CYCLES = 2  # all that `check_record` looks at


@dataclass
class Gap:
    """Samples that never came. The relay starts afresh after them."""

    first_missing_index: int
    missing_samples: int
    time_s: float


def _gravity(decision: Decision) -> tuple[bool, int]:
    return decision.trip, EVENTS.index(decision.event)


def _joined(earlier: Decision | None, later: Decision) -> Decision:
    """One decision for two stretches, by the rule for one: the first trip, else the first fault, else the gravest."""
    if earlier is None:
        return later
    return replace(
        max(earlier, later, key=_gravity),
        out_of_step=earlier.out_of_step or later.out_of_step,
        episodes=(earlier.episodes + later.episodes)[-MOST_EPISODES:],
        warnings=list(dict.fromkeys(earlier.warnings + later.warnings)),
    )


class LiveRelay:
    """Its memory does not grow with the stream. With no gap, it decides exactly as `decide_record` does."""

    def __init__(self, relay: Relay, scheme: str, warnings: list[str], sample_rate_hz: float, bundle: Bundle) -> None:
        self.relay, self.scheme, self.warnings = relay, scheme, warnings
        self.sample_rate_hz, self.bundle = sample_rate_hz, bundle
        self.next_index = 0
        self._engine = self._start()
        self._opening = np.empty((0, len(CHANNELS)))
        self._opening_rows = int(_OPENING_CYCLES * sample_rate_hz / relay.frequency_hz)
        self._before_gap: Decision | None = None
        self._gaps = 0

    def _start(self) -> Engine:
        return Engine(self.relay, self.sample_rate_hz, self.scheme, self.bundle, self.next_index / self.sample_rate_hz)

    def _skip_to(self, index: int) -> Gap | None:
        if index < self.next_index:
            problem = f"is {index}, but samples up to {self.next_index - 1} have already come"
            raise InputError("", "index", problem, "Send each sample once and in order.")
        gap = None
        if self.next_index:  # the first index may be any
            gap = Gap(self.next_index, index - self.next_index, round(self.next_index / self.sample_rate_hz, 6))
            self._before_gap, self._gaps = _joined(self._before_gap, self._engine.decision()), self._gaps + 1
        # Joining the two sides would look like a step, and could trip.
        self.next_index = index
        self._engine = self._start()
        return gap

    def feed(self, index: int | None, rows: NDArray[np.float64]) -> list[Gap | StateChange]:
        """Take samples from `index` on, or with None those that come next."""
        gap = None if index is None or index == self.next_index else self._skip_to(index)
        wanted = self._opening_rows - len(self._opening)
        if wanted > 0 and not self._gaps:
            self._opening = np.concatenate([self._opening, rows[:wanted]])
        self.next_index += len(rows)
        changes: list[Gap | StateChange] = [*self._engine.feed(rows)]
        return changes if gap is None else [gap, *changes]

    def decision(self) -> Decision:
        """The decision on the whole stream so far."""
        decision = _joined(self._before_gap, self._engine.decision())
        warnings = self.warnings + check_record(Record("", self.sample_rate_hz, self._opening), self.relay)
        if self._gaps:
            warnings.append(f"Gaps in the stream: {self._gaps}. After each, the relay and its timers started afresh.")
        return replace(decision, warnings=warnings + decision.warnings)
