"""What a relay sees of bolted three-phase faults as sources are switched, without factorising again."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from relaying.loops import Phasors
from relaying.network.faults import Fault
from relaying.network.file import Network
from relaying.network.sequences import POSITIVE, Grid
from relaying.network.topology import End

# A relay that carries less than this share of the fault current measures only rounding error.
_LEAST_SHARE = 1e-6


class Switching:
    """Switches sources in from a grid with none of them, or out from one with all, by the Woodbury identity."""

    def __init__(self, network: Network, from_all: bool) -> None:
        sources = network.switchable
        # A grid with no source cannot be factorised, so it keeps the first, which each change then takes out again.
        self._anchored = not from_all and len(sources) == len(network.generators)
        self.grid = Grid(network, None if from_all else [source.name for source in sources[: self._anchored]])
        self._column = self.grid.sequence(POSITIVE).column
        self._nodes = np.array([self.grid.bus_node[source.bus] for source in sources], int)
        self._change_pu = np.array([self.grid.generator_pu(source, POSITIVE) for source in sources], complex)
        self._change_pu *= -1 if from_all else 1
        between = [self._column(node)[self._nodes] for node in self._nodes]
        self._between_pu = np.array(between, complex).reshape(len(sources), len(sources))

    def _unswitched_pu(self, relay: End, faults: Sequence[Fault]) -> tuple[Phasors, Phasors]:
        """Transfer impedances among the relay's two buses and the fault points, and from each to every source."""
        grid, line = self.grid, self.grid.topology.branches[relay.branch]
        near, far = grid.bus_node[relay.bus], grid.bus_node[line.far_bus(relay.bus)]
        nodes, along, inside = [(near, near), (far, far)], [0.0, 0.0], [0j, 0j]
        for fault in faults:
            branch, x = grid.topology.branches[fault.end.branch], fault.distance_pu
            nodes.append((grid.bus_node[fault.end.bus], grid.bus_node[branch.far_bus(fault.end.bus)]))
            along.append(x)
            inside.append(x * (1 - x) / grid.branch_pu(branch, POSITIVE)[0])
        ends, shares = np.array(nodes), np.array([1 - np.array(along), along]).T
        wanted = np.concatenate([ends.ravel(), self._nodes])
        columns = np.array([self._column(node)[wanted] for node in ends.ravel()]).reshape(len(ends), 2, -1)
        transfer = np.einsum("pe,pen->pn", shares, columns)
        among = np.einsum("pqe,qe->pq", transfer[:, : ends.size].reshape(len(ends), -1, 2), shares)
        return among + np.diag(inside), transfer[:, ends.size :]

    def seen_ohm(self, relay: End, faults: Sequence[Fault], batches: Sequence[NDArray[np.intp]]) -> Phasors:
        """The impedance seen with no load, a row per change and a column per fault; NaN where no current flows.

        Each row of a batch is one change: the numbers, in `Network.switchable`, of the sources that it switches.
        The faults must lie off the relay's own line.
        """
        among, to_sources = self._unswitched_pu(relay, faults)
        changed = np.concatenate([among - self._correction_pu(to_sources, batch) for batch in batches])
        thevenin = changed.diagonal(axis1=1, axis2=2)[:, 2:]
        near, far = changed[:, 0, 2:], changed[:, 1, 2:]
        line_pu = 1 / self.grid.branch_pu(self.grid.topology.branches[relay.branch], POSITIVE)[0]
        # Per unit of the fault current, the relay's voltage is `thevenin - near`.
        share = (far - near) / line_pu
        with np.errstate(divide="ignore", invalid="ignore"):
            seen_pu: Phasors = np.where(np.abs(share) > _LEAST_SHARE, (thevenin - near) / share, np.nan)
        return seen_pu * self.grid.base_ohm(relay.bus)

    def _correction_pu(self, to_sources: Phasors, batch: NDArray[np.intp]) -> Phasors:
        change = self._change_pu[batch]
        if self._anchored:
            if not batch.shape[1]:
                return np.full((len(batch), len(to_sources), len(to_sources)), np.nan, complex)
            batch = np.pad(batch, ((0, 0), (0, 1)))
            change = np.pad(change, ((0, 0), (0, 1)), constant_values=-self._change_pu[0])
        coupling = to_sources.T[batch]
        loaded = np.eye(batch.shape[1]) + change[:, :, None] * self._between_pu[batch[:, :, None], batch[:, None, :]]
        return coupling.transpose(0, 2, 1) @ np.linalg.solve(loaded, change[:, :, None] * coupling)
