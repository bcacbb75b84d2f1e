"""Training examples: every evaluation that a relay makes of each case, through the real front end, with its truth."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from data_gen.dataset import Dataset, Shard
from data_gen.labels import Case, Split
from data_gen.shards import Columns, first_shards
from data_gen.workers import run_jobs
from models.engine.deciding import measure
from models.learned.network import Network
from models.learned.per_evaluation.feature_set import TREND, matrix
from models.learned.per_evaluation.line import LINE, complete
from models.learned.per_evaluation.trend import TrendWatcher
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.line import REAL_LINE, lines_of, ranged_settings
from models.learned.recurrent.network import with_opinion
from models.training import targets as truths
from models.training.augmentation import HIDDEN_WEIGHT, as_told, blurred
from models.training.checkpoints import Arrays, Checkpoints
from relaying.decision import EVENTS, FAULT_TYPES
from relaying.measuring.frames import STEADY_AGE_CYCLES
from relaying.measuring.front_end import least_amperes, least_amperes_of, steady_frames
from relaying.progress import Progress
from relaying.relay import Relay

# Bounds on memory: about 4 GB in all.
_MOST_CASES, _MOST_STEADY = 240_000, 300_000
_LONGEST_EVENT = 80
_REFERENCE_CYCLES = 2.0
_STEADY_WEIGHT = 0.25
_TRENDS_PER_CASE = 8
_NO_CHECKPOINTS = Checkpoints()


@dataclass
class Examples:
    """The evaluations of one event stand together and in order. Half precision is finer than any measurement."""

    features: NDArray[np.float16]  # then the locator's opinion, if there is a locator
    targets: NDArray[np.void]
    trends: NDArray[np.float16]
    stress: NDArray[np.int8]
    settings: NDArray[np.float32]  # a row of `ranged_settings` per waveform case


class Evaluated(NamedTuple):
    frames: NDArray[np.void]  # all of the record's
    rows: NDArray[np.int64]  # those that were evaluated
    features: NDArray[np.float32]
    targets: NDArray[np.void]


def evaluated(case: Case, relay: Relay, hidden: bool) -> Evaluated:
    """What `relay` makes of the case; `hidden` says that augmentation has withheld something from it."""
    frames = measure(case.record, relay)
    evaluations, features, fresh = Observer(*lines_of(relay)).observe(frames)
    seen = frames[evaluations["frame"]]
    targets = truths.targets_of(case.label, seen, evaluations["ground_phase"])
    targets["fresh"], targets["weight"] = fresh, HIDDEN_WEIGHT if hidden or case.label.mis_set else 1.0
    # The ranges that the model is held to are those of events with a healthy, steady state before them.
    referenced = not case.label.inception_s < _REFERENCE_CYCLES / relay.frequency_hz
    targets["calm"] = evaluations["calm"] & ~seen["follow_on"] & (seen["disturbances"] == 1) & referenced
    number = np.arange(len(targets))
    kept = number - np.maximum.accumulate(number * fresh) < _LONGEST_EVENT
    return Evaluated(frames, evaluations["frame"][kept], matrix(features)[kept], targets[kept])


def _case_examples(case: Case, own_relay: bool) -> tuple[NDArray[Any], ...]:
    label = case.label
    random = np.random.default_rng(zlib.crc32(label.case.encode()))
    relay, hidden = as_told(case.relay, own_relay, random)
    (frames, rows, matrix_rows, targets), lines = evaluated(case, relay, hidden), lines_of(relay)
    seen, features, parts = frames[rows], [matrix_rows], [targets]
    # One settled evaluation is also shown as bare phasors: analytical cases have only plain lines.
    settled = targets["known"] & (seen["disturbances"] == 1) & (seen["age_cycles"] == STEADY_AGE_CYCLES)
    if truths.is_plain(label) and settled.any():
        at = np.flatnonzero(settled)[:1]
        phasors = [[seen[at[0]][name] for name in ("v_pre", "i_pre", "v_post", "i_post")]]
        bare, row, _ = Observer(*lines).observe(steady_frames(phasors, [relay.frequency_hz], [least_amperes(relay)]))
        target = truths.targets_of(label, seen[at], bare["ground_phase"])
        target["fresh"], target["steady"], target["calm"] = True, True, targets["calm"][at]
        target["weight"] = _STEADY_WEIGHT * targets["weight"][at]
        features, parts = [*features, matrix(row)], [*parts, target]

    at, trends = TrendWatcher(lines[0]).watch(frames)
    sound = random.permutation(np.flatnonzero(~truths.is_faulted(label, frames["time_s"][at])))[:_TRENDS_PER_CASE]
    stress = np.full(len(sound), EVENTS.index(label.stress), np.int8)
    settings = np.array([list(ranged_settings(case.relay).values())], np.float32)
    return np.concatenate(features), np.concatenate(parts), matrix(trends)[sound].astype(np.float16), stress, settings


def steady_frames_of(table: Columns) -> NDArray[np.void]:
    """The frames of an analytical shard's table."""
    phasors = np.stack([table[name] for name in ("prefault_v", "prefault_i", "fault_v", "fault_i")], axis=1)
    return steady_frames(phasors, table["frequency_hz"], least_amperes_of(table["kv"] * 1e3 / 3**0.5, table["z1_ohm"]))


