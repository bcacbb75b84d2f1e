"""The first model family is frozen: its bundle of release 0.1 must decide on stored waveforms as it did then.

A failure here means that a change to the front end, the features, the trip logic or the fallback has altered stored
bundles, whose cards would keep their old bounds. Put the change in a new family, or behind the conventional revision.
"""

import ast
import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

from models.bundles.bundle import load_bundle
from models.engine.deciding import measure, trace_frames
from models.engine.phasors import decide_phasors
from models.learned import per_evaluation
from models.learned.families import LEARNED_SCHEMES
from models.learned.per_evaluation.evaluations import Observer
from models.learned.per_evaluation.feature_set import matrix
from models.learned.per_evaluation.line import line_of
from relaying.record import Record
from relaying.relay import Relay

V1 = Path(__file__).parents[1] / "stored" / "v1"
BUNDLE = load_bundle(V1 / "shipped.zwm")
ARRAYS = np.load(V1 / "golden/waveforms.npz")


@cache
def golden():
    """Each stored case with its relay and frames. Samples are stored as differences of 16-bit counts."""
    cases = []
    for case in map(json.loads, (V1 / "golden/decisions.jsonl").read_text().splitlines()):
        name, relay = case["case"], Relay.model_validate(case["relay"])
        samples = np.cumsum(ARRAYS[f"{name}.counts"], axis=1, dtype=np.int16).T * ARRAYS[f"{name}.units"]
        cases.append((case, relay, measure(Record(name, case["sample_rate_hz"], samples), relay)))
    return cases


def test_the_stored_bundle_is_the_one_that_shipped():
    assert BUNDLE.identity == "shipped-6900898c8ee3"


def test_the_features_are_those_of_feature_set_1():
    for case, relay, frames in golden():
        features = matrix(Observer(line_of(relay)).observe(frames)[1])
        assert len(features) == case["evaluations"], case["case"]
        if len(features):
            kept = features[np.linspace(0, len(features) - 1, 3).astype(int)]
            np.testing.assert_allclose(kept, ARRAYS[f"{case['case']}.features"], atol=2e-3, err_msg=case["case"])


@pytest.mark.parametrize("scheme", LEARNED_SCHEMES)
def test_every_frame_gets_the_same_verdict_and_every_trip_the_same_time(scheme):
    for case, relay, frames in golden():
        trace = trace_frames(frames, relay, scheme, BUNDLE)
        assert {key: getattr(trace.decision, key) for key in ("trip", "trip_time_s")} == {
            key: case[scheme][key] for key in ("trip", "trip_time_s")
        }, case["case"]
        verdicts = [trace.verdicts[key] for key in ("event", "zone", "trip", "direction", "fault_type")]
        np.testing.assert_array_equal(verdicts, ARRAYS[f"{case['case']}.{scheme}"], err_msg=case["case"])


@pytest.mark.parametrize("scheme", LEARNED_SCHEMES)
def test_phasors_get_the_same_zone(scheme):
    cases = [(case, relay) for case, relay, _ in golden() if "from_phasors" in case]
    assert len(cases) > 50
    for case, relay in cases:
        decision = decide_phasors(relay, *ARRAYS[f"{case['case']}.phasors"], scheme, BUNDLE)
        assert {"trip": decision.trip, "zone": decision.zone} == case["from_phasors"][scheme], case["case"]


def constants_in(source):
    """Every decimal number, and every whole number that is compared or computed with."""
    nodes = list(ast.walk(ast.parse(source)))
    operands = {
        child for node in nodes if isinstance(node, ast.Compare | ast.BinOp) for child in ast.iter_child_nodes(node)
    }
    numbers = [node for node in nodes if isinstance(node, ast.Constant) and type(node.value) in (int, float)]
    return sorted(node.value for node in numbers if type(node.value) is float or node in operands)


@pytest.mark.parametrize("module", ["logic", "guards", "beliefs"])
def test_no_constant_of_the_trip_logic_has_changed(module):
    """A hundred waveforms cannot sit on the edge of every constant, so the constants themselves are stored too."""
    source = Path(per_evaluation.__file__).with_name(f"{module}.py").read_text(encoding="utf-8")
    # The distance scale's inverse has moved to `scales`. The trees' golden verdicts hold it.
    moved = [0.0, 0.85, 3, 8.0, 8.0] if module == "beliefs" else []
    assert sorted(constants_in(source) + moved) == json.loads((V1 / "golden/constants.json").read_text())[module]
