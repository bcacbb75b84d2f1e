"""A chunk of samples in one compiled call, for a judge that is `Compiled`: frames, verdicts and changes of state."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from models.account.summary import CHANGE, Change, Summary, SummaryState, thin
from models.engine.verdicts import VERDICT, Compiled, Judge
from relaying.compiled import entry_point, for_arguments_like
from relaying.measuring.frames import FRAME, FRAMES_PER_CYCLE
from relaying.measuring.front_end import FrontEnd, FrontEndState, feed_samples, is_measurable, not_measurable
from relaying.structs import Array, blank, unfilled

# A longer chunk goes through in steps, so that its frames do not push the network out of the processor's cache.
_STEP_CYCLES = 10
_STEP_FRAMES = 2 * _STEP_CYCLES * FRAMES_PER_CYCLE  # far more than the fastest clock can make
_NO_CHANGES = blank(0, CHANGE)


def _chunk_kernel(judge: Callable[..., None]) -> Callable[..., int]:
    @entry_point
    def decide_chunk(
        front_ends: Array[FrontEndState],
        states: Any,
        constants: Any,
        summaries: Array[SummaryState],
        samples: NDArray[np.float64],
        changes: Array[Change],
    ) -> int:
        """The count of changes, for which there must be room with every frame; or −1, with nothing taken."""
        if not is_measurable(samples):
            return -1
        step, count = int(_STEP_CYCLES * front_ends[0].rate_hz / front_ends[0].nominal_hz), 0
        room = min(len(changes), _STEP_FRAMES)
        frames, verdicts = np.empty(room, FRAME), np.empty(room, VERDICT)
        for start in range(0, len(samples), step):
            found = feed_samples(front_ends, samples[start : start + step], frames)
            if found:
                judge(states, constants, frames[:found], verdicts[:found])
                count += thin(summaries, frames[:found], verdicts, changes[count:])
        return count

    return decide_chunk


_bound: dict[Callable[..., None], Callable[..., int]] = {}


class OneCall:
    def __init__(self, compiled: Compiled, summary: Summary) -> None:
        self._kernel, self._state = compiled.kernel, (compiled.states, compiled.constants, summary.state)
        self._changes, self._most_rows = _NO_CHANGES, -1

    @classmethod
    def of(cls, judge: Judge, summary: Summary) -> Self | None:
        compiled = getattr(judge, "compiled", None)
        return cls(compiled, summary) if isinstance(compiled, Compiled) else None

    def feed(self, front_end: FrontEnd, rows: NDArray[np.float64]) -> NDArray[np.void] | None:
        """The `CHANGE`s that these `sample_rows` cause, if any. They hold until the next call."""
        if len(rows) > self._most_rows:
            self._changes, self._most_rows = unfilled(front_end.most_frames(len(rows)), CHANGE), len(rows)
        arguments = front_end.state, *self._state, rows, self._changes
        if (decide := _bound.get(self._kernel)) is None:
            decide = _bound[self._kernel] = for_arguments_like(_chunk_kernel(self._kernel), *arguments)
        if (count := decide(*arguments)) < 0:
            raise not_measurable("samples")
        return self._changes[:count] if count else None
