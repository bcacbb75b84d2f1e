"""From a data set to a bundle: fit on the training split, then calibrate on the calibration split."""

import hashlib
from functools import partial
from itertools import chain
from multiprocessing.pool import ThreadPool
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from data_gen.dataset import Dataset
from models.bundles.bundle import FORMAT_VERSION, Bundle
from models.learned.families import family_name
from models.learned.forest import Forest
from models.learned.network import Network
from models.learned.per_evaluation.locator import LOCATOR_OUTPUTS
from models.learned.recurrent.feature_set import FEATURE_SET_VERSION, WIDTH
from models.learned.recurrent.line import ranged_settings
from models.learned.recurrent.model import FAMILY, model_of
from models.learned.recurrent.network import PARTS
from models.learned.recurrent.ranges import COLUMNS, STATES, WATCHED
from models.published.tuning import tune_baselines
from models.training.boundary import Boundary
from models.training.calibration import calibrated
from models.training.checkpoints import Arrays, Checkpoints, checkpoints_of
from models.training.descent import Scaling, threads
from models.training.examples import Examples, collect
from models.training.fit_forest import adapt_fault_forest, fit_fault_forest, fit_stress_forest
from models.training.fit_locator import fit_locator
from models.training.fit_network import Schedule, fit_events, fit_stress_network
from models.training.recurrent import MEMORY_UNITS, Module, Start, exported, module_from, start_of
from models.training.targets import BEYOND, ON_LINE
from relaying.errors import InputError
from relaying.progress import Progress, silent

_FEWEST_CASES = 20
_LOCATOR_LESSONS_PER_CASE = 55
_TREE_ROWS = 800_000
_WIDE_FROM_CASES = 40_000
# Learning rates, over that from scratch. A model that is adapted to few cases must not forget the many that it knows.
_NEW_FAMILY_PACE, _ADAPTING_PACE = 0.5, 0.4
_RARE, _RANGE_ROOM = 3e-5, 0.02


def require_training_cases(dataset: Dataset, examples: Examples | None = None) -> None:
    """Raises `InputError` if there is too little to learn from."""
    mend = f"Raise [counts] line and external in the study, so that at least {_FEWEST_CASES} of each are for training."
    if not dataset.shards("waveform", "train"):
        raise InputError(dataset.path, "", "has no waveform cases for training", mend)
    if examples is not None:
        cases, places, timed = examples.targets["case"], examples.targets["place"], ~examples.targets["steady"]
        if min(len(np.unique(cases[timed & (places == place)])) for place in (ON_LINE, BEYOND)) < _FEWEST_CASES:
            raise InputError(dataset.path, "", "has too few faults on the line, or beyond it, to train on", mend)


def _named(parts: dict[str, Network | Forest]) -> Arrays:
    return {f"{prefix}.{name}": array for prefix, part in parts.items() for name, array in part.to_arrays().items()}


def _ranges(dataset: Dataset, examples: Examples, parent: Bundle | None) -> dict[str, dict[str, list[float]]]:
    """What the training cases showed, with some room, and whatever the `parent` had been shown."""
    names = ranged_settings(next(dataset.shards("waveform", "train")[0].cases()).relay)
    spans = {
        "settings": dict(zip(names, zip(examples.settings.min(0), examples.settings.max(0), strict=True), strict=True))
    }
    watched = examples.features[:, COLUMNS].astype(np.float32)
    for state, values in zip(STATES, (watched, watched[examples.targets["calm"]]), strict=True):
        low, high = np.quantile(values, [_RARE, 1 - _RARE], axis=0)
        room = _RANGE_ROOM * (high - low)
        spans[state] = dict(zip(WATCHED, zip(low - room, high + room, strict=True), strict=True))
    if parent:
        own_lines = dataset.study.relay or dataset.study.network
        for kind in STATES if own_lines else spans:
            known = parent.card["ranges"][kind]
            spans[kind] = {
                name: (min(a, known[name][0]), max(b, known[name][1])) for name, (a, b) in spans[kind].items()
            }
    return {
        kind: {name: [round(float(x), 5) for x in span] for name, span in found.items()}
        for kind, found in spans.items()
    }


def _share_of_parent(examples: Examples, parent: Bundle | None) -> float:
    """How much there is to learn from, beside what the parent was trained on; at most 1."""
    return min(len(examples.targets) / parent.card["training_looks"], 1.0) if parent else 1.0


