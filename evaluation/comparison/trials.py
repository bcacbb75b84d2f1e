"""Running the schemes on a data set's test split, a few shards at a time, in any number of processes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from data_gen.dataset import Dataset, Shard
from data_gen.labels import Case
from data_gen.own_records import OwnRecords, RecordShard
from data_gen.shards import LABEL_TYPES
from data_gen.workers import run_jobs
from evaluation.comparison import resettings
from evaluation.comparison.both_ends import pilot_marks
from evaluation.comparison.equal_reach import Reach, equal_reaches
from evaluation.comparison.locators import locator_errors_pu
from evaluation.comparison.marking import is_mis_set, mark, mark_phasors
from models.bundles.bundle import Bundle
from models.engine.deciding import decide_record, measure, trace_frames
from models.engine.own_code import naming_record
from models.engine.own_schemes import takes_samples
from models.engine.phasors import decide_phasors
from relaying.decision import FAULT_TYPES, SCHEMES
from relaying.delta_z import RelayPhasors
from relaying.errors import InputError
from relaying.loops import LOOP_OF_FAULT, loop_impedances_ohm
from relaying.progress import Progress, silent
from relaying.relay import Relay

# Every waveform case is scored. The curves run each case dozens of times, so they take a sample: a tenth, within these
# bounds.
_LEAST_SAMPLE, _MOST_SAMPLE = 1200, 4000
_PHASORS_PER_SAMPLED_CASE = 3
_SEEN_AFTER_CYCLES = 2.5
_CASES_PER_JOB = 150

Row = dict[str, Any]


@dataclass(frozen=True)
class Trials:
    # A row per waveform case: its label, some settings, and what the location baselines make of it.
    cases: pd.DataFrame
    # A row per case and scheme, analytical cases too: the decision and its marks.
    outcomes: pd.DataFrame
    # A row per case, scheme and setting of zone 1.
    curves: pd.DataFrame
    reaches: dict[str, Reach] = field(default_factory=dict)
    equal_reach: bool = True


class _Job(NamedTuple):
    number: int
    shards: list[Shard]
    # How many cases of its one analytical shard; 0 for waveform shards.
    phasors: int
    curves: bool


def _seen_impedance_pu(case: Case, frames: NDArray[np.void]) -> complex:
    """The faulted loop's impedance over the line's magnitude, once the phasors have settled."""
    label, line = case.label, case.relay.line
    if label.fault_type is None or math.isnan(label.inception_s) or not len(frames):
        return complex(math.nan, math.nan)
    settled_s = label.inception_s + _SEEN_AFTER_CYCLES / case.relay.frequency_hz
    frame = frames[min(int(np.searchsorted(frames["time_s"], settled_s)), len(frames) - 1)]
    loops_ohm = loop_impedances_ohm(frame["v"], frame["i"], line.z1_ohm, line.z0_ohm)
    return complex(loops_ohm[LOOP_OF_FAULT[FAULT_TYPES.index(label.fault_type)]]) / abs(line.z1_ohm)


def _case_row(case: Case, frames: NDArray[np.void]) -> Row:
    relay, seen_pu = case.relay, _seen_impedance_pu(case, frames)
    unknown = {name: math.nan if LABEL_TYPES[name] == "double" else None for name in case.unknown}
    return (
        asdict(case.label)
        | unknown
        | {
            "mis_set": is_mis_set(case.label, relay),
            "kv": relay.kv,
            "length_km": relay.line.length_km,
            "line_angle_rad": math.atan2(relay.line.z1_ohm.imag, relay.line.z1_ohm.real),
            "told_remote_source": relay.remote_source is not None,
            "samples_per_cycle": case.record.sample_rate_hz / relay.frequency_hz,
            "seen_r_pu": seen_pu.real,
            "seen_x_pu": seen_pu.imag,
        }
    )


def _trimmed(relay: Relay, factor: float) -> Relay:
    return relay if factor == 1 else resettings.with_reach(relay, factor * relay.zone1.reach_pu)


def _outcome_row(
    case: Case, frames: NDArray[np.void], scheme: str, factor: float, bundle: Bundle, as_replayed: bool
) -> Row:
    relay = _trimmed(case.relay, factor)
    if as_replayed or takes_samples(scheme):
        decision = decide_record(case.record, relay, scheme, bundle)
    else:
        decision = trace_frames(frames, relay, scheme, bundle).decision
    return {
        "case": case.label.case,
        "scheme": str(scheme),
        "trip_zone": decision.zone if decision.trip else 0,
        "trip_time_s": math.nan if decision.trip_time_s is None else decision.trip_time_s,
        "decided_event": decision.event,
        "decided_type": decision.fault_type,
        "decided_by": decision.decided_by,
    } | {key: float(value) for key, value in mark(case.label, case.relay, decision, case.unknown).items()}


def _phasor_rows(shard: Shard, count: int, factors: Mapping[str, float], bundle: Bundle) -> Iterator[Row]:
    table = shard.table()
    for row in range(count):
        label = shard.label(table, row)
        relay, (v0, i0, v, i) = shard.relay(table, row), (table[name][row] for name in RelayPhasors._fields)
        for scheme, factor in factors.items():
            if takes_samples(scheme):
                continue
            marks = mark_phasors(label, relay, decide_phasors(_trimmed(relay, factor), v0, i0, v, i, scheme, bundle))
            if marks:
                yield {"case": label.case, "scheme": str(scheme)} | {key: float(value) for key, value in marks.items()}


def _work(bundle: Bundle, factors: Mapping[str, float], job: _Job) -> tuple[int, Trials]:
    cases: list[Row] = []
    outcomes: list[Row] = []
    curves: list[Row] = []
    if job.phasors:
        outcomes += _phasor_rows(job.shards[0], job.phasors, factors, bundle)
    variants = resettings.curve_variants(bundle, factors) if job.curves else []
    as_replayed = isinstance(job.shards[0], RecordShard)  # real records may have gaps, or be filtered
    for case in () if job.phasors else chain.from_iterable(shard.cases() for shard in job.shards):
        frames = measure(case.record, case.relay)
        cases.append(_case_row(case, frames) | locator_errors_pu(case, frames))
        sampled = job.curves and not is_mis_set(case.label, case.relay)
        with naming_record(case.label.case):
            overreach = resettings.overreach(case, frames, factors, bundle) if sampled else {}
            pilot = pilot_marks(case, list(factors), bundle)
            for scheme, factor in factors.items():
                more = {key: float(value) for key, value in (overreach.get(scheme, {}) | pilot.get(scheme, {})).items()}
                outcomes.append(_outcome_row(case, frames, scheme, factor, bundle, as_replayed) | more)
            curves += resettings.curve_rows(case, frames, variants) if sampled else ()
    return job.number, Trials(pd.DataFrame(cases), pd.DataFrame(outcomes), pd.DataFrame(curves))


def _jobs(dataset: Dataset, curves: bool) -> list[_Job]:
    waveforms = dataset.shards("waveform", "test")
    sample = min(max(_LEAST_SAMPLE, sum(shard.count for shard in waveforms) // 10), _MOST_SAMPLE)
    jobs: list[_Job] = []
    wanted = _PHASORS_PER_SAMPLED_CASE * sample
    for shard in dataset.shards("analytical", "test"):
        if wanted > 0:
            jobs.append(_Job(len(jobs), [shard], min(shard.count, wanted), False))
            wanted -= shard.count
    taken, in_job = 0, _CASES_PER_JOB
    for shard in waveforms:
        if in_job >= _CASES_PER_JOB:
            jobs.append(_Job(len(jobs), [], 0, curves and taken < sample))
            in_job = 0
        jobs[-1].shards.append(shard)
        taken, in_job = taken + shard.count, in_job + shard.count
    return jobs


def require_test_cases(dataset: Dataset) -> None:
    if not dataset.shards("waveform", "test"):
        mend = "Give the study waveform [counts], such as line and external, and a test share in [splits]."
        raise InputError(dataset.path, "", "has no waveform cases in its test split", mend)


def run_trials(
    dataset: Dataset,
    bundle: Bundle,
    schemes: Sequence[str] = SCHEMES,
    *,
    curves: bool = True,
    equal_reach: bool = True,
    workers: int | None = None,
    progress: Progress = silent,
    step: str = "Comparing schemes",
) -> Trials:
    """The same rows, in the same order, whatever the number of workers. A user's own relays are never set otherwise."""
    require_test_cases(dataset)
    as_set = isinstance(dataset, OwnRecords)
    jobs, parts = _jobs(dataset, curves and not as_set), {}
    progress(step, 0, len(jobs))
    reaches = dict.fromkeys(schemes, Reach()) if as_set else equal_reaches(dataset, bundle, schemes, equal_reach)
    factors = {scheme: reach.factor for scheme, reach in reaches.items()}
    for number, part in run_jobs(partial(_work, bundle, factors), jobs, workers):
        parts[number] = part
        progress(step, len(parts), len(jobs))

    def joined(name: str) -> pd.DataFrame:
        tables = [table for number in sorted(parts) if len(table := getattr(parts[number], name))]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    return Trials(joined("cases"), joined("outcomes"), joined("curves"), reaches, equal_reach)
