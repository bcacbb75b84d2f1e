"""A user's classifier as a scheme, and the page that shows it."""

import contextlib
import json
import pickle
import re
import subprocess
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy.stats import binomtest
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import zonewise
from data_gen.labels import is_false_trip
from models.engine.deciding import Engine, decide_record
from models.engine.own_schemes import as_scheme
from models.engine.phasors import decide_phasors
from models.own_model.classifiers import odds_of
from models.own_model.scheme import OwnModel
from models.training.thresholds import LEAST
from tests.support.studies import command, small_dataset

PAGE = Path(__file__).parents[2] / "docs/own-model.md"
EXAMPLES = re.findall(r"(?ms)^```python\n(.*?)^```$", PAGE.read_text(encoding="utf-8"))
NAMES = ["logistic", "cnn"]
TO_GROUND = ("AG", "BG", "CG")
train = partial(zonewise.train, workers=1)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The names that the page's examples leave behind, and their `folder`."""
    names = {"folder": tmp_path_factory.mktemp("own-model")}
    with contextlib.chdir(names["folder"]), pytest.MonkeyPatch.context() as patch, torch.random.fork_rng(devices=[]):
        patch.setenv("LOKY_MAX_CPU_COUNT", "1")
        patch.setenv("ZONEWISE_HOME", str(names["folder"] / "runs"))
        torch.manual_seed(0)
        exec("".join(EXAMPLES), names)
    return names


def cases(dataset, split):
    return [case for shard in dataset.shards("waveform", split) for case in shard.cases()]


def near_fault(dataset):
    lasting = (case for case in cases(dataset, "train") if not case.label.clearing_s < case.label.inception_s + 0.07)
    plain = (case for case in lasting if case.label.line_kind == "plain" and case.label.fault_type in TO_GROUND)
    return next(case for case in plain if 0.25 < case.label.distance_pu < 0.6)


def needing(model, odds):
    return as_scheme(OwnModel(model.classifier, model.card | {"thresholds": {"zone1_odds": odds}}))


def test_the_examples_are_short_and_get_their_rows(page):
    assert all(len(example.splitlines()) < 20 for example in EXAMPLES)
    assert page["scores"]["LogisticRegression"]["cover"].value > 0.3
    silent = [any("reaches the odds" in warning for warning in page[name].card["warnings"]) for name in NAMES]
    assert silent == [False, True]
    assert not hasattr(page["classifier"][-1], "coef_") and page["module"][-1].has_uninitialized_params()


def test_a_module_learns_what_holds_for_unseen_cases(page):
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        model = train(page["dataset"], classifier=torch.nn.Linear(246, 2))
    arrays = zonewise.to_arrays(page["dataset"], "features", "test", workers=1)
    assert roc_auc_score(arrays.y, odds_of(model.classifier, arrays.x)) > 0.85


