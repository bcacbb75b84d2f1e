"""The statistical promise: what calibration says of false trips must hold on cases that it never saw."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import binom

from data_gen.generate import generate
from data_gen.labels import is_false_trip
from data_gen.study import STUDIES, Study, load_study
from data_gen.waveforms import waveform_case
from models.bundles.bundle import Bundle, load_bundle
from models.engine.deciding import decide_record, measure, trace_frames
from models.engine.phasors import decide_phasors
from models.learned.families import LEARNED_SCHEMES, with_zone1_shift
from models.learned.recurrent.beliefs import NETWORK_OUTPUTS, TREE_ZONE1_AT, ZONE1_AT
from models.training.calibration import calibrated
from relaying.progress import silent

RATE = 0.04
SHIPPED_STUDY = load_study(STUDIES / "shipped.toml").model_copy(update={"seed": 4242})
# A reach to the line's very end leaves only the threshold to hold zone 1 back.
STUDY = Study(
    name="bold",
    seed=5,
    relay={"kv": 230, "frequency_hz": 50, "line": {"length_km": 30, "z1_ohm": "1.5+12j", "z0_ohm": "8+36j"}}
    | {"zone1": {"reach_pu": 1.0}},
    counts={"analytical": 900, "external": 250},
    splits={"calibration": 1, "test": 0},
    training={"false_trip_rate": RATE},
)


def is_false(label, relay, decision):
    return is_false_trip(label, relay, decision.zone if decision.trip else None, decision.trip_time_s)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return generate(STUDY, tmp_path_factory.mktemp("cases"), workers=1)


@pytest.fixture(scope="module")
def bundle(dataset):
    """The shipped weights made far too sure of themselves, and then calibrated afresh."""
    shipped = load_bundle()
    decoder, baseline = (shipped.arrays[name].copy() for name in ("network.decoder.weights", "forest.faults.baseline"))
    decoder[-(shipped.arrays["network.decoder.widths"][-2] + 1) * NETWORK_OUTPUTS + ZONE1_AT] += 15
    baseline[TREE_ZONE1_AT] += 15
    arrays = shipped.arrays | {"network.decoder.weights": decoder, "forest.faults.baseline": baseline}
    return calibrated(dataset, Bundle(shipped.card | {"thresholds": {}}, arrays), 1, silent)


def _from_waveforms(shard, scheme, bundle):
    for case in shard.cases():
        if not case.label.mis_set:
            yield is_false(case.label, case.relay, decide_record(case.record, case.relay, scheme, bundle))


def _from_phasors(shard, scheme, bundle):
    table = shard.table()
    for row in np.flatnonzero(table["place"] != "line").tolist():
        relay = shard.relay(table, row)
        phasors = (table[name][row] for name in ("prefault_v", "prefault_i", "fault_v", "fault_i"))
        yield is_false(shard.label(table, row), relay, decide_phasors(relay, *phasors, scheme, bundle))


@pytest.mark.parametrize("scheme", LEARNED_SCHEMES)
@pytest.mark.parametrize(
    ("population", "kind", "outcomes"),
    [("off_line", "waveform", _from_waveforms), ("phasors", "analytical", _from_phasors)],
)
def test_the_card_counts_the_false_trips_that_the_engine_makes(dataset, bundle, scheme, population, kind, outcomes):
    false = [each for shard in dataset.shards(kind, "calibration") for each in outcomes(shard, scheme, bundle)]
    shown = bundle.card["calibration"][scheme][population]
    assert (shown["cases"], shown["false_trips"]) == (len(false), sum(false))
    assert sum(false) > 0
    assert shown["certified"]


@cache
def fresh(study, counts):
    cases = (waveform_case(study, family, index) for family, count in counts for index in range(count))
    return [(case, measure(case.record, case.relay)) for case in cases if not case.label.mis_set]


def false_trips(cases, bundle):
    return sum(
        is_false(c.label, c.relay, trace_frames(frames, c.relay, "hybrid", bundle).decision) for c, frames in cases
    )


def test_a_calibrated_rate_holds_on_fresh_cases_and_a_lower_threshold_breaks_it(bundle):
    cases = fresh(STUDY.model_copy(update={"seed": 6}), (("external", 400),))
    assert false_trips(cases, bundle) <= RATE * len(cases) < false_trips(cases, with_zone1_shift(bundle, -2))


def test_fresh_cases_do_not_refute_the_shipped_models_bound():
    """So few cases cannot show the bound, but they can refute it, as they do for a model with lower thresholds."""
    shipped = load_bundle()
    cases = fresh(SHIPPED_STUDY, (("external", 1000), ("reverse", 100), ("switching", 80), ("swing", 40), ("load", 40)))
    most = binom.ppf(0.99, len(cases), shipped.card["calibration"]["hybrid"]["off_line"]["bound"])
    assert most <= 2
    assert false_trips(cases, shipped) <= most < false_trips(cases, with_zone1_shift(shipped, -4))


def test_the_shipped_model_is_as_dependable_on_fresh_cases_as_its_card_says():
    tripped, held = [], []
    for case, frames in fresh(SHIPPED_STUDY, (("line", 600),)):
        label, decision = case.label, trace_frames(frames, case.relay).decision
        if label.distance_pu < case.relay.zone1.reach_pu - 0.1 and label.resistance_ohm < 10 and not label.low_current:
            tripped.append(decision.trip and decision.zone == 1)
        if decision.distance_interval_pu:
            held.append(decision.distance_interval_pu[0] <= label.distance_pu <= decision.distance_interval_pu[1])
    assert len(tripped) > 150
    assert np.mean(tripped) > 0.92
    assert 0.9 < np.mean(held) < 0.98  # it is left wide, for real lines