def _tree_examples(examples: Examples, boundary: Boundary, seed: int) -> tuple[NDArray[np.float16], NDArray[np.void]]:
    """Trees see each evaluation alone, and only a sample. The boundary cases make a third of that."""
    if not boundary:
        return examples.features[:, :WIDTH], examples.targets
    random, features, targets = np.random.default_rng(seed), [], []
    count = min(_TREE_ROWS, len(examples.targets))
    for part, rows in chain([(vars(examples), count)], ((part, count // 2 // len(boundary)) for part in boundary)):
        chosen = np.sort(random.permutation(len(part["targets"]))[:rows])
        features.append(part["features"][chosen, :WIDTH])
        targets.append(part["targets"][chosen])
    return np.concatenate(features), np.concatenate(targets)


def _forests(examples: Examples, boundary: Boundary, parent: Bundle | None, seed: int, progress: Progress) -> Arrays:
    features, targets = _tree_examples(examples, boundary, seed)
    with threadpool_limits(1, "openmp"):
        if parent and _share_of_parent(examples, parent) < 0.5:
            known = model_of(parent, "boosted")
            assert isinstance(known.faults, Forest)
            faults, stress = adapt_fault_forest(known.faults, features, targets, seed), known.stress
        else:
            faults = fit_fault_forest(features, targets, seed, progress)
            stress = fit_stress_forest(examples.trends, examples.stress, seed)
    return _named({"forest.faults": faults, "forest.stress": stress})


def _networks(
    examples: Examples,
    boundary: Boundary,
    start: Start | None,
    parent: Bundle | None,
    workers: int,
    kept: Checkpoints,
    progress: Progress,
) -> Arrays:
    study = boundary.study
    scaling, seed, share = Scaling.of(examples.features), study.seed % 2**32, _share_of_parent(examples, parent)
    if start is None:
        width = 256 if len(examples.settings) > _WIDE_FROM_CASES else 128
        module, pace = Module(WIDTH + LOCATOR_OUTPUTS, width, MEMORY_UNITS, seed), 1.0
    else:
        module, pace = module_from(start, scaling, seed), _ADAPTING_PACE * share if parent else _NEW_FAMILY_PACE
    schedule = Schedule(study.training.epochs, pace, seed, min(workers, 2))
    fit_events(module, scaling, examples, schedule, kept, progress, boundary)
    network = exported(module, scaling, boundary.locator, start)
    stress = start.stress if start and share < 0.5 else fit_stress_network(examples.trends, examples.stress, seed)
    return _named({f"network.{name}": getattr(network, name).rounded() for name in PARTS} | {"network.stress": stress})


def _fitted(dataset: Dataset, start_from: Bundle | None, workers: int, kept: Checkpoints, progress: Progress) -> Bundle:
    study, start = dataset.study, start_of(start_from) if start_from else None
    parent = start_from if start_from and family_name(start_from) == FAMILY else None
    require_training_cases(dataset)
    with threads(1):
        if start and parent:
            locator = start.locator
        else:
            lessons = _LOCATOR_LESSONS_PER_CASE * sum(shard.count for shard in dataset.shards("waveform", "train"))
            fit = partial(fit_locator, study, lessons, progress, start.locator if start else None)
            locator = Network.from_arrays(kept.kept("locator", lambda: fit().to_arrays()), WIDTH, LOCATOR_OUTPUTS)
    (boundary := Boundary(study, locator, kept)).make(workers, progress)
    examples = collect(dataset, "train", locator, workers, progress, kept=kept)
    require_training_cases(dataset, examples)
    # Without a case of steady flow, the one neutral row teaches that nothing is a swing.
    examples.trends = np.vstack([examples.trends, np.zeros((1, examples.trends.shape[1]), np.float16)])
    examples.stress = np.append(examples.stress, np.int8(0))
    with threads(1), ThreadPool(1) as pool:  # its thread is a daemon, so Ctrl-C need not wait for it
        grow = partial(_forests, examples, boundary, parent, study.seed, progress)
        grown = pool.apply_async(kept.kept, ("forests", grow))
        if workers == 1:
            grown.wait()
        arrays = _networks(examples, boundary, start, parent, workers, kept, progress) | grown.get()
    card: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "family": FAMILY,
        "feature_set_version": FEATURE_SET_VERSION,
        "name": study.name,
        "dataset_digest": dataset.digest,
        "started_from": start_from and start_from.identity,
        "training_looks": max(len(examples.targets), parent.card["training_looks"] if parent else 0),
        # A few thousand cases cannot show that a threshold set on tens of thousands may be lowered.
        "thresholds": parent.card["thresholds"] if parent and _share_of_parent(examples, parent) < 0.5 else {},
        "ranges": _ranges(dataset, examples, parent),
        # The bounds hold for cases drawn as these were, and for no others.
        "population": study.model_dump(mode="json", exclude={"network"}),
    }
    return Bundle(card, arrays)


def train(
    dataset: Dataset, start_from: Bundle | None, *, workers: int | None = None, progress: Progress = silent
) -> Bundle:
    """Train the learned schemes, tune the baselines on the same cases, and calibrate to the study's false-trip rate.

    Training begins at the weights of `start_from`, or for None from scratch. A run that was stopped resumes.
    """
    goal = dataset.study.training
    run = (FAMILY, dataset.digest, goal.epochs, goal.boundary_cases, start_from and start_from.identity)
    with checkpoints_of(hashlib.sha256(repr(run).encode()).hexdigest()[:16]) as kept:
        fitted = _fitted(dataset, start_from, workers or joblib.cpu_count(), kept, progress)
        baselines = tune_baselines(dataset, start_from, workers, progress)
        return calibrated(
            dataset, Bundle(fitted.card | {"baselines": baselines}, fitted.arrays), workers, progress, kept
        )
