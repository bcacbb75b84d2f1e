"""The recurrent network, run without torch: an encoder, a memory of the event so far, and a decoder.

The memory is a minimal gated recurrent unit, h ← h + σ(z)·(tanh(c) − h), with z and c linear in the encoder's output
(Feng, Tung, Ahmed, Bengio and Hajimirsadeghi, "Were RNNs all we needed?", 2024). It starts from 0 at each event.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from models.learned.layers import Matrix, forward, inputs_of
from models.learned.network import Network
from models.learned.per_evaluation.locator import LOCATOR_OUTPUTS, OPINION_SCALE, opinion
from models.learned.recurrent.feature_set import WIDTH
from relaying.compiled import entry_point, kernel

PARTS = ("locator", "encoder", "gates", "decoder")
MOST_UNITS = 128

_ONE, _HIGHEST = np.float32(1), np.float32(60)


@kernel
def _logistic(logit: Any) -> Any:
    return _ONE / (_ONE + math.exp(min(-logit, _HIGHEST)))


@entry_point
def run_network(
    networks: tuple[Matrix, ...], features: Matrix, fresh: NDArray[np.bool_], memory: Matrix, outputs: Matrix
) -> None:
    """`networks` are the packed `PARTS`, and `memory` is carried from one call to the next."""
    locator, encoder, gating, decoder = networks
    count, width, units = len(features), inputs_of(gating), inputs_of(decoder) - inputs_of(gating)
    inputs, joined = np.empty((count, inputs_of(encoder)), np.float32), np.empty((count, width + units), np.float32)
    gates = np.empty((count, 2 * units), np.float32)
    forward(locator, features, inputs, WIDTH, False)
    for row in range(count):
        for column in range(WIDTH):
            inputs[row, column] = features[row, column]
        for column in range(WIDTH, WIDTH + LOCATOR_OUTPUTS):
            inputs[row, column] = math.asinh(inputs[row, column] * OPINION_SCALE)
    forward(encoder, inputs, joined, 0, True)
    forward(gating, joined, gates, 0, False)
    for row in range(count):
        for unit in range(units):
            held, drive = np.float32(0) if fresh[row] else memory[unit], gates[row, units + unit]
            rise = _logistic(drive + drive)
            memory[unit] = joined[row, width + unit] = held + _logistic(gates[row, unit]) * (rise + rise - _ONE - held)
    forward(decoder, joined, outputs, 0, False)


def with_opinion(locator: Network, features: NDArray[np.float32]) -> NDArray[np.float32]:
    """The encoder's inputs: the features, then what the locator makes of them."""
    return np.concatenate((features, opinion(locator, features)), axis=1)


@dataclass(frozen=True, eq=False)
class Recurrent:
    locator: Network
    encoder: Network
    gates: Network
    decoder: Network

    @classmethod
    def from_arrays(cls, parts: Mapping[str, Mapping[str, NDArray[Any]]], outputs: int) -> Self:
        """Raises `ValueError` if the parts do not fit one another."""
        width, gates = (int(np.ravel(parts[name]["widths"])[-1]) for name in ("encoder", "gates"))
        if gates > 2 * MOST_UNITS:
            raise ValueError(f"the memory has over {MOST_UNITS} units")
        return cls(
            Network.from_arrays(parts["locator"], WIDTH, LOCATOR_OUTPUTS),
            Network.from_arrays(parts["encoder"], WIDTH + LOCATOR_OUTPUTS, width),
            Network.from_arrays(parts["gates"], width, gates // 2 * 2),
            Network.from_arrays(parts["decoder"], width + gates // 2, outputs),
        )

    def new_memory(self) -> NDArray[np.float32]:
        return np.zeros(self.gates.widths[-1] // 2, np.float32)

    @property
    def packed(self) -> tuple[Matrix, ...]:
        return tuple(getattr(self, name).packed for name in PARTS)

    def __call__(self, features: Matrix, fresh: NDArray[np.bool_], memory: Matrix) -> Matrix:
        """The outputs for evaluations in order. `memory` is carried from one call to the next."""
        outputs = np.empty((len(features), self.decoder.widths[-1]), np.float32)
        run_network(self.packed, features, fresh, memory, outputs)
        return outputs
