"""Training the recurrent network that judges events, and the small one that names swings and load."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count, islice

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from models.learned.network import Network
from models.learned.per_evaluation.model import STRESS_OUTPUTS
from models.training.boundary import PART_CASES
from models.training.checkpoints import Arrays, Checkpoints
from models.training.descent import Noise, Scaling, descend, export, paces, perceptron, shuffled
from models.training.event_loss import crowding, event_loss
from models.training.examples import Examples
from models.training.muon import HAS_BFLOAT16
from models.training.recurrent import Module
from relaying.progress import Progress

_FINISH_SHARE, _FINISH_PACE = 0.2, 0.14
_MOST_EVENTS, _FEWEST_EVENTS = 512, 32  # in a batch
_CHECKPOINT_STEPS, _ROUND_ROWS = 500, 256
_SAMPLED_PARTS = 100
# The rows of a batch's part, or the number of a part of the boundary cases; and the number of its step.
Part = tuple[NDArray[np.intp] | int, int]


@dataclass(frozen=True)
class Schedule:
    epochs: int
    peak_pace: float
    seed: int
    threads: int = 1


def _batches(fresh: NDArray[np.bool_], size: int, boundary_parts: int, seed: int) -> Iterator[list[Part]]:
    """Whole events. A full batch is in two parts, however many threads there are, so that they change no result."""
    starts = np.flatnonzero(fresh)
    lengths, random, steps = np.diff(starts, append=len(fresh)), np.random.default_rng(seed), count()
    numbers = (int(number) for _ in count() for number in random.permutation(boundary_parts))
    while True:
        for events in shuffled(len(starts), size, random):
            step, parts = next(steps), list[Part]()
            for part in np.split(events, 1 + (len(events) == _MOST_EVENTS)):
                ends = np.cumsum(lengths[part])
                rows = np.repeat(starts[part] + lengths[part] - ends, lengths[part]) + np.arange(ends[-1])
                parts.append((rows, step))
            yield [*parts, (next(numbers), step)] if boundary_parts else parts


def fit_events(
    module: Module,
    scaling: Scaling,
    examples: Examples,
    schedule: Schedule,
    kept: Checkpoints,
    progress: Progress,
    boundary: Sequence[Arrays] = (),
) -> None:
    """Train under noise, then finish gently without: a network that has only known noise misplaces faults by 3%.

    Any `boundary` cases take the place of half of each batch.
    """
    features, targets = examples.features, examples.targets
    events = int(targets["fresh"].sum())
    size = min(PART_CASES if boundary else _MOST_EVENTS, max(events // 150, _FEWEST_EVENTS), events)
    noisy_steps = schedule.epochs * (events // size)
    finish = paces(int(_FINISH_SHARE * noisy_steps) + 1, _FINISH_PACE * schedule.peak_pace)
    rates = np.concatenate([paces(noisy_steps, schedule.peak_pace), finish])
    sampled = [boundary[number]["targets"] for number in range(min(len(boundary), _SAMPLED_PARTS))]
    offsets = crowding(targets, *([np.concatenate(sampled)] if sampled else []))
    longest = int(np.diff(np.flatnonzero(targets["fresh"]), append=len(targets)).max())
    most_rows = max(min(size, _MOST_EVENTS // 2) * longest, *(2 * len(part) for part in sampled), 0) + _ROUND_ROWS
    widest = max(features.shape[1], *(parameter.shape[0] for parameter in module.parameters()))
    noise = Noise(most_rows * widest, schedule.seed)

    def loss_of(part: Part) -> Tensor:
        rows, step = part
        if isinstance(rows, int):
            arrays = boundary[rows]
            values, truths, rows = arrays["features"], arrays["targets"], np.arange(len(arrays["targets"]))
        else:
            values, truths = features, targets
        # torch keeps code and memory for each shape of product that it meets, so weightless rows round the shapes.
        padded = np.pad(rows, (0, -len(rows) % _ROUND_ROWS))
        inputs, truths = scaling.apply(values.take(padded, axis=0)), truths.take(padded)
        truths["weight"][len(rows) :], truths["fresh"][len(rows) :] = 0, True
        fresh = np.ascontiguousarray(truths["fresh"])
        if step >= noisy_steps:
            return event_loss(module(inputs, fresh), truths, offsets)
        random = np.random.default_rng([step, rows[0]])
        # Under this noise the coarse numbers lose nothing, and they are twice as quick.
        with torch.autocast("cpu", torch.bfloat16, enabled=HAS_BFLOAT16):
            outputs = module(noise.jittered(inputs, random), fresh, partial(noise.dropped, random=random))
        return event_loss(outputs, truths, offsets)

    first = 0
    if stored := kept.load("network"):
        first = int(stored.pop("step"))
        module.load_state_dict({name: torch.from_numpy(values) for name, values in stored.items()})
    batches = islice(_batches(targets["fresh"], size, len(boundary), schedule.seed), first, None)
    for done, _ in enumerate(descend(module, loss_of, batches, rates[first:], schedule.threads), first + 1):
        if done % _CHECKPOINT_STEPS == 0 or done == len(rates):
            weights = {name: values.numpy() for name, values in module.state_dict().items()}
            kept.save("network", weights | {"step": np.array(done)})
        if done % 50 == 1 or done == len(rates):
            progress("Training the network", done, len(rates))


def fit_stress_network(trends: NDArray[np.float16], stress: NDArray[np.int8], seed: int) -> Network:
    """The small network that tells swings from load."""
    scaling, random = Scaling.of(trends), np.random.default_rng(seed)
    module, size = perceptron((trends.shape[1], 48, 32, STRESS_OUTPUTS), seed), min(len(stress) // 100 + 32, 2048)

    def loss_of(rows: NDArray[np.intp]) -> Tensor:
        return functional.cross_entropy(module(scaling.apply(trends[rows])), torch.from_numpy(stress[rows]).long())

    batches = ([rows] for _ in count() for rows in shuffled(len(stress), size, random))
    for _ in descend(module, loss_of, batches, paces(8 * len(stress) // size + 50, 0.5)):
        pass
    return export(module, scaling)
