"""The three sequence networks as sparse admittance matrices, per unit of 100 MVA and each bus's nominal voltage."""

from collections.abc import Collection
from functools import cached_property, lru_cache

import numpy as np
from scipy.sparse import coo_array, csc_array, diags_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from relaying.errors import InputError
from relaying.loops import Phasors
from relaying.network.elements import Inverter, Line, Machine, Source, Transformer
from relaying.network.file import Network
from relaying.network.topology import End, unknown_name

BASE_MVA = 100.0
ZERO, POSITIVE, NEGATIVE = range(3)
# Ties a part with no path to earth down, so that its matrix can be factorised.
LEAK_PU = 1e-7
_CACHED_COLUMNS = 256


class SequenceNetwork:
    """One sequence: the admittance matrix, and columns of its inverse from one sparse factorisation."""

    def __init__(self, nodes: np.ndarray, series_pu: Phasors, shunt_pu: Phasors) -> None:
        size, joined = len(shunt_pu), series_pu != 0
        links = coo_array((series_pu[joined], tuple(nodes[joined].T)), shape=(size, size))
        links = links + links.T
        # The number of the connected part that each node lies in.
        _, self.part = connected_components(abs(links), directed=False)
        _, first_node = np.unique(self.part, return_index=True)
        earthed = np.bincount(self.part, np.abs(shunt_pu)) > 0
        diagonal = links.sum(axis=0) + shunt_pu
        floating = first_node[~earthed]
        # Rounding would swallow a fixed leak beside a very short line.
        diagonal[floating] += np.maximum(LEAK_PU, 1e-12 * np.abs(diagonal[floating]))
        self.admittance_pu = csc_array(diags_array(diagonal) - links)
        self.column = lru_cache(_CACHED_COLUMNS)(self._column)

    @cached_property
    def factors(self) -> SuperLU:
        try:
            return splu(self.admittance_pu, permc_spec="MMD_AT_PLUS_A")
        except RuntimeError:
            problem = "the network cannot be solved, as some of its impedances cancel each other"
            raise InputError("", "", problem, "Check the signs of the reactances.") from None

    def _column(self, node: int) -> Phasors:
        """The voltage of every node for a unit current into one."""
        injected = np.zeros(self.admittance_pu.shape[0], complex)
        injected[node] = 1
        return self.factors.solve(injected)


class Grid:
    """A network in one state: some switchable sources out, some breakers open, and with or without its loads.

    `in_service` names the switchable sources that are in; None means all. An open end gets a node of its own.
    """

    def __init__(
        self,
        network: Network,
        in_service: Collection[str] | None = None,
        open_ends: Collection[End] = (),
        loaded: bool = False,
    ) -> None:
        self.network, self.topology, self.loaded = network, network.topology(), loaded
        switchable = [generator.name for generator in network.switchable]
        out = set() if in_service is None else set(switchable) - set(in_service)
        for name in sorted(set(in_service or ()) - set(switchable)):
            raise unknown_name("in_service", "switchable source", name, switchable)
        self.generators = [generator for generator in network.generators if generator.name not in out]
        self.bus_node = {bus: node for node, bus in enumerate(self.topology.at_bus)}
        self.end_node = {end: self.bus_node[end.bus] for end in self.topology.ends()}
        self.size = len(self.bus_node)
        for end in open_ends:
            self.end_node[end] = self.size
            self.size += 1
        self.sequence = lru_cache(3)(self._sequence)

    def base_ohm(self, bus: str) -> float:
        return self.topology.kv[bus] ** 2 / BASE_MVA

    def nodes(self, branch: Line | Transformer) -> tuple[int, int]:
        return self.end_node[End(branch.name, branch.from_bus)], self.end_node[End(branch.name, branch.to_bus)]

    def branch_pu(self, branch: Line | Transformer, sequence: int) -> tuple[complex, complex, complex]:
        """A branch's series admittance, and its admittances to earth at `from` and at `to`."""
        if isinstance(branch, Line):
            return self.base_ohm(branch.from_bus) / (branch.z0_ohm if sequence == ZERO else branch.z1_ohm), 0, 0
        if sequence != ZERO:
            return branch.rating_mva / BASE_MVA / branch.z1_pu, 0, 0
        y_pu, windings = branch.rating_mva / BASE_MVA / (branch.z0_pu or branch.z1_pu), branch.windings[:2]
        return y_pu * (windings == ("YN", "YN")), y_pu * (windings == ("YN", "D")), y_pu * (windings == ("D", "YN"))

    def generator_pu(self, generator: Source | Machine | Inverter, sequence: int) -> complex:
        """The admittance behind which a generator's voltage stands."""
        if isinstance(generator, Source):
            z_ohm = generator.z0_ohm if sequence == ZERO else generator.z1_ohm
            return self.base_ohm(generator.bus) / z_ohm if z_ohm else 0
        if isinstance(generator, Machine):
            z_pu = generator.z0_pu if sequence == ZERO else generator.z1_pu
            return generator.rating_mva / BASE_MVA / z_pu if z_pu else 0
        answers = sequence == POSITIVE or (sequence == NEGATIVE and generator.negative_sequence)
        return -1j * generator.current_limit_pu * generator.rating_mva / BASE_MVA * answers

    def _generators_pu(self, sequence: int) -> Phasors:
        total = np.zeros(self.size, complex)
        for generator in self.generators:
            total[self.bus_node[generator.bus]] += self.generator_pu(generator, sequence)
        return total

    def _sequence(self, sequence: int) -> SequenceNetwork:
        branches = self.network.branches
        nodes = np.array([self.nodes(branch) for branch in branches])
        admittances = np.array([self.branch_pu(branch, sequence) for branch in branches], complex)
        shunt_pu = self._generators_pu(sequence)
        np.add.at(shunt_pu, nodes, admittances[:, 1:])
        for load in self.network.load if self.loaded and sequence != ZERO else ():
            shunt_pu[self.bus_node[load.bus]] += complex(load.mw, -load.mvar) / BASE_MVA
        return SequenceNetwork(nodes, admittances[:, 0], shunt_pu)

    @cached_property
    def prefault_pu(self) -> Phasors:
        """The voltage of every node, with each generator's own voltage at 1 pu and all in phase."""
        return self.sequence(POSITIVE).factors.solve(self._generators_pu(POSITIVE))
