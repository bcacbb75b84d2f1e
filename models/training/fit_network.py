"""Training the networks with torch."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from models.learned.beliefs import (
    BEYOND_KNOTS_PU,
    FIRST_KNOT,
    KINDS_AT,
    NETWORK_OUTPUTS,
    ON_LINE_KNOTS_PU,
    RESISTANCE_AT,
    SCORE_AT,
)
from models.learned.model import STRESS_OUTPUTS
from models.learned.network import Network
from models.training.examples import BEHIND, BEYOND, NO_FAULT, ON_LINE, score_targets
from models.training.muon import Muon
from relaying.progress import Progress

Loss = Callable[[Tensor, Tensor], Tensor]

_BATCH = 4096
_ADAM_RATE, _MUON_RATE, _WEIGHT_DECAY = 4e-3, 0.03, 0.08
_DROPOUT, _JITTER = 0.08, 0.04
_FINISH_SHARE, _FINISH_PACE = 0.15, 0.1
_FEWEST_STEPS = 1000


def perceptron(widths: Sequence[int]) -> nn.Sequential:
    layers: list[nn.Module] = []
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def export(module: nn.Sequential, mean: NDArray[Any], scale: NDArray[Any]) -> Network:
    """The network that gives `module((x − mean) · scale)` for x."""
    linear = [layer for layer in module if isinstance(layer, nn.Linear)]
    layers = [(layer.weight.detach().double().numpy().T, layer.bias.detach().double().numpy()) for layer in linear]
    weights, bias = layers[0]
    layers[0] = weights * scale[:, None], bias - (mean * scale) @ weights
    return Network.from_layers(layers)


class _Noise:
    """Jitter on the inputs, and dropout. Without them the network learns each case by heart from its many looks.

    Random numbers cost more than the layers do, so each batch takes another slice of one stock.
    """

    def __init__(self, batch: int, width: int, seed: int) -> None:
        self._random = np.random.default_rng(seed)
        count = 2 * batch * width + 100_000
        self._jitter = torch.from_numpy(_JITTER * self._random.standard_normal(count, np.float32))
        self._keep = torch.from_numpy((self._random.random(count) > _DROPOUT).astype(np.float32) / (1 - _DROPOUT))

    def _slice(self, stock: Tensor, like: Tensor) -> Tensor:
        start = self._random.integers(len(stock) - like.numel())
        return stock[start : start + like.numel()].view_as(like)

    def forward(self, module: nn.Sequential, values: Tensor) -> Tensor:
        values = values + self._slice(self._jitter, values)
        for layer in module:
            values = layer(values)
            if isinstance(layer, nn.ReLU):
                values = values * self._slice(self._keep, values)
        return values


class _Course:
    """One network's examples and loss, and the passes over them."""

    def __init__(
        self, features: NDArray[np.float16], targets: NDArray[np.float32], loss_of: Loss, hidden_columns: Sequence[int]
    ) -> None:
        self._features, self._targets, self._loss_of = features, targets, loss_of
        sample = features[:: len(features) // 200_000 + 1].astype(np.float64)
        # A feature that never varied, as a user's own line's settings, is left out rather than amplified.
        self.mean, deviation = sample.mean(axis=0), sample.std(axis=0)
        self.scale = np.where(deviation > 1e-3, 1 / np.maximum(deviation, 0.05), 0.0)
        self.scale[list(hidden_columns)] = 0.0
        self.batch = min(_BATCH, max(len(features) // 100, 32), len(features))
        self.steps_an_epoch = len(features) // self.batch

    def run(self, module: nn.Sequential, steps: int, peak: float, seed: int, noise: _Noise | None) -> Iterator[None]:
        """Yield after each step. The pace rises briefly to `peak`, and then falls to 0."""
        hidden = [layer.weight for layer in module[:-1] if isinstance(layer, nn.Linear)]
        others = [parameter for parameter in module.parameters() if all(parameter is not each for each in hidden)]
        muon, adam = (
            Muon(hidden, _WEIGHT_DECAY),
            torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY),
        )
        shift, stretch = torch.from_numpy(self.mean).float(), torch.from_numpy(self.scale).float()
        random = np.random.default_rng(seed)
        for step in range(steps):
            if (place := step % self.steps_an_epoch) == 0:
                order = random.permutation(len(self._features))
            rows = order[place * self.batch : (place + 1) * self.batch]
            inputs = (torch.from_numpy(self._features.take(rows, axis=0)).float() - shift) * stretch
            outputs = noise.forward(module, inputs) if noise else module(inputs)
            module.zero_grad()
            self._loss_of(outputs, torch.from_numpy(self._targets.take(rows, axis=0))).backward()
            nn.utils.clip_grad_norm_(module.parameters(), 2.0, foreach=True)
            pace = peak * min((step + 1) / (0.05 * steps), (steps - step) / (0.95 * steps))
            adam.param_groups[0]["lr"] = _ADAM_RATE * pace
            adam.step()
            muon.step(_MUON_RATE * pace)
            yield


def _fit(course: _Course, widths: Sequence[int], epochs: int, seed: int, report: Callable[[int, int], None]) -> Network:
    """Train under noise, then finish gently without: a network that has only known noise misplaces faults by 3%."""
    widths = [len(course.mean), *widths]
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        module = perceptron(widths)
    steps = max(epochs * course.steps_an_epoch, min(_FEWEST_STEPS, 100 * epochs))
    finishing_steps = int(_FINISH_SHARE * steps)
    training = course.run(module, steps, 1.0, seed, _Noise(course.batch, max(widths), seed))
    finishing = course.run(module, finishing_steps, _FINISH_PACE, seed + 1, None)
    for done, _ in enumerate(chain(training, finishing), 1):
        if done % 100 == 1 or done == steps + finishing_steps:
            report(done, steps + finishing_steps)
    return export(module, course.mean, course.scale)


def _fault_targets(targets: NDArray[np.void]) -> NDArray[np.float32]:
    """A distance is shared between its two nearest knots, so the distribution's centre is unbiased."""
    place, seen_pu = targets["place"], np.nan_to_num(targets["seen_pu"], nan=BEYOND_KNOTS_PU[-1])
    position = (place == BEHIND).astype(np.float64)
    first = FIRST_KNOT
    for where, knots in ((ON_LINE, ON_LINE_KNOTS_PU), (BEYOND, BEYOND_KNOTS_PU)):
        position[place == where] = first + np.interp(seen_pu[place == where], knots, np.arange(len(knots)))
        first += len(knots)
    lower = np.floor(position)
    resistance = np.log1p(np.nan_to_num(targets["resistance_ohm"]))
    # Far beyond the line the resistance is neither knowable nor needed.
    near = (place >= ON_LINE) & (seen_pu < 1.5)
    columns = lower, position - lower, targets["kind"], place != NO_FAULT, resistance, near, *score_targets(targets)
    return np.stack([column.astype(np.float32) for column in columns], axis=1)


def _crowding(targets: NDArray[np.void]) -> Tensor:
    """The log of how much more often each place on the line was drawn than its share.

    Cases crowd round the end of zone 1, and real faults do not. Added to the logits in training alone, this leaves a
    network whose prior is even along the line.
    """
    knots = ON_LINE_KNOTS_PU
    edges = np.concatenate([[0], (knots[1:] + knots[:-1]) / 2, [1]])
    counts = np.histogram(targets["seen_pu"][targets["place"] == ON_LINE], edges)[0] + 20
    offsets = np.zeros(KINDS_AT, np.float32)
    offsets[FIRST_KNOT : FIRST_KNOT + len(knots)] = np.log(counts / counts.sum() / np.diff(edges))
    return torch.from_numpy(offsets)


def _fault_loss(outputs: Tensor, targets: Tensor, crowding: Tensor) -> Tensor:
    lower, upper_share, kind, faulted, resistance, near, on_line, weight = targets.unbind(1)
    places, kinds, resistances, score = outputs.tensor_split([KINDS_AT, RESISTANCE_AT, SCORE_AT], dim=1)
    knots = torch.stack([lower, (lower + 1).clamp(max=KINDS_AT - 1)], dim=1).long()
    likelihood = (places + crowding).log_softmax(1).gather(1, knots)
    place_loss = -(likelihood[:, 0] * (1 - upper_share) + likelihood[:, 1] * upper_share)
    kind_loss = functional.cross_entropy(kinds, kind.long(), reduction="none") * faulted
    spread = resistances[:, 1].clamp(min=-3.0)
    resistance_loss = ((resistances[:, 0] - resistance).abs() * (-spread).exp() + spread) * near  # Laplace
    score_loss = functional.binary_cross_entropy_with_logits(score[:, 0], on_line, weight, reduction="none")
    return (place_loss + kind_loss + 0.15 * resistance_loss + score_loss).mean()


def fit_fault_network(
    features: NDArray[np.float16],
    targets: NDArray[np.void],
    epochs: int,
    seed: int,
    progress: Progress,
    hidden_columns: Sequence[int] = (),
) -> Network:
    """The network that judges looks. It is wider when there are examples enough to fill it."""
    width = 256 if len(features) > 1_000_000 else 128
    widths = (width, width, width * 3 // 4, NETWORK_OUTPUTS)

    def report(done: int, total: int) -> None:
        progress("Training the network", done, total)

    loss_of = partial(_fault_loss, crowding=_crowding(targets))
    return _fit(_Course(features, _fault_targets(targets), loss_of, hidden_columns), widths, epochs, seed, report)


def fit_stress_network(trends: NDArray[np.float16], stress: NDArray[np.int8], seed: int) -> Network:
    """The small network that tells swings from load."""

    def loss_of(outputs: Tensor, targets: Tensor) -> Tensor:
        return functional.cross_entropy(outputs, targets.long())

    return _fit(
        _Course(trends, stress.astype(np.float32), loss_of, ()), (48, 32, STRESS_OUTPUTS), 8, seed, lambda *_: None
    )
