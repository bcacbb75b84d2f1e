"""Sparse symmetric elimination, kept as a list of operations that each time step replays."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from relaying.compiled import kernel

Array = NDArray[Any]

# To ground from every node, so that an island or an unearthed star point still has a solution.
LEAK_S = 1e-9


class Incidence(NamedTuple):
    """Port p's voltage is the sum of weight · node voltage over entries start[p] to start[p + 1]."""

    start: Array
    port: Array
    node: Array
    weight: Array


class Factors(NamedTuple):
    pivot: Array
    other: Array
    multiplier: Array
    inverse_diagonal: Array


@kernel
def stamp(matrix: Array, ports: Incidence, one: int, other: int, admittance_s: complex) -> None:
    """Add a current into port `one` of `admittance_s` times the voltage of port `other`."""
    for row in range(ports.start[one], ports.start[one + 1]):
        for column in range(ports.start[other], ports.start[other + 1]):
            matrix[ports.node[row], ports.node[column]] += admittance_s * ports.weight[row] * ports.weight[column]


@kernel
def across(ports: Incidence, port: int, nodes_v: Array) -> Any:
    total = 0 * nodes_v[0]
    for entry in range(ports.start[port], ports.start[port + 1]):
        total += ports.weight[entry] * nodes_v[ports.node[entry]]
    return total


@kernel
def inject(ports: Incidence, port: int, amperes: Any, nodes_a: Array) -> None:
    for entry in range(ports.start[port], ports.start[port + 1]):
        nodes_a[ports.node[entry]] += ports.weight[entry] * amperes


@kernel
def _degrees(matrix: Array) -> Array:
    """Count each node's neighbours, dropping the rounding that three equal phases leave between the modes."""
    size = len(matrix)
    degree = np.zeros(size, np.int64)
    for row in range(size):
        matrix[row, row] += LEAK_S
        least = 1e-14 * (abs(matrix[row, row].real) + abs(matrix[row, row].imag))
        for column in range(row):
            if abs(matrix[row, column].real) + abs(matrix[row, column].imag) > least:
                degree[row] += 1
                degree[column] += 1
            else:
                matrix[row, column] = matrix[column, row] = 0
    return degree


@kernel
def factorise(matrix: Array) -> Factors:
    """L·D·Lᵀ in minimum-degree order. `matrix` is complex and symmetric, and is used up."""
    size, count = len(matrix), 0
    degree, most = _degrees(matrix), size * size // 2
    pivots, others = np.empty(most, np.uint32), np.empty(most, np.uint32)
    multipliers, inverse = np.empty(most, np.complex128), np.empty(size, np.complex128)
    done = 4 * size
    for _ in range(size):
        pivot = 0
        for node in range(size):
            if degree[node] < degree[pivot]:
                pivot = node
        degree[pivot], inverse[pivot], first = done, 1 / matrix[pivot, pivot], count
        for node in range(size):
            if degree[node] != done and matrix[pivot, node] != 0:
                pivots[count], others[count], multipliers[count] = pivot, node, matrix[pivot, node] * inverse[pivot]
                count += 1
        for one in range(first, count):
            degree[others[one]] -= 1
            for other in range(first, count):
                degree[others[one]] += matrix[others[one], others[other]] == 0
                matrix[others[one], others[other]] -= multipliers[one] * matrix[pivot, others[other]]
    return Factors(pivots[:count], others[:count], multipliers[:count], inverse)


@kernel
def real_part(factors: Factors) -> Factors:
    return Factors(factors.pivot, factors.other, factors.multiplier.real.copy(), factors.inverse_diagonal.real.copy())


@kernel
def solve(factors: Factors, values: Array) -> None:
    """Turn the currents injected at the nodes into their voltages."""
    pivot, other, multiplier, inverse_diagonal = factors
    for k in range(len(pivot)):
        values[other[k]] -= multiplier[k] * values[pivot[k]]
    for k in range(len(values)):
        values[k] *= inverse_diagonal[k]
    for back in range(len(pivot)):
        index = np.uint64(len(pivot) - 1 - back)
        values[pivot[index]] -= multiplier[index] * values[other[index]]
