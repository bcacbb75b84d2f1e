"""The shipped model as ONNX graphs, so that ONNX Runtime can be timed on exactly the same arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from data_gen.oracles import peer
from models.learned.forest import LEAF, Forest
from models.learned.network import Network
from models.learned.per_evaluation.locator import OPINION_SCALE
from models.learned.recurrent.feature_set import WIDTH
from models.learned.recurrent.network import Recurrent


class _Graph:
    def __init__(self) -> None:
        self._onnx = peer("onnx")
        self._nodes: list[Any] = []
        self._constants: list[Any] = []

    def add(self, operation: str, *inputs: str | NDArray[Any], **attributes: Any) -> str:
        names = []
        for given in inputs:
            names.append(given if isinstance(given, str) else f"constant{len(self._constants)}")
            if not isinstance(given, str):
                self._constants.append(self._onnx.numpy_helper.from_array(np.ascontiguousarray(given), names[-1]))
        self._nodes.append(self._onnx.helper.make_node(operation, names, [f"node{len(self._nodes)}"], **attributes))
        return str(self._nodes[-1].output[0])

    def perceptron(self, network: Network, values: str) -> str:
        for number, (weights, bias) in enumerate(network.layers()):
            values = self.add("Gemm", self.add("Relu", values) if number else values, weights, bias)
        return values

    def session(self, inputs: dict[str, int], outputs: list[str]) -> Any:
        """On one thread, fully optimised, and with its shapes fixed to one evaluation."""
        helper, single, runtime = self._onnx.helper, self._onnx.TensorProto.FLOAT, peer("onnxruntime")
        given = [helper.make_tensor_value_info(name, single, [1, width]) for name, width in inputs.items()]
        wanted = [helper.make_tensor_value_info(name, single, None) for name in outputs]
        graph = helper.make_graph(self._nodes, "zonewise", given, wanted, self._constants)
        operators = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 3)]
        options = runtime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        runtime.disable_telemetry_events()
        model = helper.make_model(graph, opset_imports=operators, ir_version=8).SerializeToString()
        return runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def network_session(network: Recurrent) -> Any:
    """Takes `features` and `memory`, and gives the outputs and the new memory."""
    graph, units = _Graph(), len(network.new_memory())

    def columns(values: str, first: int, last: int) -> str:
        return graph.add("Slice", values, np.array([first]), np.array([last]), np.array([1]))

    located = graph.perceptron(network.locator, "features")
    opinion = graph.add("Asinh", graph.add("Mul", located, np.array([OPINION_SCALE])))
    encoded = graph.add("Relu", graph.perceptron(network.encoder, graph.add("Concat", "features", opinion, axis=1)))
    gates = graph.perceptron(network.gates, encoded)
    share, candidate = (
        graph.add("Sigmoid", columns(gates, 0, units)),
        graph.add("Tanh", columns(gates, units, 2 * units)),
    )
    memory = graph.add("Add", "memory", graph.add("Mul", share, graph.add("Sub", candidate, "memory")))
    outputs = graph.perceptron(network.decoder, graph.add("Concat", encoded, memory, axis=1))
    return graph.session({"features": WIDTH, "memory": units}, [outputs, memory])


def forest_session(forest: Forest) -> Any:
    """Takes `features`, and gives the outputs."""
    node, leaf = np.arange(len(forest.feature)), forest.feature == LEAF
    tree = np.searchsorted(forest.roots, node, side="right") - 1
    place = node - forest.roots[tree]
    columns = {
        "nodes_treeids": tree,
        "nodes_nodeids": place,
        "nodes_featureids": np.where(leaf, 0, forest.feature),
        "nodes_modes": np.where(leaf, "LEAF", "BRANCH_LEQ"),
        "nodes_values": np.where(leaf, 0, forest.value),
        "nodes_truenodeids": np.where(leaf, 0, place + 1),
        "nodes_falsenodeids": np.where(leaf, 0, place + forest.right),
        "target_treeids": tree[leaf],
        "target_nodeids": place[leaf],
        "target_ids": forest.targets[tree[leaf]],
        "target_weights": forest.value[leaf],
        "base_values": forest.baseline,
    }
    graph, lists = _Graph(), {name: values.tolist() for name, values in columns.items()}
    outputs = graph.add(
        "TreeEnsembleRegressor", "features", domain="ai.onnx.ml", n_targets=len(forest.baseline), **lists
    )
    return graph.session({"features": WIDTH}, [outputs])
