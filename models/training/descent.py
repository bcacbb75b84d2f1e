"""Gradient descent with torch, and a perceptron's way between torch and a bundle."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise
from multiprocessing.pool import ThreadPool
from typing import Any, Self, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from models.learned.network import Network
from models.training.muon import Muon

PartT = TypeVar("PartT")
Layer = tuple[NDArray[Any], NDArray[Any]]

_ADAM_RATE, _MUON_RATE, _WEIGHT_DECAY = 4e-3, 0.03, 0.08
_DROPOUT, _JITTER = 0.04, 0.025


@contextmanager
def threads(count: int) -> Iterator[None]:
    """Hold torch, and the scikit-learn of the calling thread, to `count` threads."""
    usual = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count):
            yield
    finally:
        torch.set_num_threads(usual)


def perceptron(widths: Sequence[int], seed: int = 0) -> nn.Sequential:
    layers: list[nn.Module] = []
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        for inputs, outputs in pairwise(widths):
            layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


def linear_layers(module: nn.Module) -> list[nn.Linear]:
    return [layer for layer in module.modules() if isinstance(layer, nn.Linear)]


def layers_of(module: nn.Module) -> list[Layer]:
    """As `Network.from_layers` takes them."""
    return [
        (each.weight.detach().double().numpy().T, each.bias.detach().double().numpy()) for each in linear_layers(module)
    ]


def set_layers(module: nn.Module, layers: Sequence[Layer]) -> None:
    with torch.no_grad():
        for layer, (weights, bias) in zip(linear_layers(module), layers, strict=True):
            layer.weight.copy_(torch.tensor(weights.T))
            layer.bias.copy_(torch.tensor(bias))


@dataclass(frozen=True)
class Scaling:
    """A network in training is shown `(x − mean) · scale`. A bundle's first layer has that folded in."""

    mean: NDArray[np.float64]
    scale: NDArray[np.float64]

    @classmethod
    def of(cls, features: NDArray[np.float16], hidden_columns: Sequence[int] = ()) -> Self:
        sample = features[:: len(features) // 50_000 + 1].astype(np.float64)
        deviation = sample.std(axis=0)
        # A feature that never varied, as a user's own line's settings, is left out rather than amplified.
        scale = (deviation > 1e-3) / np.maximum(deviation, 0.05)
        scale[list(hidden_columns)] = 0.0
        return cls(sample.mean(axis=0), scale)

    def apply(self, features: NDArray[np.float16]) -> Tensor:
        inputs = torch.from_numpy(features).float()
        return inputs.sub_(torch.from_numpy(self.mean).float()).mul_(torch.from_numpy(self.scale).float())

    def unfolded(self, layer: Layer) -> Layer:
        """A bundle's first layer, for scaled inputs."""
        weights, bias = layer
        spread = np.divide(1, self.scale, out=np.zeros_like(self.scale), where=self.scale > 0)
        return weights * spread[:, None], bias + self.mean @ weights

    def folded(self, layer: Layer, before: Layer | None = None) -> Layer:
        """The inverse. The features that were left out keep the weights that they had `before`."""
        weights = layer[0] * self.scale[:, None]
        if before is not None:
            weights = np.where(self.scale[:, None] > 0, weights, before[0])
        return weights, layer[1] - self.mean @ weights


def export(module: nn.Module, scaling: Scaling, before: Layer | None = None) -> Network:
    """The network that takes the features as they are."""
    first, *rest = layers_of(module)
    return Network.from_layers([scaling.folded(first, before), *rest])


class Noise:
    """Jitter on the inputs, and dropout. Without them a network learns each case by heart from its many evaluations.

    Random numbers cost more than the layers do, so each batch takes another slice of one stock.
    """

    def __init__(self, values_at_once: int, seed: int) -> None:
        random, count = np.random.default_rng(seed), 2 * values_at_once + 100_000
        self._jitter = torch.from_numpy(_JITTER * random.standard_normal(count, np.float32))
        keep = torch.from_numpy((random.random(count) > _DROPOUT).astype(np.float32) / (1 - _DROPOUT))
        self._keep = {torch.float32: keep, torch.bfloat16: keep.bfloat16()}

    @staticmethod
    def _slice(stock: Tensor, like: Tensor, random: np.random.Generator) -> Tensor:
        start = random.integers(len(stock) - like.numel())
        return stock[start : start + like.numel()].view_as(like)

    def jittered(self, inputs: Tensor, random: np.random.Generator) -> Tensor:
        return inputs + self._slice(self._jitter, inputs, random)

    def dropped(self, values: Tensor, random: np.random.Generator) -> Tensor:
        return values * self._slice(self._keep[values.dtype], values, random)


def paces(steps: int, peak: float) -> NDArray[np.float64]:
    """The learning rate of each step, over the usual: it rises briefly to `peak`, and then falls to 0."""
    step = np.arange(steps)
    return peak * np.minimum((step + 1) / max(0.05 * steps, 1), (steps - step) / max(0.95 * steps, 1)).clip(max=1)


def descend(
    module: nn.Module,
    loss_of: Callable[[PartT], Tensor],
    batches: Iterator[Sequence[PartT]],
    rates: Iterable[float],
    thread_count: int = 1,
) -> Iterator[None]:
    """Yield after each step. The parts of a batch take a thread each, if `thread_count` allows.

    These are plain threads. OpenMP's spin while they wait for one another, which on a busy machine costs a hundred
    times what they gain.
    """
    parameters = list(module.parameters())
    hidden = [layer.weight for layer in linear_layers(module)[:-1]]
    others = [parameter for parameter in parameters if all(parameter is not each for each in hidden)]
    muon, adam = Muon(hidden, _WEIGHT_DECAY), torch.optim.AdamW(others, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY)
    with ThreadPool(thread_count) as pool:
        for pace, parts in zip(rates, batches, strict=False):
            found = pool.map(lambda part: torch.autograd.grad(loss_of(part), parameters), parts, chunksize=1)
            for parameter, *gradients in zip(parameters, *found, strict=True):
                parameter.grad = sum(gradients[1:], gradients[0]) / len(parts)
            nn.utils.clip_grad_norm_(parameters, 2.0, foreach=True)
            adam.param_groups[0]["lr"] = _ADAM_RATE * pace
            adam.step()
            muon.step(_MUON_RATE * pace, pool)
            yield


def shuffled(count: int, size: int, random: np.random.Generator) -> Iterator[NDArray[np.intp]]:
    """One pass through `count` items, `size` at a time."""
    order, size = random.permutation(count), min(size, count)
    for start in range(0, count - size + 1, size):
        yield order[start : start + size]
