"""Setting the thresholds and the width of the distance interval, per event, on cases unseen in training.

Only rightly set relays count towards a bound. Mis-set ones, and each kind of line, get figures of their own.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_gen.dataset import Dataset, Shard
from data_gen.labels import Label, is_false_trip
from data_gen.shards import first_shards
from data_gen.study import Training
from data_gen.workers import run_jobs
from models.bundles.bundle import Bundle
from models.engine.deciding import measure, trace_frames
from models.engine.verdicts import VERDICT
from models.engine.zone_views import forward_view
from models.learned.families import LEARNED_SCHEMES
from models.learned.recurrent import schemes
from models.learned.recurrent.policy import FIXED, ODDS
from models.training.checkpoints import Arrays, Checkpoints
from models.training.examples import steady_frames_of
from models.training.thresholds import LEAST, Thresholds, choose, shown
from relaying.progress import Progress
from relaying.relay import Relay
from relaying.structs import blank

_ODDS = ("zone1_odds", "backup_odds", "swing_odds", "steady_zone1_odds", "steady_backup_odds")
# No score reaches these odds, so the model never trips, and each frame shows the odds at which it would have.
_PROBING = dict.fromkeys(_ODDS, 1e9) | {"interval_scale": 1.0} | FIXED
_MOST_STEADY, _MOST_LOCATED = 30_000, 3000
_INTERVAL_SHARE, _FEWEST_LOCATED = 0.9, 20
_ROUGH_Z0_PU, _ROUGH_INSTRUMENT_PU = 0.08, 0.007
_POPULATION_WORDS = {
    "off_line": "waveform cases with a fault off the line",
    "no_fault": "waveform cases with no fault",
    "swing_or_load": "waveform cases of a swing or heavy load alone",
    "phasors": "analytical cases with no fault on the line",
}

PROBED = np.dtype([("population", "U13"), ("part", "U20"), ("scheme", "U8"), ("trips_at", "f8", 3), ("stretch", "f8")])
NEVER_TRIPS, ALWAYS_TRIPS = Thresholds(-np.inf, -np.inf, -np.inf), Thresholds(np.inf, np.inf, np.inf)
Row = tuple[str, str, str, Any, float]


def _false_odds(label: Label, relay: Relay, frames: NDArray[np.void], odds: NDArray[np.void]) -> float:
    """The highest backup odds at which the case's first backup trip is a false one."""
    rows = np.flatnonzero(odds["backup_zone"])
    highest = np.maximum.accumulate(odds["backup"][rows])
    for row in rows[np.diff(highest, prepend=-np.inf) > 0][::-1]:
        if is_false_trip(label, relay, int(odds["backup_zone"][row]), trip_time_s(frames, row)):
            return float(odds["backup"][row])
    return -np.inf


def trip_time_s(frames: NDArray[np.void], row: Any) -> float | None:
    return None if frames["steady"][row] else float(frames["time_s"][row])


def _trips_at(label: Label, relay: Relay, frames: NDArray[np.void], bundle: Bundle) -> Iterator[tuple[str, Any]]:
    """For each scheme, the highest thresholds at which this case, which has no fault on the line, trips falsely."""
    for scheme in LEARNED_SCHEMES:
        judge, found = schemes.judge(scheme, relay, bundle), NEVER_TRIPS
        if isinstance(judge, schemes.Learned):
            judge.fill(frames, verdicts := blank(len(frames), VERDICT), odds := blank(len(frames), ODDS))
            zone1, swing = (odds[name].max(initial=-np.inf) for name in ("zone1", "swing"))
            found = Thresholds(zone1, _false_odds(label, relay, frames, odds), swing)
        else:
            verdicts = judge.judge(frames)
        for row in np.flatnonzero(verdicts["trip"])[:1]:  # by the fallback, which no threshold prevents
            if is_false_trip(label, relay, int(verdicts["trip"][row]), trip_time_s(frames, row)):
                found = ALWAYS_TRIPS
        yield scheme, found


