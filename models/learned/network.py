"""A trained multilayer perceptron, run without torch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from models.learned.layers import forward, packed


@dataclass(frozen=True, eq=False)
class Network:
    """Linear layers with a ReLU between them. The first has the features' standardisation folded in."""

    weights: NDArray[np.float32]
    widths: NDArray[np.int64]

    @classmethod
    def from_layers(cls, layers: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> Self:
        """Each layer is its (inputs × outputs) matrix and its bias."""
        weights = np.concatenate([np.vstack([bias, matrix]).ravel() for matrix, bias in layers])
        return cls(weights.astype(np.float32), np.array([len(layers[0][0])] + [len(bias) for _, bias in layers]))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], inputs: int, outputs: int) -> Self:
        """Compiled code checks no index, so a file's arrays are checked here. Raises `ValueError`."""
        weights, widths = np.array(arrays["weights"], np.float32), np.array(arrays["widths"], np.int64)
        sound = widths.ndim == 1 and len(widths) >= 2 and widths.min() > 0 and widths.max() < 2**16
        if not sound or (widths[0], widths[-1]) != (inputs, outputs):
            raise ValueError("the network's layers do not fit the features")
        if weights.shape != (((widths[:-1] + 1) * widths[1:]).sum(),) or not np.isfinite(weights).all():
            raise ValueError("the network's weights do not fit its layers")
        return cls(weights, widths)

    def layers(self) -> list[tuple[NDArray[np.float32], NDArray[np.float32]]]:
        """As `from_layers` takes them."""
        ends = np.cumsum((self.widths[:-1] + 1) * self.widths[1:])
        blocks = [
            part.reshape(-1, width)
            for part, width in zip(np.split(self.weights, ends[:-1]), self.widths[1:], strict=True)
        ]
        return [(block[1:], block[0]) for block in blocks]

    def rounded(self) -> Self:
        """With its weights in half precision, which runs faster. That is finer than any measurement."""
        most = np.finfo(np.float16).max
        return self.from_layers([(each.clip(-most, most).astype(np.float16), bias) for each, bias in self.layers()])

    @cached_property
    def packed(self) -> NDArray[np.float32]:
        """As `layers.forward` takes it."""
        return packed(self.layers())

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        return {"weights": self.weights, "widths": self.widths}

    def __call__(self, inputs: NDArray[np.float32]) -> NDArray[np.float32]:
        outputs = np.empty((len(inputs), self.widths[-1]), np.float32)
        forward(self.packed, np.ascontiguousarray(inputs, np.float32), outputs, 0, False)
        return outputs