@pytest.mark.parametrize("name", NAMES)
def test_the_bound_is_that_of_the_running_scheme(page, name):
    """So lax a rate that some cases trip, and the engine must find just those."""
    dataset, model = page["dataset"], page[name]
    goal = dataset.study.training.model_copy(update={"false_trip_rate": 0.3})
    manifest = dataset.manifest.model_copy(update={"study": dataset.study.model_copy(update={"training": goal})})
    off_line = [case for case in cases(dataset, "calibration") if case.label.place not in (None, "line")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("models.training.calibration.LEAST", LEAST._replace(zone1_odds=-3.0))
        lax = train(
            replace(dataset, manifest=manifest), classifier=model.classifier, inputs=model.inputs.kind, fit=False
        )
    false_trips, off_line = 0, [case for case in off_line if not case.label.mis_set]
    for case in off_line:
        decision = decide_record(case.record, case.relay, as_scheme(lax))
        false_trips += is_false_trip(
            case.label, case.relay, decision.zone if decision.trip else None, decision.trip_time_s
        )
    shown = lax.card["calibration"]["off_line"]
    assert (shown["cases"], shown["false_trips"]) == (len(off_line), false_trips) and false_trips > 0
    assert shown["bound"] == pytest.approx(
        binomtest(false_trips, len(off_line), alternative="less").proportion_ci().high
    )
    assert shown["certified"] and shown["bound"] <= 0.3


@pytest.mark.parametrize("name", NAMES)
def test_any_chunking_gives_the_same_trip(page, name):
    scheme, tripped = needing(page[name], -0.7), 0
    for case in cases(page["dataset"], "test")[:6]:
        whole, engine = (
            decide_record(case.record, case.relay, scheme),
            Engine(case.relay, case.record.sample_rate_hz, scheme),
        )
        for chunk in np.array_split(case.record.samples, 23):
            engine.feed(chunk)
        assert (engine.decision().trip_time_s, engine.decision().zone) == (whole.trip_time_s, whole.zone)
        assert engine.decision().confidence == pytest.approx(whole.confidence, abs=1e-4)
        tripped += whole.decided_by == "classifier_zone1"
    assert tripped


def test_only_the_model_trips_zone_1_and_the_rest_is_conventional(page):
    case = near_fault(page["dataset"])
    relay = case.relay.model_copy(update={"zone2": case.relay.zone2.model_copy(update={"delay_s": 0.03})})
    decide = partial(decide_record, case.record)
    conventional, sure = decide(case.relay, "quadrilateral"), decide(case.relay, needing(page["logistic"], 0.0))
    assert (conventional.zone, sure.zone, sure.decided_by, sure.model) == (
        1,
        1,
        "classifier_zone1",
        page["logistic"].identity,
    )
    assert sure.fault_type == case.label.fault_type and sure.distance_pu == pytest.approx(conventional.distance_pu)
    unsure, timed = (decide(each, needing(page["logistic"], 99.0)) for each in (case.relay, relay))
    assert (unsure.trip, unsure.decided_by) == (False, "classifier_timing")
    assert (timed.trip, timed.zone, timed.decided_by) == (True, 2, "backup_zone")


def test_a_shorter_ground_reach_is_honoured(page):
    class WithinReach:
        def predict_proba(self, rows):
            return np.where(rows[:, -1:] > 0.6, [0.0, 1.0], [1.0, 0.0])

    case, scheme = near_fault(page["dataset"]), as_scheme(OwnModel(WithinReach(), page["logistic"].card))
    for ground_reach_pu, trips in ((0.7, True), (0.2, False)):
        zone1 = case.relay.zone1.model_copy(update={"reach_pu": 0.8, "ground_reach_pu": ground_reach_pu})
        decision = decide_record(case.record, case.relay.model_copy(update={"zone1": zone1}), scheme)
        assert (decision.trip, any("below 0.3" in warning for warning in decision.warnings)) == (trips, not trips)


def test_a_classifier_of_named_columns_and_no_probability_decides_from_phasors():
    chosen = make_column_transformer(("passthrough", ["distances.ground.takagi", "settings.reach_pu"]))
    model = train(small_dataset(), classifier=make_pipeline(chosen, RidgeClassifier()))
    assert model.__name__ == "RidgeClassifier" and model.card["calibration"]["phasors"]["cases"] > 0
    assert any("needs at least 2995" in warning for warning in model.card["warnings"])
    model.card["thresholds"]["steady_zone1_odds"] = -99.0
    table = (shard := small_dataset().shards("analytical")[0]).table()
    row = list(table["place"]).index("line")
    phasors = [table[name][row] for name in ("prefault_v", "prefault_i", "fault_v", "fault_i")]
    assert decide_phasors(shard.relay(table, row), *phasors, as_scheme(model)).decided_by == "classifier_zone1"


def test_a_stored_estimator_replays_as_it_decided(page):
    record, folder = page["folder"] / "cases/records/line-000000.cfg", page["folder"] / "logistic"
    replayed = json.loads(command("replay", record, "--scheme", folder, "--json"))
    decided = json.loads(json.dumps(zonewise.decide(record, scheme=page["logistic"]).to_dict()))
    assert all(replayed[key] == decided[key] for key in ("scheme", "model", "trip_time_s", "confidence", "reason"))
    assert "sklearn:" in (folder / "MLmodel").read_text() and not list(folder.rglob("*.pkl"))


def test_the_command_logs_a_module_in_its_own_flavour(page, tmp_path):
    from models.bundles.store import mlflow, open_store

    (tmp_path / "mine.py").write_text(
        "from torch import nn\n\nclass Tiny(nn.Linear):\n    def __init__(self):\n        super().__init__(246, 2)\n"
    )
    options = "--classifier", f"{tmp_path}/mine.py:Tiny", "--out", tmp_path / "tiny", "--workers", 1
    run_id = re.search(r"runs:/(\w+)/model", command("train", small_dataset().path, *options))[1]
    with open_store() as store:
        assert "calibration.off_line.bound" in store.client.get_run(run_id).data.metrics
        logged = store.client.download_artifacts(run_id, "model", str(tmp_path))
    stored = pickle.loads(pickle.dumps(as_scheme(str(tmp_path / "tiny"))))
    row = torch.ones(1, 246)
    assert stored == "Tiny" and torch.equal(mlflow.pytorch.load_model(logged)(row), stored.make.classifier(row))


def _in_a_script(values):
    return values


_in_a_script.__module__ = "__main__"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"classifier": LogisticRegression}, "classifier: is of the type .* such as LogisticRegression()"),
        ({"classifier": LinearRegression()}, "LinearRegression gives no probability"),
        ({"classifier": LogisticRegression(), "inputs": "windows"}, "Give windows to a torch module"),
        ({"classifier": LogisticRegression(), "fit": False}, "has not been fitted"),
        ({"classifier": LogisticRegression(), "name": "hybrid"}, "name: is 'hybrid'"),
        ({"classifier": LogisticRegression(), "out": PAGE.parent}, "exists, and is no stored model"),
        ({"classifier": torch.nn.Linear(246, 3), "fit": False}, r"returned the shape \(\d+, 3\)"),
        ({"classifier": torch.nn.Linear(9, 1), "fit": False}, r"Linear, on rows of the shape \(246,\)"),
        ({"inputs": "windows"}, "classifier: is needed"),
        (
            {"classifier": make_pipeline(FunctionTransformer(_in_a_script), LogisticRegression()), "log": True},
            "_in_a_script could not be found again",
        ),
    ],
)
def test_what_cannot_be_trained_is_refused(arguments, message):
    with pytest.raises(zonewise.ZonewiseError, match=message):
        train(small_dataset(), **arguments)


def test_a_stored_model_is_never_loaded_by_name_nor_as_a_bundle(page, tmp_path):
    case, folder = cases(page["dataset"], "test")[0], page["folder"] / "logistic"
    with pytest.raises(zonewise.ZonewiseError, match="is not known"):
        decide_record(case.record, case.relay, str(folder))
    with pytest.raises(zonewise.ZonewiseError):
        zonewise.decide(case.record, case.relay, model=folder)
    (tmp_path / "zonewise.json").write_bytes((folder / "zonewise.json").read_bytes())
    with pytest.raises(zonewise.ZonewiseError, match=r"cannot be loaded \(FileNotFoundError"):
        as_scheme(str(tmp_path))


def test_only_a_model_that_needs_them_imports_the_libraries():
    code = "import sys, zonewise; zonewise.make_record; import models.own_model.storage; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True, cwd=PAGE.parents[1])
    assert not {"torch", "sklearn", "pandas", "mlflow"} & set(done.stdout.split())