def _stretch(truth_pu: float, distance_pu: float | None, interval_pu: tuple[float, float] | None) -> float:
    """By how much the interval must be scaled about the estimate to hold the truth."""
    if distance_pu is None or interval_pu is None:
        return np.nan
    return abs(truth_pu - distance_pu) / (abs(interval_pu[truth_pu > distance_pu] - distance_pu) + 1e-4)


def _is_roughly_known(label: Label) -> bool:
    """Whether the line's Z0, or the instrument transformers, err as much as real ones often do."""
    return label.z0_error_pu > _ROUGH_Z0_PU or label.instrument_error_pu > _ROUGH_INSTRUMENT_PU


def _interval_scale(rows: NDArray[np.void]) -> float:
    """What makes the interval hold its share of all faults, and also of those on roughly known lines.

    It is never narrowed: real lines err in ways that no simulated case does.
    """
    located = rows[np.isfinite(rows["stretch"])]
    groups = (located["stretch"][located["part"] != "mis_set"], located["stretch"][located["population"] != "line"])
    scales = (np.quantile(group, _INTERVAL_SHARE, method="higher") for group in groups if len(group) >= _FEWEST_LOCATED)
    return round(float(max([1.0, *scales])), 3)


def populations_of(label: Label) -> list[str]:
    return ["off_line"] if label.faulted else ["no_fault"] + ["swing_or_load"] * (label.stress != "none")


def _waveform_rows(shard: Shard, bundle: Bundle, locating: bool) -> Iterator[Row]:
    for case in shard.cases():
        label, part = case.label, "mis_set" if case.label.mis_set else case.label.line_kind
        if label.place != "line":
            relay = forward_view(case.relay)
            for scheme, trips_at in _trips_at(label, relay, measure(case.record, relay), bundle):
                yield from ((population, part, scheme, trips_at, np.nan) for population in populations_of(label))
        elif locating:
            frames = measure(case.record, case.relay)
            for scheme in LEARNED_SCHEMES:
                found = trace_frames(frames, case.relay, scheme, bundle).decision
                stretch = _stretch(label.distance_pu, found.distance_pu, found.distance_interval_pu)
                yield "roughly_known" if _is_roughly_known(label) else "line", part, scheme, np.nan, stretch


def _steady_rows(shard: Shard, bundle: Bundle) -> Iterator[Row]:
    table = shard.table()
    frames = steady_frames_of(table)
    for row in np.flatnonzero(table["place"] != "line").tolist():
        label, relay = shard.label(table, row), forward_view(shard.relay(table, row))
        for scheme, trips_at in _trips_at(label, relay, frames[row : row + 1], bundle):
            yield "phasors", "plain", scheme, trips_at, np.nan


def _probe(job: tuple[int, Shard, str], bundle: Bundle, kept: Checkpoints) -> NDArray[np.void]:
    number, shard, kind = job

    def work() -> Arrays:
        rows = _steady_rows(shard, bundle) if kind == "steady" else _waveform_rows(shard, bundle, kind == "locating")
        return {"rows": np.array(list(rows), PROBED)}

    return kept.kept(f"calibration-{bundle.identity[-12:]}-{number}", work)["rows"]


def _rates(goal: Training) -> dict[str, float]:
    no_fault = goal.no_fault_trip_rate or goal.false_trip_rate
    return dict.fromkeys(_POPULATION_WORDS, no_fault) | {"off_line": goal.false_trip_rate}


def shortfalls(bounds: dict[str, dict[str, dict[str, Any]]], goal: Training) -> list[str]:
    sentences = []
    for scheme, populations in bounds.items():
        for population, found in populations.items():
            aim = f"a false-trip rate of {_rates(goal)[population]:.3%} at {goal.confidence:.0%} confidence"
            cases = f"{found['cases']} {_POPULATION_WORDS[population]}"
            if found["cases"] < found["cases_needed"]:
                sentences.append(
                    f"The calibration split has {cases}, and {aim} needs at least {found['cases_needed']}. "
                    "Raise the counts or the calibration share, or ask for less."
                )
            elif not found["certified"]:
                sentences.append(
                    f"{scheme} does not show {aim}: {found['false_trips']} of {cases} trip whatever the "
                    f"thresholds, which bounds the rate at {found['bound']:.3%}. Train on more cases."
                )
    return list(dict.fromkeys(sentences))