def steady_lines(table: Columns, own_relay: Relay | None) -> tuple[NDArray[np.void], NDArray[np.void]]:
    """What an `Observer` of a table of phasors takes."""
    if own_relay:
        return lines_of(own_relay)
    lines = np.zeros(len(table["kv"]), LINE)
    for name in ("length_km", "z1_ohm", "z0_ohm"):
        lines[name] = table[name]
    lines["phase_volts"], lines["nominal_hz"] = table["kv"] * 1e3 / 3**0.5, table["frequency_hz"]
    lines["least_amperes"] = least_amperes_of(lines["phase_volts"], lines["z1_ohm"])
    # Settled phasors are the same through any voltage transformer, and have no DC offset to mimic.
    lines["cvt"], lines["mimic"], lines["capacitor_position_pu"] = np.arange(len(lines)) % 2, 1j, np.nan
    random = np.random.default_rng(zlib.crc32(table["z1_ohm"][:8].tobytes()))
    lines["remote_z1_ohm"], lines["remote_z0_ohm"] = blurred(table["remote_z1_ohm"], table["remote_z0_ohm"], random)
    complete(lines)
    real_lines = np.zeros(len(lines), REAL_LINE)
    real_lines["inverter_amperes"] = table.get("inverter_a", 0.0)
    return lines, real_lines


def _steady_examples(shard: Shard) -> tuple[NDArray[Any], ...]:
    table = shard.table()
    evaluations, rows, _ = Observer(*steady_lines(table, shard.own_relay)).observe(steady_frames_of(table))
    targets = np.zeros(len(evaluations), truths.TARGET)
    place = targets["place"] = np.array(list(map(truths.place_of, table["place"], table["forward"])))
    types = np.array([FAULT_TYPES.index(name or "ABC") for name in table["fault_type"]])
    targets["case"] = zlib.crc32(shard.path.name.encode()) // 2 + np.arange(len(targets))
    targets["fault_type"] = truths.relative_types(types, evaluations["ground_phase"])
    targets["fresh"] = targets["steady"] = targets["calm"] = targets["known"] = True
    targets["hold_zone1"], targets["hold_backup"] = place != truths.ON_LINE, place < truths.ON_LINE
    targets["hold_fault"], targets["weight"] = place == truths.NO_FAULT, _STEADY_WEIGHT
    targets["seen_pu"], targets["resistance_ohm"] = table["seen_pu"], table["resistance_ohm"]
    targets["event_cycles"] = targets["fault_cycles"] = STEADY_AGE_CYCLES
    no_trends = np.empty((0, TREND.itemsize // 4), np.float16)
    return matrix(rows), targets, no_trends, np.empty(0, np.int8), np.empty(0, np.float32)


def _measured(shard: Shard, steady: bool, locator: Network | None) -> Arrays:
    if steady:
        features, *rest = _steady_examples(shard)
    else:
        cases = [_case_examples(case, shard.own_relay is not None) for case in shard.cases()]
        features, *rest = map(np.concatenate, zip(*cases, strict=True))
    features = with_opinion(locator, features) if locator else features
    return dict(zip((field.name for field in fields(Examples)), (features.astype(np.float16), *rest), strict=True))


def _shard_examples(job: tuple[int, Shard, bool], locator: Network | None, kept: Checkpoints) -> tuple[int, Arrays]:
    number, shard, steady = job
    return number, kept.kept(f"examples-{number}", partial(_measured, shard, steady, locator))


def _joined(parts: Iterable[Arrays]) -> Examples:
    """The features grow in one buffer as the parts come: kept until the end, the parts would double the memory."""
    features, width, rest = bytearray(), 1, []
    for part in parts:
        features += part["features"].tobytes()
        width = part.pop("features").shape[1]
        rest.append(part)
    settings = np.concatenate([part["settings"] for part in rest if len(part["settings"])])
    targets, trends, stress = (
        np.concatenate([part[name] for part in rest]) for name in ("targets", "trends", "stress")
    )
    return Examples(np.frombuffer(features, np.float16).reshape(-1, width), targets, trends, stress, settings)


def collect(
    dataset: Dataset,
    split: Split,
    locator: Network | None,
    workers: int | None,
    progress: Progress,
    most_cases: int | None = None,
    kept: Checkpoints = _NO_CHECKPOINTS,
) -> Examples:
    """The examples of one split, in the same order whatever the number of workers."""
    waveforms = first_shards(dataset.shards("waveform", split), most_cases or _MOST_CASES)
    steady = [] if most_cases else first_shards(dataset.shards("analytical", split), _MOST_STEADY)
    jobs = [(number, shard, number >= len(waveforms)) for number, shard in enumerate(waveforms + steady)]

    def in_order() -> Iterator[Arrays]:
        early, due = {}, 0
        for number, part in run_jobs(partial(_shard_examples, locator=locator, kept=kept), jobs, workers):
            early[number] = part
            while due in early:
                yield early.pop(due)
                due += 1
                progress(f"Measuring {split} cases", due, len(jobs))

    return _joined(in_order())
