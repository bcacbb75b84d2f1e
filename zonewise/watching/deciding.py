"""Deciding one arrived record: alone, or with the other end's record if that has come, and writing its report."""

import hashlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from evaluation.reports.event import event_report
from evaluation.reports.watch_index import PLOTLY_FILE, REPORTS_FOLDER, listed_decision
from models.bundles.bundle import Bundle
from relaying.errors import InputError
from relaying.files import write_file
from relaying.formats.reading import read_with_relay
from relaying.formats.sources import find_records
from relaying.record import Record
from relaying.relay import Relay, load_relay
from zonewise import pairing
from zonewise.replaying import Replayed, replay_alone, replay_pair
from zonewise.watching.ledger import Event, Ledger, Source

WriteReport = Callable[[str, Replayed], None]


@dataclass(frozen=True)
class Deciding:
    """Files are named by their paths below `folder`."""

    folder: Path
    out: Path
    scheme: str
    bundle: Bundle
    channel_delay_s: float

    def _read(self, source: Source) -> tuple[Record, Relay] | None:
        """None if it has since been removed or spoilt."""
        try:
            relay = load_relay(self.folder / source.relay_file) if source.relay_file else None
            return read_with_relay(find_records([self.folder / source.file])[source.member], relay)
        except (InputError, IndexError):
            return None

    def _others(self, source: Source, relay: Relay, known: list[Source]) -> Iterator[tuple[Source, Record, Relay]]:
        """Of the `known` records, those that could be the other end's, the likeliest first."""
        near, stem = [], Path(source.file).stem
        for other in known:
            apart = source.span and other.span and pairing.time_apart(source.span, other.span)
            if apart and (other.file, other.member) != (source.file, source.member):
                near.append(((Path(other.file).stem != stem, apart, other.partner is not None, other.key), other))
        for _, other in sorted(near)[: 2 * pairing.MOST_TRIED]:
            if (read := self._read(other)) and pairing.may_face(relay, read[1]):
                yield other, *read

    def page(self, replayed: Replayed) -> bytes:
        record, relay, decision = replayed.record, replayed.relay, replayed.decision
        page = event_report(record, relay, self.scheme, self.bundle, decision, PLOTLY_FILE, replayed.both_ends)
        return page.encode(errors="backslashreplace")

    def save(self, report: str, page: bytes) -> None:
        write_file(self.out / report, page)

    def write_report(self, report: str, replayed: Replayed) -> None:
        self.save(report, self.page(replayed))

    def _event(self, write: WriteReport, source: Source, replayed: Replayed, partner: Source | None = None) -> Event:
        record, relay, decision = replayed.record, replayed.relay, replayed.decision
        stem = re.sub(r"[^A-Za-z0-9_-]+", "-", record.name)[:60].strip("-") or "record"
        report = f"{REPORTS_FOLDER}/{stem}-{hashlib.sha256(source.key.encode()).hexdigest()[:10]}.html"
        write(report, replayed)
        remote_file = partner.file if partner else ""
        return Event(source, listed_decision(source.file, remote_file, report, record, relay, decision))

    def events(
        self, source: Source, record: Record, relay: Relay, ledger: Ledger, beside: list[Event], write: WriteReport
    ) -> list[Event]:
        """The record's event, then its partner's if that gains by it. `beside` are the same file's events so far."""
        start_s, end_s = pairing.span_of(record) or (None, None)
        line = pairing.plain(relay.identity.line)
        source = source._replace(
            start_s=start_s, end_s=end_s, x1_ohm=relay.line.z1_ohm.imag, length_km=relay.line.length_km, line=line
        )
        known = [other for other in ledger.around(source, pairing.TIME_ZONES_S + 1000) if other.file != source.file]
        known += [event.source for event in beside if event.source.file == source.file]
        others = list(islice(self._others(source, relay, known), pairing.MOST_TRIED))
        pair, note = pairing.best_pair(record, relay, (other[1:] for other in others), self.bundle)
        if pair is None:
            replayed = replay_alone(record, relay, self.scheme, self.bundle)
            if note and line and any(other.line == line for other, *_ in others):
                replayed.decision.warnings.append(note)
            return [self._event(write, source, replayed)]
        other = next(other for other, far, _ in others if far is pair.terminals[1].record)
        misfit, delay_s = pairing.misfit_of(pair), self.channel_delay_s
        here = source._replace(partner=other.file, misfit=misfit)
        found = [self._event(write, here, replay_pair(pair, self.scheme, self.bundle, delay_s), other)]
        if other.misfit is None or misfit < other.misfit or other.partner == source.file:
            turned = replay_pair(pair.turned(), self.scheme, self.bundle, delay_s)
            found.append(self._event(write, other._replace(partner=source.file, misfit=misfit), turned, source))
        return found