def scheme_calibration(rows: NDArray[np.void], goal: Training, before: dict[str, float]) -> tuple[dict[str, Any], ...]:
    """Its thresholds, what each population shows, and what each kind of line does."""
    rates, confidence, right = _rates(goal), goal.confidence, rows[rows["part"] != "mis_set"]
    scores = {name: right["trips_at"][right["population"] == name] for name in _POPULATION_WORDS}
    least = [max(before.get(name, floor), floor) for name, floor in zip(_ODDS, LEAST + LEAST[:2], strict=True)]
    waveforms = {name: values for name, values in scores.items() if name != "phasors"}
    usual = choose(waveforms, rates, confidence, Thresholds(*least[:3]))
    # A trip for three phases in a swing needs both odds. So raised, `swing_odds` alone decides, as is counted here.
    usual = usual._replace(swing_odds=max(usual.swing_odds, round(usual.zone1_odds + FIXED["security_margin"], 2)))
    steady = choose(
        {"phasors": scores["phasors"]}, rates, confidence, LEAST._replace(zone1_odds=least[3], backup_odds=least[4])
    )
    thresholds = dict(zip(_ODDS, usual + steady[:2], strict=True)) | {"interval_scale": _interval_scale(rows)} | FIXED
    bounds = {
        name: shown(values, steady if name == "phasors" else usual, rates[name], confidence)
        for name, values in scores.items()
    }
    off_line = rows[rows["population"] == "off_line"]
    parts = {
        part: shown(off_line["trips_at"][off_line["part"] == part], usual, rates["off_line"], confidence)
        for part in np.unique(off_line["part"]).tolist()
    }
    return (
        thresholds,
        bounds,
        {part: {key: found[key] for key in ("cases", "false_trips", "bound")} for part, found in parts.items()},
    )


def calibrated(
    dataset: Dataset,
    fitted: Bundle,
    workers: int | None,
    progress: Progress,
    kept: Checkpoints = Checkpoints(),  # noqa: B008
) -> Bundle:
    """The bundle with its thresholds and bounds. Any thresholds that it already has are never lowered."""
    probing = Bundle(fitted.card | {"thresholds": dict.fromkeys(LEARNED_SCHEMES, _PROBING)}, fitted.arrays)
    waveforms, counts = dataset.shards("waveform", "calibration"), dataset.study.counts
    locating = len(first_shards(waveforms, _MOST_LOCATED * counts.waveforms // max(counts.line + counts.end_zone, 1)))
    work = [(shard, "locating" if number < locating else "waveform") for number, shard in enumerate(waveforms)]
    work += [(shard, "steady") for shard in first_shards(dataset.shards("analytical", "calibration"), _MOST_STEADY)]
    jobs, parts = [(number, *job) for number, job in enumerate(work)], [np.empty(0, PROBED)]
    for part in run_jobs(partial(_probe, bundle=probing, kept=kept), jobs, workers):
        parts.append(part)
        progress("Calibrating", len(parts) - 1, len(jobs))
    rows, goal, before = np.concatenate(parts), dataset.study.training, fitted.card.get("thresholds", {})
    found = {
        name: scheme_calibration(rows[rows["scheme"] == name], goal, before.get(name, {})) for name in LEARNED_SCHEMES
    }
    keys = ("thresholds", "calibration", "calibration_by_line")
    card = {key: {scheme: figures[place] for scheme, figures in found.items()} for place, key in enumerate(keys)}
    return Bundle(fitted.card | card | {"warnings": shortfalls(card["calibration"], goal)}, fitted.arrays)
