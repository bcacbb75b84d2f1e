"""A case: all that one decision depends on, besides the model. The routes make them, and the log stores them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from models.both_ends.transfer_trip import DEFAULT_CHANNEL_DELAY_S, BothEnds, trace_both_ends
from models.bundles.bundle import Bundle
from models.engine.deciding import decide_record
from models.engine.phasors import PhasorRelay, phasor_relay
from models.recorded.finding import add_recorded
from relaying.decision import Decision
from relaying.errors import InputError
from relaying.record import Record
from relaying.relay import Relay
from serving.deciding.relays import find_relay, find_remote_relay, relay_in_force
from serving.intake import limits
from serving.intake.bodies import Batch, Float32Query, Link, Phasors, Sampled, Waveforms, float32_rows, validated
from serving.intake.errors import within
from serving.intake.lanes import stop_if_abandoned
from serving.intake.usual_phasors import usual_phasors


@dataclass(slots=True)
class PhasorCase:
    relay: Relay
    scheme: str
    warnings: list[str]
    phasors: list[list[complex]]  # prefault V and I, then fault V and I

    def decide(self, bundle: Bundle) -> Decision:
        return self.with_warnings(phasor_relay(self.relay, self.scheme, bundle).decide(self.phasors))

    def with_warnings(self, decision: Decision) -> Decision:
        decision.warnings[:0] = self.warnings
        return decision


@dataclass(slots=True)
class RemoteEnd:
    relay: Relay
    record: Record
    channel_delay_s: float


@dataclass(slots=True)
class RecordCase:
    relay: Relay
    scheme: str
    warnings: list[str]
    record: Record
    remote: RemoteEnd | None = None
    with_recorded: bool = False  # for a recorder's files, which can tell what the real relay did

    @property
    def cycles(self) -> float:
        """Of the longer end."""
        ends: list[RecordCase | RemoteEnd] = [self, self.remote] if self.remote else [self]
        return max(
            end.relay.frequency_hz * sum(len(part.samples) / part.sample_rate_hz for part in end.record.stretches)
            for end in ends
        )

    @property
    def is_quick(self) -> bool:
        return self.remote is None and self.cycles <= limits.INLINE_CYCLES

    def decide(self, bundle: Bundle) -> Decision:
        return self.decide_with_working(bundle)[0]

    def decide_with_working(self, bundle: Bundle) -> tuple[Decision, BothEnds | None]:
        """Also what each of two ends saw and sent, for a report."""
        record, relay, both = self.record, self.relay, None
        if far := self.remote:
            both = trace_both_ends(record, relay, far.record, far.relay, self.scheme, bundle, far.channel_delay_s)
            record, relay, decision = both.local.record, both.local.relay, both.local.decision
        else:
            decision = decide_record(record, relay, self.scheme, bundle)
        if self.with_recorded:
            add_recorded(decision, record, relay, bundle)
        decision.record = decision.record or None
        decision.warnings[:0] = self.warnings
        return decision, both


Case = PhasorCase | RecordCase


def phasor_case(body: Phasors, named: Mapping[str, Relay]) -> PhasorCase:
    relay, warnings = relay_in_force(body, named)
    phasors = [body.prefault.v, body.prefault.i, body.fault.v, body.fault.i]
    return PhasorCase(relay, body.scheme, warnings, phasors)


def _usual_case(given: object, named: Mapping[str, Relay]) -> PhasorCase | None:
    usual = usual_phasors(given)
    return PhasorCase(find_relay(usual.relay, named), usual.scheme, [], usual.phasors) if usual else None


def read_phasor_case(content: bytes, named: Mapping[str, Relay]) -> PhasorCase:
    return _usual_case(content, named) or phasor_case(Phasors.from_json(content), named)


def channel_delay_s(link: Link, has_remote: bool) -> float:
    if link.channel_delay_ms is None:
        return DEFAULT_CHANNEL_DELAY_S
    if not has_remote:
        raise InputError("", "channel_delay_ms", "is given, but no remote end is", "Send that too, or leave it out.")
    return link.channel_delay_ms / 1e3


def _sampled_case(body: Sampled, rows: NDArray[np.float64], named: Mapping[str, Relay]) -> RecordCase:
    relay, warnings = relay_in_force(body, named)
    return RecordCase(relay, body.scheme, warnings, Record("", body.sample_rate_hz, rows))


def waveform_case(body: Waveforms, named: Mapping[str, Relay]) -> RecordCase:
    case, delay_s = _sampled_case(body, body.rows(), named), channel_delay_s(body, body.remote is not None)
    if far := body.remote:
        try:
            relay, warnings = relay_in_force(far, named)
            record = Record("remote", far.sample_rate_hz or body.sample_rate_hz, far.rows())
        except InputError as error:
            raise within("remote", error) from None
        case.remote = RemoteEnd(relay, record, delay_s)
        case.warnings += [f"Remote end: {warning}" for warning in warnings]
    return case


def float32_case(query: Float32Query, content: bytes, named: Mapping[str, Relay]) -> RecordCase:
    delay_s = channel_delay_s(query, query.remote_relay is not None)
    if query.remote_relay is None:
        return _sampled_case(query, float32_rows(content), named)
    near, far = map(np.ascontiguousarray, np.hsplit(float32_rows(content, both_ends=True), 2))
    case, relay = _sampled_case(query, near, named), find_remote_relay(query.remote_relay, named)
    case.remote = RemoteEnd(relay, Record("remote", query.sample_rate_hz, far), delay_s)
    return case


def _case_in_batch(given: object, named: Mapping[str, Relay]) -> Case:
    if case := _usual_case(given, named):
        return case
    if isinstance(given, dict) and given.keys() & {"sample_rate_hz", "va"}:
        return waveform_case(validated(Waveforms, given), named)
    return phasor_case(validated(Phasors, given), named)


def decide_batch(body: Batch, named: Mapping[str, Relay], bundle: Bundle) -> list[tuple[Case, Decision]]:
    """Every request with its decision, or the first one's error."""
    decided: dict[int, tuple[Case, Decision]] = {}
    waiting: dict[int, tuple[PhasorCase, PhasorRelay]] = {}
    for place, given in enumerate(body.requests):
        stop_if_abandoned()
        try:
            case = _case_in_batch(given, named)
            relay = phasor_relay(case.relay, case.scheme, bundle) if isinstance(case, PhasorCase) else None
            if isinstance(case, PhasorCase) and relay and relay.is_compiled:
                waiting[place] = case, relay
            else:
                decided[place] = case, case.decide(bundle)
        except InputError as error:
            raise within(f"requests[{place + 1}]", error) from None
    together = PhasorRelay.decide_together([(relay, case.phasors) for case, relay in waiting.values()])
    for (place, (waited, _)), decision in zip(waiting.items(), together, strict=True):
        decided[place] = waited, waited.with_warnings(decision)
    return [decided[place] for place in range(len(decided))]
