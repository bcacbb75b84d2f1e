"""Running a perceptron's layers in the processor's vector registers.

Each output is summed over the inputs in order, so a row gives the same result whatever rows it is run with.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic
from numpy.typing import NDArray

from relaying.compiled import entry_point, kernel

Matrix = NDArray[np.float32]

_LANES = 16
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
# The rows and the outputs whose sums fit the registers together.
_ROWS, _PANEL = (4, 64) if "+avx512f" in _FEATURES else (2, 32)
_READS_HALVES = "+f16c" in _FEATURES
# Rows that go through one layer before the next: a layer's weights fit the processor's cache, and a network's do not.
_BLOCK = 64


def packed(layers: Sequence[tuple[Matrix, Matrix]]) -> Matrix:
    """The count of layers, their widths, and whether the weights are halves; then the layers, by panels of outputs.

    A panel holds its bias, then a row for each input. Where half precision loses nothing, two weights share a place:
    a lone row spends its time on fetching them.
    """
    with np.errstate(over="ignore"):
        halves = _READS_HALVES and all(np.array_equal(matrix, matrix.astype(np.float16)) for matrix, _ in layers)
    head = [len(layers), len(layers[0][0]), *(len(bias) for _, bias in layers), halves]
    parts = [np.pad(head, (0, -len(head) % _PANEL))]
    for matrix, bias in layers:
        whole = np.pad(np.vstack([bias, matrix]), ((0, 0), (0, -len(bias) % _PANEL))).astype(np.float32)
        for panel in np.hsplit(whole, whole.shape[1] // _PANEL):
            rows = panel[1:].ravel()
            parts += [panel[0], rows.astype(np.float16).view(np.float32) if halves else rows]
    values = np.concatenate(parts, dtype=np.float32)
    # A vector that straddles two lines of the cache takes twice as long to load.
    room = np.empty(len(values) + _LANES, np.float32)
    aligned = room[-room.ctypes.data // 4 % _LANES :][: len(values)]
    aligned[:] = values
    return aligned


def _tile(rows: int, halves: bool) -> Any:
    """One panel of outputs for that many rows, from the `live` inputs. Written as loops, the sums stay in memory."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        weights, inputs, outputs, live = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )
        first_output, floor = arguments[4:]
        vector, index = ir.VectorType(ir.FloatType(), _LANES), first_output.type
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_LANES}f32"
        )

        def lanes(start: Any) -> list[Any]:
            places = (builder.gep(start, [index(at)]) for at in range(0, _PANEL, _LANES))
            return [builder.bitcast(place, ir.VectorType(start.type.pointee, _LANES).as_pointer()) for place in places]

        def spread(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _LANES)(None))

        def place(matrix: Any, row: int, column: Any) -> Any:
            start = builder.mul(builder.extract_value(matrix.shape, 1), index(row))
            return builder.gep(matrix.data, [builder.add(start, column)])

        biases = [builder.load(at, align=4) for at in lanes(weights.data)]
        sums = [[cgutils.alloca_once_value(builder, bias) for bias in biases] for _ in range(rows)]
        stored = (ir.HalfType() if halves else ir.FloatType()).as_pointer()
        matrix = builder.bitcast(builder.gep(weights.data, [index(_PANEL)]), stored)
        with cgutils.for_range(builder, live.nitems) as loop:
            source = builder.load(builder.gep(live.data, [loop.index]))
            start = builder.gep(matrix, [builder.mul(source, index(_PANEL))])
            factors = [builder.fpext(builder.load(at, align=4), vector) for at in lanes(start)]
            for row in range(rows):
                value = spread(builder.load(place(inputs, row, source)))
                for total, factor in zip(sums[row], factors, strict=True):
                    builder.store(builder.call(multiply_add, [value, factor, builder.load(total)]), total)
        for row in range(rows):
            for total, at in zip(sums[row], lanes(place(outputs, row, first_output)), strict=True):
                value, least = builder.load(total), spread(floor)
                builder.store(builder.select(builder.fcmp_ordered("<", value, least), least, value), at, align=4)

    def typed(_: Any, weights: Any, inputs: Any, outputs: Any, live: Any, first_output: Any, floor: Any) -> Any:
        return types.void(weights, inputs, outputs, live, types.intp, types.float32), build

    return intrinsic(typed)


_one_row, _many_rows = _tile(1, False), _tile(_ROWS, False)
_one_row_of_halves, _many_rows_of_halves = _tile(1, _READS_HALVES), _tile(_ROWS, _READS_HALVES)


@kernel
def inputs_of(network: Matrix) -> int:
    return int(network[1])


@kernel
def _find_live(inputs: Matrix, width: int, many: bool, live: NDArray[np.int64]) -> int:
    """Most inputs are 0 after a ReLU, and much the same ones from row to row. Their weights are never read."""
    count = 0
    for source in range(width):
        used = inputs[0, source] != 0
        if many:
            for row in range(1, _ROWS):
                used |= inputs[row, source] != 0
        live[np.uint64(count)] = source
        count += used
    return count


@kernel
def _layer(
    weights: Matrix, widths: Matrix, inputs: Matrix, outputs: Matrix, floor: float, halves: bool, live: Any
) -> int:
    """Returns how many of the weights are its own."""
    width, panels, row = int(widths[0]), (int(widths[1]) + _PANEL - 1) // _PANEL, 0
    size = _PANEL + width * (_PANEL // 2 if halves else _PANEL)
    while row < len(inputs):
        many = row + _ROWS <= len(inputs)
        used = live[: _find_live(inputs[row:], width, many, live)]
        for panel in range(panels):
            tile = weights[panel * size :], inputs[row:], outputs[row:], used, panel * _PANEL, floor
            if many and halves:
                _many_rows_of_halves(*tile)
            elif many:
                _many_rows(*tile)
            elif halves:
                _one_row_of_halves(*tile)
            else:
                _one_row(*tile)
        row += _ROWS if many else 1
    return panels * size


@entry_point
def forward(network: Matrix, inputs: Matrix, outputs: Matrix, first_output: int, rectified: bool) -> None:
    """Run a `packed` network on the first columns of `inputs`. If `rectified`, a ReLU follows its last layer too."""
    layers, widest = int(network[0]), 0
    for layer in range(layers + 1):
        widest = max(widest, (int(network[layer + 1]) + _PANEL - 1) // _PANEL * _PANEL)
    scratch, live = np.empty((2, min(len(inputs), _BLOCK), widest), np.float32), np.empty(widest + 1, np.int64)
    for first in range(0, len(inputs), _BLOCK):
        current, at = inputs[first : first + _BLOCK], (layers + 2 + _PANEL) // _PANEL * _PANEL
        for layer in range(layers):
            following, floor = scratch[layer % 2][: len(current)], 0.0 if rectified or layer < layers - 1 else -np.inf
            at += _layer(network[at:], network[layer + 1 :], current, following, floor, network[layers + 2] > 0, live)
            current = following
        for row in range(len(current)):
            given, found = current[row], outputs[first + row][first_output:]
            for unit in range(int(network[layers + 1])):
                found[unit] = given[unit]
