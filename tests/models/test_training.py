from dataclasses import replace

import numpy as np
import pytest
import torch

from data_gen import synthetic_phasors
from data_gen.study import Study
from models.bundles.bundle import load_bundle
from models.learned.per_evaluation.beliefs import FIRST_KNOT, ON_LINE_KNOTS_PU
from models.learned.per_evaluation.feature_set import matrix
from models.learned.per_evaluation.scales import from_reach_scale
from models.learned.recurrent.beliefs import NETWORK_OUTPUTS, TYPES_AT, ZONE1_AT
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.feature_set import WIDTH
from models.training import boundary, fit_network, pipeline
from models.training.checkpoints import Checkpoints
from models.training.descent import Scaling, threads
from models.training.event_loss import crowding, event_loss
from models.training.examples import collect, steady_frames_of, steady_lines
from models.training.fit_locator import fit_locator
from models.training.recurrent import Module, start_of
from models.training.targets import BEYOND, ON_LINE, TARGET
from relaying.files import home
from relaying.progress import silent
from tests.support.studies import small_dataset


def zone1_loss(scores, place):
    targets = np.zeros(len(scores), TARGET)
    targets["fresh"][0], targets["known"], targets["weight"], targets["place"] = True, True, 1, place
    targets["hold_zone1"], targets["seen_pu"] = place != ON_LINE, 0.5 if place == ON_LINE else 1.1
    outputs = torch.zeros(len(scores), NETWORK_OUTPUTS)
    outputs[:, ZONE1_AT] = torch.tensor(scores)
    return float(event_loss(outputs, targets, torch.zeros(TYPES_AT)))


def test_an_event_pays_for_its_first_crossing():
    once, thrice, never = (zone1_loss([4.0] * count + [-9.0] * (20 - count), BEYOND) for count in (1, 3, 0))
    assert thrice - once < 0.02 * (once - never)
    early, late = zone1_loss([6.0] + [-6.0] * 19, ON_LINE), zone1_loss([-6.0] * 19 + [6.0], ON_LINE)
    assert early < late - 5


def test_two_threads_train_the_same_network_as_one(monkeypatch):
    examples, weights = collect(small_dataset(), "train", None, 1, silent), []
    monkeypatch.setattr(fit_network, "_MOST_EVENTS", 32)
    for count in (1, 2):
        module = Module(WIDTH, 16, 4, 0)
        with threads(1):
            schedule = fit_network.Schedule(1, 1.0, 0, count)
            fit_network.fit_events(module, Scaling.of(examples.features), examples, schedule, Checkpoints(), silent)
        weights.append(module.gates[0].weight.detach().numpy())
    np.testing.assert_array_equal(*weights)
    assert not np.array_equal(weights[0], Module(WIDTH, 16, 4, 0).gates[0].weight.detach().numpy())


def test_a_stopped_run_resumes_where_it_was_and_leaves_no_checkpoint(monkeypatch):
    monkeypatch.setattr(fit_network, "_CHECKPOINT_STEPS", 3)
    real, taken = fit_network.descend, []

    def stopping(*arguments):
        for _ in real(*arguments):
            taken.append(len(arguments[3]))
            if len(taken) == 4:
                raise KeyboardInterrupt
            yield

    monkeypatch.setattr(fit_network, "descend", stopping)
    with pytest.raises(KeyboardInterrupt):
        pipeline.train(small_dataset(), load_bundle(), workers=1)
    monkeypatch.setattr(pipeline, "_forests", lambda *_: pytest.fail("the trees were grown again"))
    bundle = pipeline.train(small_dataset(), load_bundle(), workers=1)
    assert taken[-1] == taken[0] - 3
    assert not list(home().rglob("*.npz"))

    shipped = load_bundle()
    assert bundle.card["started_from"] == shipped.identity
    assert bundle.card["thresholds"]["hybrid"]["zone1_odds"] >= shipped.card["thresholds"]["hybrid"]["zone1_odds"]
    ours, theirs = (each.arrays["network.decoder.weights"] for each in (bundle, shipped))
    assert 0 < np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_boundary_cases_lie_on_the_line_or_just_beyond_and_are_made_once(tmp_path, monkeypatch):
    monkeypatch.setattr(boundary, "PART_CASES", 60)
    study = Study(name="near", counts={"line": 1}, training={"boundary_cases": 100})
    parts = boundary.Boundary(study, start_of(load_bundle()).locator, Checkpoints(tmp_path))
    parts.make(1, silent)
    monkeypatch.setattr(boundary, "boundary_case", None)
    targets = np.concatenate([part["targets"] for part in parts])
    assert len(parts) == 2 and len(np.unique(targets["case"])) > 110
    on_line, beyond = (targets[targets["place"] == place] for place in (ON_LINE, BEYOND))
    assert len(beyond) > len(on_line) > len(beyond) / 4 and np.median(beyond["seen_pu"]) < 1.05
    assert beyond["hold_zone1"].all() and not on_line["hold_zone1"].any()


def test_the_network_and_the_trees_learn_from_boundary_cases(monkeypatch):
    monkeypatch.setattr(boundary, "PART_CASES", 30)
    dataset, bundles = small_dataset(), []
    for count in (0, 30):
        training = dataset.study.training.model_copy(update={"boundary_cases": count})
        study = dataset.study.model_copy(update={"training": training})
        asking = replace(dataset, manifest=dataset.manifest.model_copy(update={"study": study}))
        bundles.append(pipeline._fitted(asking, load_bundle(), 1, Checkpoints(), silent).arrays)
    for name in ("network.decoder.weights", "forest.faults.value"):
        assert not np.array_equal(bundles[0][name], bundles[1][name])


def test_the_prior_is_evened_out_where_cases_crowd():
    targets = np.zeros(30_000, TARGET)
    targets["weight"], targets["place"] = 1, np.repeat([ON_LINE, BEYOND], (20_000, 10_000))
    targets["seen_pu"] = np.concatenate([np.linspace(0, 1, 20_000), np.ones(10_000)])
    offsets = crowding(targets).numpy()
    remote_bus = FIRST_KNOT + len(ON_LINE_KNOTS_PU)
    assert np.exp(offsets[remote_bus]) == pytest.approx(10_000 / 0.025 / 20_000, rel=0.05)
    assert np.abs(np.delete(offsets, remote_bus)).max() < 0.05


def test_training_from_scratch_gives_a_bundle_of_its_own():
    bundle = pipeline.train(small_dataset(), None, workers=1)
    assert (bundle.card["family"], bundle.card["started_from"]) == ("recurrent", None)
    assert bundle.arrays["network.encoder.widths"][-1] == 128


def test_a_briefly_trained_locator_places_resistive_ground_faults_better_than_takagi():
    study = Study(name="brief", counts={"line": 1})
    with threads(1):
        locator = fit_locator(study, 40_000, silent)
    cases = synthetic_phasors.settled_faults(study, 999, 4000)
    features = Observer(*steady_lines(cases, None)).observe(steady_frames_of(cases))[1]
    ground = features["plain"]["distances"][:, 0]
    hard = (cases["seen_pu"] < 1) & (features["plain"]["sequences"]["weakest_pair"] < 0.1) & (ground["sensitivity"] > 2)
    ours, takagi = (
        np.median(np.abs([from_reach_scale.py_func(value) for value in found[hard]] - cases["seen_pu"][hard]))
        for found in (locator(matrix(features))[:, -2], ground["takagi"])
    )
    assert hard.sum() > 200
    assert ours < 0.8 * takagi
