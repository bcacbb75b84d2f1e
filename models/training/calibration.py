"""Setting the zone-1 thresholds and the width of the distance interval, per event, on cases unseen in training."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_gen.dataset import Dataset, Shard
from data_gen.labels import Label, is_false_trip
from data_gen.study import Training
from data_gen.workers import run_jobs
from models.bundle import Bundle
from models.engine import measure, trace_frames
from models.learned.model import LEARNED_SCHEMES
from models.schemes import judge_of
from models.training.bounds import cases_needed, loosest_threshold, upper_bound
from models.training.examples import first_shards, steady_frames_of
from relaying.progress import Progress
from relaying.relay import Relay

# No score reaches this, so with it zone 1 never trips and each verdict's margin shows the score.
PROBING_ODDS = 1e9
# Odds of 30 to 1 are asked for whatever the cases allow: they cannot speak for what the simulation leaves out.
_CANDIDATES = np.round(np.arange(12.0, 1.49, -0.05), 2)
_UNCERTIFIED_MARGIN = 0.5
_MOST_STEADY = 30_000
_INTERVAL_COVER = 0.9
_POPULATION_WORDS = {
    "off_line": "waveform cases with a fault off the line",
    "no_fault": "waveform cases with no fault",
    "phasors": "analytical cases with no fault on the line",
}

_ROW = np.dtype([("population", "U8"), ("scheme", "U8"), ("trips_at", "f8"), ("stretch", "f8")])


@dataclass
class Calibration:
    thresholds: dict[str, dict[str, float]]
    bounds: dict[str, dict[str, dict[str, Any]]]
    warnings: list[str]


def _trips_at(label: Label, relay: Relay, frames: NDArray[np.void], verdicts: NDArray[np.void]) -> float:
    """The highest threshold at which this case, which has no fault on the line, trips falsely."""
    tripped = np.flatnonzero(verdicts["trip"])
    if len(tripped):
        time_s = None if frames["steady"][0] else float(frames["time_s"][tripped[0]])
        if is_false_trip(label, relay, int(verdicts["trip"][tripped[0]]), time_s):
            return np.inf  # by a backup zone or the fallback, which no zone-1 threshold prevents
    margins = verdicts["margin"]
    return float(margins[np.abs(margins + PROBING_ODDS) < 1000].max(initial=-np.inf)) + PROBING_ODDS


def _stretch(truth_pu: float, distance_pu: float | None, interval_pu: tuple[float, float] | None) -> float:
    """By how much the interval must be scaled about the estimate to hold the truth."""
    if distance_pu is None or interval_pu is None:
        return np.nan
    return abs(truth_pu - distance_pu) / (abs(interval_pu[truth_pu > distance_pu] - distance_pu) + 1e-4)


def _waveform_rows(shard: Shard, bundle: Bundle) -> Iterator[tuple[str, str, float, float]]:
    for number, case in enumerate(shard.cases()):
        label, relay = case.label, case.relay
        if label.place == "line" and number % 4:  # a quarter is plenty for the interval
            continue
        frames = measure(case.record, relay)
        for scheme in LEARNED_SCHEMES:
            if label.place == "line":
                found = trace_frames(frames, relay, scheme, bundle).decision
                yield "line", scheme, np.nan, _stretch(label.distance_pu, found.distance_pu, found.distance_interval_pu)
            else:
                verdicts = judge_of(scheme)(relay, bundle).judge(frames)
                yield (
                    "off_line" if label.fault_type else "no_fault",
                    scheme,
                    _trips_at(label, relay, frames, verdicts),
                    np.nan,
                )


def _steady_rows(shard: Shard, bundle: Bundle) -> Iterator[tuple[str, str, float, float]]:
    table = shard.table()
    frames = steady_frames_of(table)
    for row in np.flatnonzero(table["place"] != "line").tolist():
        label, relay = shard.label(table, row), shard.relay(table, row)
        for scheme in LEARNED_SCHEMES:
            verdicts = judge_of(scheme)(relay, bundle).judge(frames[row : row + 1])
            yield "phasors", scheme, _trips_at(label, relay, frames[row : row + 1], verdicts), np.nan


def _probe(job: tuple[Shard, bool], bundle: Bundle) -> NDArray[np.void]:
    shard, steady = job
    return np.array(list((_steady_rows if steady else _waveform_rows)(shard, bundle)), _ROW)


def _choose(scores: dict[str, NDArray[np.float64]], goal: Training) -> tuple[float, dict[str, dict[str, Any]]]:
    """The threshold for these populations together, and what it shows for each."""
    rate, confidence = goal.false_trip_rate, goal.confidence
    # A population may be too small, or trip by other elements than zone 1. The others can still be held to the rate.
    able = [name for name, values in scores.items() if loosest_threshold([values], _CANDIDATES[:1], rate, confidence)]
    passed = loosest_threshold([scores[name] for name in able], _CANDIDATES, rate, confidence)
    # For the rest, stay clear of every false trip that a threshold can prevent.
    seen = [values[np.isfinite(values)].max(initial=0.0) for name, values in scores.items() if name not in able]
    cautious = [float(highest) + _UNCERTIFIED_MARGIN for highest in seen]
    threshold = round(max([passed or _CANDIDATES[0], *cautious]), 2)
    shown = {}
    for population, values in scores.items():
        false_trips = int((values >= threshold).sum())
        shown[population] = {
            "cases": len(values),
            "false_trips": false_trips,
            "bound": upper_bound(false_trips, len(values), confidence),
            "certified": population in able,
            "cases_needed": cases_needed(rate, confidence),
        }
    return threshold, shown


def _warnings(bounds: dict[str, dict[str, dict[str, Any]]], goal: Training) -> list[str]:
    aim, sentences = f"a false-trip rate of {goal.false_trip_rate:.3%} at {goal.confidence:.0%} confidence", []
    for scheme, populations in bounds.items():
        for population, shown in populations.items():
            cases = f"{shown['cases']} {_POPULATION_WORDS[population]}"
            if shown["cases"] < shown["cases_needed"]:
                sentences.append(
                    f"The calibration split has {cases}, and {aim} needs at least {shown['cases_needed']}. "
                    "Raise the counts or the calibration share, or ask for less."
                )
            elif shown["bound"] > goal.false_trip_rate:
                sentences.append(
                    f"{scheme} does not show {aim}: {shown['false_trips']} of {cases} trip whatever the zone-1 "
                    f"threshold, which bounds the rate at {shown['bound']:.3%}. Train on more cases."
                )
    return list(dict.fromkeys(sentences))


def calibrate(dataset: Dataset, probing: Bundle, workers: int | None, progress: Progress) -> Calibration:
    """`probing` is the trained bundle with `PROBING_ODDS` for thresholds and unscaled intervals."""
    jobs = [(shard, False) for shard in dataset.shards("waveform", "calibration")]
    jobs += [(shard, True) for shard in first_shards(dataset.shards("analytical", "calibration"), _MOST_STEADY)]
    parts = [np.empty(0, _ROW)]
    for part in run_jobs(partial(_probe, bundle=probing), jobs, workers):
        parts.append(part)
        progress("Calibrating", len(parts) - 1, len(jobs))
    rows, goal = np.concatenate(parts), dataset.study.training
    thresholds, bounds = {}, {}
    for scheme in LEARNED_SCHEMES:
        own = rows[rows["scheme"] == scheme]
        scores = {name: own["trips_at"][own["population"] == name] for name in _POPULATION_WORDS}
        steady_odds, steady_bounds = _choose({"phasors": scores.pop("phasors")}, goal)
        odds, waveform_bounds = _choose(scores, goal)
        stretches = own["stretch"][np.isfinite(own["stretch"])]
        scale = float(np.quantile(stretches, _INTERVAL_COVER, method="higher")) if len(stretches) >= 20 else 1.0
        thresholds[scheme] = {"zone1_odds": odds, "steady_zone1_odds": steady_odds, "interval_scale": round(scale, 3)}
        bounds[scheme] = waveform_bounds | steady_bounds
    return Calibration(thresholds, bounds, _warnings(bounds, goal))
