"""The work of `zonewise replay`: records in, decisions out."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from models.account.events import Outcome, Refusal
from models.both_ends.pair import Pair
from models.both_ends.transfer_trip import DEFAULT_CHANNEL_DELAY_S, BothEnds, trace_pair
from models.bundles.bundle import Bundle
from models.engine.deciding import decide_record
from models.recorded.finding import add_recorded
from models.settings.active import apply_settings
from relaying.decision import Decision
from relaying.errors import InputError
from relaying.formats.reading import read_with_relay
from relaying.formats.sources import RecordFiles
from relaying.record import Record
from relaying.relay import Relay
from zonewise.helpers import are_worth_starting, helpers
from zonewise.pairing import Partner, RemoteRecords

_MOST_A_JOB = 16


def parse_in_service(options: list[str] | None) -> dict[str, float] | None:
    """Each source's share of its full output, from options such as `wind,solar=0.4` or `none`."""
    if not options:
        return None
    shares = {}
    for item in (item.strip() for option in options for item in option.split(",")):
        name, equals, share = item.rpartition("=")
        try:
            shares[name.strip() if equals else item] = float(share) if equals else 1.0
        except ValueError:
            raise InputError("", "--in-service", f"{item!r} has no share", "Write it as in solar=0.4.") from None
    return {} if shares == {"none": 1.0} else shares


@dataclass(frozen=True)
class Replayed:
    record: Record
    relay: Relay
    decision: Decision
    both_ends: BothEnds | None = None


def replay_alone(record: Record, relay: Relay, scheme: str, bundle: Bundle) -> Replayed:
    return Replayed(record, relay, add_recorded(decide_record(record, relay, scheme, bundle), record, relay, bundle))


def replay_pair(pair: Pair, scheme: str, bundle: Bundle, channel_delay_s: float) -> Replayed:
    both = trace_pair(pair, scheme, bundle, channel_delay_s)
    end = both.local
    return Replayed(end.record, end.relay, add_recorded(end.decision, end.record, end.relay, bundle), both)


@dataclass(frozen=True)
class Replay:
    """How to decide each record. Without `relay`, each uses the relay file beside it."""

    scheme: str
    bundle: Bundle
    relay: Relay | None = None
    group: str | None = None
    in_service: dict[str, float] | None = None
    remote: RemoteRecords | None = None
    channel_delay_s: float = DEFAULT_CHANNEL_DELAY_S

    def decide(self, files: RecordFiles) -> Replayed:
        record, relay = read_with_relay(files, self.relay)
        try:
            relay, warnings = apply_settings(relay, self.group, self.in_service)
        except InputError as error:
            raise InputError(files.main.name, error.field, error.problem, error.mend) from None
        pair, note = self.remote.partner_of(files, record, relay, self.bundle) if self.remote else Partner(None)
        if pair is None:
            replayed = replay_alone(record, relay, self.scheme, self.bundle)
        else:
            replayed = replay_pair(pair, self.scheme, self.bundle, self.channel_delay_s)
        replayed.decision.warnings += [*warnings, *filter(None, [note])]
        return replayed

    def outcome(self, files: RecordFiles) -> Outcome:
        try:
            return self.decide(files).decision
        except InputError as error:
            return Refusal(files.name, str(error))


def _outcomes_in(shared: tuple[Replay, Sequence[RecordFiles]], part: slice) -> list[Outcome]:
    how, records = shared
    return [how.outcome(files) for files in records[part]]


def outcomes_of(how: Replay, records: Sequence[RecordFiles], workers: int) -> Iterator[Outcome]:
    """In order. The first is decided here, which loads the kernels; and so are more, until helpers are worth it."""
    done, spent_s = 0, 0.0
    while done < len(records):
        left = len(records) - done
        if done > 1 and are_worth_starting(spent_s / (done - 1) * left, how.scheme, count := min(workers, left)):
            size = min(_MOST_A_JOB, left // (4 * count) + 1)
            with helpers((how, records), how.scheme, count) as submit:
                jobs = [submit(_outcomes_in, slice(first, first + size)) for first in range(done, len(records), size)]
                for job in jobs:
                    yield from job.result()
            return
        started_s, outcome = time.monotonic(), how.outcome(records[done])
        spent_s, done = spent_s + (time.monotonic() - started_s) * (done > 0), done + 1
        yield outcome
