"""The one causal engine. Replay, comparison, HTTP and streaming all decide through it.

samples → frames (`relaying.measuring`) → verdicts (a scheme) → changes of state → decision
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from models.account.elements import REASONS, Element
from models.account.explain import RETURNED_WARNING, describe, own_reason, warnings_for
from models.account.history import History
from models.account.summary import Summary
from models.bundles.bundle import Bundle, load_bundle
from models.engine.one_call import OneCall
from models.engine.own_code import naming_record
from models.engine.own_schemes import SampleJudge, Samples
from models.engine.schemes import judge_of, model_identity
from models.engine.verdicts import NO_EVENT, NO_TYPE, own_warnings
from models.learned.families import LEARNED_SCHEMES
from relaying.decision import DEFAULT_SCHEME, Decision, StateChange
from relaying.errors import InputError
from relaying.measuring.frames import FRAME
from relaying.measuring.front_end import FrontEnd, least_amperes, sample_rows
from relaying.plausibility import check_record
from relaying.record import Record
from relaying.relay import Relay
from relaying.structs import blank, joined

# Long records go through in pieces, so that their frames stay in the processor's cache.
_CHUNK_CYCLES = 64

Span = tuple[float, float]  # from and to, in seconds


class Decider:
    """One scheme of one relay, fed with frames."""

    def __init__(self, relay: Relay, scheme: str = DEFAULT_SCHEME, bundle: Bundle | None = None) -> None:
        bundle = bundle or load_bundle()
        self._judge = judge_of(scheme)(relay, bundle)
        self._relay, self._scheme, self._model = relay, scheme, model_identity(scheme, bundle)
        self._summary, self._history = Summary(), History()
        self._bundle, self._earlier_warnings = bundle, list[str]()
        self._open_before_gap = 0
        self._one_call = OneCall.of(self._judge, self._summary)

    def feed(self, front_end: FrontEnd, rows: NDArray[np.float64], before: int) -> list[StateChange]:
        """`take` for `sample_rows` that `front_end` has yet to measure, having had `before` others."""
        if self._one_call is None:
            return self.take(front_end.feed(rows), Samples(rows, front_end.rate_hz, front_end.start_s, before))[1]
        changes = self._one_call.feed(front_end, rows)
        return [] if changes is None else self._history.add(changes, self._summary.rotation_acb)

    def take(
        self, frames: NDArray[np.void], samples: Samples | None = None
    ) -> tuple[NDArray[np.void], list[StateChange]]:
        """The verdict on each frame, and the changes of state among them. `samples` are those that gave the frames."""
        if samples is not None and isinstance(self._judge, SampleJudge):
            self._judge.take_samples(samples)
        verdicts = self._judge.judge(frames)
        if not len(frames):
            return verdicts, []
        if self._open_before_gap:
            self._keep_poles_open(frames, verdicts)
        changes = self._summary.changes(frames, verdicts)
        return verdicts, self._history.add(changes, self._summary.rotation_acb) if len(changes) else []

    def _keep_poles_open(self, frames: NDArray[np.void], verdicts: NDArray[np.void]) -> None:
        """A scheme that did not see a pole open may not know that it is, and the account would tell of a reclosure."""
        idle = (np.abs(frames["i"]) < 2 * least_amperes(self._relay)).sum(axis=1)
        still_open = np.minimum.accumulate(np.minimum(idle, self._open_before_gap))
        verdicts["open_poles"] = np.maximum(verdicts["open_poles"], still_open)
        self._open_before_gap = int(still_open[-1])

    def resume(self) -> list[StateChange]:
        """Go on after a gap in the samples. What was seen ends there, and the scheme starts afresh, timers and all."""
        self._earlier_warnings += own_warnings(self._judge)
        self._judge, self._one_call = judge_of(self._scheme)(self._relay, self._bundle), None
        latest, _ = self._summary.so_far()
        frame, verdict = blank(1, FRAME), latest["verdict"].copy()
        self._open_before_gap = int(verdict["open_poles"][0])
        if verdict["event"][0] == NO_EVENT:
            return []
        frame["time_s"], frame["frequency_hz"], frame["disturbances"] = latest["time_s"], self._relay.frequency_hz, -1
        verdict[["event", "zone", "trip", "direction", "element", "fault_type"]] = NO_EVENT, 0, 0, 0, 0, NO_TYPE
        return self._history.add(self._summary.changes(frame, verdict), self._summary.rotation_acb)

    def decision(self, record: str | None = None, warnings: Iterable[str] = ()) -> Decision:
        """The decision on all that has been taken so far."""
        history, rotation_acb = self._history, self._summary.rotation_acb
        latest, notes = self._summary.so_far()
        decision = Decision(record, str(self._scheme), self._model, reason=REASONS[Element.NONE])
        decision.episodes = history.settle(latest, rotation_acb)
        decision.out_of_step = history.out_of_step
        own = dict.fromkeys(self._earlier_warnings + own_warnings(self._judge))
        decision.warnings = [*warnings, *own, *warnings_for(notes, rotation_acb)]
        if (fault := history.described) is not None:
            describe(decision, self._relay, fault.tripped or fault.located, fault.located, rotation_acb)
            decision.inception_s, decision.trip_time_s = fault.episode.start_s, fault.episode.trip_time_s
            decision.warnings += [RETURNED_WARNING] * history.returned
        elif history.gravest is not None:
            describe(decision, self._relay, history.gravest, history.gravest, rotation_acb)
        own_reason(decision, self._scheme)
        if not self._summary.has_frames:
            decision.warnings.append("There is less than a cycle and a quarter of samples: nothing could be measured.")
        return decision


class Engine:
    """One relay, fed with samples in chunks of any size."""

    def __init__(
        self,
        relay: Relay,
        sample_rate_hz: float,
        scheme: str = DEFAULT_SCHEME,
        bundle: Bundle | None = None,
        start_s: float = 0.0,
    ) -> None:
        self._front_end = FrontEnd(relay, sample_rate_hz, start_s)
        self._decider = Decider(relay, scheme, bundle)
        self._chunk = int(_CHUNK_CYCLES * sample_rate_hz / relay.frequency_hz)
        self._taken = 0

    def feed(self, samples: ArrayLike) -> list[StateChange]:
        """Take rows of va, vb, vc, ia, ib, ic, and give the changes of state that they cause."""
        rows = np.asarray(samples, np.float64)
        if len(rows) > self._chunk:
            return [news for at in range(0, len(rows), self._chunk) for news in self.feed(rows[at : at + self._chunk])]
        changes = self._decider.feed(self._front_end, sample_rows(rows), self._taken) if len(rows) else []
        self._taken += len(rows)
        return changes

    def decision(self, record: str | None = None, warnings: Iterable[str] = ()) -> Decision:
        """The decision on all samples so far. Feeding may go on afterwards."""
        return self._decider.decision(record, warnings)


def _scheme_to_run(record: Record, scheme: str) -> str:
    """The models read a fault's first cycle, which a relay's filter has turned into a ramp that they never saw."""
    return "quadrilateral" if record.filtered and scheme == "hybrid" else scheme


def _about_record(decision: Decision, record: Record, relay: Relay, scheme: str) -> Decision:
    warnings = [*record.stretches[0].warnings, *check_record(record, relay)]
    if record.filtered and scheme in LEARNED_SCHEMES:
        outcome = "the quadrilateral scheme decided" if scheme == "hybrid" else "this decision cannot be trusted"
        warnings.append(f"Filtered values are outside the model's training range, so {outcome}.")
    decision.record, decision.scheme = record.name, str(scheme)
    decision.warnings[:0] = warnings
    return decision


def _naming(record: Record, error: InputError) -> InputError:
    return InputError(error.source or record.name, error.field, error.problem, error.mend)


def _chunks(record: Record, relay: Relay) -> Iterator[tuple[bool, FrontEnd, Samples]]:
    """Every usable stretch in chunks, each with whether a gap lies before it, and what is to measure it."""
    for number, stretch in enumerate(record.stretches):
        front_end = FrontEnd(relay, stretch.sample_rate_hz, stretch.start_s)
        chunk = int(_CHUNK_CYCLES * stretch.sample_rate_hz / relay.frequency_hz)
        for start in range(0, max(len(stretch.samples), 1), chunk):
            rows = sample_rows(stretch.samples[start : start + chunk])
            yield number > 0 and start == 0, front_end, Samples(rows, stretch.sample_rate_hz, stretch.start_s, start)


def _pieces(record: Record, relay: Relay) -> Iterator[tuple[bool, NDArray[np.void], Samples]]:
    """`_chunks`, measured."""
    try:
        for after_gap, front_end, samples in _chunks(record, relay):
            yield after_gap, front_end.feed(samples.rows), samples
    except InputError as error:
        raise _naming(record, error) from None


def _within(frames: NDArray[np.void], keep_s: Span | None) -> slice:
    return slice(None) if keep_s is None else slice(*np.searchsorted(frames["time_s"], keep_s))


def decide_record(record: Record, relay: Relay, scheme: str = DEFAULT_SCHEME, bundle: Bundle | None = None) -> Decision:
    """What `scheme` decides on a whole record."""
    try:
        decider = Decider(relay, _scheme_to_run(record, scheme), bundle)
        with naming_record(record.name):
            for after_gap, front_end, samples in _chunks(record, relay):
                if after_gap:
                    decider.resume()
                decider.feed(front_end, samples.rows, samples.before)
    except InputError as error:
        raise _naming(record, error) from None
    return _about_record(decider.decision(), record, relay, scheme)


def measure(record: Record, relay: Relay, keep_s: Span | None = None) -> NDArray[np.void]:
    """All frames of a record, or those within `keep_s`. `trace_frames` runs a scheme on them."""
    kept: list[NDArray[np.void]] = []
    for _, frames, _ in _pieces(record, relay):
        if len(part := frames[_within(frames, keep_s)]):
            kept.append(part)
    return joined(kept or [blank(0, FRAME)])


def split_at_gaps(frames: NDArray[np.void], relay: Relay) -> list[NDArray[np.void]]:
    """The frames of each stretch. The first comes a cycle after the stretch begins, so no gap is shorter."""
    times_s = frames["time_s"]
    gaps = np.flatnonzero(times_s[1:] - times_s[:-1] > 0.75 / relay.frequency_hz) + 1
    return [frames[start:stop] for start, stop in pairwise([0, *gaps.tolist(), len(frames)])]


@dataclass(frozen=True, eq=False)
class Trace:
    """A decision with its working: a `FRAME` and a `VERDICT` for every sixteenth of a cycle."""

    decision: Decision
    frames: NDArray[np.void]
    verdicts: NDArray[np.void]
    changes: list[StateChange]


def trace_frames(
    frames: NDArray[np.void], relay: Relay, scheme: str = DEFAULT_SCHEME, bundle: Bundle | None = None
) -> Trace:
    """Run `scheme` on frames from `measure`."""
    decider, verdicts, changes = Decider(relay, scheme, bundle), [], []
    for number, stretch in enumerate(split_at_gaps(frames, relay)):
        changes += decider.resume() if number else []
        judged, changed = decider.take(stretch)
        verdicts.append(judged)
        changes += changed
    return Trace(decider.decision(), frames, joined(verdicts), changes)


def trace_schemes(
    record: Record, relay: Relay, schemes: Iterable[str], bundle: Bundle | None = None, keep_s: Span | None = None
) -> dict[str, Trace]:
    """`trace_record` for several schemes, which share one measurement."""
    deciders = {scheme: Decider(relay, _scheme_to_run(record, scheme), bundle) for scheme in schemes}
    kept: list[NDArray[np.void]] = []
    verdicts: dict[str, list[NDArray[np.void]]] = {scheme: [] for scheme in deciders}
    changes: dict[str, list[StateChange]] = {scheme: [] for scheme in deciders}
    for after_gap, frames, samples in _pieces(record, relay):
        rows = _within(frames, keep_s)
        if keeping := len(frames[rows]) or not kept:
            kept.append(frames[rows])
        for scheme, decider in deciders.items():
            changes[scheme] += decider.resume() if after_gap else []
            with naming_record(record.name):
                judged, changed = decider.take(frames, samples)
            verdicts[scheme] += [judged[rows]] if keeping else []
            changes[scheme] += changed
    frames = joined(kept)
    return {
        scheme: Trace(
            _about_record(decider.decision(), record, relay, scheme), frames, joined(verdicts[scheme]), changes[scheme]
        )
        for scheme, decider in deciders.items()
    }


def trace_record(
    record: Record, relay: Relay, scheme: str = DEFAULT_SCHEME, bundle: Bundle | None = None, keep_s: Span | None = None
) -> Trace:
    """`decide_record`, keeping the working. With `keep_s`, only that span's frames and verdicts are kept."""
    return trace_schemes(record, relay, [scheme], bundle, keep_s)[scheme]
