"""Training the locator, on synthetic phasor cases that are drawn as it goes."""

from collections.abc import Iterator
from itertools import count

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from data_gen.study import Study
from data_gen.synthetic_phasors import settled_faults
from models.learned.network import Network
from models.learned.per_evaluation.feature_set import matrix
from models.learned.per_evaluation.locator import LOCATOR_OUTPUTS, WITHIN_PU
from models.learned.per_evaluation.scales import on_reach_scale
from models.learned.recurrent.evaluations import Observer
from models.learned.recurrent.feature_set import columns
from models.training.descent import Scaling, descend, export, paces, perceptron, set_layers, shuffled
from models.training.examples import steady_frames_of, steady_lines
from models.training.targets import owed_weights
from relaying.progress import Progress

Lesson = tuple[NDArray[np.float16], NDArray[np.float32]]

_CASES_AT_ONCE = 20_000
# Each case serves twice, this many cases apart.
_CASES_A_ROUND = 400_000
_LARGEST_BATCH, _OFF_LINE_WEIGHT = 2048, 10.0
# What bare phasors show otherwise than a waveform does.
_UNSEEN_GROUPS = (
    *("plain.stage", "plain.settling", "plain.quality", "plain.memory", "plain.transient", "plain.drift"),
    *("plain.settings.cvt", "plain.distances.takagi_raw", "real.phases.latest_half_cycle"),
)
_UNSEEN = [column for path in _UNSEEN_GROUPS for column in columns(path)]


def _lessons(study: Study, number: int) -> Lesson:
    table = settled_faults(study, number, _CASES_AT_ONCE)
    seen_pu = table["seen_pu"]
    weights = np.where(seen_pu < 1, owed_weights(seen_pu), _OFF_LINE_WEIGHT)
    targets = (*(seen_pu < pu for pu in (*WITHIN_PU, 1)), on_reach_scale(seen_pu), weights)
    features = Observer(*steady_lines(table, study.relay)).observe(steady_frames_of(table))[1]
    return matrix(features).astype(np.float16), np.stack(targets, axis=1, dtype=np.float32)


def _batches(study: Study, cases_a_round: int, size: int) -> Iterator[list[Lesson]]:
    random, numbers = np.random.default_rng(study.seed), count()
    while True:
        parts = [_lessons(study, next(numbers)) for _ in range(0, cases_a_round, _CASES_AT_ONCE)]
        features, targets = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
        for _ in range(2):
            yield from ([(features[rows], targets[rows])] for rows in shuffled(len(features), size, random))


def _loss(outputs: Tensor, targets: Tensor) -> Tensor:
    logits = len(WITHIN_PU) + 1
    losses = functional.binary_cross_entropy_with_logits(outputs[:, :logits], targets[:, :logits], reduction="none")
    spread = outputs[:, -1].clamp(min=-4.0)
    distance_loss = (outputs[:, -2] - targets[:, -2]).abs() * (-spread).exp() + spread  # Laplace
    return (0.5 * losses[:, :-1].sum(1) + losses[:, -1] * targets[:, -1] + 0.15 * distance_loss).mean()


def fit_locator(study: Study, lessons: int, progress: Progress, start: Network | None = None) -> Network:
    """`lessons` is how many cases it is shown in all."""
    size, width = min(max(lessons // 2000, 128), _LARGEST_BATCH), 256 if lessons > 4_000_000 else 128
    steps, scaling = max(lessons // size, 100), Scaling.of(_lessons(study, 0)[0], _UNSEEN)
    widths = (len(scaling.mean), width, width * 3 // 4, 128, 96, LOCATOR_OUTPUTS)
    module = perceptron(start.widths.tolist() if start else widths, study.seed)
    if start:
        first, *rest = start.layers()
        set_layers(module, [scaling.unfolded(first), *rest])

    def loss_of(lesson: Lesson) -> Tensor:
        return _loss(module(scaling.apply(lesson[0])), torch.from_numpy(lesson[1]))

    batches = _batches(study, min(size * steps // 2, _CASES_A_ROUND), size)
    for done, _ in enumerate(descend(module, loss_of, batches, paces(steps, 0.5 if start else 0.7)), 1):
        if done % 100 == 1 or done == steps:
            progress("Training the locator", done, steps)
    return export(module, scaling)
