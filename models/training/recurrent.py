"""The recurrent network in torch, and its way to and from a bundle."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from models.bundles.bundle import Bundle
from models.learned.families import family_name
from models.learned.network import Network
from models.learned.per_evaluation import beliefs as first_beliefs
from models.learned.per_evaluation import model as first_model
from models.learned.per_evaluation.locator import Advised
from models.learned.recurrent import model as own_model
from models.learned.recurrent.beliefs import NETWORK_OUTPUTS, TYPES_AT, ZONE1_AT, ZONE1_WEIGHT
from models.learned.recurrent.feature_set import PLAIN_WIDTH, WIDTH
from models.learned.recurrent.network import Recurrent
from models.training.descent import Layer, Scaling, export, layers_of, perceptron, set_layers
from relaying.compiled import entry_point
from relaying.errors import InputError

MEMORY_UNITS = 64


@entry_point
def _scan(shares: Any, candidates: Any, fresh: Any, memory: Any) -> None:
    for row in range(len(shares)):
        for unit in range(shares.shape[1]):
            held = np.float32(0) if fresh[row] else memory[row - 1, unit]
            memory[row, unit] = held + shares[row, unit] * (candidates[row, unit] - held)


@entry_point
def _scan_back(
    shares: Any, candidates: Any, fresh: Any, memory: Any, slope: Any, by_share: Any, by_candidate: Any
) -> None:
    carried = np.zeros(shares.shape[1], np.float32)
    for row in range(len(shares) - 1, -1, -1):
        for unit in range(shares.shape[1]):
            held, total = np.float32(0) if fresh[row] else memory[row - 1, unit], slope[row, unit] + carried[unit]
            by_share[row, unit], by_candidate[row, unit] = (
                total * (candidates[row, unit] - held),
                total * shares[row, unit],
            )
            carried[unit] = 0 if fresh[row] else total * (1 - shares[row, unit])


class _Memory(torch.autograd.Function):
    """The memory through events that stand one after another, so that a batch needs no padding."""

    @staticmethod
    def forward(context: Any, shares: Tensor, candidates: Tensor, fresh: NDArray[np.bool_]) -> Tensor:
        memory = np.empty(shares.shape, np.float32)
        context.arrays = shares.detach().contiguous().numpy(), candidates.detach().contiguous().numpy(), fresh, memory
        _scan(*context.arrays)
        return torch.from_numpy(memory)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, Tensor, None]:
        by_share, by_candidate = np.empty((2, *slope.shape), np.float32)
        shares, candidates, fresh, memory = context.arrays
        _scan_back(shares, candidates, fresh, memory, slope.contiguous().numpy(), by_share, by_candidate)
        return torch.from_numpy(by_share), torch.from_numpy(by_candidate), None


class Module(nn.Module):
    """`models.learned.recurrent.network.Recurrent`, after its locator."""

    def __init__(self, inputs: int, width: int, units: int, seed: int) -> None:
        super().__init__()
        self.encoder = perceptron((inputs, width, width), seed)
        self.gates = perceptron((width, 2 * units), seed + 1)
        self.decoder = perceptron((width + units, width * 3 // 4, NETWORK_OUTPUTS), seed + 2)
        with torch.no_grad():  # some units start with a long memory, and some with a short one
            self.gates[0].bias[:units] = torch.linspace(-2.5, 1.0, units)

    def forward(
        self, inputs: Tensor, fresh: NDArray[np.bool_], dropped: Callable[[Tensor], Tensor] = lambda values: values
    ) -> Tensor:
        encoded = dropped(self.encoder[2](dropped(self.encoder[0](inputs).relu_())).relu_())
        shares, candidates = self.gates(encoded).float().chunk(2, dim=1)
        memory = _Memory.apply(shares.sigmoid(), candidates.tanh(), fresh)
        joined = torch.cat([encoded, memory.to(encoded.dtype)], dim=1)
        return self.decoder[2](dropped(self.decoder[0](joined).relu_())).float()


class Start(NamedTuple):
    """What training takes over from a bundle. A first-family bundle has no `gates`."""

    locator: Network
    stress: Network
    encoder: list[Layer]
    gates: list[Layer] | None
    decoder: list[Layer]


def _from_first_family(network: Advised, stress: Network) -> Start:
    """The same function as before: the new features and the memory begin with no weight."""
    (first, bias), second, (third, third_bias), (last, last_bias) = network.network.layers()
    first = np.insert(first, [PLAIN_WIDTH] * (WIDTH - PLAIN_WIDTH), 0, axis=0)
    third = np.vstack([third, np.zeros((MEMORY_UNITS, third.shape[1]))])
    kinds = TYPES_AT + np.repeat(range(4), (3, 3, 3, 1))
    old = np.vstack([last, last_bias])
    faulted = old[:, first_beliefs.FIRST_KNOT : TYPES_AT].mean(axis=1) - old[:, 0]
    new = np.column_stack([old[:, :TYPES_AT], old[:, kinds], old[:, first_beliefs.RESISTANCE_AT :], faulted, faulted])
    new[-1, ZONE1_AT] -= np.log(ZONE1_WEIGHT / first_beliefs.SECURITY_WEIGHT)
    (inputs, inputs_bias), *rest = network.locator.layers()
    locator = Network.from_layers([(np.pad(inputs, ((0, WIDTH - PLAIN_WIDTH), (0, 0))), inputs_bias), *rest])
    return Start(locator, stress, [(first, bias), second], None, [(third, third_bias), (new[:-1], new[-1])])


def start_of(bundle: Bundle) -> Start:
    if family_name(bundle) == own_model.FAMILY:
        model = own_model.model_of(bundle, "neural")
        network, stress = model.faults, model.stress
        assert isinstance(network, Recurrent) and isinstance(stress, Network)
        return Start(
            network.locator, stress, network.encoder.layers(), network.gates.layers(), network.decoder.layers()
        )
    if family_name(bundle) == "per_evaluation":
        first = first_model.model_of(bundle, "neural")
        assert isinstance(first.faults, Advised) and isinstance(first.stress, Network)
        return _from_first_family(first.faults, first.stress)
    raise InputError(bundle.source, "family", "is not one that training can start from", "Train from scratch.")


def module_from(start: Start, scaling: Scaling, seed: int) -> Module:
    width = len(start.encoder[-1][1])
    module = Module(len(scaling.mean), width, len(start.decoder[0][0]) - width, seed)
    set_layers(module.encoder, [scaling.unfolded(start.encoder[0]), *start.encoder[1:]])
    set_layers(module.decoder, start.decoder)
    if start.gates:
        set_layers(module.gates, start.gates)
    return module


def exported(module: Module, scaling: Scaling, locator: Network, start: Start | None = None) -> Recurrent:
    encoder = export(module.encoder, scaling, start.encoder[0] if start else None)
    return Recurrent(
        locator, encoder, *(Network.from_layers(layers_of(part)) for part in (module.gates, module.decoder))
    )
